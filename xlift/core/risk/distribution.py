"""The law of the risk: how often each level of it is passed, and return periods from that."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from xlift.core.normal import expected_at_ranks, from_normal, to_normal
from xlift.core.risk.declustering import decluster, observed, spells
from xlift.core.risk.spells import Spells
from xlift.errors import XliftError

LONG = 3500  # days: beyond about thirty summers, a record can afford a higher threshold
FIRM = 0.2  # how firmly the line's slope is held to 1: about as much as one more event would


@dataclass(frozen=True)
class Counting:
    """How a series of risks becomes rates."""

    per_year: float  # days
    probability: float  # the share of days from which θ is estimated
    duration: int = 1  # episodes that share a day count once, as the most extreme of them
    unit: float = 1.0  # the risk of a field whose scores are all U, over U
    gap: int = 0  # to count spells: strong events up to so many days apart are one

    def peaks(self, risk: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Where the events that count start, most extreme first."""
        if not self.gap:
            return decluster(risk, day, self.duration)
        threshold = np.nanquantile(risk, 1 - self.probability)
        return spells(risk, day, self.duration - 1 + self.gap, float(threshold))


@dataclass(frozen=True, eq=False)
class Law(ABC):
    """The daily rate of events with a risk above v.

    Up to a threshold it is counted in the record. A subclass says how it goes on from there.
    """

    counting: Counting
    n_days: int  # observed, which is what the rates are counted over
    levels: np.ndarray  # rising, and ending with the threshold
    rates: np.ndarray
    beyond: np.ndarray  # the risks of the events above the threshold, rising
    spells: Spells | None = None  # if those are counted

    @classmethod
    def estimate(cls, risk: np.ndarray, day: np.ndarray, counting: Counting) -> Self:
        """Estimate from the risk of the event that starts on each day, NaN where there is none."""
        counted = risk[~np.isnan(risk)]
        n_days = int(np.count_nonzero(observed(risk, counting.duration)))
        threshold = np.quantile(counted, 1 - cls.share(counting.probability, n_days))
        # Dry days share the lowest risk, where no law of extremes holds: stay well clear of them.
        if (wet := counted[counted > counted.min()]).size:
            threshold = max(threshold, np.median(wet))
        peaks = np.sort(risk[decluster(risk, day, counting.duration)])
        beyond = peaks[peaks > threshold]
        if not beyond.size:
            raise XliftError(
                "The most extreme days all have the same risk, so they cannot be ranked. "
                "If the field is mostly dry, take risk='mean' or 'max'; if those days lie beyond "
                "the endpoint of given margins, fit new ones."
            )
        levels, first = np.unique(peaks[peaks < threshold], return_index=True)
        rates = np.append(peaks.size - first, beyond.size) / n_days
        law = cls(counting, n_days, np.append(levels, threshold), rates, beyond)
        if not counting.gap:
            return law
        tops, share = risk[counting.peaks(risk, day)], beyond.size / n_days / 2
        return replace(law, spells=Spells.of(peaks[::-1], tops, n_days, share))

    @staticmethod
    def share(probability: float, n_days: int) -> float:
        """The share of days that lie above the threshold."""
        return probability

    @property
    def years(self) -> float:
        return self.n_days / self.counting.per_year

    def period(self, risk: ArrayLike) -> np.ndarray:
        """The return period of a risk, in years."""
        v, threshold = np.asarray(risk, float), self.levels[-1]
        counted = np.interp(v, self.levels, self.rates)
        rate = np.where(v < threshold, counted, self._rate(np.maximum(v, threshold)))
        return 1 / ((self.spells.rate(rate) if self.spells else rate) * self.counting.per_year)

    def level(self, period: ArrayLike) -> np.ndarray:
        """The risk of a return period."""
        rate, highest = 1 / (np.asarray(period, float) * self.counting.per_year), self.rates[-1]
        rate = self.spells.of_days(rate) if self.spells else rate
        counted = np.interp(-rate, -self.rates, self.levels)
        return np.where(rate > highest, counted, self._level(np.minimum(rate, highest)))

    @abstractmethod
    def _rate(self, risk: np.ndarray) -> np.ndarray:
        """Above the threshold."""

    @abstractmethod
    def _level(self, rate: np.ndarray) -> np.ndarray:
        """The reverse."""


class ParetoLaw(Law):
    """P(V > v) = -θ·v (section 4.3 of the paper), so v = -1 / (θ · T · days per year)."""

    @property
    def theta(self) -> float:
        return float(-self.rates[-1] / self.levels[-1])

    def _rate(self, risk: np.ndarray) -> np.ndarray:
        return -self.theta * risk

    def _level(self, rate: np.ndarray) -> np.ndarray:
        return -rate / self.theta


class NormalLaw(Law):
    """The risk's normal score is a straight line in the normal quantile of its rate.

    A slope of 1 through the origin is a single cell. A lower slope is a field whose extremes cover
    less ground as they grow, so that its θ keeps falling, as it does in a Gaussian field.
    """

    @staticmethod
    def share(probability: float, n_days: int) -> float:
        """A slope takes more days than θ does. Their number grows as the record's 2/3 power."""
        return min(2 * probability, 0.5) * min(LONG / n_days, 1) ** (1 / 3)

    @cached_property
    def line(self) -> tuple[np.ndarray, np.ndarray]:
        """Quantiles and scores: at the threshold, at the mean of the events beyond, and far out.

        Least squares go through that mean. Below it, the law bends to meet the counted rates.
        """
        scores = to_normal(self.beyond[::-1] / self.counting.unit)
        quantiles = expected_at_ranks(np.arange(scores.size), self.n_days)
        x, y = quantiles - quantiles.mean(), scores - scores.mean()
        slope, far = ((x * y).sum() + FIRM) / ((x * x).sum() + FIRM), np.array([0, 100])
        return (
            np.append(to_normal(-self.rates[-1]), quantiles.mean() + far),
            np.append(to_normal(self.levels[-1] / self.counting.unit), scores.mean() + slope * far),
        )

    def _rate(self, risk: np.ndarray) -> np.ndarray:
        return -from_normal(np.interp(to_normal(risk / self.counting.unit), *self.line[::-1]))

    def _level(self, rate: np.ndarray) -> np.ndarray:
        return self.counting.unit * from_normal(np.interp(to_normal(-rate), *self.line))
