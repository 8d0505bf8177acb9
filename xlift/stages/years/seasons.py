"""A record's days as a table of whole seasons, and the calendar of one synthetic season."""

import numpy as np
import xarray as xr

from xlift.core.years.schedule import FEWEST_YEARS
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError

WHOLE = 0.9  # of the season's days, which a year must have
WITH_DATA = 0.5  # of the cells that the fullest day has; a day with fewer counts as absent
LEAP_DAY = 229
SAME_EVERY_YEAR = "360_day", "all_leap", "366_day"  # calendars in which 29 February is usual


def whole_seasons(time: Timeline, coverage: np.ndarray | None = None) -> np.ndarray:
    """The position in the record of each day of each whole season, as (season, day).

    Each member's seasons count apart, and a replicate is a season of one day. A day that a whole
    season lacks is taken from the next season that has it. `coverage` is the share of cells
    that each day has.
    """
    time.require_rate()
    place = _places(time)
    member = 0 if time.member is None else time.member
    seasons = member * (np.ptp(time.year) + 1) + time.year - time.year.min()
    season = np.unique(seasons, return_inverse=True)[1]
    table = np.full((season.max() + 1, place.max() + 1), -1)
    usable = place >= 0
    if coverage is not None:
        usable &= (coverage >= WITH_DATA * coverage.max()) & (coverage > 0)
    table[season[usable], place[usable]] = np.flatnonzero(usable)
    length = max(table.shape[1], np.floor(time.per_year))
    table = table[(table >= 0).sum(axis=1) >= WHOLE * length]
    if len(table) < FEWEST_YEARS:
        raise XliftError(
            f"Synthetic years need at least {FEWEST_YEARS} whole {time.unit}, with data on "
            f"{WHOLE:.0%} of the season's {length:.0f} days; the record has {len(table)}. Give a "
            "longer record, or select the months that it covers."
        )
    if lacking := np.count_nonzero((table < 0).all(axis=0)):
        raise XliftError(
            f"No year of the record has data on {lacking} of the season's days, so synthetic years "
            "would have a hole. Fill those days, or select other months."
        )
    while (table < 0).any():
        table = np.where(table < 0, np.roll(table, -1, axis=0), table)
    return table


def one_season(time: Timeline, last: int, date: str | None) -> xr.Variable | None:
    """The labels of a synthetic year's days, in the record's calendar. Replicates have none.

    They are those of the season that holds a date, or else of the season `last`. One with a leap
    day gives way to the season before.
    """
    if time.unit != "years":
        return None
    if time.calendar is None:
        days = np.arange(_places(time).max() + 1) + time.labels.values.min()
        return xr.Variable("time", days, time.labels.attrs)
    keys = _season_days(time)
    first_month = keys[0] // 100
    year = last if date is None else int(date[:4]) - (int(date[5:7]) < first_month)
    while True:
        dates = xr.date_range(
            f"{year:04d}-{first_month:02d}-01",
            f"{year + 1:04d}-{first_month:02d}-01",
            inclusive="left",
            calendar=time.calendar,
            use_cftime=True,
        )
        own = np.asarray(dates.month * 100 + dates.day)
        if LEAP_DAY in keys or not (LEAP_DAY in own and LEAP_DAY - 1 in keys):
            break
        year -= 1
    dates = dates[np.isin(own, keys)]
    if time.labels.dtype.kind == "M":
        unit = "ns" if 1678 < year < 2261 else "s"
        dates = np.array(dates.strftime("%Y-%m-%d"), f"datetime64[{unit}]")
    return xr.Variable("time", np.asarray(dates), time.labels.attrs)


def _places(time: Timeline) -> np.ndarray:
    """Each day's number within its season; -1 for a leap day."""
    if time.unit != "years":
        return np.zeros(time.size, int)
    if time.calendar is None:
        member = 0 if time.member is None else time.member
        season = np.unique(time.year * time.size + member, return_inverse=True)[1]
        starts = np.full(season.max() + 1, time.day.max())
        np.minimum.at(starts, season, time.day)
        place = time.day - starts[season]
        return np.where(place < np.floor(time.per_year), place, -1)
    keys = _season_days(time)
    places = np.full(1232, -1)
    places[keys] = np.arange(keys.size)
    return places[_keys(time)]


def _season_days(time: Timeline) -> np.ndarray:
    """The dates of the season in their order, each as month · 100 + day.

    A leap day is no part of it.
    """
    own = _keys(time)
    keys, first = np.unique(own, return_index=True)
    usual = (keys != LEAP_DAY) | (time.calendar in SAME_EVERY_YEAR)
    next_year = xr.DataArray(time.labels).dt.year.values[first] > time.year[first]
    return keys[usual][np.argsort(next_year[usual], kind="stable")]


def _keys(time: Timeline) -> np.ndarray:
    dates = xr.DataArray(time.labels).dt
    return (dates.month * 100 + dates.day).values.astype(int)
