"""The distribution of one number a year, such as a year's largest loss, and its uncertainty.

The level of period T is the value that one year in T reaches. It is uncertain for three reasons,
whose variances are estimated apart and then added:

- the margins, which differ between the groups of years that share a plausible set of them;
- the record, of which another would have held other storms. That is a Bayesian bootstrap over the
  observed seasons, in which a synthetic year weighs as the product of its seasons' weights;
- the finite number of synthetic years.

All three are linearised. If ψ(i) is the influence of year i on an estimate, then weights w(i) move
that estimate by the mean of w · ψ. `between_variance` turns this into each of the first two.

A level's influence is taken on the scale of log T, from the years' ranks, so that it holds for any
units and any damage function. The interval of the level at T is then the curve itself, between the
periods T · exp(±z · s), where s² is the sum of the variances and z a normal quantile.

A bootstrap cannot imagine a storm unlike any in the record, and so is too sure of long periods. The
first two variances together are therefore at least (1 + log² T) / N, for a record of N seasons.
That is the variance of log T under an exponential tail fitted to the record's N highest peaks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse, special, stats

from xlift.core.risk.distribution import least_log_variance
from xlift.core.risk.exceedance import ROUNDING

TAIL_SHARE = 0.2  # of the years, whose ranks speak for the levels beyond them
N_EXTRAPOLATED = 30  # highest years, whose Pareto tail carries a bound past the last of them
LAST_RANK = 3  # beyond which that tail takes over
SHAPE_BOUNDS = -0.5, 0.5
_GRID = (np.arange(200) + 0.5) / 200  # for the posterior of a standard deviation


@dataclass(frozen=True, eq=False)
class Grouping:
    """Groups of years that share a source of error. A year may be in several."""

    members: sparse.csr_array  # (group, year), of 0 and 1
    scale: np.ndarray  # (group,): from a group's sum of ψ to its part in the standard error

    @classmethod
    def of_margins(cls, draws: np.ndarray) -> Self:
        """Any one set may be the true one, so the variance is that of the groups' mean ψ."""
        members = _membership(draws[:, None])
        return cls(members, 1 / np.sqrt(members.sum(axis=1) * draws.size))

    @classmethod
    def of_seasons(cls, seasons: np.ndarray) -> Self:
        """From (year, block). Each season's weight has a mean and a variance of 1."""
        members = _membership(seasons)
        return cls(members, np.full(members.shape[0], 1 / len(seasons)))

    @property
    def size(self) -> int:
        return self.members.shape[0]

    def between_variance(self, influence: np.ndarray) -> float:
        """The variance that the groups add to an estimate, without their Monte Carlo noise.

        The sum of squares Q = Σ (scale · Σ ψ)² has the mean σ² + v, where v is what it would be if
        the groups were alike. Q - v is often negative when the years are few. So this is the
        posterior median of σ², given Q ~ (σ² + v) · χ²(k) / k and a flat prior on σ. It tends to
        Q - v as the years grow.
        """
        n_years, degrees = influence.size, self.size - 1
        counts = self.members.sum(axis=1)
        squares = np.sum((self.scale * (self.members @ influence)) ** 2)
        noise = influence.var() * np.sum(self.scale**2 * counts * (1 - counts / n_years))
        if not noise > 0:
            return 0.0
        variances = (3 * _GRID) ** 2 * max(squares, noise)
        expected = variances + noise
        log_likelihood = -degrees / 2 * (np.log(expected) + squares / expected)
        posterior = np.cumsum(special.softmax(log_likelihood))
        return float(np.interp(0.5, posterior, variances))


