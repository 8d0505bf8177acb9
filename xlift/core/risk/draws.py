"""The return periods that an ensemble draws from a range, and how often each scenario occurs."""

import math
from dataclasses import dataclass

import numpy as np

from xlift.core.seeds import generator

GOLDEN = (math.sqrt(5) - 1) / 2
RAREST, SPAN = 10_000, 100  # a range with no end is spread to that period, or over this factor


def draw_period(shortest: float, longest: float, rng: np.random.Generator) -> float:
    """Step 1 of Algorithm 3: a uniform risk between two levels is a uniform rate, 1/T."""
    if shortest == longest:
        return shortest
    return 1 / (1 / shortest - rng.random() * (1 / shortest - 1 / longest))


@dataclass(frozen=True)
class UniformInRate:
    shortest: float
    longest: float
    seed: int | None

    def period(self, index: int, rng: np.random.Generator) -> float:
        return draw_period(self.shortest, self.longest, rng)

    def frequencies(self, size: int) -> np.ndarray:
        """Of the first `size` scenarios, a year. Together they stand for the whole range."""
        return np.full(size, (1 / self.shortest - 1 / self.longest) / max(size, 1))

    @property
    def rarest(self) -> float:
        """The longest period that is sure to be asked of the lifting."""
        return self.shortest if math.isinf(self.longest) else self.longest


class Stratified(UniformInRate):
    """Steps of the golden ratio cover the logarithm evenly, however many are taken."""

    def period(self, index: int, rng: np.random.Generator) -> float:
        return float(self._periods(np.array(index)))

    def frequencies(self, size: int) -> np.ndarray:
        """Each scenario stands for the periods that are nearer to its own than to any other's."""
        periods = self._periods(np.arange(size))
        ordered = np.sort(periods)
        edges = np.hstack([self.shortest, np.sqrt(ordered[:-1] * ordered[1:]), self.longest])
        return -np.diff(1 / edges)[periods.argsort().argsort()]

    @property
    def rarest(self) -> float:
        return max(RAREST, SPAN * self.shortest) if math.isinf(self.longest) else self.longest

    def _periods(self, indices: np.ndarray) -> np.ndarray:
        share = (generator(self.seed, "strata", 0).random() + GOLDEN * indices) % 1
        return self.shortest * (self.rarest / self.shortest) ** share


def drawing(periods: tuple[float, float], stratified: bool, seed: int | None) -> UniformInRate:
    return (Stratified if stratified and periods[0] < periods[1] else UniformInRate)(*periods, seed)
