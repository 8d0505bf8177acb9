"""The date and the climate that a result is in, which matter when the margins vary in time."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xlift.errors import XliftError
from xlift.stages import axes
from xlift.stages.timeline import decimal_year, decimal_years, months_of


@dataclass(frozen=True)
class Climate:
    date: str | None  # of an event's first day; None leaves each field on its own date
    covariate: float | None  # replaces the trend's value at that date
    calendar: str | None

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> "Climate":
        """What `attrs` wrote. Files have a `date` or a `climate` of their own too, as free text."""
        calendar, covariate = attrs.get("date_calendar"), attrs.get("climate")
        date = attrs.get("date") if calendar else None
        return cls(date, None if isinstance(covariate, str) else covariate, calendar)

    @property
    def attrs(self) -> dict[str, Any]:
        """What a field must carry to be standardized, or transformed back, as it was made."""
        attrs = {
            "date": self.date,
            "climate": self.covariate,
            "date_calendar": self.date and (self.calendar or "standard"),
        }
        return {name: value for name, value in attrs.items() if value is not None}

    def when(self, duration: int) -> np.ndarray | None:
        """The decimal year of each day of an event."""
        if self.date is None:
            return None
        return following(np.array(decimal_year(self.date, self.calendar)), duration)

    def months(self, fields: xr.DataArray) -> list[int]:
        """The months that some fields are in; none if they have no dates."""
        if self.date:
            return [_month(self.date)]
        time = _own_dates(fields, fields.dims)
        return [] if time is None else months_of(time)

    def when_each(self, fields: xr.DataArray, dims: tuple[Any, ...]) -> np.ndarray | None:
        """The decimal year of every field along some dimensions, flattened."""
        if self.date:
            start = xr.Variable((), decimal_year(self.date, self.calendar))
        elif (time := _own_dates(fields, dims)) is not None:
            start = xr.Variable(time.dims, decimal_years(time))
        else:
            return None
        if "day" in dims and "day" not in start.dims:
            start = start + xr.Variable("day", following(np.array(0.0), fields.sizes["day"]))
        return (
            start.set_dims({dim: fields.sizes[dim] for dim in dims}).transpose(*dims).values.ravel()
        )


def _own_dates(fields: xr.DataArray, dims: tuple[Any, ...]) -> xr.DataArray | None:
    dated = [c for c in fields.coords.values() if axes.is_dated(c) and set(c.dims) <= set(dims)]
    return max(dated, key=lambda coordinate: (coordinate.size, coordinate.ndim), default=None)


def require_month(date: str | None, months: list[int]) -> None:
    """Refuse a date outside the months that margins are fitted on."""
    if date and months and _month(date) not in months:
        raise XliftError(
            f"The margins are fitted on the months {months}, and say nothing about {date}. "
            "Give a date in those, or fit on more months."
        )


def _month(date: str) -> int:
    return int(date[5:7])


def following(start: np.ndarray, duration: int) -> np.ndarray:
    return start[..., None] + np.arange(duration) / 365.25
