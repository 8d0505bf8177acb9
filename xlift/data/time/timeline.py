"""When each field of a record was observed, by the record's own calendar."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.risk.declustering import unbroken
from xlift.data.cf import axes
from xlift.data.geometry.space import without_references
from xlift.data.members.recognition import Members
from xlift.errors import XliftError, warn

SHORTEST_OFF_SEASON = 28  # days; a shorter hole in the calendar is missing data
POOLED = "member_day"  # the dimension along which the days of all members lie
APART = 100_000  # days between two members, so that no spell, episode or cluster joins them
FEWEST_SEASONS = 5  # to resample


@dataclass(frozen=True, eq=False)
class Timeline:
    """The days of a record, or its replicates when it has no time.

    An ensemble has all the days of its first member, then those of the next, and so on. Each keeps
    its real date and season, so only `day` keeps rising.
    """

    name: str
    labels: xr.Variable  # the user's dates, day numbers or replicate labels
    day: np.ndarray  # whole numbers that differ by one from a day to the next
    year: np.ndarray  # the season that each day belongs to; a winter counts as one
    per_year: float  # days in one season; 1 for replicates; NaN if not known
    decimal_year: np.ndarray | None  # 2011.5 is the middle of 2011; None for replicates
    unit: str  # of return periods: "years" or "replicates"
    stated: bool = False  # whether the user gave `per_year`
    members: Members | None = None
    member: np.ndarray | None = None  # each day's, by position among those

    @classmethod
    def of(cls, array: xr.DataArray, name: str, days_per_year: float | None = None) -> "Timeline":
        """Read a coordinate of dates, or of day numbers."""
        time = array[name]
        labels = xr.Variable(time.dims, time.values, without_references(time.attrs))
        if axes.is_dated(time):
            year = _seasons(time)
            day = _rising(day_numbers(time))
            per_year = days_per_year or _season_length(time)
            return cls(
                name, labels, day, year, per_year, decimal_years(time), "years", bool(days_per_year)
            )
        values = time.values / np.timedelta64(1, "D") if time.dtype.kind == "m" else time.values
        if values.dtype.kind not in "fiu" or not np.isfinite(values).all():
            raise XliftError(
                f"{name} holds neither dates nor day numbers. Convert it to dates, "
                f"or give dim={name!r} to count replicates."
            )
        day = np.floor(values).astype(np.int64)
        per_year = days_per_year or np.nan
        elapsed = _elapsed(day, per_year)
        year = np.floor(np.nan_to_num(elapsed)).astype(np.int64)
        return cls(name, labels, day, year, per_year, elapsed if days_per_year else None, "years")

    @classmethod
    def of_replicates(cls, array: xr.DataArray, dim: str) -> "Timeline":
        """Independent replicates: none is next to another, and each is its own 'year'."""
        labels = xr.Variable(dim, array[dim].values, without_references(array[dim].attrs))
        index = np.arange(labels.size)
        return cls(dim, labels, index * 100_000, index, 1.0, None, "replicates")

    def pooled(self, members: Members) -> "Timeline":
        """These days, once for each member."""
        member, index = np.divmod(np.arange(members.size * self.size), self.size)
        time = self.take(index)
        return replace(
            time,
            labels=xr.Variable(POOLED, time.labels.values, self.labels.attrs),
            day=time.day + member * (np.ptp(self.day) + APART),
            members=members,
            member=member,
        )

    @property
    def dim(self) -> str:
        return str(self.labels.dims[0])

    @property
    def coords(self) -> dict[str, xr.Variable]:
        """What tells the days apart in results."""
        if self.members is None or self.member is None:
            return {self.name: self.labels}
        return {
            self.name: self.labels,
            self.members.name: self.members.along(self.dim, self.member),
        }

    @property
    def sizes(self) -> dict[str, int]:
        """The user's own dimensions that a whole record's days lie along, in the days' order."""
        if (members := self.members) is None:
            return {self.dim: self.size}
        return {members.dim: members.size, members.time_dim: self.size // members.size}

    @property
    def own_coords(self) -> dict[str, xr.Variable]:
        """The user's coordinates along those."""
        if self.members is None:
            return self.coords
        dim = self.members.time_dim
        labels = xr.Variable(dim, self.labels.values[: self.sizes[dim]], self.labels.attrs)
        return {self.name: labels} | self.members.coords

    def unpooled(self, result: xr.Dataset) -> xr.Dataset:
        """Series along a whole record's days, in the user's own dimensions."""
        if self.members is None:
            return result
        dims = tuple(self.sizes)
        shape = tuple(self.sizes.values())
        series = {n: (dims, v.values.reshape(shape), v.attrs) for n, v in result.data_vars.items()}
        return xr.Dataset(series, self.own_coords, result.attrs)

    @property
    def n_seasons(self) -> int:
        """Each member's count apart."""
        return np.unique(self.year).size * (self.members.size if self.members else 1)

    @property
    def by_member(self) -> bool:
        """Whether an ensemble has too few seasons to resample, and more members than seasons."""
        seasons = np.unique(self.year).size
        return self.members is not None and seasons < min(FEWEST_SEASONS, self.members.size)

    @property
    def block(self) -> np.ndarray:
        """What each day is resampled and held out with: its season, in all members at once.

        Members may share a season's signal, so that one of them is no test of another.
        """
        return self.member if self.member is not None and self.by_member else self.year

    def blocks(self) -> list[np.ndarray]:
        """The positions of the days of each."""
        block = self.block
        order = np.argsort(block, kind="stable") if self.members else np.arange(self.size)
        return np.split(order, np.flatnonzero(np.diff(block[order])) + 1)

    @property
    def size(self) -> int:
        return self.labels.size

    @property
    def calendar(self) -> str | None:
        return xr.DataArray(self.labels).dt.calendar if axes.is_dated(self.labels) else None

    @property
    def months(self) -> list[int]:
        """The months that have days; none if the days have no dates."""
        return months_of(xr.DataArray(self.labels)) if self.calendar else []

    def take(self, index: np.ndarray) -> "Timeline":
        """Some of the days, with the season's length unchanged."""
        when = None if self.decimal_year is None else self.decimal_year[index]
        labels = self.labels[index]
        day = self.day[index]
        year = self.year[index]
        member = None if self.member is None else self.member[index]
        return replace(self, labels=labels, day=day, year=year, decimal_year=when, member=member)

    def require_rate(self) -> None:
        if np.isnan(self.per_year):
            raise XliftError(
                f"{self.name} numbers the days without dating them, so a year has no length. "
                f"Give days_per_year (122 for June to September), or dim={self.dim!r} to count "
                "replicates."
            )

    def require_episodes(self, duration: int) -> None:
        if not unbroken(self.day, duration).any():
            raise XliftError(
                f"The data hold no {duration} consecutive days. Take a shorter duration."
            )

    def check_season(self, observed: np.ndarray, attrs: dict[str, Any]) -> None:
        """Speak up where the dates make the season longer than the days `observed` bear out."""
        if self.stated or self.calendar is None or not observed.any():
            return
        time = xr.DataArray(self.labels[observed])
        month = time.dt.month.values
        years = np.bincount(np.unique(time.dt.year.values * 13 + month) % 13)
        usual = _season_length(time[years[month] >= years.max() / 2])
        if self.per_year <= 1.1 * usual:
            return
        remedy = "Select the season's months, or give days_per_year."
        if self.per_year > 1.1 * (length := _season_length(time)):
            raise XliftError(
                f"The dates cover {self.per_year:g} days of the year, but only {length:g} of those "
                f"ever have enough data, so the length of the season is in doubt. {remedy}"
            )
        warn(
            attrs,
            "partial-years",
            f"Return periods take a year as {self.per_year:g} days, but only {usual:g} of those "
            f"are in most years of the record. {remedy}",
        )


def day_numbers(time: xr.DataArray) -> np.ndarray:
    """The calendar day of each date, as a whole number."""
    if time.isnull().any():
        raise XliftError(f"{time.name} has missing dates. Drop those steps.")
    if time.dtype.kind == "M":
        return time.values.astype("datetime64[D]").astype(np.int64)
    return np.array([date.toordinal() for date in time.values], np.int64)


def months_of(time: xr.DataArray) -> list[int]:
    return np.unique(time.dt.month).tolist()


def decimal_years(time: xr.DataArray) -> np.ndarray:
    """The middle of each date's day, in years of its calendar."""
    return (time.dt.year + (time.dt.dayofyear - 0.5) / time.dt.days_in_year).values


def decimal_year(date: str, calendar: str | None) -> float:
    """The same for one date, written 2050-07-15."""
    try:
        time = xr.date_range(date, periods=1, calendar=calendar or "standard", use_cftime=True)
    except ValueError:
        raise XliftError(f"The {calendar} calendar has no {date}. Give another date.") from None
    return float(decimal_years(xr.DataArray(time))[0])


def _rising(day: np.ndarray) -> np.ndarray:
    """With a long gap wherever the dates start again, as in members that were joined by hand."""
    again = np.diff(day, prepend=day[:1]) < 0
    return day + np.cumsum(again) * (np.ptp(day) + APART) if again.any() else day


def _season_length(time: xr.DataArray) -> float:
    """How many days of the calendar the record covers, whichever years and days it lacks."""
    year = xr.date_range("2000-01-01", periods=366, calendar=time.dt.calendar, use_cftime=True)
    dates = np.unique(year.month * 100 + year.day)
    present = np.isin(dates, time.dt.month * 100 + time.dt.day)
    runs = (np.arange(dates.size)[:, None] + np.arange(SHORTEST_OFF_SEASON)) % dates.size
    in_season = ~np.isin(np.arange(dates.size), runs[~present[runs].any(axis=1)])
    if time.dt.calendar in ("360_day", "noleap", "365_day", "all_leap", "366_day"):
        return float(in_season.sum())
    # 29 February follows the 28th one year in four, whether or not the record holds such a year.
    return float(in_season[dates != 229].sum() + 0.25 * in_season[dates == 228].sum())


def _seasons(time: xr.DataArray) -> np.ndarray:
    """The year in which each day's season began."""
    month = time.dt.month.values
    present = np.unique(month)
    first = present[np.argmax((present - np.roll(present, 1)) % 12)]
    return (time.dt.year.values - (month < first)).astype(np.int64)


def _elapsed(day: np.ndarray, per_year: float) -> np.ndarray:
    """Years since the first numbered day, whether or not the numbers skip the off-season."""
    since = day - day.min() + 0.5
    skips = np.diff(np.sort(day), prepend=day.min()).max() >= max(365 - per_year, 30)
    if not (skips and per_year < 360):
        return since / per_year
    # Count from the middle of the off-season, so that no season straddles two years.
    return (since + (365.25 - per_year) / 2) / 365.25
