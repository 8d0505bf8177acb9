"""Intervals, by resampling whole years and fitting the margins again.

Each resampling stands for one way that the truth might be. Plain percentiles of them cover too
seldom on a short record, for three reasons, and each has its remedy here:

- A few years understate their own spread, so the percentiles are moved out as Student's t
  moves out the normal's.
- The prior holds the shape steady from one resampling to the next, though the prior may be
  wrong. So each resampling draws the prior's mean from the prior, and keeps the one Pareto tail
  that it finds, without the predictive average, which would count that doubt twice.
- No resampling holds an event beyond the record's strongest. So the interval of a return period, or
  of its level, is at least as wide as that of a simple parametric tail.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy import special

from xlift.core.risk.declustering import unbroken
from xlift.core.risk.distribution import least_log_variance
from xlift.core.risk.functional import RiskFunctional
from xlift.data.dask import graphs
from xlift.data.record import Record
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError, warn
from xlift.settings.table import IntervalOptions, MarginOptions
from xlift.stages.margins import Margins, fit
from xlift.stages.margins.fitting import refit_settings
from xlift.stages.risk.series import risk_series

FEWEST_YEARS = 5
REPLICATE_BLOCKS = 50
MOST_LOST = 0.1  # the share of resamplings that may fail
MOST_VALUES = 200_000_000  # of all resamplings together
BATCH = 10  # resamplings in one task
ONE_TASK = 100_000_000  # bytes: a larger lazy record stays in chunks, and is resampled in turn
APART = 100_000  # days between two resampled years, so that no spell or episode joins them


@dataclass(frozen=True, eq=False)
class Refit:
    """A record, with margins fitted on one resampling of its years."""

    record: Record
    margins: Margins
    days: np.ndarray  # the resampling, as positions in the record
    time: Timeline  # of the resampling
    fields: Record | None = None  # others to judge by these margins

    def risks(self, functional: RiskFunctional, duration: int) -> np.ndarray:
        """Those of the record's own days, on the uniform scale, for a risk that was refitted."""
        return functional.to_uniform(risk_series(self.record, self.margins, functional, duration))

    def drawn(self, risks: np.ndarray, duration: int) -> tuple[np.ndarray, np.ndarray]:
        """Those of the resampling's days, and the days' numbers."""
        values = np.where(unbroken(self.time.day, duration), risks[self.days], np.nan)
        if np.isnan(values).all():
            raise XliftError("No day has a risk.")
        return values, self.time.day


Statistic = Callable[[Refit], Any]


def with_intervals(
    result: xr.Dataset,
    name: str,
    statistic: Statistic,
    read: Callable[[], Record],
    margins: Margins,
    settings: IntervalOptions,
    fields: Record | None = None,
    widen: Callable[[np.ndarray, Record], np.ndarray] | None = None,
) -> xr.Dataset:
    """Add `<name>_lower` and `<name>_upper`, if the settings ask for intervals.

    The statistic gives the values of `result[name]` again, in their order. `read` gives the
    record, which nothing else needs. `widen` may move the two bounds further out.
    """
    if not settings.n_bootstrap:
        return result
    record, estimate = read(), result[name]
    if estimate.size * settings.n_bootstrap > MOST_VALUES:
        raise XliftError(
            f"{settings.n_bootstrap:,} resamplings of {estimate.size:,} values are too many to "
            "hold in memory. Take a smaller n_bootstrap, or a part of the data at a time."
        )
    draws = resample(record, margins, settings, statistic, fields).reshape(-1, *estimate.shape)
    values = estimate.values
    both = bounds(values, draws, record.time, settings.confidence)
    if widen:
        both = widen(both, record)
    result = result.assign_attrs(interval_attrs(settings))
    for side, bound in zip(("lower", "upper"), both, strict=True):
        long_name = f"{side} bound of the {estimate.attrs['long_name']}"
        result[f"{name}_{side}"] = estimate.copy(data=bound).assign_attrs(long_name=long_name)
    if lacking := np.count_nonzero(np.isnan(both[0]) & ~np.isnan(values)):
        warn(
            result.attrs,
            "no-interval",
            f"The bounds are NaN for {lacking:,} of {values.size:,} values, whose cells have data "
            f"in too few {record.time.unit} to be fitted again.",
        )
    return result


