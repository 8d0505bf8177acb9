"""Turns running totals, such as ERA5-Land's rain, into the amount of each step.

Their attributes are those of plain amounts, so only the values tell: amounts fall as much as they
rise, and totals fall only at the hours when they start again.
"""

from typing import Any

import dask.array
import numpy as np

from xlift.data.geometry.space import Array
from xlift.data.time.dates import DAY

SAMPLE = 2**23  # values from the start of a record, and at least a month, decide for all of it
FEWEST_RISES = 12  # steps; a few may be amounts that happen to grow
RESTART = 0.2  # of all the rises: what falls at an hour when totals start again, at least
NOISE = 0.15  # of the rises: what packing, or dew in a total of evaporation, may take back
# What a step's value is: its own amount, more than the step before it, or that step being absent.
OWN = 0
RUNNING = 1
UNKNOWN = 2


def states(values: Array, axis: int, seconds: np.ndarray) -> Array:
    """The state of each step. It is lazy if the values are, and does not depend on their chunks."""
    month = np.searchsorted(seconds, seconds[0] + 31 * DAY)
    count = max(int(month), SAMPLE * seconds.size // values.size)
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
        np.count_nonzero(rises) >= FEWEST_RISES
        and np.count_nonzero(up) >= min(hours.size / 3, 6)  # not a shower at one hour each day
        and restarts.sum() <= (2 if hours.size >= 8 else 1)
        # Roots keep one great storm from outweighing all the other steps.
        and np.sqrt(falls[~restarts[when]]).sum() < NOISE * np.sqrt(rises).sum()
    )
    state = np.where(restarts[hour], OWN, np.where(follows, RUNNING, UNKNOWN))
    return (state * running).astype(np.int8)
