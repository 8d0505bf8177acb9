"""Synthetic years, on xarray and Dask. core/years gives the method."""