def interval_attrs(settings: IntervalOptions) -> dict[str, Any]:
    return {name: getattr(settings, name) for name in ("confidence", "n_bootstrap", "seed")}


def resample(
    record: Record,
    margins: Margins,
    settings: IntervalOptions,
    statistic: Statistic,
    fields: Record | None = None,
) -> np.ndarray:
    """A statistic of `n_bootstrap` resamplings, along a new first axis, less any that fail."""
    if "margins" in settings.given:
        require_own(record, margins)
    years, rng = whole_years(record.time), np.random.default_rng(settings.seed)
    plans = [
        (rng.integers(len(years), size=len(years)), rng.standard_normal())
        for _ in range(settings.n_bootstrap)
    ]
    shared = refit_settings(margins), years, statistic
    records = [record] if fields is None else [record, fields]
    if any(each.lazy and each.values.nbytes > ONE_TASK for each in records):
        draws = _run(plans, *shared, *records)
    else:
        batches = [plans[start : start + BATCH] for start in range(0, len(plans), BATCH)]
        done = graphs.map_batches(
            _run, batches, (*shared, *records), any(each.lazy for each in records)
        )
        draws = [draw for batch in done for draw in batch]
    failures = [draw for draw in draws if isinstance(draw, str)]
    if len(failures) > MOST_LOST * len(draws):
        raise XliftError(
            f"{len(failures)} of {len(draws)} resamplings of the {record.time.unit} gave no "
            f"result, so intervals need a longer record. The first said: {failures[0]}"
        )
    return np.array([draw for draw in draws if not isinstance(draw, str)])


def bounds(estimate: Any, draws: np.ndarray, time: Timeline, confidence: float) -> np.ndarray:
    """The widened percentiles, stretched if need be to hold the estimate.

    They are NaN where too many draws are.
    """
    n = _effective(whole_years(time))
    chance = special.ndtr(special.stdtrit(n - 1, (1 - confidence) / 2) * np.sqrt(n / (n - 1)))
    ordered, count = np.sort(draws, axis=0), np.count_nonzero(~np.isnan(draws), axis=0)
    # A new draw falls below the k-th of m with chance k / (m + 1).
    skipped = np.maximum(np.rint(chance * (count + 1)).astype(int) - 1, 0)
    lower, upper = np.take_along_axis(ordered, np.array([skipped, count - 1 - skipped]), axis=0)
    both = np.array([np.minimum(lower, estimate), np.maximum(upper, estimate)])
    return np.where(count >= (1 - MOST_LOST) * len(draws), both, np.nan)


def with_cautious_periods(result: xr.Dataset, n_years: float) -> xr.Dataset:
    """Widen the bounds of `return_period`, where need be, to `least_log_variance`."""
    period = result["return_period"].values
    factor = _least_factor(period, n_years, result.attrs["confidence"])
    lower, upper = result["return_period_lower"], result["return_period_upper"]
    return result.assign(
        return_period_lower=lower.copy(data=np.minimum(lower.values, period / factor)),
        return_period_upper=upper.copy(data=np.maximum(upper.values, period * factor)),
    )


def cautious_levels(
    both: np.ndarray,
    level_at: Callable[[np.ndarray], Any],
    periods: np.ndarray,
    n_years: float,
    confidence: float,
) -> np.ndarray:
    """The bounds of some levels, widened to the levels of the periods that T cannot be told from.

    `level_at` gives the estimate for any periods, in the shape of each of `both` bounds.
    """
    factor = _least_factor(periods, n_years, confidence)
    ends = np.array([np.asarray(level_at(each)) for each in (periods / factor, periods * factor)])
    return np.array([np.minimum(both[0], ends.min(axis=0)), np.maximum(both[1], ends.max(axis=0))])


