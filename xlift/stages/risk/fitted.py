"""What later stages know of a record: its margins, its risk, and how often that is passed."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xlift.core.risk.distribution import Counting, RiskDistribution
from xlift.core.risk.functional import RiskFunctional
from xlift.core.risk.named import RISKS
from xlift.core.risk.transform import RiskTransform
from xlift.data.cf import axes
from xlift.data.cf import units as units_of
from xlift.data.geometry.space import Space
from xlift.data.members import recognition
from xlift.data.record import Record
from xlift.data.stacks import RISK_ATTRS, period_attrs
from xlift.data.time.climate import Climate
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError, remarks
from xlift.settings import describe
from xlift.settings.table import RiskOptions, Settings
from xlift.stages.margins import Margins
from xlift.stages.margins.multivariate import MultivariateMargins
from xlift.stages.risk import diagnostics, durations, physical
from xlift.stages.risk.series import risk_series
from xlift.stages.risk.weights import cell_weights, warn_of_empty_cells

WIDEST_SHARE = 1 / 3  # of a short record, from which θ is estimated


def measure_risk(
    record: Record,
    all_margins: MultivariateMargins,
    kind: type[RiskDistribution],
    settings: Settings,
) -> xr.Dataset:
    """Algorithm 5, step 3: the risk of every day, its return period, and θ.

    `kind` is the distribution that the lifting method gives the risk.
    """
    time, margins = record.time, all_margins.each[0]
    attrs = dict[str, Any](remarks([record.remarks, *(each.attrs for each in all_margins.each)]))
    margins.check_months(time.months, attrs)
    weights, fitted = cell_weights(record.space, settings, attrs), np.asarray(margins.fitted)
    warn_of_empty_cells(attrs, weights, fitted, settings)
    weights = weights * fitted
    if not (weights > 0).any():
        raise XliftError(
            "No cell that decides the risk has fitted margins. Choose a site or a region with data."
        )
    if (weights < 0).any() and margins.tail != "both":
        raise XliftError("Negative weights ask for a contrast, which needs tail='both'.")
    if settings.risk_scale == "physical":
        when = Climate.of(settings.date, None, time.calendar).when(1)
        date = None if when is None else float(when[0])
        found = physical.reference_climate(time, margins, weights, date, settings.climate)
        attrs |= found | remarks([attrs, found])
    functional = functional_of(all_margins, weights, settings, attrs)
    diagnostics.check_companions(attrs, all_margins, functional)
    if callable(settings.risk):
        attrs["risk_probe"] = functional.probe(settings.duration)
    levels = risk_series(record, margins, functional, settings.duration)
    values = functional.to_uniform(levels)
    counting = _counting(values, time.per_year, time.unit, functional, margins, settings)
    diagnostics.require_enough(values, counting.probability, settings)
    about = _described(margins, settings, contrast=bool(weights.min() < 0))
    series = xr.Dataset(
        {
            "risk": (time.dim, levels, about),
            "return_period": (time.dim, np.empty(time.size), period_attrs(time.unit)),
            "day_number": (time.dim, time.day, {"long_name": "calendar day, from any origin"}),
            "season": (time.dim, time.year, {"long_name": "year in which the season began"}),
            "weight": record.space.restore(weights, attrs={"long_name": "weight in the risk"}),
        },
        time.coords,
        attrs | {"days_per_year": time.per_year, "risk_tail_bends": 1},
    )
    if durations.accumulates(margins, weights, settings):
        one_day = _for_duration(all_margins, weights, settings, attrs, 1)
        daily = risk_series(record, margins, one_day, 1)
        series["daily_risk"] = time.dim, daily, about | {"long_name": "risk of the day alone"}
    distribution = _distribution(functional, all_margins, series, kind, settings)
    series["return_period"] = series["return_period"].copy(data=distribution.period(values))

    attrs = series.attrs
    attrs |= describe(settings, ["lifting", "risk_scale", "counting"]) | {
        "risk": str(describe(settings, ["risk"])["risk"]),
        "extremal_coefficient": diagnostics.theta(values, time.day, counting, counting.probability),
        "days_observed": distribution.n_days,
        "duration": settings.duration,
    }
    diagnostics.warn_of_sum(attrs, margins, weights, settings)
    diagnostics.warn_of_gaps(attrs, values, time, settings)
    diagnostics.warn_of_contradiction(attrs, values, time, distribution)
    if settings.traits.constant_theta:
        diagnostics.warn_of_drift(attrs, values, time, distribution)
    return series


def _distribution(
    functional: RiskFunctional,
    all_margins: MultivariateMargins,
    series: xr.Dataset,
    kind: type[RiskDistribution],
    settings: Settings,
) -> RiskDistribution:
    """The distribution of a series' risks, and for an accumulation its floor."""
    margins, day = all_margins.each[0], series["day_number"].values
    per_year, unit = series.attrs["days_per_year"], series["return_period"].attrs["units"]

    def estimated(functional: RiskFunctional, levels: np.ndarray, days: int) -> RiskDistribution:
        risks = functional.to_uniform(levels)
        own = dataclasses.replace(settings, duration=days)
        counting = _counting(risks, per_year, unit, functional, margins, own)
        bends = "risk_tail_bends" in series.attrs
        return kind.estimate(risks, day, dataclasses.replace(counting, bends=bends))

    def shorter(levels: np.ndarray, days: int) -> tuple[RiskFunctional, RiskDistribution]:
        own = _for_duration(all_margins, functional.weights, settings, series.attrs, days)
        return own, estimated(own, levels, days)

    distribution = estimated(functional, series["risk"].values, settings.duration)
    if "daily_risk" not in series:
        return distribution
    least = durations.least_levels(series["daily_risk"].values, day, settings, shorter)
    return dataclasses.replace(distribution, floor=-np.log(-functional.to_uniform(least)))


