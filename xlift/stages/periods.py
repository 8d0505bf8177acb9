"""The reverse questions: the return period of given fields, and maps of return levels."""

import dataclasses
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

from xlift.core.risk import Risk
from xlift.errors import XliftError, remarks, warn
from xlift.settings import Settings
from xlift.stages import results
from xlift.stages.climate import Climate
from xlift.stages.intervals import Refit, with_intervals
from xlift.stages.margins import Margins
from xlift.stages.model import Model
from xlift.stages.record import Record
from xlift.stages.risk import RISK_ATTRS, period_attrs, risk_series
from xlift.stages.space import Array
from xlift.stages.transform import Fields

BOUNDLESS = 1e6  # times the record's length: an upper bound past this says nothing


def extremal_coefficient(record: Record, model: Model, settings: Settings) -> xr.Dataset:
    theta = ((), model.frequency.theta, {"long_name": "extremal coefficient", "units": "1"})
    result = xr.Dataset({"extremal_coefficient": theta}, attrs=model.attrs())
    statistic = partial(refitted_thetas, model.risk, settings.duration, [settings.risk_probability])
    return with_intervals(
        result, "extremal_coefficient", statistic, record, model.margins, settings
    )


def return_periods(
    record: Record, model: Model, field: xr.DataArray | None, settings: Settings
) -> xr.Dataset:
    """The risk and return period of each day of the record, or of other fields."""
    if field is None:
        result = model.series[["risk", "return_period"]].drop_attrs(deep=False)
        judged = _Judged(result.assign_attrs(model.attrs()))
    else:
        judged = _judge(model, field, settings)
    statistic = partial(
        _refitted_periods,
        model.risk,
        settings.duration,
        settings.risk_probability,
        judged.climate,
        judged.step,
    )
    result = with_intervals(
        judged.result, "return_period", statistic, record, model.margins, settings, judged.fields
    )
    if settings.n_bootstrap and (
        count := int((result["return_period_upper"] > BOUNDLESS * model.frequency.years).sum())
    ):
        warn(
            result.attrs,
            f"The record sets no upper bound on {count:,} of the return periods, since it allows "
            "tails that end below those fields. Read their return_period_upper as unbounded.",
        )
    return result


class _Judged(NamedTuple):
    """Return periods, with what it takes to find them again under other margins."""

    result: xr.Dataset
    fields: Record | None = None  # None for the record's own days
    climate: float | None = None
    step: int = 1  # from one event's first day to the next one's


def _judge(model: Model, field: xr.DataArray, settings: Settings) -> _Judged:
    attrs, fields = model.attrs(), Fields.of(field, model.space, settings)
    margins = Margins.from_dataset(model.margins.to_dataset(), fields.record)
    if fields.record.space.dims != model.space.dims:
        return _judge(model, field.transpose(..., *model.space.dims), settings)
    margins.check_months(fields.climate.months(field), attrs)
    record, duration = fields.record, settings.duration
    if not record.lazy:
        margins = Margins.from_dataset(model.margins.to_dataset().compute())
    leading = fields.restore(record.values, "risk", {}).isel(
        dict.fromkeys(model.space.dims, 0), drop=True
    )
    time = dataclasses.replace(record.time, decimal_year=fields.when)
    by_episode = duration > 1 and time.unit == "replicates"
    if by_episode:
        if leading.sizes.get("day") != duration:
            raise XliftError(
                f"With duration={duration}, field must be a series of days, or have a dimension "
                "day of that length."
            )
        if leading.dims[-1] != "day":
            return _judge(model, field.transpose(..., "day", *model.space.dims), settings)
        # Number the days so that only each episode's own are consecutive.
        index = np.arange(time.size)
        time = dataclasses.replace(time, day=index + index // duration)
    record = dataclasses.replace(record, time=time)
    values = risk_series(record, margins, model.risk, duration, fields.climate.covariate)
    risk = leading.copy(data=values.reshape(leading.shape)).drop_attrs(deep=False)
    risk = risk.isel(day=0, drop=True) if by_episode else risk

    scores = margins.to_uniform(record.values, fields.when, fields.climate.covariate)
    if count := int(margins.beyond_endpoint(scores).sum()):
        warn(
            attrs,
            f"{count:,} values lie beyond the endpoint of their margins, which call them "
            "impossible. Return periods that rest on them are lower bounds under a model that "
            "they refute.",
        )
    else:
        results.warn_if_unheard_of(attrs, scores)
    if unjudged := int(risk.isnull().sum()):
        warn(
            attrs,
            f"{unjudged:,} of {risk.size:,} fields lack too many cells or days to have a return "
            "period, and get NaN.",
        )
    period = risk.copy(data=model.frequency.period(risk.values))
    result = xr.Dataset(
        {
            "risk": risk.assign_attrs(RISK_ATTRS),
            "return_period": period.assign_attrs(period_attrs(model.unit)),
        },
        attrs=attrs,
    )
    return _Judged(result, record, fields.climate.covariate, duration if by_episode else 1)


@dataclasses.dataclass(frozen=True, eq=False)
class Levels:
    """The values that cells pass with some daily chances, on one date."""

    chances: np.ndarray
    when: np.ndarray | None
    climate: float | None

    def of(self, margins: Margins) -> Array:
        """As (chance, cell)."""
        scores = np.tile(-self.chances, (margins.space.size, 1))
        return margins.from_uniform(scores, self.when, self.climate).T

    def refitted(self, refit: Refit) -> Array:
        return self.of(refit.margins)


def return_levels(
    record: Record, margins: Margins, periods: tuple[float, ...], settings: Settings
) -> xr.Dataset:
    """In each cell, the value passed on one day in each return period, on average."""
    time, said = record.time, remarks([margins.attrs])
    if not settings.days_per_year:
        time.check_season(np.asarray(~np.isnan(record.values).all(axis=0)), said)
    # Given margins stand for the season that they were fitted on, whichever days this record has.
    per_year = time.per_year
    if time.unit == "years" and not settings.days_per_year:
        per_year = margins.attrs.get("days_per_year", per_year)
    climate = Climate(settings.date, settings.climate, time.calendar)
    levels = Levels(1 / (np.array(periods) * per_year), climate.when(1), climate.covariate)
    attrs = (
        margins.variable_attrs
        | climate.attrs
        | {"long_name": f"return level of {margins.variable}"}
    )
    result = xr.Dataset(
        {"return_level": margins.space.restore(levels.of(margins), "return_period", attrs=attrs)},
        {"return_period": ("return_period", list(periods), period_attrs(time.unit))},
        said | {"variable": margins.variable, "tail": margins.tail},
    )
    return with_intervals(result, "return_level", levels.refitted, record, margins, settings)


def refitted_thetas(
    risk: Risk, duration: int, probabilities: Iterable[float], refit: Refit
) -> np.ndarray:
    """θ in one resampling, from each of some shares of its days."""
    risks = refit.risks(risk, duration)
    return np.array([refit.frequency(risks, duration, share).theta for share in probabilities])


def _refitted_periods(
    risk: Risk, duration: int, probability: float, climate: float | None, step: int, refit: Refit
) -> np.ndarray:
    risks, fields, margins = refit.risks(risk, duration), refit.fields, refit.margins
    frequency = refit.frequency(risks, duration, probability)
    if fields is not None:
        if refit.record.lazy and not fields.lazy:
            margins = dataclasses.replace(margins, arrays=dask.compute(margins.arrays)[0])
        risks = risk_series(fields, margins, refit.adapted(risk), duration, climate)
    return frequency.period(risks[::step])
