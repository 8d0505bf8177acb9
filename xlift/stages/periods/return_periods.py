"""The return period of each day of a record, or of other fields judged by it."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xlift.core.risk.distribution import RiskDistribution
from xlift.core.risk.functional import RiskFunctional
from xlift.data.record import Record
from xlift.data.stacks import period_attrs
from xlift.errors import XliftError, warn
from xlift.settings.table import IntervalOptions
from xlift.stages.margins.review import warn_if_impossible
from xlift.stages.margins.standardizing import Fields
from xlift.stages.periods.bootstrap import Refit, with_cautious_periods, with_intervals
from xlift.stages.risk.fitted import RiskModel
from xlift.stages.risk.series import risk_series

BOUNDLESS = 1e6  # times the record's length: an upper bound past this says nothing


class Judged(NamedTuple):
    """Return periods, with what it takes to find them again under other margins."""

    result: xr.Dataset
    fields: Record | None = None  # None for the record's own days
    climate: Any = None
    step: int = 1  # from one event's first day to the next one's


def own_days(risk_model: RiskModel) -> Judged:
    result = risk_model.series[["risk", "return_period"]].drop_attrs(deep=False)
    return Judged(result.assign_attrs(risk_model.attrs()))


def other_fields(
    risk_model: RiskModel, field: xr.DataArray, read: Callable[[xr.DataArray], Fields]
) -> Judged:
    duration, cells = risk_model.duration, risk_model.space.dims
    last = ["day"] * ("day" in field.dims and duration > 1) + [d for d in cells if d in field.dims]
    fields = read(field.transpose(..., *last))
    attrs, record, margins = (
        risk_model.attrs(),
        fields.record,
        fields.suited(risk_model.margins.to_dataset()),
    )
    margins.check_months(fields.climate.months(field), attrs)
    margins.design.warn_if_far(attrs, record.time.decimal_year, fields.covariate)
    leading = fields.restore(record.values, "risk", {}).isel(dict.fromkeys(cells, 0), drop=True)
    leading = leading.transpose(*fields.dims)  # the order of the record's days
    by_episode = duration > 1 and record.time.unit == "replicates"
    if by_episode:
        if leading.sizes.get("day") != duration:
            raise XliftError(
                f"With duration={duration}, field must be a series of days, or have a dimension "
                "day of that length."
            )
        # Number the days so that only each episode's own are consecutive.
        index = np.arange(record.time.size)
        time = dataclasses.replace(record.time, day=index + index // duration)
        record = dataclasses.replace(record, time=time)
    values = risk_series(record, margins, risk_model.functional, duration, fields.covariate)
    risk = leading.copy(data=values.reshape(leading.shape)).drop_attrs(deep=False)
    risk = risk.isel(day=0, drop=True) if by_episode else risk

    outcome = "Return periods that rest on them are lower bounds under a model that they refute."
    warn_if_impossible(attrs, fields.scores(margins), margins, "values", outcome)
    if unjudged := int(risk.isnull().sum()):
        warn(
            attrs,
            "fields-not-judged",
            f"{unjudged:,} of {risk.size:,} fields lack too many cells or days to have a return "
            "period, and get NaN.",
        )
    period = risk.copy(data=risk_model.distribution.period(risk_model.functional.to_uniform(risk)))
    result = xr.Dataset(
        {
            "risk": risk.assign_attrs(risk_model.risk_attrs),
            "return_period": period.assign_attrs(period_attrs(risk_model.unit)),
        },
        attrs=attrs,
    )
    return Judged(result, record, fields.covariate, duration if by_episode else 1)


def return_periods(
    judged: Judged, read: Callable[[], Record], risk_model: RiskModel, settings: IntervalOptions
) -> xr.Dataset:
    """The risks and return periods, with the intervals that the settings ask for."""
    statistic = partial(
        _refitted_periods,
        risk_model.functional,
        risk_model.distribution,
        judged.climate,
        judged.step,
    )
    result = with_intervals(
        judged.result,
        "return_period",
        statistic,
        read,
        risk_model.margins,
        settings,
        judged.fields,
    )
    if not settings.n_bootstrap:
        return result
    n_years = risk_model.distribution.years
    result = with_cautious_periods(result, n_years)
    if count := int((result["return_period_upper"] > BOUNDLESS * n_years).sum()):
        warn(
            result.attrs,
            "unbounded-interval",
            f"The record sets no upper bound on {count:,} of the return periods, since it allows "
            "tails that end below those fields. Read their return_period_upper as unbounded.",
        )
    return result


def _refitted_periods(
    functional: RiskFunctional,
    distribution: RiskDistribution,
    climate: Any,
    step: int,
    refit: Refit,
) -> np.ndarray:
    duration, fields, functional = (
        distribution.counting.duration,
        refit.fields,
        functional.refitted(refit.margins),
    )
    risks = refit.risks(functional, duration)
    distribution = distribution.estimate(*refit.drawn(risks, duration), distribution.counting)
    if fields is not None:
        margins = refit.margins if fields.lazy else refit.margins.computed()
        risks = functional.to_uniform(risk_series(fields, margins, functional, duration, climate))
    return distribution.period(risks[::step])
