"""Tests return levels on years that the margins have not seen."""

import dataclasses
from collections.abc import Iterator, Sequence

import dask
import numpy as np
import xarray as xr

from xlift.data.geometry.space import Array
from xlift.data.record import Record
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError
from xlift.settings.table import MarginOptions
from xlift.stages.margins.fitting import fit, whole_series

DRAWS = 12
WHOLE = 0.9  # of a season's usual days
COMMON = 0.2  # clusters are measured at the 1-year level, or at this chance if that is lower
TRAINING = 2 / 3  # of the whole seasons: 7 of 10 or 11


def calibrate(
    record: Record,
    settings: MarginOptions,
    seed: int | None,
    periods: Sequence[float] = (10, 100),
    n_draws: int = DRAWS,
) -> xr.Dataset:
    """Fit on seasons drawn at random, and count the other days that pass each cell's levels.

    The ratio is the count over the count expected, pooled over cells and draws: 1 is right, and
    more means that the levels are too low. An impossible day lies past the fitted endpoint.
    """
    time = record.time
    time.require_rate()
    chances = 1 / (np.array(periods, float) * time.per_year)
    if n_draws < 1 or not ((chances > 0) & (chances < 1)).all():
        raise XliftError(
            f"Calibration needs at least one draw, and periods longer than a day; got "
            f"n_draws={n_draws} and periods={tuple(periods)}."
        )
    record = dataclasses.replace(record, values=whole_series(record.values), by_day=None)
    trainings = training_days(time, seed, n_draws)
    n_training = np.unique(time.block[trainings[0]]).size
    counts = [_count(record, training, settings, chances) for training in trainings]
    # One computation, so that a lazy record is read once for all the draws.
    *totals, daily = zip(*dask.compute(*counts), strict=True)
    observed, tested, impossible = map(np.array, totals)
    if not tested.any():
        raise XliftError(
            f"No cell of {record.name} could be fitted on {n_training} of its "
            "seasons and tested on the others. Give a longer record."
        )
    passed, expected = observed.sum(axis=0), tested.sum() * chances
    # Each value is tested in several draws, and counts once.
    distinct = tested.sum() / sum(np.mean(~training) for training in trainings)
    events = distinct * chances / _cluster_size(daily, [time.day[~seen] for seen in trainings])
    along = "calibration_period"
    ended = {"long_name": "share of cells with an unseen value past their endpoint"}
    return xr.Dataset(
        {
            "calibration_ratio": (
                along,
                passed / expected,
                {"long_name": "observed over expected"},
            ),
            "calibration_observed": (along, passed, {"long_name": "unseen values past the level"}),
            "calibration_expected": (
                along,
                expected,
                {"long_name": "values expected past the level"},
            ),
            "calibration_events": (
                along,
                events,
                {"long_name": "independent events that the record should hold past the level"},
            ),
            "impossible_share": ((), impossible.sum() / np.count_nonzero(tested), ended),
        },
        {along: (along, np.array(periods, float), {"units": time.unit})},
        {"calibration_draws": n_draws, "calibration_training": n_training},
    )


def training_days(time: Timeline, seed: int | None, n_draws: int = DRAWS) -> list[np.ndarray]:
    """For each draw, which days are fitted on. The others are unseen, in every member."""
    seasons = _whole_seasons(time)
    draws = balanced_draws(seasons.size, round(TRAINING * seasons.size), n_draws, seed)
    return [np.isin(time.block, seasons[drawn]) for drawn in draws]


def _whole_seasons(time: Timeline) -> np.ndarray:
    seasons, days = np.unique(time.block, return_counts=True)
    seasons = seasons[days >= WHOLE * np.median(days)]
    if seasons.size < 3:
        raise XliftError(
            f"Calibration needs at least 3 whole seasons, to fit on some and test on the others; "
            f"the record has {seasons.size}. Give a longer record."
        )
    return seasons


def balanced_draws(
    n_seasons: int, n_training: int, n_draws: int, seed: int | None
) -> Iterator[np.ndarray]:
    """Random sets of training seasons, in which every season comes up equally often.

    Each set is as likely as any other, so the ratio keeps its mean. Without the balance, it would
    mostly tell how often the one record year happened to be left out.

    >>> np.bincount(np.concatenate(list(balanced_draws(6, 4, 12, seed=0))))
    array([8, 8, 8, 8, 8, 8])
    """
    random, uses = np.random.default_rng(seed), np.zeros(n_seasons)
    for _ in range(n_draws):
        drawn = np.argsort(uses + random.random(n_seasons))[:n_training]
        uses[drawn] += 1
        yield drawn


def _count(
    record: Record, training: np.ndarray, settings: MarginOptions, chances: np.ndarray
) -> tuple[list[Array], Array, Array, Array]:
    """Counts of the unseen values.

    They are: those past each level; those tested in each cell; the cells proved wrong; and on each
    day, the cells past a common level.
    """
    margins = fit(record.take(np.flatnonzero(training)), settings)
    unseen = record.take(np.flatnonzero(~training))
    uniform = margins.to_uniform(unseen.values, unseen.time.decimal_year)
    common = min(1 / record.time.per_year, COMMON)
    return (
        [(uniform > -chance).sum() for chance in chances],
        (~np.isnan(uniform)).sum(axis=1),
        margins.beyond_endpoint(uniform).any(axis=1).sum(),
        (uniform > -common).sum(axis=0),
    )


def _cluster_size(passing: Sequence[np.ndarray], days: Sequence[np.ndarray]) -> float:
    """The variance over the mean of the weekly counts of exceedances; 1 if they are independent.

    For each draw, `passing` counts the cells that pass a common level on each of its `days`.
    """
    squares = 0.0
    for counts, day in zip(passing, days, strict=True):
        week = np.unique(day // 7, return_inverse=True)[1]
        squares += (np.bincount(week, counts - counts.mean()) ** 2).sum()
    return max(squares / max(sum(counts.sum() for counts in passing), 1), 1.0)
