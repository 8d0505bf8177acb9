"""Tests of the return periods of whole fields: in unseen years, and against the record's ranks."""

import dataclasses
from functools import partial

import numpy as np
import xarray as xr

from xlift.core.risk.declustering import observed
from xlift.core.risk.distribution import RiskDistribution
from xlift.core.risk.functional import RiskFunctional
from xlift.data.record import Record
from xlift.data.stacks import period_attrs
from xlift.errors import XliftError
from xlift.settings.table import IntervalOptions, MarginOptions
from xlift.stages.margins import Margins, fit
from xlift.stages.margins.fitting import refit_settings
from xlift.stages.periods import bootstrap
from xlift.stages.risk.fitted import RiskModel
from xlift.stages.validation.calibration import training_days
from xlift.stages.validation.marginal import PERIODS, SHORTEST
from xlift.stages.validation.samples import Sample

EVENTS = np.array([15, 5])  # that the whole record should hold past each period tested
PLOTTED = 100  # of the record's events


def unseen_years(sample: Sample, risk_model: RiskModel, seed: int | None) -> xr.Dataset:
    """Fit the model on some seasons, and count the events of the others past each period."""
    periods = np.array(
        [float(f"{period:.2g}") for period in risk_model.distribution.years / EVENTS]
    )
    if periods[0] * risk_model.distribution.counting.per_year < SHORTEST * risk_model.duration:
        raise XliftError("The record is too short to hold so many events. Give a longer one.")
    trainings, settings = (
        training_days(sample.record.time, seed),
        refit_settings(sample.margins),
    )
    passed, years = sample.reduce(
        _count, trainings, settings, sample.risk(risk_model), risk_model.distribution, periods
    )
    along, expected = "unseen_period", years / periods
    return xr.Dataset(
        {
            "unseen_ratio": (along, passed / expected, {"long_name": "observed over expected"}),
            "unseen_observed": (along, passed, {"long_name": "unseen events past the level"}),
            "unseen_expected": (along, expected, {"long_name": "events expected past the level"}),
        },
        {along: (along, periods, period_attrs(risk_model.unit))},
    )


def risk_levels(risk_model: RiskModel) -> xr.Dataset:
    """The fitted levels, and the record's strongest events at the periods of their ranks."""
    risk, day = risk_model.days
    peaks, periods = (
        risk[risk_model.distribution.counting.peaks(risk, day)[:PLOTTED]],
        _periods(risk_model),
    )
    shown, attrs = risk_model.functional.to_physical, risk_model.risk_attrs
    counted = risk_model.distribution.years / (np.arange(peaks.size) + 0.5)
    central = {}
    if risk_model.central:
        levels = risk_model.central.at(periods)
        central["risk_level_central"] = "return_period", levels, risk_model.central_attrs
    return xr.Dataset(
        {
            **central,
            "risk_level": ("return_period", shown(risk_model.distribution.level(periods)), attrs),
            "risk_observed": ("peak", shown(peaks), attrs),
            "risk_observed_period": ("peak", counted, period_attrs(risk_model.unit)),
        },
        {"return_period": ("return_period", periods, period_attrs(risk_model.unit))},
        {"risk_unit": risk_model.distribution.counting.unit},
    )


def risk_level_intervals(
    sample: Sample, risk_model: RiskModel, settings: IntervalOptions
) -> xr.Dataset:
    """The band of the risk's levels, from resampled years.

    A physical risk's margins are fitted again each time, as for every other interval. A risk of
    scores keeps its margins, since they are the scale that its levels are stated on.
    """
    functional, distribution = risk_model.functional, risk_model.distribution
    record, periods = sample.record, _periods(risk_model)
    if risk_model.settings.risk_scale == "physical":
        statistic = partial(_refitted_levels, sample.risk(risk_model), distribution, periods)
        draws = sample.resample(settings, statistic)
    else:
        years, rng = bootstrap.whole_years(record.time), np.random.default_rng(settings.seed)
        draws = np.empty((settings.n_bootstrap, periods.size))
        for draw in draws:
            picks = rng.integers(len(years), size=len(years))
            refit = bootstrap.Refit(
                record, sample.margins, *bootstrap.drawn_years(record.time, years, picks)
            )
            risks = refit.drawn(risk_model.days[0], risk_model.duration)
            draw[:] = distribution.estimate(*risks, distribution.counting).level(periods)

    def level_at(periods: np.ndarray) -> np.ndarray:
        return functional.to_physical(distribution.level(periods))

    confidence = settings.confidence
    both = bootstrap.bounds(level_at(periods), draws, record.time, confidence)
    both = bootstrap.cautious_levels(both, level_at, periods, distribution.years, confidence)
    return xr.Dataset(
        {
            f"risk_level_{side}": ("return_period", bound, risk_model.risk_attrs)
            for side, bound in zip(("lower", "upper"), both, strict=True)
        }
    )


def _refitted_levels(
    functional: RiskFunctional,
    distribution: RiskDistribution,
    periods: np.ndarray,
    refit: bootstrap.Refit,
) -> np.ndarray:
    counting, own = distribution.counting, functional.refitted(refit.margins)
    risks = refit.drawn(refit.risks(own, counting.duration), counting.duration)
    return own.to_physical(distribution.estimate(*risks, counting).level(periods))


def _periods(risk_model: RiskModel) -> np.ndarray:
    return PERIODS[PERIODS * risk_model.distribution.counting.per_year >= SHORTEST]


def _count(
    record: Record,
    _: Margins,
    trainings: list[np.ndarray],
    settings: MarginOptions,
    functional: RiskFunctional,
    distribution: RiskDistribution,
    periods: np.ndarray,
) -> tuple[np.ndarray, float]:
    """The unseen events past each period, and the unseen years, over all the draws."""
    passed, n_days, duration = np.zeros(periods.size, int), 0, distribution.counting.duration
    for training in trainings:
        days = np.flatnonzero(training)
        seen = record.take(days)
        refit = bootstrap.Refit(record, fit(seen, settings).computed(), days, seen.time)
        own = functional.refitted(refit.margins)
        risks = refit.risks(own, duration)
        counting = dataclasses.replace(distribution.counting, unit=own.unit(duration))
        levels = distribution.estimate(*refit.drawn(risks, duration), counting).level(periods)
        unseen = np.where(training, np.nan, risks)
        passed += (unseen[counting.peaks(unseen, record.time.day), None] > levels).sum(axis=0)
        n_days += int(observed(unseen, duration).sum())
    return passed, n_days / distribution.counting.per_year
