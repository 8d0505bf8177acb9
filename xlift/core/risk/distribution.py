"""The distribution of the risk: how often each level is passed, and return periods from that.

With λ(v) the number of events a day whose risk V passes v, the return period of v is

    T(v) = 1 / (λ(v) · days per year)

Up to a threshold, λ is counted in the record. Above it, λ follows a fitted tail.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from xlift.core.normal import expected_at_ranks, from_normal, to_normal
from xlift.core.risk.declustering import decluster, observed, spells
from xlift.core.risk.spells import Spells
from xlift.errors import XliftError

# Both were tuned on synthetic heat, wind and rain whose return periods are known.
LONG_RECORD = 3500  # days, about thirty summers; a longer record can afford a higher threshold
SLOPE_PENALTY = 0.2  # holds the Gaussian tail's slope to 1, about as one more event would
# How far that tail bends toward its curve. The whole way is right under the true margins, but the
# predictive ones add caution of their own. Tuned on the maxima of six synthetic worlds.
BEND = 0.5

FLOOR_PERIODS = np.logspace(0, 9, 181)  # years, at which a floor under the levels is tabulated


def least_log_variance(period: ArrayLike, n_years: float) -> np.ndarray:
    """The least variance that an estimate of log T is granted, from a record of N years.

    A bootstrap cannot imagine a storm unlike any in the record, and so is too sure of long periods.
    An exponential tail that is fitted to the N highest peaks has (1 + log² T) / N. A period under a
    year is counted, and has the Poisson variance T / N.
    """
    return (np.minimum(period, 1) + np.log(np.maximum(period, 1)) ** 2) / n_years


@dataclass(frozen=True)
class Counting:
    """How a series of risks is counted."""

    per_year: float  # days in a year of the record
    probability: float  # the share of days from which θ is estimated
    duration: int = 1  # days in an event; events that share a day count once, as the strongest
    unit: float = 1.0  # see `RiskFunctional.unit`
    gap: int = 0  # to count spells: exceedances up to so many days apart are one; 0 counts days
    bends: bool = True  # see `GaussianTail`; a store of format 2 keeps its straight line

    def peaks(self, risk: np.ndarray, day: np.ndarray) -> np.ndarray:
        """The positions at which the events that count start, most extreme first."""
        if not self.gap:
            return decluster(risk, day, self.duration)
        threshold = np.nanquantile(risk, 1 - self.probability)
        return spells(risk, day, self.duration - 1 + self.gap, float(threshold))


@dataclass(frozen=True, eq=False)
class RiskDistribution(ABC):
    """λ(v), empirical up to a threshold. A subclass gives the tail above it."""

    counting: Counting
    n_days: int  # on which an event could have been seen
    levels: np.ndarray  # the observed v, rising, and last the threshold
    rates: np.ndarray  # λ at those
    exceedances: np.ndarray  # the risks of the events above the threshold, rising
    spells: Spells | None = None  # turns λ into the rate of spells, if those are counted
    floor: np.ndarray | None = None  # at FLOOR_PERIODS, the least that -log(-v) may be

    @classmethod
    def estimate(cls, risk: np.ndarray, day: np.ndarray, counting: Counting) -> Self:
        """Decluster the series, count the rates up to the threshold, and keep the exceedances.

        Parameters
        ----------
        risk
            (time,): V of the event that starts on each day; NaN where there is none.
        day
            (time,): the days' numbers in the calendar, rising.
        """
        present = risk[~np.isnan(risk)]
        n_days = int(np.count_nonzero(observed(risk, counting.duration)))
        threshold = np.quantile(present, 1 - cls.tail_share(counting.probability, n_days))
        # Dry days share the lowest risk, where no law of extremes holds: stay well clear of them.
        if (wet := present[present > present.min()]).size:
            threshold = max(threshold, np.median(wet))
        events = np.sort(risk[decluster(risk, day, counting.duration)])
        exceedances = events[events > threshold]
        if not exceedances.size:
            raise XliftError(
                "The most extreme days all have the same risk, so they cannot be ranked. "
                "If the field is mostly dry, take risk='mean' or 'max'; if those days lie beyond "
                "the endpoint of given margins, fit new ones."
            )
        levels, first = np.unique(events[events < threshold], return_index=True)
        rates = np.append(events.size - first, exceedances.size) / n_days
        of_days = cls(counting, n_days, np.append(levels, threshold), rates, exceedances)
        if not counting.gap:
            return of_days
        peaks = risk[counting.peaks(risk, day)]
        # Spells are counted as far as the median exceedance, and modelled beyond.
        counted = exceedances.size / n_days / 2
        return replace(of_days, spells=Spells.estimate(events[::-1], peaks, n_days, counted))

    @staticmethod
    def tail_share(probability: float, n_days: int) -> float:
        """The share of days that lie above the threshold."""
        return probability

    @property
    def years(self) -> float:
        """The length of the record."""
        return self.n_days / self.counting.per_year

    def period(self, risk: ArrayLike) -> np.ndarray:
        """T(v), in years."""
        v = np.asarray(risk, float)
        threshold = self.levels[-1]
        counted = np.interp(v, self.levels, self.rates)
        rate = np.where(v < threshold, counted, self._tail_rate(np.maximum(v, threshold)))
        if self.spells:
            rate = self.spells.rate_of_spells(rate)
        period = 1 / (rate * self.counting.per_year)
        if self.floor is None:
            return period
        most = np.interp(-np.log(-v), self.floor, np.log(FLOOR_PERIODS), right=np.inf)
        return np.minimum(period, np.exp(most))

    def level(self, period: ArrayLike) -> np.ndarray:
        """The return level: the v for which T(v) is a given number of years."""
        rate = 1 / (np.asarray(period, float) * self.counting.per_year)
        if self.spells:
            rate = self.spells.rate_of_days(rate)
        at_threshold = self.rates[-1]
        counted = np.interp(-rate, -self.rates, self.levels)
        fitted = self._tail_level(np.minimum(rate, at_threshold))
        level = np.where(rate > at_threshold, counted, fitted)
        if self.floor is None:
            return level
        least = np.interp(np.log(period), np.log(FLOOR_PERIODS), self.floor, left=0)
        return np.maximum(level, -np.exp(-least))

    @abstractmethod
    def _tail_rate(self, risk: np.ndarray) -> np.ndarray:
        """λ(v), for v above the threshold."""

    @abstractmethod
    def _tail_level(self, rate: np.ndarray) -> np.ndarray:
        """The v above the threshold that has a given λ."""


class ParetoTail(RiskDistribution):
    """λ(v) = -θ·v, with a constant extremal coefficient θ (section 4.3 of the paper)."""

    @property
    def theta(self) -> float:
        """The empirical estimate at the threshold u: -λ(u) / u."""
        return float(-self.rates[-1] / self.levels[-1])

    def _tail_rate(self, risk: np.ndarray) -> np.ndarray:
        return -self.theta * risk

    def _tail_level(self, rate: np.ndarray) -> np.ndarray:
        return -rate / self.theta


class GaussianTail(RiskDistribution):
    """The risk's normal score R is a straight line in the normal quantile of its rate:

        R = Φ⁻¹(1 + v / unit) = a + b · Φ⁻¹(1 - λ)

    A single cell has a = 0 and b = 1. A lower slope is a field whose extremes cover less ground as
    they grow, so that its θ keeps falling, as it does in a Gaussian field.

    A risk that any of many places can set off, such as the maximum, has θ = λ / (1 - Φ(R)) above 1.
    Its θ counts the independent places, and in a Gaussian field that grows as a power of R. So
    beyond the exceedances, the line bends toward the curve θ ∝ R^d that has the same tangent.
    """

    @staticmethod
    def tail_share(probability: float, n_days: int) -> float:
        """A slope takes twice the days that θ does. Their number grows as n_days^(2/3)."""
        return min(2 * probability, 0.5) * min(LONG_RECORD / n_days, 1) ** (1 / 3)

    @cached_property
    def line(self) -> tuple[np.ndarray, np.ndarray]:
        """Points (quantile, R): the threshold, the mean of the exceedances, and more far out.

        The slope is a ridge regression on the exceedances' normal quantile plot, shrunk toward 1.
        That line passes through their mean. Below it, a segment joins the counted rates.
        """
        scores = to_normal(self.exceedances[::-1] / self.counting.unit)
        quantiles = expected_at_ranks(np.arange(scores.size), self.n_days)
        x, y = quantiles - quantiles.mean(), scores - scores.mean()
        slope = ((x * y).sum() + SLOPE_PENALTY) / ((x * x).sum() + SLOPE_PENALTY)
        onward = _bent if self.counting.bends else _straight
        far_quantiles, far_scores = onward(quantiles.mean(), scores.mean(), slope)
        threshold = to_normal(self.levels[-1] / self.counting.unit)
        return (
            np.append(to_normal(-self.rates[-1]), far_quantiles),
            np.append(threshold, far_scores),
        )

    def _tail_rate(self, risk: np.ndarray) -> np.ndarray:
        quantiles, scores = self.line
        return -from_normal(np.interp(to_normal(risk / self.counting.unit), scores, quantiles))

    def _tail_level(self, rate: np.ndarray) -> np.ndarray:
        quantiles, scores = self.line
        return self.counting.unit * from_normal(np.interp(to_normal(-rate), quantiles, scores))


def _straight(quantile: float, score: float, slope: float) -> tuple[np.ndarray, np.ndarray]:
    """The line that goes on from one point (quantile, R)."""
    onward = np.array([0, 100])
    return quantile + onward, score + slope * onward


def _bent(quantile: float, score: float, slope: float) -> tuple[np.ndarray, np.ndarray]:
    """The same, moved toward θ ∝ R^d by BEND · (1 - 1/θ), so that a single cell stays straight.

    With h the normal hazard φ / (1 - Φ), the tangents agree at d = R · (h(R) - h(quantile) / b).
    """
    if not score > quantile > 0:
        return _straight(quantile, score, slope)
    both = np.array([score, quantile])
    log_chances = special.log_ndtr(-both)
    hazards = np.exp(-(both**2) / 2 - log_chances) / np.sqrt(2 * np.pi)
    log_theta = log_chances[1] - log_chances[0]
    power = score * (hazards[0] - hazards[1] / slope)
    curve = score + np.append(0, np.geomspace(0.05, 100, 80))
    log_rates = log_theta + power * np.log(curve / score) + special.log_ndtr(-curve)
    quantiles = -special.ndtri_exp(log_rates)
    straight = score + slope * (quantiles - quantile)
    return quantiles, straight + BEND * -np.expm1(-log_theta) * (curve - straight)
