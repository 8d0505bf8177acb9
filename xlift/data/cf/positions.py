"""Longitudes and latitudes that a file repeats at every step, as WRF's does, kept once."""

from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import xarray as xr

from xlift.data.dask.labels import read
from xlift.errors import XliftError, warn

MAX_DRIFT = 0.01  # degrees, in a grid: any more is not rounding
MAX_REVISION = 0.1  # degrees, for a station
PROBED_STEPS = 5  # of a grid, whose positions are as large as its values

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def without_time(data: Labelled, names: list[Hashable], dim: Hashable) -> Labelled:
    """With some coordinates of position no longer along the dimension of time."""
    fixed = {}
    moved = []
    for name in names:
        variable = data[name].variable
        is_grid = variable.ndim > 2
        if is_grid:
            probed = np.linspace(0, variable.sizes[dim] - 1, PROBED_STEPS).astype(int)
            steps = np.array([read(variable.isel({dim: step})) for step in np.unique(probed)])
        else:  # a station may have a position only on the days when it has a value
            steps = read(variable.transpose(dim, ...))
        first = np.take_along_axis(steps, np.isfinite(steps).argmax(axis=0)[None], 0)[0]
        drift = np.abs((steps - first + 180.0) % 360 - 180)
        if is_grid and (drift > MAX_DRIFT).any():
            raise XliftError(
                f"{name} changes with time, as in a moving nest, so a cell is not one place. Put "
                "the data on a fixed grid."
            )
        if (drift > MAX_REVISION).any():
            moved.append(str(name))
        fixed[name] = xr.Variable([d for d in variable.dims if d != dim], first, variable.attrs)
    data = data.assign_coords(fixed).copy(deep=False)
    arrays = data.data_vars.values() if isinstance(data, xr.Dataset) else [data]
    for array in arrays if moved else ():
        warn(
            array.attrs,
            "stations-moved",
            f"Some stations move by over {MAX_REVISION:g}° in {' and '.join(moved)}. Each is taken "
            "for one series, at its first position.",
        )
    return data
