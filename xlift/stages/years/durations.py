"""Each year's most extreme total over some consecutive days, and when it began."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xlift.data.cf import kinds, units
from xlift.errors import XliftError
from xlift.settings import checks

DURATION = "duration"
INTENSITIES = "temperature", "wind speed"  # of which a total over days means nothing


def lengths(value: Any) -> tuple[int, ...]:
    """The check of `durations`."""
    try:
        return tuple(sorted({checks.whole(1, 366)(days) for days in checks.numbers(value)}))
    except checks.Expected:
        raise checks.Expected("whole numbers of days from 1 to 366, such as [1, 3, 5]") from None


def is_unbroken(time: xr.DataArray) -> bool:
    """Whether each day follows the one before."""
    steps = np.diff(time.values)
    days = steps if steps.dtype.kind in "fiu" else pd.to_timedelta(steps).days
    return bool(np.all(days == 1))


def annual_extremes(
    daily: xr.DataArray, durations: Sequence[int], sign: int
) -> tuple[xr.DataArray, xr.DataArray]:
    """The totals, and the position of each one's first day. Both are lazy if the days are.

    A window lies within one year. `sign` is -1 where the lowest total is the extreme.
    """
    if "time" not in daily.dims:
        raise XliftError(
            "durations needs a value for each day, along time. Give the daily series, such as "
            "those of area_mean, and not their annual maxima."
        )
    if DURATION in (*daily.dims, *daily.coords):
        raise XliftError(f"The curve needs the name {DURATION} itself. Rename it in values.")
    if max(durations) > daily.sizes["time"]:
        raise XliftError(
            f"A duration of {max(durations)} days is longer than these years, which have "
            f"{daily.sizes['time']}. Shorten it."
        )
    if max(durations) > 1 and not is_unbroken(daily["time"]):
        raise XliftError("durations needs consecutive days, and these skip some. Keep one season.")
    totals, first_days = xr.apply_ufunc(
        _highest_totals,
        daily.chunk(time=-1) if daily.chunks else daily,
        kwargs={"durations": durations, "sign": sign},
        input_core_dims=[["time"]],
        output_core_dims=[[DURATION], [DURATION]],
        dask="parallelized",
        output_dtypes=[float, int],
        dask_gufunc_kwargs={"output_sizes": {DURATION: len(durations)}},
    )
    labels = {DURATION: (DURATION, list(durations), {"long_name": "duration in days"})}
    return _in_units(totals.assign_coords(labels), daily), first_days.assign_coords(labels)


def _highest_totals(
    daily: np.ndarray, durations: Sequence[int], sign: int
) -> tuple[np.ndarray, np.ndarray]:
    """From (..., day) to (..., duration). A year with a NaN has no total."""
    running = np.cumsum(sign * daily.astype(float), axis=-1)
    running = np.concatenate([np.zeros_like(running[..., :1]), running], axis=-1)
    totals, first_days = [], []
    for days in durations:
        windows = running[..., days:] - running[..., :-days]
        totals.append(sign * windows.max(axis=-1))
        first_days.append(windows.argmax(axis=-1))
    return np.stack(totals, axis=-1), np.stack(first_days, axis=-1)


def _in_units(totals: xr.DataArray, daily: xr.DataArray) -> xr.DataArray:
    """Temperatures and winds become means over the days, and a rate of rain a depth."""
    kind = kinds.variable_kind(str(daily.name), daily.attrs)
    about = {key: daily.attrs[key] for key in ("units", "grid_mapping") if key in daily.attrs}
    if kind in INTENSITIES:
        totals, about["over_days"] = totals / totals[DURATION], "mean"
    else:
        about["over_days"] = "total"
        per_day = units.factor(about, "mm/day") or units.factor(about, "kg m-2 day-1")
        if kind == "precipitation" and per_day:
            totals, about["units"] = totals * per_day, "mm"
        elif units.is_rate(about) or units.factor(about, "m3 s-1"):
            about["units"] = f"({about['units']}) day"
    return totals.rename(daily.name).drop_attrs(deep=False).assign_attrs(about)
