"""Algorithm 5, steps 4 and 5: lift the events, resample them, and keep the return period."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree

from xlift.core.lifting import Draft, Drafting, Lifting, OutOfReach, Target
from xlift.core.risk.distribution import Law
from xlift.core.risk.draws import AsTheyOccur
from xlift.core.sampling.resampler import Resampler
from xlift.core.seeds import generator
from xlift.errors import XliftError

ATTEMPTS = 10

# Prepared once for all of a process's batches. As an attribute, it would have to be pickled.
_DRAFTINGS = WeakKeyDictionary["Simulation", tuple[np.ndarray, Drafting]]()


class Scenario(NamedTuple):
    uniform: np.ndarray  # (day, cell)
    source: np.ndarray
    level: float  # the risk that it aimed for
    risk: float  # what the field has
    return_period: float
    resampled_return_period: float  # what it had before its correction


class Stations(NamedTuple):
    """Scattered cells. Their scenarios are the events themselves, lifted, with no resampling."""

    places: np.ndarray
    active: np.ndarray

    def patched(self, events: np.ndarray, parent: int) -> tuple[np.ndarray, np.ndarray]:
        """An event whose gaps hold the nearest station's score, and the source of each value.

        A scenario with gaps would lower any loss that is summed over it.
        """
        event = events[parent]
        source = np.arange(event.size).reshape(event.shape)
        for day, absent in enumerate(np.isnan(event)):
            holes, present = np.flatnonzero(absent & self.active), np.flatnonzero(~absent)
            if holes.size and present.size:
                nearest = KDTree(self.places[present]).query(self.places[holes])[1]
                source[day, holes] = source[day, present[nearest]]
        filled = event.take(source)
        return filled, np.where(np.isnan(filled), -1, source + parent * event.size)


@dataclass(frozen=True, eq=False)
class Simulation:
    """All that turns observed events into scenarios."""

    lifting: Lifting
    law: Law
    resampler: Resampler | Stations
    draws: AsTheyOccur
    adjust: bool
    seed: int | None
    eligible: np.ndarray  # the events that may be parents

    def parents(self, realizations: np.ndarray) -> np.ndarray:
        """The events take turns. Each round of them has a random order of its own."""
        rounds, turn = np.divmod(realizations, self.eligible.size)
        if not self.lifting.one_parent or not realizations.size:
            return self.eligible[turn]
        rounds, which = np.unique(rounds, return_inverse=True)
        orders = [generator(self.seed, "parents", n).permutation(self.eligible) for n in rounds]
        return np.array(orders)[which, turn]

    def run(
        self, events: np.ndarray, aim: Callable[[int, float], Target], realizations: Iterable[int]
    ) -> Iterator[Scenario]:
        """Scenarios from prepared events. Each depends on the seed and its index alone.

        `aim` gives the target of a realization, from its index and its level.
        """
        sampler, indices = self.resampler, np.array(realizations)
        if isinstance(sampler, Resampler):
            if (kept := _DRAFTINGS.get(self)) is None or kept[0] is not events:
                kept = _DRAFTINGS[self] = events, self.lifting.drafting(events, sampler)
            drafting = kept[1]
        for index, parent in zip(indices, self.parents(indices), strict=True):
            rng = generator(self.seed, "realization", index)
            period = self.draws.period(index, rng)
            target = aim(index, float(self.law.level(period)))
            if isinstance(sampler, Stations):
                event, source = sampler.patched(events, parent)
                field = self.lifting.lift(event, target, rng)
                yield Scenario(field, source, target.level, target.level, period, period)
            elif self.adjust:
                yield self._adjusted(partial(drafting, target, parent, rng), target, period)
            else:
                draft = drafting(target, parent, rng)
                period = float(self.law.period(risk := draft.risk()))
                yield Scenario(draft.uniform(), draft.source, target.level, risk, period, period)

    def _adjusted(self, draw: Callable[[], Draft], target: Target, period: float) -> Scenario:
        """Draw until a gentle correction reaches the period; failing that, take the gentlest."""
        conditioned = isinstance(self.resampler, Resampler) and self.resampler.known is not None
        gentle, conflict = self.lifting.limits
        best, gentlest = None, conflict if conditioned else np.inf
        for _ in range(ATTEMPTS):
            draft = draw()
            try:
                field, factor = draft.corrected()
            except OutOfReach:
                continue
            if max(factor, 1 / factor) < gentlest:
                gentlest, before = max(factor, 1 / factor), float(self.law.period(draft.risk()))
                best = Scenario(field, draft.source, target.level, target.level, period, before)
            if gentlest <= gentle:
                break
        if best is None:
            raise XliftError(_out_of_reach(period, conditioned))
        return best


def _out_of_reach(period: float, conditioned: bool) -> str:
    if conditioned:
        return (
            f"The conditioning values and a return period of {period:.3g} conflict: the free cells "
            "would have to be distorted to reach it. Change one of the two, or set adjust=False."
        )
    return (
        f"None of {ATTEMPTS} resampled fields could be brought to a return period of {period:.3g}. "
        "Take a risk that rests on more cells, such as the mean, or set adjust=False."
    )
