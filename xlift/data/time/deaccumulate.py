"""Turns running totals, such as ERA5-Land's rain, into the amount of each step.

Their attributes are those of plain amounts, so only the values tell: amounts fall as much as they
rise, and totals fall only when they start again.
"""

from typing import Any

import dask.array
import numpy as np

from xlift.data.geometry.space import Array
from xlift.data.time.dates import DAY

SAMPLE_VALUES = (
    2**23
)  # values from the start of a record, and at least a month, decide for all of it
MIN_RISES = 12  # steps; a few may be amounts that happen to grow
RESTART = 0.2  # of all the rises: what falls at an hour when totals start again, at least
NOISE = 0.15  # of the rises: what packing, or dew in a total of evaporation, may take back
MIN_RUNS = 24  # steps that end two rises, or two falls, in a row: fewer are no evidence
RUNS_PER_STRETCH = 100  # a long record is judged in parts, since it may be joined from several
JITTER = 0.02  # of the mean change: smaller ones may come from packing
MIN_RESTARTS = 12  # to take their spacing for a rule
# What a step's value is: its own amount, more than the step before it, or that step being absent.
OWN = 0
RUNNING = 1
UNKNOWN = 2


def states(values: Array, axis: int, seconds: np.ndarray) -> Array:
    """The state of each step. It is lazy if the values are, and does not depend on their chunks."""
    month = np.searchsorted(seconds, seconds[0] + 31 * DAY)
    count = max(int(month), SAMPLE_VALUES * seconds.size // values.size)
    sample = np.abs(np.moveaxis(values, axis, 0)[:count])  # evaporation counts downward
    change = sample[1:] - sample[:-1]
    space = tuple(range(1, values.ndim))
    rises, falls = (np.fmax(c, 0).sum(space, dtype=float) for c in (change, -change))
    if not hasattr(values, "dask"):
        return _states(rises, falls, seconds)
    parts = rises.rechunk(-1), falls.rechunk(-1), dask.array.from_array(seconds, -1)
    return dask.array.blockwise(
        _states, "t", parts[0], "s", parts[1], "s", parts[2], "t",
        concatenate=True, meta=np.empty(0, np.int8),
    )  # fmt: skip


def amounts(values: np.ndarray, before: np.ndarray, state: np.ndarray, axis: int) -> Any:
    """Each step's own amount. `before` is the step before the first."""
    if not state.any():
        return values
    state = state.reshape([-1 if other == axis else 1 for other in range(values.ndim)])
    gains = np.diff(values.astype(float), axis=axis, prepend=before)
    return np.where(state == OWN, values, np.where(state == RUNNING, gains, np.nan))


def look_like_totals(series: np.ndarray) -> bool:
    """Whether series (step, ...) are plainly running totals, however often those restart.

    Amounts look much the same backward in time, so they fall twice in a row as often as they rise
    twice in a row. Totals never fall twice in a row.
    """
    rises, falls = _double_changes(series)
    return any(down < 0.1 * up for up, down in _by_stretch(rises, falls))


def look_like_amounts(series: np.ndarray) -> bool:
    """Whether they are plainly not, by the same test."""
    rises, falls = _double_changes(series)
    return any(down > 0.5 * up for down, up in _by_stretch(falls, rises))


def follow_states(series: np.ndarray, state: np.ndarray) -> bool:
    """Whether totals (step, ...) start again at the steps that `states` found, and only there."""
    totals = np.abs(series.reshape(len(series), -1))
    before, now = totals[:-1], totals[1:]
    running = state[1:] == RUNNING
    gains = (now - before)[running]
    if not (gains > 0).any():
        return True
    usual_gain = gains[gains > 0].mean()
    n_fallen = ((now[running] < before[running] / 2) & (gains < -5 * usual_gain)).sum(axis=1)
    # Rain never falls back. Evaporation, which counts downward, may do so in a few cells.
    allowed = (before[running] > 5 * usual_gain).sum(axis=1) / 2 * (series < -usual_gain).any()
    if (n_fallen > allowed).any():
        return False
    # Where a total is carried over, the step is no lower than the last, and far above an amount.
    own = (state[1:] == OWN)[:, None] & (before > usual_gain / 10) & ~np.isnan(now)
    if own.sum() < MIN_RUNS:
        return True
    carried = np.mean(now[own] >= 0.99 * before[own]) > 0.25
    return not (carried and np.nanmean(now[state[1:] == OWN]) > 2 * np.nanmean(np.abs(gains)))


def states_of_totals(series: np.ndarray, minutes: np.ndarray, signed: bool) -> np.ndarray:
    """The state of each step of series (step, ...) that are known to be running totals.

    A restart hides where a step's amount is above the total before it. So a step is one for all
    cells if most of them fall, or if it keeps to the spacing of all the falls.
    """
    totals = series.reshape(len(series), -1)
    waits = np.diff(minutes)
    step = int(np.median(waits))
    follows = np.append(False, waits <= 1.5 * step)
    # Packing moves a total that is near zero by more than a share of itself.
    large = np.abs(totals[:-1]) > 1e-3 * np.fmax.reduce(np.abs(totals), axis=None)
    n_large = np.append(0, (large & ~np.isnan(totals[1:])).sum(axis=1))
    n_fallen = np.append(0, (large & _has_fallen(totals[1:], totals[:-1], signed)).sum(axis=1))
    restarts = follows & (n_fallen >= 4) & (n_fallen >= 0.75 * n_large)
    times = minutes[follows & (n_fallen > 0)]
    if times.size >= MIN_RESTARTS and (period := np.gcd.reduce(np.diff(times))) > step:
        restarts |= (minutes - times[0]) % period == 0
    return np.where(restarts, OWN, np.where(follows, RUNNING, UNKNOWN)).astype(np.int8)


def increases(totals: np.ndarray, before: np.ndarray, state: np.ndarray, signed: bool) -> Any:
    """Each step's own amount, from totals that also start again wherever they fall."""
    gains = totals - before
    gains = gains if signed else np.maximum(gains, 0)
    gains = np.where(_has_fallen(totals, before, signed), totals, gains)
    return np.where(state == OWN, totals, np.where(state == RUNNING, gains, np.nan))


def _has_fallen(totals: np.ndarray, before: np.ndarray, signed: bool) -> np.ndarray:
    """By more than packing explains, or than dew does in a `signed` total of evaporation."""
    return np.abs(totals) < (0.5 if signed else 0.98) * np.abs(before)


def _double_changes(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each step, the size of the rises that follow a rise, and of falls that follow a fall."""
    # In single precision and with time last, which is several times faster.
    change = np.diff(np.abs(series.reshape(len(series), -1).T, order="C")).astype(np.float32)
    up = np.fmax(change, 0)
    down = np.fmax(-change, 0)
    jitter = JITTER * (up.sum() + down.sum()) / max(change.size, 1)

    def repeated(sizes: np.ndarray) -> np.ndarray:
        smaller = np.minimum(sizes[:, 1:], sizes[:, :-1])
        # Roots keep one great storm from outweighing all the other steps.
        return (np.sqrt(smaller) * (smaller > jitter)).sum(axis=0)

    return repeated(up), repeated(down)


def _by_stretch(counted: np.ndarray, other: np.ndarray) -> list[tuple[float, float]]:
    """The sums of two series over stretches in which the first is often above zero."""
    events = np.flatnonzero(counted)
    if events.size < MIN_RUNS:
        return []
    parts = np.array_split(events, max(1, events.size // RUNS_PER_STRETCH))
    starts = [0, *(part[0] for part in parts[1:])]
    return list(zip(np.add.reduceat(counted, starts), np.add.reduceat(other, starts), strict=True))


def _states(rises: np.ndarray, falls: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    # Steps that end at midnight are stamped a second early.
    minutes = (seconds + 30) // 60
    hours, hour = np.unique(minutes % (DAY // 60), return_inverse=True)
    waits = np.diff(minutes)
    follows = np.append(False, waits <= 1.5 * np.median(waits))
    seen = follows[1 : rises.size + 1]
    rises = rises[seen]
    falls = falls[seen]
    when = hour[1 : seen.size + 1][seen]
    up, down = (np.bincount(when, change, hours.size) for change in (rises, falls))
    restarts = down > np.maximum(RESTART * up.sum(), up)
    running = (
        np.count_nonzero(rises) >= MIN_RISES
        and np.count_nonzero(up) >= min(hours.size / 3, 6)  # not a shower at one hour each day
        and restarts.sum() <= (2 if hours.size >= 8 else 1)
        # Roots keep one great storm from outweighing all the other steps.
        and np.sqrt(falls[~restarts[when]]).sum() < NOISE * np.sqrt(rises).sum()
    )
    state = np.where(restarts[hour], OWN, np.where(follows, RUNNING, UNKNOWN))
    return (state * running).astype(np.int8)
