"""The stages of the method, on xarray and Dask objects."""
