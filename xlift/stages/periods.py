"""The reverse questions: the return period of given fields, and maps of return levels."""

import dataclasses

import numpy as np
import xarray as xr

from xlift.errors import XliftError, remarks, warn
from xlift.settings import Settings
from xlift.stages.climate import Climate
from xlift.stages.margins import Margins
from xlift.stages.model import Model
from xlift.stages.risk import RISK_ATTRS, period_attrs, risk_series
from xlift.stages.timeline import Timeline
from xlift.stages.transform import Fields


def extremal_coefficient(model: Model) -> xr.Dataset:
    theta = ((), model.frequency.theta, {"long_name": "extremal coefficient", "units": "1"})
    return xr.Dataset({"extremal_coefficient": theta}, attrs=model.attrs())


def return_periods(model: Model, field: xr.DataArray | None, settings: Settings) -> xr.Dataset:
    """The risk and return period of each day of the record, or of other fields."""
    attrs = model.attrs()
    if field is None:
        return model.series[["risk", "return_period"]].drop_attrs(deep=False).assign_attrs(attrs)
    fields = Fields.of(field, model.space, settings)
    margins = Margins.from_dataset(model.margins.to_dataset(), fields.record)
    if fields.record.space.dims != model.space.dims:
        return return_periods(model, field.transpose(..., *model.space.dims), settings)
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
            return return_periods(model, field.transpose(..., "day", *model.space.dims), settings)
        # Number the days so that only each episode's own are consecutive.
        index = np.arange(time.size)
        time = dataclasses.replace(time, day=index + index // duration)
    record = dataclasses.replace(record, time=time)
    values = risk_series(record, margins, model.risk, duration, fields.climate.covariate)[0]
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
    if unjudged := int(risk.isnull().sum()):
        warn(
            attrs,
            f"{unjudged:,} of {risk.size:,} fields lack too many cells or days to have a return "
            "period, and get NaN.",
        )
    period = risk.copy(data=model.frequency.period(risk.values))
    return xr.Dataset(
        {
            "risk": risk.assign_attrs(RISK_ATTRS),
            "return_period": period.assign_attrs(period_attrs(model.unit)),
        },
        attrs=attrs,
    )


def return_levels(
    margins: Margins, time: Timeline, periods: tuple[float, ...], settings: Settings
) -> xr.Dataset:
    """In each cell, the value passed on one day in each return period, on average."""
    climate = Climate(settings.date, settings.climate, time.calendar)
    when = climate.when(1)
    scores = np.tile(-1 / (np.array(periods) * time.per_year), (margins.space.size, 1))
    levels = margins.from_uniform(
        scores, None if when is None else when.repeat(len(periods)), climate.covariate
    )
    attrs = (
        margins.variable_attrs
        | climate.attrs
        | {"long_name": f"return level of {margins.variable}"}
    )
    return xr.Dataset(
        {"return_level": margins.space.restore(levels.T, "return_period", attrs=attrs)},
        {"return_period": ("return_period", list(periods), period_attrs(time.unit))},
        remarks([margins.attrs]) | {"variable": margins.variable, "tail": margins.tail},
    )