@dataclass(frozen=True, eq=False)
class AnnualCurve:
    """One number for each of some equally likely years. High values are the extremes."""

    values: np.ndarray
    groupings: tuple[Grouping, ...] = ()
    n_observed: float = np.inf  # seasons in the record

    def own_periods(self) -> np.ndarray:
        """The return period of each year's value. Ties share one."""
        return self._period_of(self.values)

    def level(self, period: float) -> float:
        """The highest value that one year in T reaches. It is NaN if there are fewer years."""
        rank = self.values.size / period
        return self._falling[int(np.ceil(rank * (1 - ROUNDING))) - 1] if rank >= 1 else np.nan

    def tail_mean(self, period: float) -> float:
        """The mean of the highest years, which are one in T: the tail value at risk."""
        rank = self.values.size / period
        shares = np.clip(rank - np.arange(self.values.size), 0, 1)
        return float(shares @ self._falling / rank) if rank >= 1 else np.nan

    def level_interval(self, period: float, confidence: float) -> tuple[float, float]:
        if period > self.values.size:
            return np.nan, np.nan
        if period == 1:
            return self._falling[-1], self._falling[-1]
        reach = special.ndtri((1 + confidence) / 2) * self._log_period_error(period)
        # On the Gumbel scale, -log(-log(1 - 1/T)), which is log T in the tail and has no end at 1.
        rates = -np.log1p(-1 / period) * np.exp([reach, -reach])
        lower, upper = (self._extended_level(-1 / np.expm1(-rate)) for rate in rates)
        level = self.level(period)
        return min(lower, level), max(upper, level)

    def tail_mean_interval(self, period: float, confidence: float) -> tuple[float, float]:
        """A tail mean is the level of a longer period, and is taken to be as uncertain as that."""
        mean = self.tail_mean(period)
        if np.isnan(mean):
            return np.nan, np.nan
        own = max(float(self._period_of(np.minimum(mean, self._falling[0]))), period)
        lower, upper = self.level_interval(own, confidence)
        return min(lower, mean), max(upper, mean)

    def mean_interval(self, confidence: float) -> tuple[float, float]:
        """Normal; or lognormal, where no value is negative, as for a loss."""
        mean = self.values.mean()
        variance = self.values.var() / self.values.size + self._shared_variance(self.values - mean)
        reach = special.ndtri((1 + confidence) / 2) * np.sqrt(variance)
        if self._falling[-1] >= 0 and mean > 0:
            return mean * np.exp(-reach / mean), mean * np.exp(reach / mean)
        return mean - reach, mean + reach

    def _log_period_error(self, period: float) -> float:
        """The standard error s.

        Too few years pass a rare level to compare groups by. So a group's tail is taken to be
        exponential on the scale E = log(own period), beyond the highest share p of the years. With
        I for being among those, and L = log(p · T), the influence of a year on log P(passing) is

            ψ = I / p - 1 + L · I · (E + log p - 1) / p
        """
        n_years = self.values.size
        share = max(TAIL_SHARE, 1 / period)
        excess = np.log(share * n_years / (np.arange(n_years) + 0.5))
        by_rank = (excess > 0) * (1 + np.log(share * period) * (excess - 1)) / share
        # Tied years share the mean of their ranks' influences.
        tie, sizes = self._ties
        influence = (np.add.reduceat(by_rank, np.cumsum(sizes) - sizes) / sizes)[tie]
        to_gumbel = -1 / ((period - 1) * np.log1p(-1 / period))
        shared = self._shared_variance(influence - influence.mean()) * to_gumbel**2
        least = least_log_variance(period, self.n_observed)
        return float(np.sqrt(max(shared, least) + (period - 1) / n_years * to_gumbel**2))

    def _shared_variance(self, influence: np.ndarray) -> float:
        return sum(grouping.between_variance(influence) for grouping in self.groupings)

    def _extended_level(self, period: float) -> float:
        """The level; past the last few years, that of a generalised Pareto tail."""
        n_years = self.values.size
        count = min(N_EXTRAPOLATED, n_years - 1)
        if period <= n_years / LAST_RANK or count <= LAST_RANK:
            return self.level(min(period, n_years))
        excess = self._falling[:count] - self._falling[count]
        if not excess.any():
            return self._falling[0]
        # Probability-weighted moments: E[Y] = σ / (1 - ξ), and E[Y · (1 - F)] = σ / (2 · (2 - ξ)).
        mean, weighted = excess.mean(), np.mean(excess * (np.arange(count) + 0.35) / count)
        shape = np.clip(2 - mean / max(mean - 2 * weighted, 1e-9 * mean), *SHAPE_BOUNDS)
        chances = np.array([LAST_RANK, n_years / period]) / count
        start, end = stats.genpareto.isf(chances, shape, scale=mean * (1 - shape))
        return self._falling[LAST_RANK - 1] + end - start

    def _period_of(self, levels: np.ndarray) -> np.ndarray:
        return self.values.size / np.searchsorted(-self._falling, -levels, side="right")

    @cached_property
    def _falling(self) -> np.ndarray:
        return -np.sort(-self.values)

    @cached_property
    def _ties(self) -> tuple[np.ndarray, np.ndarray]:
        """Each year's place among the distinct values, from the highest; and their counts."""
        return np.unique(-self.values, return_inverse=True, return_counts=True)[1:]


def _membership(labels: np.ndarray) -> sparse.csr_array:
    """From each year's labels, as (year, label), to (group, year)."""
    group = np.unique(labels, return_inverse=True)[1].ravel()
    year = np.repeat(np.arange(len(labels)), labels.shape[1])
    return sparse.csr_array((np.ones(group.size), (group, year))).sign()
