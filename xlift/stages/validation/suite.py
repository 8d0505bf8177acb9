"""Runs each test that a record allows, and gathers the results in one Dataset."""

import dataclasses
from collections.abc import Callable
from functools import partial

import xarray as xr

from xlift.data.dask import computing
from xlift.errors import XliftError, announce, note, remarks, unannounced
from xlift.settings.table import EventOptions, IntervalOptions, TargetOptions, YearOptions
from xlift.stages.events.choosing import ranked_events
from xlift.stages.events.parents import choose_parents
from xlift.stages.validation import cross_validation, dependence, marginal, synthetic, verdicts
from xlift.stages.validation.holdout import Trial
from xlift.stages.validation.samples import Samples

N_BOOTSTRAP = 100


def validate(
    trial: Trial,
    events: EventOptions,
    target: TargetOptions,
    settings: IntervalOptions,
    years: YearOptions,
) -> xr.Dataset:
    """Every test, computed. One that the record cannot support is left out, with a note."""
    settings = dataclasses.replace(settings, n_bootstrap=settings.n_bootstrap or N_BOOTSTRAP)
    risk_model, seed = trial.risk_model, settings.seed
    samples = Samples.of(trial.record, risk_model, seed)
    plots = marginal.Plots.of(samples.plotted, risk_model, target)
    tests: dict[str, Callable[[], xr.Dataset]] = {
        "The test of return periods": partial(
            cross_validation.unseen_years, samples.deciding, risk_model, seed
        ),
        "The hold-out": lambda: trial.holdout(ranked_events(risk_model, events.separation)),
        "The calibration test": partial(marginal.calibration, samples.calibrated, seed),
        "The extremal coefficient by level": partial(dependence.coefficients, risk_model),
        "The extremal coefficient's interval": partial(
            dependence.coefficient_intervals, samples.deciding, risk_model, settings
        ),
        "Tail dependence": partial(dependence.pairwise, samples.paired, risk_model, seed),
        "The test of patterns": lambda: trial.patterns(
            choose_parents(risk_model, events), target.return_period
        ),
        "The plot of the risk": partial(cross_validation.risk_levels, risk_model),
        "The risk's interval": partial(
            cross_validation.risk_level_intervals, samples.deciding, risk_model, settings
        ),
        "The quantile plot": plots.quantiles,
        "The return level plot": plots.levels,
        "The return levels' interval": partial(plots.level_intervals, settings),
    }
    if years.n_years:
        tests["The test of synthetic years"] = partial(
            synthetic.annual_maxima, samples.paired, seed
        )
    attrs = risk_model.attrs() | {
        "estimator": risk_model.margins.attrs["estimator"],
        "period_units": risk_model.unit,
        "seed": settings.seed,
        "confidence": settings.confidence,
        "n_bootstrap": settings.n_bootstrap,
    }
    parts = []
    for number, (name, test) in enumerate(tests.items()):
        try:
            with computing.part(number, len(tests)), unannounced():
                parts.append(test())
        except XliftError as error:
            note(attrs, "test-left-out", f"{name} is left out. {error}")
        else:
            announce(attrs, parts[-1].attrs)
            attrs |= parts[-1].attrs | remarks([attrs])
    result = xr.merge(parts, join="exact", compat="identical", combine_attrs="override")
    result.attrs = attrs
    verdicts.warn_of_findings(result)
    return verdicts.with_verdicts(result)
