"""The paper's lifting: rarer events are the observed ones, with their tails multiplied.

In a Pareto process the profile of a field is independent of its risk (section 4.1), so multiplying
the uniform scores by s multiplies the risk by s, and leaves a field as likely as any at that risk.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xlift.core.lifting.interface import (
    PRECISION,
    OutOfReach,
    Proposal,
    Proposer,
    Target,
    Tolerances,
    find_root,
)
from xlift.core.lifting.parents import AllEvents, Parents
from xlift.core.normal import NEAREST_ZERO
from xlift.core.risk.functional import RiskFunctional
from xlift.core.sampling.resampler import Resampler
from xlift.core.sampling.stations import Stations


@dataclass(frozen=True, eq=False)
class ParetoLifting:
    """The `Lifting` of Algorithms 3 to 5. Its prepared events are their uniform scores."""

    functional: RiskFunctional  # on the events' cells
    bulk: float  # the paper's u_marg: scores up to this are not extreme

    # An adjustment is |log s|. It stretches the tail against the bulk, so it is kept small. The
    # paper makes none: these bounds are a judgement, and were not tuned.
    tolerances = Tolerances(accepted=math.log(3), conditioned=math.log(100), period_ratio=3.0)

    def prepare(self, events: np.ndarray, wet: np.ndarray | None) -> np.ndarray:
        return events

    def parents(
        self, n_events: int, covered: Callable[[], np.ndarray], seed: int | None
    ) -> Parents:
        return AllEvents(np.arange(n_events))

    def lift(self, event: np.ndarray, target: Target) -> np.ndarray:
        return lift_to(event, target.level, target.functional, self.bulk)[0]

    def at_stations(
        self, event: np.ndarray, target: Target, stations: Stations, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lifted event, which keeps its gaps."""
        return self.lift(event, target), np.arange(event.size).reshape(event.shape)

    def proposer(self, events: np.ndarray, resampler: Resampler) -> Proposer:
        """Each field is resampled from all the lifted events, and adjusted by the same map."""
        draw = resampler.prepare(~np.isnan(events), uniform=True)
        taper = resampler.taper()

        # All are lifted to one level: events of mixed levels would average each other away.
        @functools.lru_cache(1)
        def training(level: float) -> np.ndarray:
            return np.array([self.lift(event, Target(level, self.functional)) for event in events])

        def propose(target: Target, _: int, rng: np.random.Generator) -> Proposal:
            field, source = draw(training(target.level), rng, resampler.known)

            def adjusted() -> tuple[np.ndarray, float]:
                lifted, factor = lift_to(field, target.level, target.functional, self.bulk, taper)
                return lifted, abs(math.log(factor))

            return Proposal(lambda: field, lambda: target.functional(field), source, adjusted)

        return propose


def lift(uniform: np.ndarray, factor: float, bulk: float) -> np.ndarray:
    """Algorithm 4: multiply the scores above `bulk` by s, and stretch the rest to meet them.

    A factor under 1 makes the field more extreme. -1 stays -1, so dry cells stay dry.

    >>> lift(np.array([-1.0, -0.6, -0.2, -0.1]), factor=0.5, bulk=-0.2)
    array([-1.  , -0.55, -0.1 , -0.05])
    """
    joint = factor * bulk
    if joint <= -1:
        raise OutOfReach(_TOO_LOW)
    # Measured from the joint, not from -1, to keep the digits of scores near 0.
    stretched = joint + (uniform - bulk) * ((1 + joint) / (1 + bulk))
    lifted = np.clip(np.where(uniform > bulk, factor * uniform, stretched), -1, NEAREST_ZERO)
    return np.where(uniform == -1, -1.0, lifted)


def lift_to(
    uniform: np.ndarray,
    level: float,
    functional: RiskFunctional,
    bulk: float,
    taper: np.ndarray | None = None,
) -> tuple[np.ndarray, float]:
    """Lift an event (day, cell) so that its risk is `level`; return it with the factor used.

    Algorithm 3's factor, the ratio of the risks, is right only when the cells that decide the
    risk lie above the bulk. So the bulk ends at the event's own level when that is lower, and the
    factor is solved for. `taper`, from 0 to 1, is the power of the change that each cell takes.
    """
    start = functional(uniform)
    if abs(start / level - 1) <= PRECISION:
        return uniform, 1.0
    bulk = min(bulk, start / functional.unit(len(uniform)))
    if not bulk > -1 + PRECISION:
        raise OutOfReach(_STUCK)

    def lifted(log_factor: float) -> np.ndarray:
        field = lift(uniform, np.exp(log_factor), bulk)
        return field if taper is None else uniform * (field / uniform) ** taper

    def objective(log_factor: float) -> float:
        return np.log(functional(lifted(log_factor)) / level)

    log_factor = find_root(
        objective, np.log(level / start), (_TOO_LOW, _STUCK), -np.log(-bulk) - 1e-9
    )
    return lifted(log_factor), float(np.exp(log_factor))


_TOO_LOW = (
    "An event cannot be brought down that far: its tail would fall below the lowest possible "
    "value. Ask for a longer return period, or a smaller bulk_probability."
)
_STUCK = (
    "An event cannot be lifted, because the cells that decide its risk are dry, and stay dry. "
    "Take fewer events, or risk='mean' or 'max'."
)
