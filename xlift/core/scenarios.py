"""Algorithm 5, steps 4 and 5: lift the events, resample them, and keep the return period."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from xlift.core.frequency import Frequency, draw_period
from xlift.core.lifting import OutOfReach, lift_to
from xlift.core.resampling import Draw, Resampler
from xlift.core.risk import Risk
from xlift.core.seeds import generator
from xlift.errors import XliftError

GENTLE = 3.0  # a correction by a larger factor distorts the pattern, so the field is drawn again
ATTEMPTS = 10
CONFLICT = 100.0  # a correction this large, around fixed values, leaves them as spikes


@dataclass(frozen=True, eq=False)
class Scenario:
    uniform: np.ndarray  # (day, cell)
    source: np.ndarray
    return_period: float  # what the field has
    resampled_return_period: float  # what it had before its correction


@dataclass(frozen=True, eq=False)
class Simulation:
    """All that turns observed events into scenarios."""

    resampler: Resampler
    risk: Risk  # on the training cells
    target_risk: Risk  # on the simulated cells
    frequency: Frequency
    periods: tuple[float, float]
    bulk: float
    adjust: bool
    seed: int

    def run(self, events: np.ndarray, realizations: Iterable[int]) -> Iterator[Scenario]:
        """Scenarios from events (event, day, cell). Each depends on the seed and its index."""
        draw, freedom = self.resampler.prepare(events), self.resampler.freedom()
        training, trained_for = events, None
        for index in realizations:
            rng = generator(self.seed, "realization", index)
            # The level comes first: training on events of mixed levels would average them away.
            period = draw_period(*self.periods, rng)
            level = float(self.frequency.level(period))
            if level != trained_for:
                training = np.array([lift_to(e, level, self.risk, self.bulk)[0] for e in events])
                trained_for = level
            if self.adjust:
                yield self._adjusted(draw, training, rng, period, freedom)
            else:
                field, source = draw(training, rng)
                achieved = self._period(field)
                yield Scenario(field, source, achieved, achieved)

    def _adjusted(
        self,
        draw: Draw,
        training: np.ndarray,
        rng: np.random.Generator,
        period: float,
        freedom: np.ndarray | None,
    ) -> Scenario:
        """Draw until a gentle correction reaches the period; failing that, take the gentlest."""
        level = float(self.frequency.level(period))
        best, gentlest = None, np.inf if freedom is None else CONFLICT
        for _ in range(ATTEMPTS):
            field, source = draw(training, rng)
            try:
                corrected, factor = lift_to(field, level, self.target_risk, self.bulk, freedom)
            except OutOfReach:
                continue
            if max(factor, 1 / factor) < gentlest:
                gentlest = max(factor, 1 / factor)
                best = Scenario(corrected, source, period, self._period(field))
            if gentlest <= GENTLE:
                break
        if best is None:
            raise XliftError(_out_of_reach(period, conditioned=freedom is not None))
        return best

    def _period(self, field: np.ndarray) -> float:
        return float(self.frequency.period(self.target_risk(field)))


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
