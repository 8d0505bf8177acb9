"""Recognises a record of one value a year, such as annual maxima."""

import numpy as np
import xarray as xr

from xlift.data.time import dates
from xlift.data.time.dates import DAY

YEAR = 365.25  # days
MIN_STEPS = 12  # fewer may be any handful of days
NAMES = ("year", "years", "annee", "water_year", "season_year")
CALENDAR_YEARS = 1000, 2500  # bare numbers in this range are years, and not numbered days


def is_yearly(time: xr.Variable, name: str) -> bool:
    """Whether a coordinate has a step a year: dates, even those of the maxima, or year numbers."""
    if time.ndim != 1 or time.size < MIN_STEPS:
        return False
    if not dates.tells_time(time) and time.dtype.kind in "fiu":
        values = np.sort(time.values.astype(float))
        in_range = CALENDAR_YEARS[0] <= values[0] and values[-1] <= CALENDAR_YEARS[1]
        named = name.lower() in NAMES or dates.step_of(time) == "year"
        bare = in_range and not dates.step_of(time)
        return bool((named or bare) and np.diff(values).min() > 0.99)
    if dates.counts_months(time):
        return False

    def days(steps: xr.Variable) -> np.ndarray:
        return np.sort(dates.to_seconds(dates.decoded(steps, name).values)[0]) // DAY

    # The first steps settle it for most records, and some calendars are slow to decode.
    return bool(np.ptp(days(time[:MIN_STEPS])) > YEAR) and are_years(days(time))


def are_years(days: np.ndarray) -> bool:
    """The same for days in rising order. Some years may be absent."""
    if days.size < MIN_STEPS:
        return False
    gaps = np.diff(days) / YEAR
    return bool(
        gaps.min() > 0 and 0.7 < np.median(gaps) < 1.3 and days.size < gaps.sum() * 1.03 + 2
    )


def dimension(array: xr.DataArray) -> str | None:
    """The dimension of years, in an array that has no time."""
    named = (str(dim) for dim in array.dims if str(dim).lower() in NAMES)
    return next((dim for dim in named if is_yearly(array[dim].variable, dim)), None)
