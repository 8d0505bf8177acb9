"""The questions that can be put to a fit: one function for each method of the accessor."""

import dataclasses
from typing import Any

import xarray as xr

from xlift.data.companions import with_companions
from xlift.data.record import Record
from xlift.errors import XliftError, remarks
from xlift.model import preflight
from xlift.model.fit import Fit
from xlift.settings import Settings, check, checks
from xlift.stages.lifting.lifted import review_lifted
from xlift.stages.margins.standardizing import Fields
from xlift.stages.periods import attribution, coefficient, return_periods
from xlift.stages.periods.return_levels import return_levels
from xlift.stages.scenarios import naive, simulating
from xlift.stages.years import simulating as years

KEPT_IN_MEMORY = 200_000_000  # bytes: a smaller lazy record is read once, and not once a step
OF_MARGINS_ALONE = "return_level", "naive_resample", "simulate_years"
IN_ANY_CLIMATE = (*OF_MARGINS_ALONE, "probability_ratio")
LIFTING = "model", "lift", "simulate"
# What each question asks of the record's days and cells.
REQUIREMENTS = {
    "model": preflight.require_model,
    "events": preflight.require_events,
    "lift": preflight.require_lifting,
    "simulate": preflight.require_scenarios,
    "extremal_coefficient": preflight.require_periods,
    "return_period": preflight.require_periods,
    "probability_ratio": preflight.require_trend,
    "return_level": preflight.require_estimates,
    "simulate_years": preflight.require_years,
    "validate": preflight.require_validation,
}


def fit_for(question: str, array: xr.DataArray, settings: Settings) -> Fit:
    """A fit that has not begun, on a record that is known to suit the question."""
    record = Record.of(array, settings, lone=settings.method == "naive")
    record = with_companions(record, settings.accompanying, settings)
    if question in REQUIREMENTS:
        REQUIREMENTS[question](record, settings)
    if question not in OF_MARGINS_ALONE:
        preflight.require_names(record, settings)
    if record.lazy and record.values.nbytes < KEPT_IN_MEMORY:
        record = _persisted(record)
    record = record.reviewed() if record.lazy else record
    return Fit(record.itself, settings, lifts=question in LIFTING)


def events(fit: Fit, settings: Settings) -> xr.Dataset:
    return fit.events(settings).copy(deep=True)


def lift(fit: Fit, settings: Settings) -> xr.Dataset:
    result = fit.lifted(settings)
    review_lifted(result.attrs, result, fit.risk_model)
    return result


def simulate(fit: Fit, settings: Settings) -> xr.Dataset:
    result = fit.scenarios(settings).to_dataset(settings.n_realizations, lazy=fit.lazy)
    simulating.review(result.attrs, result, fit.risk_model, fit.lifting, made=not fit.lazy)
    return result


def simulate_years(fit: Fit, settings: Settings) -> xr.Dataset:
    return years.simulate_years(fit.years, fit.all_margins.each, fit.time, settings)


def naive_resample(fit: Fit, settings: Settings) -> xr.Dataset:
    naive.require_naive(fit.record, settings)
    realizations = naive.naive_ensemble(fit.record, fit.margins, settings)
    return realizations.to_dataset(settings.n_realizations, lazy=fit.lazy)


def extremal_coefficient(fit: Fit, settings: Settings) -> xr.Dataset:
    return coefficient.extremal_coefficient(lambda: fit.record, fit.risk_model, settings)


def return_period(fit: Fit, settings: Settings, field: Any) -> xr.Dataset:
    if field is not None:
        _require_field(field)
    if field is None and settings.given & {"date", "climate"}:
        # The record's own days, as if they came in that climate.
        record = fit.record
        field = record.restore(record.values, record.name, record.attrs)
    risk_model = fit.risk_model
    if field is None:
        judged = return_periods.own_days(risk_model)
        judged = judged._replace(result=fit.time.unpooled(judged.result.copy(deep=True)))
    else:
        judged = return_periods.other_fields(
            risk_model,
            field,
            lambda ordered: Fields.of(ordered, risk_model.space, settings, settings),
        )
    return return_periods.return_periods(judged, lambda: fit.record, risk_model, settings)


def probability_ratio(fit: Fit, settings: Settings, field: Any, climates: Any) -> xr.Dataset:
    _require_field(field)
    try:
        first, second = (check("climates", checks.number(), each) for each in climates)
    except (TypeError, ValueError):
        raise XliftError(
            "climates must be two values of the trend's covariate, such as (1951, 2019); got "
            f"{climates!r}."
        ) from None
    asked = [dataclasses.replace(settings, date=None, climate=each) for each in (first, second)]
    models = [fit.in_climate(each).risk_model for each in asked]

    def read_fields(ordered: xr.DataArray) -> Fields:
        return Fields.of(ordered, fit.space, settings, asked[1])

    return attribution.probability_ratio(
        models, field, (first, second), read_fields, lambda: fit.record, settings
    )


def _require_field(field: Any) -> None:
    if not isinstance(field, xr.DataArray):
        raise XliftError("field must be a DataArray, such as data['tmax'].sel(time='2019-06-28').")


def return_level(fit: Fit, settings: Settings, asked: Any) -> xr.Dataset:
    periods = check("return_periods", checks.periods, asked)
    preflight.require_period(fit.time, min(periods))
    margins, said = fit.margins, fit.season_remarks
    levels = return_levels(fit.time, lambda: fit.record, margins, periods, settings, settings)
    return levels.assign_attrs(remarks([levels.attrs, said]), counting="days")


def validate(fit: Fit, settings: Settings) -> xr.Dataset:
    return fit.validation(settings)


def _persisted(record: Record) -> Record:
    return dataclasses.replace(record, values=record.values.persist()).accompanied(_persisted)
