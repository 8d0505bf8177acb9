"""Opens the user's files as one lazy, daily record."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xlift.io.sources import find_files, safe_name, stamps
from xlift.settings import Settings, make, takes
from xlift.stages import axes
from xlift.stages.daily import to_daily

__all__ = ["open_data", "read", "safe_name", "stamps"]


@takes("input record")
def open_data(
    source: Any, *, storage_options: Mapping[str, Any] | None = None, **settings: Any
) -> xr.Dataset:
    """Open NetCDF files or Zarr stores as one lazy, daily Dataset."""
    return read(source, make(settings, vars(open_data)["settings"]), storage_options)


def read(
    source: Any, settings: Settings, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The same as `open_data`, with checked settings. The source may be an xarray object."""
    if isinstance(source, xr.DataArray):
        dataset = source.to_dataset(name=source.name or settings.variable or "values")
    elif isinstance(source, xr.Dataset):
        dataset = source
    else:
        paths = [file.path for file in find_files(source, storage_options)]
        dataset = xr.open_mfdataset(paths, data_vars="minimal", coords="minimal", compat="override")
    if settings.variable:
        dataset = axes.pick_variable(dataset, settings.variable, settings.dim).to_dataset()
    first = max(dataset.data_vars.values(), key=lambda array: array.ndim)
    if time := axes.time_coordinate(first):
        for part, wanted in ("month", settings.months), ("year", settings.years):
            if wanted:
                keep = getattr(dataset[time].dt, part).isin(wanted).values
                dataset = dataset.isel({dataset[time].dims[0]: keep})
        if settings.variable:
            dataset = to_daily(dataset[settings.variable], time, settings).to_dataset()
    return dataset.drop_encoding().chunk()
