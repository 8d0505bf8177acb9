"""The stages in order, in memory: one function for each method of the accessor."""

import dataclasses
from collections.abc import Callable
from typing import Any

import xarray as xr

from xlift.settings import Settings, check, checks
from xlift.stages import feasible, intervals, naive, periods, resampling, scenarios, validation
from xlift.stages.events import choose_events, extract_events
from xlift.stages.lifting import lift_events
from xlift.stages.model import Model, margins_for, reviewed
from xlift.stages.record import Record
from xlift.stages.transform import backtransform, standardize

__all__ = ["backtransform", "standardize"]

SMALL = 200_000_000  # bytes: a record under this is read once and kept, instead of once a stage


def fit(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    record = Record.of(array, settings, lone=settings.pool == "domain")
    margins = margins_for(record, settings)
    return (margins if record.lazy else reviewed(margins)).to_dataset()


def events(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    record, model = _analyse(array, settings, feasible.require_events)
    return extract_events(record, model, choose_events(model, settings))


def lift(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    record, model = _analyse(array, settings, feasible.require_lifting)
    return lift_events(
        extract_events(record, model, choose_events(model, settings)), model, settings
    )


def simulate(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    record, model = _analyse(array, settings, feasible.require_scenarios)
    observed = extract_events(record, model, choose_events(model, settings))
    ensemble = scenarios.simulate(observed, lift_events(observed, model, settings), model, settings)
    result = ensemble.to_dataset(settings.n_realizations, lazy=record.lazy)
    if not record.lazy:
        scenarios.review(result.attrs, result, model)
    return result


def resample(uniform: xr.DataArray, settings: Settings) -> xr.Dataset:
    ensemble = resampling.resample(uniform.persist(), settings)
    return ensemble.to_dataset(settings.n_realizations, lazy=uniform.chunks is not None)


def naive_resample(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    settings = naive.naive_settings(settings)
    record = Record.of(array, settings, lone=True)
    naive.require_naive(record, settings)
    ensemble = naive.naive_ensemble(record, reviewed(margins_for(record, settings)), settings)
    return ensemble.to_dataset(settings.n_realizations, lazy=record.lazy)


def extremal_coefficient(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    return periods.extremal_coefficient(*_analyse(array, settings, _require_periods), settings)


def return_period(
    array: xr.DataArray, settings: Settings, field: xr.DataArray | None
) -> xr.Dataset:
    if field is None and settings.given & {"date", "climate"}:
        field = array  # the record's own days, as if they came in that climate
    return periods.return_periods(*_analyse(array, settings, _require_periods), field, settings)


def return_level(array: xr.DataArray, settings: Settings, asked: Any) -> xr.Dataset:
    asked = check("return_periods", checks.periods, asked)
    record = Record.of(array, settings)
    record.time.require_rate()
    feasible.require_period(record.time, min(asked))
    feasible.require_climate(record.time, settings)
    intervals.require_years(record.time, settings)
    return periods.return_levels(record, reviewed(margins_for(record, settings)), asked, settings)


def validate(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    return validation.validate(*_analyse(array, settings, feasible.require_risk), settings)


def _require_periods(record: Record, settings: Settings) -> None:
    feasible.require_risk(record, settings)
    feasible.require_climate(record.time, settings)
    intervals.require_years(record.time, settings)


def _analyse(
    array: xr.DataArray, settings: Settings, require: Callable[[Record, Settings], None]
) -> tuple[Record, Model]:
    record = Record.of(array, settings)
    require(record, settings)
    if record.lazy and record.values.nbytes < SMALL:
        record = dataclasses.replace(record, values=record.values.persist())
    return record, Model.fit(record, settings)
