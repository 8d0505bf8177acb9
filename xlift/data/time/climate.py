"""The date and the climate that fields are in, which matter when the margins vary in time.

Fields carry them as coordinates, since those follow each field through selecting and joining.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xlift.data.cf import axes
from xlift.data.time.timeline import decimal_year, decimal_years, months_of
from xlift.settings.table import ClimateOptions

DATE, COVARIATE = "climate_date", "climate_covariate"
Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


@dataclass(frozen=True, eq=False)
class Climate:
    """Each part is one number for all the fields, or a number for each."""

    date: xr.Variable  # of a field's first day, as YYYYMMDD; 0 leaves it on its own date
    covariate: xr.Variable  # replaces the trend's value at that date; NaN does not
    calendar: str | None
    matters: bool  # if it does, fields carry both parts, set or not, so that any can be joined

    @classmethod
    def of(
        cls, date: str | None, covariate: float | None, calendar: str | None, matters: bool = False
    ) -> "Climate":
        parts = int(date.replace("-", "")) if date else 0, np.float64(covariate)
        matters |= bool(date) or covariate is not None
        return cls(xr.Variable((), parts[0]), xr.Variable((), parts[1]), calendar, matters)

    @classmethod
    def carried(cls, fields: xr.DataArray) -> "Climate":
        """What `stamp` wrote; or else the attributes, which were all that store format 1 had."""
        coords, attrs = fields.coords, fields.attrs
        calendar = attrs.get("date_calendar")
        if DATE not in coords and COVARIATE not in coords:
            # Files have a `date` or a `climate` of their own too, as free text.
            covariate = None if isinstance(attrs.get("climate"), str) else attrs.get("climate")
            return cls.of(attrs.get("date") if calendar else None, covariate, calendar)
        date, covariate = (
            _shrunk(coords[name].variable if name in coords else xr.Variable((), np.nan))
            for name in (DATE, COVARIATE)
        )
        calendar = date.attrs.get("calendar", calendar)
        return cls(date.fillna(0).astype(int), covariate, calendar, matters=True)

    def asked(self, options: ClimateOptions, calendar: str | None) -> "Climate":
        """With what the user asks instead. A date brings its own climate."""
        wanted = Climate.of(options.date, options.climate, calendar or self.calendar)
        if options.date:
            return wanted
        covariate = self.covariate if options.climate is None else wanted.covariate
        return Climate(self.date, covariate, wanted.calendar, self.matters or wanted.matters)

    @property
    def shared(self) -> bool:
        return not (self.date.ndim or self.covariate.ndim)

    @property
    def coords(self) -> dict[str, xr.Variable]:
        date = {
            "long_name": "date, as YYYYMMDD; 0 for its own",
            "calendar": self.calendar or "standard",
        }
        trend = {"long_name": "covariate of the trend; NaN for that of the date"}
        coords = {
            DATE: xr.Variable(self.date.dims, self.date, date),
            COVARIATE: xr.Variable(self.covariate.dims, self.covariate, trend),
        }
        return coords if self.matters else {}

    @property
    def attrs(self) -> dict[str, Any]:
        """The same in words, for a reader."""
        attrs: dict[str, Any] = {}
        if self.shared and self.date:
            attrs = {"date": _text(int(self.date)), "date_calendar": self.calendar or "standard"}
        fixed = self.shared and self.covariate.notnull()
        return attrs | ({"climate": float(self.covariate)} if fixed else {})

    def stamp(self, fields: Labelled, dims: Sequence[Any]) -> Labelled:
        """Fields that say which climate they are in, along the first of some dimensions."""
        sizes = {dim: fields.sizes[dim] for dim in dims[:1]}
        coords = {name: c if c.ndim else c.set_dims(sizes) for name, c in self.coords.items()}
        return fields.drop_vars([DATE, COVARIATE], errors="ignore").assign_coords(coords)

    def when(self, duration: int) -> np.ndarray | None:
        """The decimal year of each day of an event, where all share one date."""
        return following(self._years().values, duration) if self.date else None

    def months(self, fields: xr.DataArray) -> list[int]:
        """The months that some fields are in; none if they have no dates."""
        time = None if self.date.values.all() else _own_dates(fields, fields.dims)
        months = {*np.ravel(self.date // 100 % 100).tolist()} - {0}
        return sorted(months | set(() if time is None else months_of(time)))

    def each(self, fields: xr.DataArray, dims: Sequence[Any]) -> tuple[Any, Any]:
        """The decimal year and the covariate of every field along some dimensions, flattened."""
        start, sizes = self._years(), {dim: fields.sizes[dim] for dim in dims}
        days = xr.Variable("day", following(np.array(0.0), sizes["day"])) if "day" in dims else 0
        start = start + days
        if (time := _own_dates(fields, dims)) is not None:
            own = xr.Variable(time.dims, decimal_years(time)) + (0 if "day" in time.dims else days)
            start = xr.DataArray(start).fillna(xr.DataArray(own)).variable
        when, covariate = (
            part.set_dims(sizes).transpose(*dims).values.ravel() for part in (start, self.covariate)
        )
        return None if np.isnan(when).any() else when, covariate

    def _years(self) -> xr.Variable:
        dates, index = np.unique(self.date.values, return_inverse=True)
        years = [decimal_year(_text(date), self.calendar) if date else np.nan for date in dates]
        return xr.Variable(self.date.dims, np.array(years)[index].reshape(self.date.shape))


def following(start: np.ndarray, duration: int) -> np.ndarray:
    return start[..., None] + np.arange(duration) / 365.25


def _text(date: int) -> str:
    return f"{date // 10_000:04d}-{date // 100 % 100:02d}-{date % 100:02d}"


def _shrunk(variable: xr.Variable) -> xr.Variable:
    """One number, if all are the same."""
    distinct = np.unique(variable.values)
    return xr.Variable((), distinct[0], variable.attrs) if distinct.size == 1 else variable


def _own_dates(fields: xr.DataArray, dims: Sequence[Any]) -> xr.DataArray | None:
    dated = [c for c in fields.coords.values() if axes.is_dated(c) and set(c.dims) <= set(dims)]
    return max(dated, key=lambda coordinate: (coordinate.size, coordinate.ndim), default=None)
