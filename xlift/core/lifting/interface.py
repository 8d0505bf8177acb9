"""What a lifting method provides. Fields are on the uniform scale, U = F(x) - 1.

A field is an array (layer, cell). Its layers are the days of the main variable, and then the days
of each companion.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
import scipy  # which loads a part when it is first used

from xlift.core.lifting.parents import Parents
from xlift.core.risk.functional import RiskFunctional
from xlift.core.sampling.resampler import Resampler
from xlift.core.sampling.stations import Stations
from xlift.errors import XliftError

PRECISION = 1e-12  # of the risk reached, relative
BRACKETS = 0.25, 1, 4, 16, 64  # distances from a guess, at which a root is looked for in turn


class OutOfReach(XliftError):
    """The method cannot bring the field to the risk asked."""


class Target(NamedTuple):
    """What a field is lifted to, on its own cells and date."""

    level: float  # the risk V that it must have
    functional: RiskFunctional
    wet: np.ndarray | None = None  # the chance of a day that is not dry, as (layer, cell)


class Proposal(NamedTuple):
    """A field as Direct Sampling leaves it, near the target. Each part is computed on demand."""

    uniform: Callable[[], np.ndarray]  # the field as it is
    risk: Callable[[], float]  # its risk V
    source: np.ndarray  # for each value, a flat index into the events; -1 for none
    # The field brought exactly to the target, and the size of that adjustment.
    adjusted: Callable[[], tuple[np.ndarray, float]]


# Draws a proposal, given the target and the event whose turn it is to be a parent.
Proposer = Callable[[Target, int, np.random.Generator], Proposal]


class Tolerances(NamedTuple):
    """How large an adjustment may be. The first two are in the method's own measure of one."""

    accepted: float  # a proposal that needs more is drawn again
    conditioned: float  # more would leave the conditioning values standing out as spikes
    period_ratio: float  # the user is warned if many periods were changed by a larger factor


class Lifting(Protocol):
    @property
    def tolerances(self) -> Tolerances: ...

    def prepare(self, events: np.ndarray, wet: np.ndarray | None) -> np.ndarray:
        """Observed events (event, layer, cell), on the scale that the other methods take."""

    def parents(
        self, n_events: int, covered: Callable[[], np.ndarray], seed: int | None
    ) -> Parents:
        """Which events each scenario comes from. `covered` gives those that have few gaps."""

    def lift(self, event: np.ndarray, target: Target) -> np.ndarray:
        """A prepared event, brought to the target."""

    def proposer(self, events: np.ndarray, resampler: Resampler) -> Proposer:
        """A function that draws new fields on a lattice, from some prepared events."""

    def at_stations(
        self, event: np.ndarray, target: Target, stations: Stations, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A scenario where nothing can be resampled, and each value's flat index in the event."""


def find_root(
    objective: Callable[[float], float],
    guess: float,
    refusals: tuple[str, str],
    highest: float = np.inf,
) -> float:
    """The root of a rising function, by Brent's method, in a bracket that widens from a guess.

    Parameters
    ----------
    refusals
        The messages for a root that lies above every bracket, and for one that lies below.
    highest
        The objective is not defined beyond this.
    """
    near = min(guess, highest)
    first = objective(near)
    if abs(first) <= PRECISION:
        return near
    for distance in BRACKETS:
        far = min(near - np.sign(first) * distance, highest)
        if objective(far) * first <= 0:
            return scipy.optimize.brentq(objective, near, far, xtol=1e-14)
    raise OutOfReach(refusals[int(first > 0)])