def _for_duration(
    margins: MultivariateMargins,
    weights: np.ndarray,
    settings: RiskOptions,
    attrs: dict[str, Any],
    duration: int,
) -> RiskFunctional:
    other = dataclasses.replace(settings, duration=duration)
    return functional_of(MultivariateMargins(margins.each, duration), weights, other, attrs)


def functional_of(
    margins: MultivariateMargins, weights: np.ndarray, settings: RiskOptions, attrs: dict[str, Any]
) -> RiskFunctional:
    if settings.risk_scale == "physical":
        return physical.PhysicalFunctional.of(margins, weights, settings, attrs)
    return RiskFunctional(settings.risk, weights, settings.min_coverage, settings.duration)


def same_function(margins: MultivariateMargins, series: xr.Dataset, settings: RiskOptions) -> bool:
    """Whether the user's risk function is the one that gave a stored series.

    A function is known by what it returns: its name may stay while its code changes.
    """
    functional = functional_of(margins, series["weight"].values.ravel(), settings, series.attrs)
    probed = functional.probe(settings.duration)
    return bool(np.isclose(probed, series.attrs["risk_probe"], rtol=1e-9, atol=0))


def _described(margins: Margins, settings: RiskOptions, contrast: bool) -> dict[str, Any]:
    if settings.risk_scale == "score":
        return RISK_ATTRS
    name, units = settings.risk, margins.variable_attrs.get("units")
    if callable(name):
        return {"long_name": f"risk function of {margins.variable}"}
    spelled = {"site": "value at the site", "sum": "sum over the cells"}
    summary = spelled.get(name, name) if name in RISKS else f"{name} quantile"
    words = "contrast in the " * contrast + f"{summary} of {margins.variable}"
    kept = units and (name != "sum" or settings.weights is None)
    if kept and name == "total" and settings.duration > 1:
        words += f" over {settings.duration} days"
        if not any(units_of.factor(margins.variable_attrs, amount) for amount in ("m", "kg m-2")):
            units = f"({units}) day"
    return {"long_name": words} | ({"units": units} if kept else {})


def _counting(
    risks: np.ndarray,
    per_year: float,
    unit: str,
    functional: RiskFunctional,
    margins: Margins,
    settings: Settings,
) -> Counting:
    probability = settings.risk_probability
    if unit != "years" and "risk_probability" not in settings.given:
        # A few replicates, such as 30 annual maxima, must still give θ its exceedances.
        needed = diagnostics.FEWEST_EXCEEDANCES / max(int(np.sum(~np.isnan(risks))), 1)
        probability = float(np.clip(needed, probability, WIDEST_SHARE))
    gap = spell_gap(margins.attrs, settings.counting, settings.cluster_gap)
    return Counting(
        per_year, probability, settings.duration, functional.unit(settings.duration), gap
    )


def spell_gap(margins: Mapping[str, Any], counting: str, asked: int) -> int:
    """The `gap` of a `Counting`. Margins that were fitted with one keep to theirs."""
    return max(int(margins.get("cluster_gap", asked)), 1) if counting == "spells" else 0


class CentralLevels(NamedTuple):
    """The return levels of a physical risk that make no allowance for the margins' uncertainty."""

    distribution: RiskDistribution
    transform: RiskTransform
    sign: int

    def at(self, periods: np.ndarray) -> np.ndarray:
        return self.sign * self.transform.to_physical(self.distribution.level(periods))


