"""The paper's lifting: rarer events are the observed ones, with their tails multiplied."""

import functools
from dataclasses import dataclass

import numpy as np

from xlift.core.lifting import PRECISION, Draft, Drafting, OutOfReach, Target, solve
from xlift.core.normal import NEAREST_ZERO
from xlift.core.risk.functional import Risk
from xlift.core.sampling.resampler import Resampler


@dataclass(frozen=True, eq=False)
class ParetoLifting:
    risk: Risk  # on the events' cells
    bulk: float  # the paper's u_marg

    one_parent = False
    limits = 3.0, 100.0

    def prepare(self, events: np.ndarray, wet: np.ndarray | None) -> np.ndarray:
        return events

    def lift(
        self, event: np.ndarray, target: Target, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        return lift_to(event, target.level, target.risk, self.bulk)[0]

    def drafting(self, events: np.ndarray, resampler: Resampler) -> Drafting:
        """Each field is resampled from all the events, and corrected by the same map."""
        draw, freedom = resampler.prepare(events), resampler.freedom()

        # All are lifted to one level: events of mixed levels would average each other away.
        @functools.lru_cache(1)
        def training(level: float) -> np.ndarray:
            return np.array([self.lift(event, Target(level, self.risk)) for event in events])

        def draft(target: Target, _: int, rng: np.random.Generator) -> Draft:
            field, source = draw(training(target.level), rng, resampler.known)
            return Draft(
                lambda: field,
                lambda: target.risk(field),
                source,
                lambda: lift_to(field, target.level, target.risk, self.bulk, freedom),
            )

        return draft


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
    uniform: np.ndarray, level: float, risk: Risk, bulk: float, freedom: np.ndarray | None = None
) -> tuple[np.ndarray, float]:
    """Lift an event (day, cell) so that its risk is `level`; return it with the factor used.

    Algorithm 3's factor, the ratio of the risks, is right only when the cells that decide the
    risk lie above the bulk. So the bulk ends at the event's own level when that is lower, and the
    factor is solved for. `freedom`, from 0 to 1, is the power of the change that each cell takes.
    """
    start = risk(uniform)
    if abs(start / level - 1) <= PRECISION:
        return uniform, 1.0
    bulk = min(bulk, start / risk.unit(len(uniform)))
    if not bulk > -1 + PRECISION:
        raise OutOfReach(_STUCK)

    def lifted(log_factor: float) -> np.ndarray:
        field = lift(uniform, np.exp(log_factor), bulk)
        return field if freedom is None else uniform * (field / uniform) ** freedom

    def miss(log_factor: float) -> float:
        return np.log(risk(lifted(log_factor)) / level)

    log_factor = solve(miss, np.log(level / start), (_TOO_LOW, _STUCK), -np.log(-bulk) - 1e-9)
    return lifted(log_factor), float(np.exp(log_factor))


_TOO_LOW = (
    "An event cannot be brought down that far: its tail would fall below the lowest possible "
    "value. Ask for a longer return period, or a smaller bulk_probability."
)
_STUCK = (
    "An event cannot be lifted, because the cells that decide its risk are dry, and stay dry. "
    "Take fewer events, or risk='mean' or 'max'."
)
