"""Which observed events a scenario comes from: all of them, as in the paper, or one."""

from dataclasses import dataclass

import numpy as np

from xlift.core.seeds import generator


@dataclass(frozen=True, eq=False)
class AllEvents:
    """Every event is a training image of every scenario (Algorithm 5, step 5)."""

    events: np.ndarray  # their positions

    def turns(self, realizations: np.ndarray) -> np.ndarray:
        """The event that stands for each realization, where one alone is needed."""
        return self.events[realizations % self.events.size]

    def trained_on(self, turn: int) -> tuple[int, ...]:
        """The events behind a scenario that was made in one event's turn."""
        return tuple(self.events.tolist())

    def named(self, realizations: np.ndarray) -> np.ndarray | None:
        """The parent of each realization, if it has a single one."""
        return None


@dataclass(frozen=True, eq=False)
class OneEvent(AllEvents):
    """Each scenario has one parent. All events serve once, in random order, before any repeats."""

    seed: int | None

    def turns(self, realizations: np.ndarray) -> np.ndarray:
        if not realizations.size:
            return self.events[:0]
        cycle, place = np.divmod(realizations, self.events.size)
        cycles, which = np.unique(cycle, return_inverse=True)
        orders = [generator(self.seed, "parents", n).permutation(self.events) for n in cycles]
        return np.array(orders)[which, place]

    def trained_on(self, turn: int) -> tuple[int, ...]:
        return (turn,)

    def named(self, realizations: np.ndarray) -> np.ndarray | None:
        return self.turns(realizations)


Parents = AllEvents | OneEvent