def _least_factor(period: np.ndarray, n_years: float, confidence: float) -> np.ndarray:
    """The least by which a bound of a period differs from its estimate."""
    log_factor = special.ndtri((1 + confidence) / 2) * np.sqrt(least_log_variance(period, n_years))
    return np.exp(np.where(np.isfinite(period), log_factor, 0))


def whole_years(time: Timeline) -> list[np.ndarray]:
    """The positions of each year's days, or of each block of replicates."""
    positions = np.arange(time.size)
    if time.unit == "years" or time.members:
        years = time.blocks()
    else:
        years = np.array_split(positions, min(time.size, REPLICATE_BLOCKS))
    if round(_effective(years)) < FEWEST_YEARS:
        raise XliftError(
            f"Intervals come from resampling whole {time.unit}, and need at least {FEWEST_YEARS}; "
            f"the record holds {_effective(years):.2g}. Give a longer record."
        )
    return years


def drawn_years(
    time: Timeline, years: list[np.ndarray], picks: np.ndarray
) -> tuple[np.ndarray, Timeline]:
    """Some years laid end to end: the positions of their days, and a calendar for them."""
    days = np.concatenate([years[pick] for pick in picks])
    turn = np.repeat(np.arange(picks.size), [years[pick].size for pick in picks])
    time = time.take(days)
    steps = np.where(np.diff(turn) > 0, APART, np.diff(time.day))
    return days, dataclasses.replace(time, day=np.append(0, steps.cumsum()), year=turn)


def require_own(record: Record, margins: Margins) -> None:
    """Refuse margins from other data, about whose error this record's years say nothing."""
    sign, absent = margins.sign, np.isnan(record.values)
    count, most, n_days, fitted_most, fitted = dask.compute(
        (~absent).sum(axis=1),
        np.where(absent, -np.inf, sign * record.values).max(axis=1),
        margins.arrays["n_days"],
        sign * margins.arrays["most_extreme"],
        margins.fitted,
    )
    if not ((count == n_days) & np.isclose(most, fitted_most, rtol=1e-6))[fitted].all():
        raise XliftError(
            "Intervals fit the margins again on this record's years, and these margins were "
            "fitted on other data. Ask for intervals on the record that they came from."
        )


def _effective(years: list[np.ndarray]) -> float:
    """How many whole years some are worth, when a few are partial (Kish's count)."""
    sizes = np.array([year.size for year in years], float)
    return float(sizes.sum() ** 2 / (sizes**2).sum())


def _run(
    plans: list[tuple[np.ndarray, float]],
    settings: MarginOptions,
    years: list[np.ndarray],
    statistic: Statistic,
    record: Record,
    fields: Record | None = None,
) -> list[np.ndarray | str]:
    """Each resampling's statistic, or the reason why it has none."""
    draws: list[np.ndarray | str] = []
    for picks, shift in plans:
        days, time = drawn_years(record.time, years, picks)
        drawn = dataclasses.replace(record, values=record.values[:, days], time=time, by_day=None)
        try:
            margins = _one_tail(drawn, settings, shift)
            draws.append(np.asarray(statistic(Refit(record, margins, days, time, fields))))
        except XliftError as error:
            draws.append(str(error))
    return draws


def _one_tail(record: Record, settings: MarginOptions, shift: float) -> Margins:
    """Margins with a plain Pareto tail, under a prior moved by `shift` standard deviations."""
    if settings.shape_prior:
        mean, deviation = settings.shape_prior
        settings = dataclasses.replace(settings, shape_prior=(mean + shift * deviation, deviation))
    margins = fit(record, settings).plug_in()
    return dataclasses.replace(margins, arrays=dask.persist(margins.arrays)[0])
