"""Algorithm 5, steps 4 and 5: lift the events, resample them, and keep the return period."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from xlift.core.lifting.interface import Lifting, OutOfReach, Proposal, Proposer, Target
from xlift.core.lifting.parents import Parents
from xlift.core.risk.distribution import RiskDistribution
from xlift.core.risk.draws import UniformInRate
from xlift.core.sampling.resampler import Resampler
from xlift.core.sampling.stations import Stations
from xlift.core.seeds import generator
from xlift.errors import XliftError, significant

ATTEMPTS = 10  # proposals for one scenario, at most; a bound on the cost, and not tuned

# Prepared once for all of a process's batches. As an attribute, it would have to be pickled.
_PROPOSERS = WeakKeyDictionary["Simulation", tuple[np.ndarray, Proposer]]()


class Scenario(NamedTuple):
    uniform: np.ndarray  # (layer, cell)
    source: np.ndarray  # for each value, a flat index into the events; -1 for none
    level: float  # the risk that it aimed for
    risk: float  # the risk that it has
    return_period: float
    resampled_return_period: float  # what it had before its adjustment


@dataclass(frozen=True, eq=False)
class Simulation:
    """All that turns observed events into scenarios."""

    lifting: Lifting
    distribution: RiskDistribution
    sampler: Resampler | Stations
    draws: UniformInRate
    parents: Parents
    adjust: bool  # whether each field is brought back to its period after resampling
    seed: int | None

    def run(
        self,
        events: np.ndarray,
        make_target: Callable[[int, float], Target],
        realizations: Iterable[int],
    ) -> Iterator[Scenario]:
        """For each realization: draw a period, find its level, and make a field at that level.

        Parameters
        ----------
        events
            (event, layer, cell), as `Lifting.prepare` gives them.
        make_target
            Gives the target of a realization, from its index and its level.
        realizations
            Their indices. Each scenario depends on the seed and its index alone.
        """
        indices = np.array(realizations)
        for index, parent in zip(indices, self.parents.turns(indices), strict=True):
            rng = generator(self.seed, "realization", index)
            period = self.draws.period(index, rng)
            target = make_target(index, float(self.distribution.level(period)))
            if isinstance(self.sampler, Stations):
                field, within = self.lifting.at_stations(events[parent], target, self.sampler, rng)
                source = np.where(np.isnan(field), -1, within + parent * field.size)
                yield Scenario(field, source, target.level, target.level, period, period)
                continue
            propose = partial(self._proposer(events, self.sampler), target, parent, rng)
            if self.adjust:
                yield self._adjusted(propose, target, period, self.sampler.known is not None)
            else:
                yield self._as_drawn(propose(), target)

    def _proposer(self, events: np.ndarray, resampler: Resampler) -> Proposer:
        kept = _PROPOSERS.get(self)
        if kept is None or kept[0] is not events:
            kept = _PROPOSERS[self] = events, self.lifting.proposer(events, resampler)
        return kept[1]

    def _as_drawn(self, proposal: Proposal, target: Target) -> Scenario:
        risk = proposal.risk()
        period = float(self.distribution.period(risk))
        return Scenario(proposal.uniform(), proposal.source, target.level, risk, period, period)

    def _adjusted(
        self, propose: Callable[[], Proposal], target: Target, period: float, conditioned: bool
    ) -> Scenario:
        """Rejection sampling: accept the first proposal that needs only a small adjustment.

        If none is accepted, take the one that needs the least.
        """
        tolerances = self.lifting.tolerances
        best = None
        least = tolerances.conditioned if conditioned else np.inf
        for _ in range(ATTEMPTS):
            proposal = propose()
            try:
                field, adjustment = proposal.adjusted()
            except OutOfReach:
                continue
            if adjustment < least:
                least = adjustment
                before = float(self.distribution.period(proposal.risk()))
                best = Scenario(field, proposal.source, target.level, target.level, period, before)
            if least <= tolerances.accepted:
                break
        if best is None:
            raise XliftError(_out_of_reach(period, conditioned))
        return best


def _out_of_reach(period: float, conditioned: bool) -> str:
    if conditioned:
        return (
            f"The conditioning values and a return period of {significant(period)} conflict: the "
            "free cells would have to be distorted to reach it. Change one of the two, or set "
            "adjust=False."
        )
    return (
        f"None of {ATTEMPTS} resampled fields could be brought to a return period of "
        f"{significant(period)}. Take a risk that rests on more cells, such as the mean, or set "
        "adjust=False."
    )
