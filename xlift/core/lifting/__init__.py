"""Lifting maps: each brings a field on the uniform scale to another risk, in its own way."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy  # which loads a part when it is first used

from xlift.core.risk.functional import Risk
from xlift.core.sampling.resampler import Resampler
from xlift.errors import XliftError

PRECISION = 1e-12  # of the risk reached, relative


class OutOfReach(XliftError):
    """The map cannot bring the field to the risk asked."""


class Target(NamedTuple):
    """What a field is to be, on its own cells and date."""

    level: float
    risk: Risk
    wet: np.ndarray | None = None  # the chance of a day that is not dry, as (day, cell)


class Draft(NamedTuple):
    """A field as resampling leaves it, near its level. Few callers need all that it can give."""

    uniform: Callable[[], np.ndarray]  # (day, cell)
    risk: Callable[[], float]
    source: np.ndarray  # flat indices into the events
    # Gives the field exactly at its level, and the factor by which that changed its cells' rarity.
    corrected: Callable[[], tuple[np.ndarray, float]]


# Takes the target, and the event whose turn it is to be a parent.
Drafting = Callable[[Target, int, np.random.Generator], Draft]


class Lifting(Protocol):
    @property
    def one_parent(self) -> bool:
        """Whether a new field comes from one event, and not from all of them."""

    @property
    def limits(self) -> tuple[float, float]:
        """The factors from which a correction distorts a field, and makes spikes of fixed cells."""

    def prepare(self, events: np.ndarray, wet: np.ndarray | None) -> np.ndarray:
        """Observed events (event, day, cell), as the two methods below take them."""

    def lift(
        self, event: np.ndarray, target: Target, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """An event (day, cell), brought to the target. With `rng` it may vary, as scenarios do."""

    def drafting(self, events: np.ndarray, resampler: Resampler) -> Drafting:
        """A function that makes new fields from some events."""


def solve(
    miss: Callable[[float], float], guess: float, refusals: tuple[str, str], highest: float = np.inf
) -> float:
    """The root of a rising function, up to `highest`. The refusals are for one above, and below."""
    near = min(guess, highest)
    first = miss(near)
    if abs(first) <= PRECISION:
        return near
    for step in 0.25, 1, 4, 16, 64:
        far = min(near - np.sign(first) * step, highest)
        if miss(far) * first <= 0:
            return scipy.optimize.brentq(miss, near, far, xtol=1e-14)
    raise OutOfReach(refusals[int(first > 0)])
