"""Which observed seasons each synthetic year draws on, as its `source_date` tells."""

import zlib

import numpy as np
import xarray as xr

from xlift.core.years.schedule import N_BLOCKS
from xlift.data.catalogues import YEARS
from xlift.data.cf import axes

NAME, BLOCK = "source_season", "source_block"
MEMBER_STEP = 1_000_000  # between the numbers of two members' seasons


def source_seasons(years: xr.Dataset) -> xr.Variable | None:
    """The season at the start, the middle and the end of each year, as (realization, block).

    Seasons are numbered by their dates, and those of each member count apart. None if the
    years no longer say.
    """
    if NAME in years.variables:
        return years[NAME].variable
    if YEARS not in getattr(years.get("source_date"), "dims", ()):
        return None
    sources = years[[name for name in ("source_date", "source_member") if name in years]]
    if "time" in sources.dims:
        days = np.linspace(0, years.sizes["time"] - 1, N_BLOCKS).astype(int)
        sources = sources.isel(time=days).transpose(YEARS, "time", ...).compute()
        season = _season(sources["source_date"], years["time"])
    else:  # a replicate is a season of its own
        sources = sources.compute()
        season = _numbers(sources["source_date"].values)[:, None]
    if "source_member" in sources:
        members = _numbers(sources["source_member"].values)
        season = season + MEMBER_STEP * members.reshape(season.shape)
    about = {"long_name": "number of an observed season that the year draws on"}
    return xr.Variable((YEARS, BLOCK), season.astype(np.int64), about)


def _season(dates: xr.DataArray, time: xr.DataArray) -> np.ndarray:
    if not axes.is_dated(dates):
        return (dates.values - time.values[0]) // time.size
    # The year turns amid the months that are absent, which is right for part of a season too.
    first, last = time.dt.month.values[[0, -1]]
    turn = first - (first - last - 1) % 12 // 2
    return (12 * dates.dt.year.values + dates.dt.month.values - turn) // 12


def _numbers(labels: np.ndarray) -> np.ndarray:
    """A whole number for each label, which is the same in any selection of years."""
    if labels.dtype.kind in "iu":
        return labels.astype(np.int64)
    distinct, index = np.unique([str(label) for label in labels.flat], return_inverse=True)
    return np.array([zlib.crc32(label.encode()) for label in distinct])[index].reshape(labels.shape)
