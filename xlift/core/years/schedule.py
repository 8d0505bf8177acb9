"""Which observed days each synthetic year draws on.

Observed days are numbered year · n_days + day, where n_days is the length of the season. Every
choice below leaves each of them equally likely, on which the quantile mapping relies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xlift.core.lifting.parents import OneEvent
from xlift.core.seeds import generator

BATCH = 25  # years that are drawn together, and that share one set of margins
N_BLOCKS = 3  # observed years in a synthetic one; more would lose the variance between years
SHORTEST_BLOCK = 10  # days
JOIN_WINDOW = 0.75  # of a block's mean length, within which a join falls at random
MOST_SHIFT = 7  # days, so that a storm does not always come on its own date
N_NOISE = 4  # observed years in W, whose sum is then close to normal
N_COMPONENTS = 4  # principal components by which years are matched at a join
LARGEST_GROUP = 64  # of years that are matched among themselves; it bounds the cost
FEWEST_YEARS = 3


class Draw(NamedTuple):
    """The random part of some synthetic years."""

    sources: np.ndarray  # (year, term, day): the observed day of the main term, then of W's terms
    weights: np.ndarray  # (year, term)
    scale: np.ndarray  # (year, day): exp(k · g)


@dataclass(frozen=True, eq=False)
class Schedule:
    successor: np.ndarray  # (day, observed year): what `match_years` gives
    bandwidth: float  # h
    scale_sd: float  # k
    persistence: float  # the lag-one correlation of g, which is that of the anomalies

    def draw(self, years: np.ndarray, seed: int | None) -> Draw:
        """Some years of one batch. Each depends on the seed and its index alone."""
        batch, places = int(years[0]) // BATCH, years % BATCH
        rng = generator(seed, "years", batch)
        n_days, n_observed = self.successor.shape
        day = np.arange(n_days)

        # A shift is reflected at the ends of the season.
        most = min(MOST_SHIFT, n_days // 4)
        shifted = (day + rng.integers(-most, most + 1, (BATCH, 1))) % (2 * n_days)
        shifted = np.minimum(shifted, 2 * n_days - 1 - shifted)
        # Every observed year begins a synthetic one before any begins a second.
        first = OneEvent(np.arange(n_observed), seed).turns(batch * BATCH + np.arange(BATCH))
        chain = [first]
        source_year = np.repeat(first[:, None], n_days, axis=1)
        n_blocks = max(min(N_BLOCKS, n_observed - 1, n_days // SHORTEST_BLOCK), 1)
        for block in range(1, n_blocks):
            along = (block + JOIN_WINDOW * (rng.random(BATCH) - 0.5)) / n_blocks
            join = (along * n_days).astype(int)
            chain.append(self.successor[shifted[np.arange(BATCH), join], chain[-1]])
            source_year = np.where(day >= join[:, None], chain[-1][:, None], source_year)

        # W takes none of those years, so that it is independent of the main term.
        n_noise = min(N_NOISE, n_observed - n_blocks)
        lots = rng.random((BATCH, n_observed))
        np.put_along_axis(lots, np.transpose(chain), 2, axis=1)
        noise_years = np.argsort(lots, axis=1)[:, :n_noise, None]
        noise_days = (day + rng.integers(n_days, size=(BATCH, n_noise, 1))) % n_days
        signs = rng.choice([-1, 1], (BATCH, n_noise))

        g = rng.standard_normal((BATCH, n_days))
        for t in range(1, n_days if self.scale_sd else 0):
            g[:, t] = self.persistence * g[:, t - 1] + np.sqrt(1 - self.persistence**2) * g[:, t]

        main = (source_year * n_days + shifted)[:, None]
        sources = np.hstack([main, noise_years * n_days + noise_days])
        kept = np.full((BATCH, 1), np.sqrt(1 - self.bandwidth**2))
        weights = np.hstack([kept, signs * self.bandwidth / np.sqrt(n_noise)])
        return Draw(
            sources[places].astype(np.int64),
            weights[places].astype(np.float32),
            np.exp(self.scale_sd * g[places]).astype(np.float32),
        )


def match_years(anomalies: np.ndarray) -> np.ndarray:
    """For each day of the season and each observed year, the year that takes over at a join.

    Years are compared by the leading principal components of that day's field, and of the season's
    mean up to that day. So a heatwave tends to go on across a join, and a hot summer to stay hot.
    (The mean of the whole season would look ahead, and inflate the variance between years.) Each
    day's result is the permutation of least total squared distance: every year takes over once.

    Parameters
    ----------
    anomalies
        (year, day, cell), for a sample of the cells.
    """
    n_years, n_days, _ = anomalies.shape
    flat = anomalies.reshape(n_years * n_days, -1).astype(float)
    components = np.linalg.eigh(flat.T @ flat)[1][:, ::-1][:, :N_COMPONENTS]
    daily = anomalies @ components
    both = daily, daily.cumsum(axis=1)
    features = np.concatenate([x / np.maximum(x[..., :1].std(axis=0), 1e-9) for x in both], axis=-1)

    successor = np.empty((n_days, n_years), np.int32)
    for group in np.array_split(np.arange(n_years), -(-n_years // LARGEST_GROUP)):
        # A year is followed by one less than half way round the group, so two joins never return.
        ahead = (group - group[:, None]) % group.size
        barred = np.where((ahead > 0) & (2 * ahead < group.size), 0, np.inf)
        for day in range(n_days):
            own = features[group, day]
            # Rounded, so that no linear algebra library's last digit decides a tie.
            cost = ((own[:, None] - own) ** 2).sum(axis=-1).round(6) + barred
            successor[day, group] = group[scipy.optimize.linear_sum_assignment(cost)[1]]
    return successor
