"""The least that any such job must do: `python benchmarks/floor.py INPUT.nc OUTPUT.zarr`.

It imports what xlift rests on, loads the record, and writes 100 fields twice, as a run writes its
scenarios in their units and as scores. It computes nothing.
"""

import sys

import dask.array  # noqa: F401
import numba  # noqa: F401
import xarray as xr

if __name__ == "__main__":
    source, output = sys.argv[1:]
    fields = xr.load_dataset(source)["tmax"][:100].astype(float).drop_encoding()
    xr.Dataset({"tmax": fields, "uniform": fields}).to_zarr(output, mode="w", consolidated=False)
