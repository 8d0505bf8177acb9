"""The terms of season and trend at any date: a constant, yearly harmonics and a covariate."""

import dataclasses
import datetime
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import xarray as xr

from xlift.data.cf import axes
from xlift.data.time.timeline import Timeline, decimal_years
from xlift.data.values import checked
from xlift.errors import XliftError, warn
from xlift.settings import describe
from xlift.settings.table import MarginOptions

DAY = 1 / 365
LONGEST_GAP = 20 * DAY  # in the yearly cycle, that harmonics may bridge
SERIES, YEAR = "trend_series", "trend_year"


@dataclass(frozen=True, eq=False)
class Design:
    """What location and scale are regressed on."""

    harmonics: int = 0
    trend: str = "none"  # or "time", or the name and fingerprint of a series
    origin: float = 0.0  # the covariate's mean over the record, which its term leaves out
    span: tuple[float, ...] = ()  # its lowest and highest value over the record
    gaps: tuple[float, ...] = ()  # the start and end of each unobserved part of the year
    series: tuple[np.ndarray, np.ndarray] | None = None  # decimal or whole years, and values

    @classmethod
    def of(cls, time: Timeline, settings: MarginOptions) -> "Design":
        trend, when = settings.trend, time.decimal_year
        if not settings.harmonics and trend is None:
            return cls()
        if when is None:
            raise XliftError(
                f"harmonics and trend need days with dates, or days_per_year, and {time.name} "
                "gives neither. Fit without them."
            )
        if np.ptp(when) < 1 and trend is not None:
            raise XliftError("A trend needs more than one year of data. Fit without it.")
        terms = cls(settings.harmonics, gaps=_gaps(when) if settings.harmonics else ())
        if trend is None:
            return terms
        series = None if isinstance(trend, str) and trend == "time" else _series(trend)
        name = describe(settings, ["trend"])["trend"]
        terms = dataclasses.replace(terms, trend=name, series=series)
        covariate = terms._covariate(when)
        if not np.ptp(covariate):
            raise XliftError("trend has one value over the whole record. Give one that changes.")
        span = float(covariate.min()), float(covariate.max())
        return dataclasses.replace(terms, origin=float(covariate.mean()), span=span)

    @classmethod
    def read(cls, dataset: xr.Dataset) -> "Design":
        attrs = dataset.attrs
        return cls(
            int(attrs["harmonics"]),
            attrs["trend"],
            float(attrs.get("trend_origin", 0)),
            tuple(attrs.get("trend_span", ())),
            tuple(attrs.get("season_gaps", ())),
            (dataset[YEAR].values, dataset[SERIES].values) if SERIES in dataset else None,
        )

    @property
    def attrs(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {"harmonics": self.harmonics, "trend": self.trend}
        if self.trend != "none":
            attrs |= {"trend_origin": self.origin, "trend_span": list(self.span)}
        return attrs | ({"season_gaps": list(self.gaps)} if self.gaps else {})

    @property
    def variables(self) -> dict[str, xr.Variable]:
        if self.series is None:
            return {}
        return {
            YEAR: xr.Variable(YEAR, self.series[0], {"long_name": "year of the trend's covariate"}),
            SERIES: xr.Variable(YEAR, self.series[1], {"long_name": "the trend's covariate"}),
        }

    @property
    def size(self) -> int:
        return 1 + 2 * self.harmonics + (self.trend != "none")

    def basis(self, when: Any, climate: Any, n: int) -> np.ndarray | None:
        """The terms as (term, n), or None if there is only the constant.

        `climate` replaces the covariate's value at each date, except where it is None or NaN.
        """
        covariate = np.full(n, climate, float)
        dated = np.isnan(covariate)
        if not dated.all() and self.trend == "none":
            raise XliftError("climate needs margins with a trend. Fit with trend, or drop climate.")
        if self.size == 1:
            return None
        if when is None and (self.harmonics or dated.any()):
            raise XliftError(
                f"These margins change with {'the season' if self.harmonics else 'a trend'}. "
                "Give date, such as 2050-07-15, or data with dates."
            )
        when = np.broadcast_to(np.asarray(0.0 if when is None else when, float), n)
        self._require_in_season(when)
        angles = 2 * np.pi * np.arange(1, self.harmonics + 1)[:, None] * (when % 1)
        rows = [np.ones(n), *(wave(angle) for angle in angles for wave in (np.cos, np.sin))]
        if self.trend != "none":
            covariate[dated] = self._covariate(when[dated])
            rows.append(covariate - self.origin)
        return np.array(rows)

    def covariate_at(self, when: float) -> float:
        """The trend's covariate in some decimal year."""
        return float(self._covariate(np.array([when]))[0])

    def warn_if_far(self, attrs: dict[str, Any], when: Any, climate: Any) -> None:
        """Warn of a climate further from the record than the record's own ends are apart."""
        if self.trend == "none":
            return
        asked = (
            self.origin
            + cast(np.ndarray, self.basis(when, climate, max(np.size(when), np.size(climate))))[-1]
        )
        low, high = self.span
        if (far := np.maximum(asked - high, low - asked) > high - low).any():
            shown = np.array([asked[far][0], low, high])
            target, low, high = np.floor(shown) if self.trend == "time" else shown
            warn(
                attrs,
                "far-climate",
                f"The trend is carried to {target:.4g}, far outside the {low:.4g} to "
                f"{high:.4g} that it was fitted on. An error in its slope grows with that "
                "distance, in the spread as well as in the mean.",
            )

    def _covariate(self, when: np.ndarray) -> np.ndarray:
        if self.series is None:
            return when
        years, values = self.series
        if years.dtype.kind == "i":
            at, slack = np.floor(when), 0.0
        else:
            at, slack = when, 1.1 * float(np.median(np.diff(years)))
        outside = (at < years[0] - slack) | (at > years[-1] + slack)
        if outside.any():
            raise XliftError(
                f"The trend series covers {years[0]:.6g} to {years[-1]:.6g}, and a date lies in "
                f"{int(when[outside][0])}. Fit with a longer series, or give its value as climate."
            )
        return np.interp(at, years, values)

    def _require_in_season(self, when: np.ndarray) -> None:
        for start, end in zip(self.gaps[::2], self.gaps[1::2], strict=True):
            # Leap days and other calendars move a date's place in the year a little.
            since = (when - start) % 1
            if (outside := (since > 2.5 * DAY) & (since < (end - start) % 1 - 2.5 * DAY)).any():
                raise XliftError(
                    f"The harmonics were fitted without the days between {_day(start)} and "
                    f"{_day(end)}, and say nothing about {_day(when[outside][0])}. "
                    "Give a date in the fitted season, or fit on more months."
                )


def _gaps(when: np.ndarray) -> tuple[float, ...]:
    phase = np.unique(when % 1)
    following = np.roll(phase, -1)
    wide = (following - phase) % 1 > LONGEST_GAP
    return tuple(np.column_stack([phase[wide], following[wide]]).ravel().tolist())


def _day(year: float) -> str:
    date = datetime.date(2001, 1, 1) + datetime.timedelta(int(year % 1 * 365))
    return f"{date.day} {date:%B}"


def _series(trend: Any) -> tuple[np.ndarray, np.ndarray]:
    """A covariate's years, whole if it has one value a year, and its values."""
    wanted = "trend must be 'time', or a numeric series along dates or years"
    if not isinstance(trend, xr.DataArray) or trend.ndim != 1 or trend.dtype.kind not in "fiu":
        got = repr(trend) if isinstance(trend, str) else f"data along {tuple(trend.dims)}"
        raise XliftError(f"{wanted}; got {got}.")
    label = axes.time_coordinate(trend) or trend.dims[0]
    if label not in trend.coords or not (
        axes.is_dated(trend[label]) or trend[label].dtype.kind in "fiu"
    ):
        raise XliftError(f"{wanted}; its dimension {label} has neither. Give it a coordinate.")
    years = decimal_years(trend[label]) if axes.is_dated(trend[label]) else trend[label].values
    values = checked(trend.values.astype(float), "trend")
    known = np.isfinite(values) & np.isfinite(years)
    years, first = np.unique(years[known].astype(float), return_index=True)
    if years.size < max(2, known.sum()):
        raise XliftError(f"{wanted}, with two values or more and no date twice.")
    whole = np.floor(years).astype(np.int32)
    return (whole if np.diff(whole).all() else years), values[known][first]
