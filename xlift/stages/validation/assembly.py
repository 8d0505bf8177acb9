"""Runs each test that a record allows, and gathers the results in one Dataset."""

import dataclasses
from collections.abc import Callable
from functools import partial

import xarray as xr

from xlift.errors import XliftError, note, remarks
from xlift.settings import Settings
from xlift.stages.feasible import require_climate, require_period
from xlift.stages.model import Model
from xlift.stages.record import Record
from xlift.stages.validation import dependence, fields, marginal, verdicts
from xlift.stages.validation.samples import Samples

N_BOOTSTRAP = 100


def validate(record: Record, model: Model, settings: Settings) -> xr.Dataset:
    """Every test, computed. One that the record cannot support is left out, with a note."""
    require_climate(record.time, settings)
    if settings.return_period:
        require_period(record.time, settings.return_period[0], settings.duration)
    settings = dataclasses.replace(settings, n_bootstrap=settings.n_bootstrap or N_BOOTSTRAP)
    trial = fields.Trial.of(record, model, settings)
    samples = Samples.of(record, model, settings)
    plots = marginal.Plots.of(samples.plotted, model, settings)
    tests: dict[str, Callable[[], xr.Dataset]] = {
        "The hold-out": trial.holdout,
        "The calibration test": partial(marginal.calibration, samples.calibrated, model, settings),
        "The extremal coefficient by level": partial(dependence.coefficients, model, settings),
        "The extremal coefficient's interval": partial(
            dependence.coefficient_intervals, samples.deciding, model, settings
        ),
        "Tail dependence": partial(dependence.pairwise, samples.paired, model, settings),
        "The test of patterns": trial.patterns,
        "The quantile plot": plots.quantiles,
        "The return level plot": plots.levels,
        "The return levels' interval": plots.level_intervals,
    }
    attrs = model.attrs() | {
        "estimator": model.margins.attrs["estimator"],
        "period_units": model.unit,
        "seed": settings.seed,
        "confidence": settings.confidence,
        "n_bootstrap": settings.n_bootstrap,
    }
    parts = []
    for name, test in tests.items():
        try:
            parts.append(test())
        except XliftError as error:
            note(attrs, f"{name} is left out. {error}")
        else:
            attrs |= parts[-1].attrs | remarks([attrs, parts[-1].attrs])
    result = xr.merge(parts, join="exact", compat="identical", combine_attrs="override")
    result.attrs = attrs
    verdicts.warn_of_findings(result)
    return result
