"""The accessor's methods that need no whole model: the margins alone, and Direct Sampling alone."""

import xarray as xr

from xlift.data.record import Record
from xlift.data.time.climate import Climate
from xlift.errors import XliftError
from xlift.model import preflight
from xlift.settings import Settings
from xlift.stages.margins import Margins, margins_for, standardizing
from xlift.stages.margins.review import reviewed_in_time
from xlift.stages.margins.standardizing import Fields
from xlift.stages.scenarios import resampling

UNFITTED = "fit", "standardize", "backtransform", "resample"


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


def resample(uniform: xr.DataArray, settings: Settings) -> xr.Dataset:
    ensemble = resampling.resample(uniform.persist(), settings.dim, settings)
    return ensemble.to_dataset(settings.n_realizations, lazy=uniform.chunks is not None)