@dataclass(frozen=True, eq=False)
class RiskModel:
    """The margins, the risk functional, and the fitted distribution of the daily risk."""

    all_margins: MultivariateMargins
    functional: RiskFunctional
    distribution: RiskDistribution
    series: xr.Dataset  # what `measure_risk` returned
    settings: Settings
    withheld: tuple[int, ...] = ()  # where fields start that a lifting must not be fitted on

    @classmethod
    def of(
        cls,
        all_margins: MultivariateMargins,
        series: xr.Dataset,
        kind: type[RiskDistribution],
        settings: Settings,
    ) -> "RiskModel":
        """Put together the results of the first two stages, fresh or read from a store."""
        margins = all_margins.each[0]
        weights = np.asarray(margins.space.flatten(series["weight"]))
        functional = functional_of(all_margins, weights, settings, series.attrs)
        distribution = _distribution(functional, all_margins, series, kind, settings)
        return cls(all_margins, functional, distribution, series, settings)

    @cached_property
    def central(self) -> "CentralLevels | None":
        """A physical risk's levels under the plug-in margins. A risk of scores has no others."""
        if self.settings.risk_scale != "physical":
            return None
        each = tuple(margins.plug_in() for margins in self.all_margins.each)
        plug_in = MultivariateMargins(each, self.duration)
        try:
            fit = RiskModel.of(plug_in, self.series, type(self.distribution), self.settings)
        except XliftError:  # a damage may begin beyond the end of the central tail
            return None
        assert isinstance(fit.functional, physical.PhysicalFunctional)
        return CentralLevels(fit.distribution, fit.functional.transform, fit.functional.sign)

    @property
    def central_attrs(self) -> dict[str, Any]:
        attrs = self.risk_attrs
        return attrs | {"long_name": f"central estimate of the {attrs['long_name']} at that period"}

    @property
    def margins(self) -> Margins:
        return self.all_margins.each[0]

    @property
    def duration(self) -> int:
        return self.distribution.counting.duration

    @cached_property
    def days(self) -> tuple[np.ndarray, np.ndarray]:
        """Each day's risk on the uniform scale, and its number in the calendar."""
        return self.functional.to_uniform(self.series["risk"]), self.series["day_number"].values

    @cached_property
    def time(self) -> Timeline:
        """The days of the record, as far as the series tells them."""
        risks = self.series["risk"]
        member = recognition.labels_in(risks)
        name = next(
            str(name)
            for name, labels in risks.coords.items()
            if labels.ndim and name != getattr(member, "name", None)
        )
        labels, members = risks[name].variable, None
        dim = str(labels.dims[0])
        if member is not None:
            dim = name
            each = member.values[
                np.flatnonzero(np.append(True, member[1:].values != member[:-1].values))
            ]
            own = xr.Variable(member.name, each)
            members = recognition.Members(str(member.name), own, {str(member.name): own}, dim)
            labels = xr.Variable(dim, labels.values[: labels.size // each.size], labels.attrs)
        days = xr.DataArray(np.empty(labels.size), {name: labels}, dim)
        if self.unit == "years":
            time = Timeline.of(days, name, self.series.attrs["days_per_year"])
        else:
            time = Timeline.of_replicates(days, dim)
        return time.pooled(members) if members else time

    @property
    def risk_attrs(self) -> dict[str, Any]:
        return dict(self.series["risk"].attrs)

    def require_periods(self, shortest: float, longest: float, date: str | None) -> None:
        distribution, unit = self.distribution, self.unit
        if distribution.counting.gap and shortest < (least := float(distribution.period(-1.0))):
            raise XliftError(
                f"The record has a spell every {least:.2g} {unit}, so none has a return period of "
                f"{shortest:g}. Ask for a longer one."
            )
        when = self.climate(date).when(self.duration)
        self.functional.require_reach(
            float(distribution.level(longest)), f"{longest:,.4g} {unit}", when
        )

    @property
    def field_size(self) -> int:
        """The values of one event."""
        return self.space.size * self.duration * len(self.all_margins.each)

    @property
    def space(self) -> Space:
        return self.margins.space

    @property
    def unit(self) -> str:
        """Of return periods: years, or replicates."""
        return self.series["return_period"].attrs["units"]

    @property
    def calendar(self) -> str | None:
        time = axes.time_coordinate(self.series["risk"])
        return self.series[time].dt.calendar if time and axes.is_dated(self.series[time]) else None

    def climate(self, date: str | None = None, covariate: float | None = None) -> Climate:
        return Climate.of(date, covariate, self.calendar, matters=not self.margins.stationary)

    def attrs(self, *earlier: xr.Dataset) -> dict[str, Any]:
        """The attributes that every result carries, with the remarks of those it is built on."""
        own = {"variable": self.margins.variable, "tail": self.margins.tail, "counting": "days"}
        if companions := [name for name, _ in self.all_margins.names[1:]]:
            own["companions"] = ",".join(companions)
        return own | self.series.attrs | remarks(d.attrs for d in (self.series, *earlier))
