"""Intervals, by resampling whole years and fitting the margins again."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy import special

from xlift.core.events import unbroken
from xlift.core.frequency import Frequency
from xlift.core.risk import Risk
from xlift.errors import XliftError
from xlift.settings import Settings, make, names
from xlift.stages import graphs
from xlift.stages.margins import Margins, fit
from xlift.stages.record import Record
from xlift.stages.risk import risk_series
from xlift.stages.timeline import Timeline

FEWEST_YEARS = 5
REPLICATE_BLOCKS = 50
BATCH = 10  # resamples in one task
ONE_TASK = 50_000_000  # bytes: a larger lazy record stays in chunks, and is resampled in turn
APART = 100_000  # days between two resampled years, so that no spell or episode joins them


@dataclass(frozen=True, eq=False)
class Refit:
    """A record, with margins fitted on one resampling of its years."""

    record: Record
    margins: Margins
    days: np.ndarray  # the resampling, as positions in the record
    time: Timeline  # of the resampling

    def frequencies(
        self, risk: Risk, duration: int, probabilities: np.ndarray
    ) -> tuple[np.ndarray, list[Frequency]]:
        """The risk of the record's own days, and the resampling's rates from some thresholds."""
        values, covered = risk_series(self.record, self.margins, self.adapted(risk), duration)
        drawn = np.where(unbroken(self.time.day, duration), values[self.days], np.nan)
        if np.isnan(drawn).all():
            raise XliftError("No day has a risk.")
        n_days = int(covered[self.days].sum())
        return values, [
            Frequency.estimate(drawn, self.time.day, self.time.per_year, p, duration, n_days)
            for p in probabilities
        ]

    def adapted(self, risk: Risk) -> Risk:
        """The risk without the cells that these years cannot fit."""
        weights = risk.weights * np.asarray(self.margins.fitted)
        if not weights.any():
            raise XliftError("No cell that decides the risk could be fitted.")
        return dataclasses.replace(risk, weights=weights)


Statistic = Callable[[Refit], np.ndarray]


def refit_settings(margins: Margins, settings: Settings) -> Settings:
    """Settings that fit as some margins were fitted, with no choice left to announce again."""
    chosen = {name: margins.attrs.get(name) for name in names("margins tail")}
    if chosen["dry_threshold"] == "automatic":
        chosen["dry_threshold"] = None
    if margins.terms.series is not None:
        years, values = margins.terms.series
        chosen["trend"] = xr.DataArray(values, {"year": years})
    elif chosen["trend"] == "none":
        chosen["trend"] = None
    return make(chosen | {"seed": settings.seed})


def whole_years(time: Timeline) -> list[np.ndarray]:
    """The positions of each year's days, or of each block of replicates."""
    positions = np.arange(time.size)
    if time.unit == "years":
        years = np.split(positions, np.flatnonzero(np.diff(time.year)) + 1)
    else:
        years = np.array_split(positions, min(time.size, REPLICATE_BLOCKS))
    if round(_effective(years)) < FEWEST_YEARS:
        raise XliftError(
            f"Intervals come from resampling whole {time.unit}, and need at least {FEWEST_YEARS}; "
            f"the record holds {_effective(years):.2g}. Give a longer record."
        )
    return years


def resample(
    record: Record, margins: Margins, settings: Settings, statistic: Statistic
) -> np.ndarray:
    """A statistic of `n_bootstrap` resamplings, along a new first axis."""
    years = whole_years(record.time)
    picks = np.random.default_rng(settings.seed).integers(
        len(years), size=(settings.n_bootstrap, len(years))
    )
    bare = dataclasses.replace(record, values=None, by_day=None)
    shared = bare, refit_settings(margins, settings), years, statistic
    if record.lazy and record.values.nbytes > ONE_TASK:
        draws = _run(picks, record.values, *shared)
    else:
        batches = np.split(picks, range(BATCH, len(picks), BATCH))
        done = spread(_run, batches, (record.values, *shared), record.lazy)
        draws = [draw for batch in done for draw in batch]
    failures = [draw for draw in draws if isinstance(draw, str)]
    if len(failures) > len(draws) / 10:
        raise XliftError(
            f"{len(failures)} of {len(draws)} resamplings of the {record.time.unit} gave no "
            f"result, so intervals need a longer record. The first said: {failures[0]}"
        )
    return np.array([draw for draw in draws if not isinstance(draw, str)])


def spread(
    function: Callable[..., Any], batches: Sequence[Any], shared: Sequence[Any], lazy: bool
) -> tuple[Any, ...]:
    """Call a function on each batch, in parallel. NumPy-backed work stays on this machine."""
    nodes = [graphs.node(a) if lazy else dask.delayed(a, traverse=False) for a in shared]
    tasks = [dask.delayed(function)(batch, *nodes) for batch in batches]
    return dask.compute(*tasks, scheduler=None if lazy else "threads")


def log_bounds(
    estimate: np.ndarray, draws: np.ndarray, time: Timeline, confidence: float
) -> np.ndarray:
    """Student's interval on the log scale."""
    n = _effective(whole_years(time))
    factor = special.stdtrit(n - 1, (1 + confidence) / 2) * np.sqrt(n / (n - 1))
    half = factor * np.log(draws).std(axis=0, ddof=1)
    return estimate * np.exp([-half, half])


def _effective(years: list[np.ndarray]) -> float:
    """How many whole years some are worth, when a few are partial (Kish's count)."""
    sizes = np.array([year.size for year in years], float)
    return float(sizes.sum() ** 2 / (sizes**2).sum())


def _run(
    picks: np.ndarray,
    values: np.ndarray,
    record: Record,
    settings: Settings,
    years: list[np.ndarray],
    statistic: Statistic,
) -> list[np.ndarray | str]:
    """Each resampling's statistic, or the reason why it has none."""
    record, draws = dataclasses.replace(record, values=values), list[np.ndarray | str]()
    for pick in picks:
        days = np.concatenate([years[year] for year in pick])
        turn = np.repeat(np.arange(pick.size), [years[year].size for year in pick])
        drawn = record.take(days)
        steps = np.where(np.diff(turn) > 0, APART, np.diff(drawn.time.day))
        time = dataclasses.replace(drawn.time, day=np.append(0, steps.cumsum()), year=turn)
        try:
            margins = fit(dataclasses.replace(drawn, time=time), settings)
            if record.lazy:
                margins = dataclasses.replace(margins, arrays=dask.persist(margins.arrays)[0])
            draws.append(np.asarray(statistic(Refit(record, margins, days, time))))
        except XliftError as error:
            draws.append(str(error))
    return draws
