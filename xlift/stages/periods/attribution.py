"""How much likelier a field is in one climate than in another, and how much stronger.

With T₀ and T₁ its return periods in the two climates of a fitted trend, the probability ratio is

    PR = T₀ / T₁

The field of the same rarity in the first climate has the same scores, x₀ = F₀⁻¹(F₁(x)), and the
change in intensity is the weighted mean of x - x₀ over the cells that decide the risk.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.risk.distribution import RiskDistribution
from xlift.core.risk.functional import RiskFunctional
from xlift.data.record import Record
from xlift.data.stacks import period_attrs
from xlift.data.time.climate import COVARIATE, DATE
from xlift.errors import XliftError, warn
from xlift.settings.table import IntervalOptions
from xlift.stages.margins import Margins
from xlift.stages.margins.standardizing import Fields
from xlift.stages.periods import bootstrap
from xlift.stages.periods.return_periods import BOUNDLESS, other_fields
from xlift.stages.risk.fitted import RiskModel
from xlift.stages.risk.physical import PhysicalFunctional
from xlift.stages.risk.series import risk_series


@dataclass(frozen=True, eq=False)
class Comparison:
    """Some fields, judged in two climates."""

    functionals: tuple[RiskFunctional, ...]  # a physical one belongs to one climate
    distribution: RiskDistribution
    climates: tuple[float, float]
    step: int  # from one event's first day to the next one's

    def of(
        self,
        fields: Record,
        margins: Margins,
        fitted: list[tuple[RiskFunctional, RiskDistribution]],
    ) -> np.ndarray:
        """As (4, event): T₀, T₁, their ratio, and the change in intensity."""
        duration = self.distribution.counting.duration
        periods = []
        for (functional, distribution), climate in zip(fitted, self.climates, strict=True):
            risks = risk_series(fields, margins, functional, duration, climate)[:: self.step]
            period = distribution.period(functional.to_uniform(risks))
            periods.append(np.where(period > BOUNDLESS * distribution.years, np.inf, period))
        with np.errstate(invalid="ignore"):  # a field that is impossible in both has no ratio
            ratio = periods[0] / periods[1]
        return np.array([*periods, ratio, self._change(fields, margins, duration)])

    def refitted(self, refit: bootstrap.Refit) -> np.ndarray:
        """The same from one resampling of the years, which serves both climates."""
        assert refit.fields is not None
        counting, fitted = self.distribution.counting, []
        for functional in self.functionals:
            own = functional.refitted(refit.margins)
            risks = refit.drawn(refit.risks(own, counting.duration), counting.duration)
            fitted.append((own, self.distribution.estimate(*risks, counting)))
        return self.of(refit.fields, refit.margins.computed(), [fitted[0], fitted[-1]])

    def _change(self, fields: Record, margins: Margins, duration: int) -> np.ndarray:
        weights, when = self.functionals[0].weights, fields.time.decimal_year
        cells = np.flatnonzero(weights)
        own, values = margins.at(cells), np.asarray(fields.values[cells], float)
        before, after = self.climates
        change = values - own.from_uniform(own.to_uniform(values, when, after), when, before)
        # Beyond an endpoint a value has no score, and its change is that of the endpoint.
        highest = np.full(values.shape, -1e-12)
        at_end = own.from_uniform(highest, when, after) - own.from_uniform(highest, when, before)
        change = np.where(own.to_uniform(values, when, after) > highest, at_end, change)
        present = ~np.isnan(change) * weights[cells, None]
        with np.errstate(invalid="ignore"):
            daily = (np.nan_to_num(change) * present).sum(axis=0) / present.sum(axis=0)
        means = np.convolve(daily, np.ones(duration) / duration)[duration - 1 :]
        means[means.size - duration + 1 :] = np.nan
        return means[:: self.step]


def probability_ratio(
    models: list[RiskModel],
    field: xr.DataArray,
    climates: tuple[float, float],
    read_fields: Callable[[xr.DataArray], Fields],
    read: Callable[[], Record],
    settings: IntervalOptions,
) -> xr.Dataset:
    """Compare two climates. `models` has the risk in each, which differ only if it is physical."""
    margins, last = models[0].margins.computed(), models[-1]
    if last.functional.n_variables > 1:
        raise XliftError("A probability ratio takes a risk of one variable. Drop the companions.")
    judged = other_fields(last, field, read_fields)
    assert judged.fields is not None
    fields = dataclasses.replace(
        judged.fields, values=np.asarray(judged.fields.values), by_day=None
    )
    physical = isinstance(last.functional, PhysicalFunctional)
    functionals = tuple(model.functional for model in models[: 1 + physical])
    comparison = Comparison(functionals, last.distribution, climates, judged.step)
    found = comparison.of(
        fields, margins, [(each.functional, each.distribution) for each in models]
    )

    like = judged.result["return_period"].drop_vars([DATE, COVARIATE], errors="ignore")
    attrs = dict(judged.result.attrs)
    when = fields.time.decimal_year
    margins.design.warn_if_far(attrs, None if when is None else when[0], climates[0])
    units = {name: value for name, value in margins.variable_attrs.items() if name == "units"}
    result = xr.Dataset(attrs=attrs | {"climates": list(climates)})

    def add(suffix: str, words: str, values: np.ndarray) -> None:
        periods, ratio, change = values[:2], values[2], values[3]
        both = like.expand_dims(climate=list(climates))
        about: dict[str, Any] = period_attrs(last.unit) | {"long_name": f"{words}return period"}
        result[f"return_period{suffix}"] = both.copy(data=periods.reshape(both.shape)).assign_attrs(
            about
        )
        about = {"long_name": f"{words}probability ratio, second climate over first", "units": "1"}
        result[f"probability_ratio{suffix}"] = like.copy(
            data=ratio.reshape(like.shape)
        ).assign_attrs(about)
        about = units | {"long_name": f"{words}change in {margins.variable} at the same rarity"}
        result[f"intensity_change{suffix}"] = (
            like.copy(data=change.reshape(like.shape)).drop_attrs(deep=False).assign_attrs(about)
        )

    add("", "", found)
    if settings.n_bootstrap:
        record = read()
        draws = bootstrap.resample(record, margins, settings, comparison.refitted, fields)
        add("_lower", "lower bound of the ", _bound(found, draws, record, settings, side=0))
        add("_upper", "upper bound of the ", _bound(found, draws, record, settings, side=1))
        result.attrs |= bootstrap.interval_attrs(settings)
        result = bootstrap.with_cautious_periods(result, last.distribution.years)
    if any(np.isinf(array).any() for array in result.data_vars.values()):
        warn(
            result.attrs,
            "unbounded-interval",
            "The record allows tails that end below the field in one climate, where it would then "
            "be impossible. Its return period there is inf, and the ratio is inf or 0: quote the "
            "ratio's other bound.",
        )
    return result


def _bound(
    estimate: np.ndarray, draws: np.ndarray, record: Record, settings: IntervalOptions, side: int
) -> np.ndarray:
    """A draw in which the field is impossible in both climates says nothing of the ratio.

    It is counted on the cautious side: toward 0 for the lower bound, and toward inf for the upper.
    """
    draws = draws.copy()
    neither = np.isinf(draws[:, 0]) & np.isinf(draws[:, 1])
    draws[:, 2] = np.where(neither, (0.0, np.inf)[side], draws[:, 2])
    estimate = np.where(np.isnan(estimate), (np.inf, 0.0)[side], estimate)
    return bootstrap.bounds(estimate, draws, record.time, settings.confidence)[side]
