"""Puts a record's time steps in order, one to a day."""

import numpy as np
import xarray as xr

from xlift.settings import Settings


def to_daily(array: xr.DataArray, coordinate: str, settings: Settings) -> xr.DataArray:
    """Sort by date."""
    order = np.argsort(array[coordinate].values, kind="stable")
    return array if (np.diff(order) > 0).all() else array.isel({array[coordinate].dims[0]: order})
