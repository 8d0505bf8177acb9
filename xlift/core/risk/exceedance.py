"""How often a number is reached, from scenarios that each stand for some events a year."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

FEWEST = 10  # effective scenarios: with fewer, a rate is uncertain by over a third
EDGE = 1.5  # scenarios within this factor of an end's period speak for the events beyond that end
SLIGHT = 0.05  # the share of a rate that may hang on an edge
TRACE = 0.01  # and of a mean: less, since ever commoner events may each add as much again
ROUNDING = 1e-9  # of a sum of frequencies


@dataclass(frozen=True, eq=False)
class Curves:
    """One curve for each row of (curve, scenario). A row is in falling order of its values.

    The rate of a level is the sum of the frequencies of the scenarios that reach it, plus `rarer`.
    """

    order: np.ndarray
    values: np.ndarray
    frequency: np.ndarray
    periods: np.ndarray  # of the scenarios' risk
    rarer: float  # the rate of the events beyond the set's range, taken to pass every level

    @classmethod
    def of(
        cls, values: np.ndarray, frequency: np.ndarray, periods: np.ndarray, rarer: float = 0.0
    ) -> Self:
        # Ties go to the rarer scenario, so that the order in which they came has no say.
        order = np.lexsort((np.broadcast_to(-periods, values.shape), -values))
        ranked = np.take_along_axis(values, order, 1)
        return cls(order, ranked, frequency[order], periods[order], rarer)

    def own_periods(self) -> np.ndarray:
        """The return period of each scenario's value, in the order given. Ties share one."""
        last = np.diff(self.values, append=-np.inf) < 0
        rates = np.minimum.accumulate(np.where(last, self._summed, np.inf)[:, ::-1], 1)[:, ::-1]
        periods = np.empty_like(rates)
        np.put_along_axis(periods, self.order, 1 / (rates + self.rarer), 1)
        return periods

    def level(self, period: float) -> np.ndarray:
        """The highest value that is reached once in a period. Nothing is interpolated.

        It is NaN if all scenarios together are rarer than that, or the highest alone is commoner.
        """
        rate = 1 / period - self.rarer
        slack = ROUNDING / period
        inside = (self._summed[:, 0] <= rate + slack) & (rate - slack <= self._summed[:, -1])
        index = np.argmax(self._summed >= rate - slack, 1)
        return np.where(inside, self.values[np.arange(index.size), index], np.nan)

    def tail_mean(self, period: float) -> np.ndarray:
        """The mean value of the highest events, which together come once in a period.

        It is NaN where the level is, and for a set that lacks the rarest events.
        """
        counted = np.clip(1 / period - (self._summed - self.frequency), 0, self.frequency)
        unknown = np.isnan(self.level(period)) | bool(self.rarer)
        return np.where(unknown, np.nan, period * (counted * self.values).sum(1))

    def effective(self, period: float) -> np.ndarray:
        """How many equal scenarios would tell that level's rate as well: Kish's (Σf)² / Σf²."""
        rate = np.clip(1 / period - self.rarer, 0, self._summed[:, -1])
        last = np.arange(rate.size), np.argmax(self._summed >= rate[:, None], 1)
        # The last scenario counts only by the part of its frequency that the rate needs.
        spare = (self._summed[last] - rate) * self.frequency[last]
        return _ratio(rate**2, self._summed_squares[last] - spare)

    def truncated_below(self, period: float) -> np.ndarray:
        """Whether the weakest scenarios pass that level, so that weaker events would too."""
        passing = self._weakest & (self.values > self.level(period)[:, None])
        return (self.frequency.sum(1, where=passing) * period > SLIGHT) & ~self._follows_risk

    def truncated_above(self, period: float) -> np.ndarray:
        """Whether the strongest scenarios miss that level, so that the rarer events might too."""
        if not self.rarer:
            return np.zeros(len(self.values), bool)
        strongest = self.frequency * (self.periods * EDGE > self.periods.max())
        missing = (strongest * (self.values < self.level(period)[:, None])).sum(1)
        doubted = self.rarer * missing / strongest.sum(1)
        return (doubted * period > SLIGHT) & ~self._follows_risk

    def mean(self) -> np.ndarray:
        """The mean of a year's sum, over the events that the scenarios stand for."""
        return (self.frequency * self.values).sum(1)

    def mean_is_thin(self) -> np.ndarray:
        """Whether a few scenarios make most of it. A mean of zeros has as many as the set."""
        parts = np.where(self._parts.any(1, keepdims=True), self._parts, self.frequency)
        return is_thin(parts.sum(1) ** 2 / (parts**2).sum(1))

    def mean_begins_too_high(self) -> np.ndarray:
        """Whether the weakest scenarios add to it, so that weaker events would too."""
        return (self._parts * self._weakest).sum(1) > TRACE * self._parts.sum(1)

    def falls_with_risk(self) -> np.ndarray:
        """Whether the weakest scenarios have a higher mean than the others."""
        weak, others = self.frequency * self._weakest, self.frequency * ~self._weakest
        above = self.values - self.values[:, -1:]
        means = [_ratio((f * above).sum(1), f.sum(1)) for f in (weak, others)]
        return (means[0] > means[1]) & others.any(1)

    @cached_property
    def _summed(self) -> np.ndarray:
        return np.cumsum(self.frequency, 1)

    @cached_property
    def _summed_squares(self) -> np.ndarray:
        return np.cumsum(self.frequency**2, 1)

    @cached_property
    def _parts(self) -> np.ndarray:
        return self.frequency * np.abs(self.values)

    @cached_property
    def _weakest(self) -> np.ndarray:
        return self.periods < EDGE * self.periods.min()

    @cached_property
    def _follows_risk(self) -> np.ndarray:
        """Where the values rank the scenarios as the risk does, no missing event is misplaced."""
        return (np.diff(self.periods) <= 0).all(1) & (self.periods.shape[1] >= FEWEST)


def is_thin(effective: np.ndarray) -> np.ndarray:
    return effective < FEWEST * (1 - ROUNDING)


def round_periods(shortest: float, longest: float) -> np.ndarray:
    """The shortest period, and then ten round ones to each power of ten.

    >>> round_periods(4.5, 15).tolist()
    [4.5, 5.0, 6.0, 8.0, 10.0, 12.0, 15.0]
    """
    powers = range(int(np.floor(np.log10(shortest))), int(np.floor(np.log10(longest))) + 1)
    steps = 1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8
    periods = np.array([float(f"{step}e{power}") for power in powers for step in steps])
    return np.append(shortest, periods[(shortest < periods) & (periods <= longest)])


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
