"""Walks the chain in memory: one function for each method of the accessor."""

import dataclasses
from collections.abc import Callable
from typing import Any

import xarray as xr

from xlift.data.companions import with_companions
from xlift.data.record import Record
from xlift.data.time.climate import Climate
from xlift.errors import XliftError
from xlift.pipeline import preflight
from xlift.pipeline.chain import Chain
from xlift.settings import Settings, check, checks
from xlift.stages.margins import Margins, margins_for, standardizing
from xlift.stages.margins.review import reviewed_in_time
from xlift.stages.margins.standardizing import Fields
from xlift.stages.periods import coefficient, return_periods
from xlift.stages.periods.return_levels import return_levels
from xlift.stages.scenarios import naive, resampling, simulating

SMALL = 200_000_000  # bytes: a record under this is read once and kept, instead of once a stage


def fit(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    record = Record.of(array, settings, lone=settings.pool == "domain")
    return reviewed_in_time(margins_for(record, settings)).to_dataset()


def standardize(array: xr.DataArray, settings: Settings) -> xr.DataArray:
    if settings.margins is not None:
        preflight.require_climate(None, settings)
        fields = Fields.of(array, Margins.from_dataset(settings.margins).space, settings, settings)
        return standardizing.standardize(fields, fields.suited(settings.margins))
    record = Record.of(array, settings)
    preflight.require_climate(record.time, settings)
    fields = Fields.of_record(record, Climate.of(None, None, None), settings)
    return standardizing.standardize(fields, reviewed_in_time(margins_for(record, settings)))


def backtransform(uniform: xr.DataArray, settings: Settings) -> xr.DataArray:
    if settings.margins is None:
        raise XliftError("Give the margins to transform back with, as margins=.")
    preflight.require_climate(None, settings)
    margins = Margins.from_dataset(settings.margins)
    return standardizing.backtransform(uniform, margins, settings, settings)


def events(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    return _chain(array, settings, preflight.require_events).events


def lift(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    return _chain(array, settings, preflight.require_lifting).lifted


def simulate(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    chain = _chain(array, settings, preflight.require_scenarios)
    result = chain.scenarios.to_dataset(settings.n_realizations, lazy=chain.record.lazy)
    simulating.review(result.attrs, result, chain.model, chain.lifting)
    return result


def resample(uniform: xr.DataArray, settings: Settings) -> xr.Dataset:
    ensemble = resampling.resample(uniform.persist(), settings.dim, settings)
    return ensemble.to_dataset(settings.n_realizations, lazy=uniform.chunks is not None)


def naive_resample(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    chain = _chain(array, settings, naive.require_naive)
    return chain.scenarios.to_dataset(settings.n_realizations, lazy=chain.record.lazy)


def extremal_coefficient(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    chain = _chain(array, settings, preflight.require_periods)
    return coefficient.extremal_coefficient(chain.record, chain.model, settings)


def return_period(array: xr.DataArray, settings: Settings, field: Any) -> xr.Dataset:
    if field is None and settings.given & {"date", "climate"}:
        field = array  # the record's own days, as if they came in that climate
    if field is not None and not isinstance(field, xr.DataArray):
        raise XliftError("field must be a DataArray, such as data['tmax'].sel(time='2019-06-28').")
    chain = _chain(array, settings, preflight.require_periods)
    model = chain.model
    if field is None:
        judged = return_periods.own_days(model)
        judged = judged._replace(result=chain.record.time.unpooled(judged.result))
    else:
        judged = return_periods.other_fields(
            model, field, lambda ordered: Fields.of(ordered, model.space, settings, settings)
        )
    return return_periods.return_periods(judged, chain.record, model, settings)


def return_level(array: xr.DataArray, settings: Settings, asked: Any) -> xr.Dataset:
    asked = check("return_periods", checks.periods, asked)
    chain = _chain(array, settings, preflight.require_estimates)
    preflight.require_period(chain.record.time, min(asked))
    levels = return_levels(chain.record, chain.margins, asked, settings, settings)
    return levels.assign_attrs(counting="days")


def validate(array: xr.DataArray, settings: Settings) -> xr.Dataset:
    return _chain(array, settings, preflight.require_validation).validation()


def _chain(
    array: xr.DataArray, settings: Settings, require: Callable[[Record, Settings], None]
) -> Chain:
    record = Record.of(array, settings, lone=settings.method == "naive")
    record = with_companions(record, settings.accompanying, settings)
    require(record, settings)
    if record.lazy and record.values.nbytes < SMALL:
        record = _kept(record)
    record = record.reviewed() if record.lazy else record
    return Chain(lambda: record, settings)


def _kept(record: Record) -> Record:
    return dataclasses.replace(record, values=record.values.persist()).accompanied(_kept)
