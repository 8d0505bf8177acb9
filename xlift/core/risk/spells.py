"""From the rate of days past a level to the rate of spells.

Their ratio is the extremal index at that level: one over the mean length of a spell. It is counted
by runs declustering where the record has spells enough. Higher up, spells shorten as those of a
Gaussian series do, in which a day at the normal score z ends its spell with the chance erf(a·z).
A tail fitted to the spells' peaks alone would take that shortening for a heavy tail.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

# Numerical bounds of the table.
HIGHEST_SCORE = 37.0  # whose rate is still a floating-point number
LOWEST_SCORE = 0.1  # at which a may be estimated, since it divides by the score


@dataclass(frozen=True, eq=False)
class Spells:
    log_day_rates: np.ndarray  # rising
    log_spell_rates: np.ndarray  # at the same levels

    @classmethod
    def estimate(cls, events: np.ndarray, peaks: np.ndarray, n_days: int, share: float) -> Self:
        """Tabulate both rates.

        Parameters
        ----------
        events, peaks
            The risks of all events, and of the spells' peaks, each in falling order.
        n_days
            The length of the record.
        share
            Spells are counted up to the level that this share of the days pass. Their length at
            that level gives a.
        """
        passing = np.maximum(np.searchsorted(-events, -peaks, side="right"), 1)
        n_events, last = np.unique(passing[::-1], return_index=True)
        n_spells = peaks.size - last
        start = min(int(np.searchsorted(n_events, share * n_days)), n_events.size - 1)
        score = max(-special.ndtri(min(n_events[start] / n_days, 0.5)), LOWEST_SCORE)
        a = special.erfinv(min(n_spells[start] / n_events[start], 1 - 1e-9)) / score
        scores = np.linspace(HIGHEST_SCORE, score, 400)[:-1]
        modelled = special.log_ndtr(-scores)
        extremal_index = special.erf(a * scores)
        return cls(
            np.append(modelled, np.log(n_events[start:] / n_days)),
            np.append(modelled + np.log(extremal_index), np.log(n_spells[start:] / n_days)),
        )

    def rate_of_spells(self, rate_of_days: ArrayLike) -> np.ndarray:
        return np.exp(np.interp(np.log(rate_of_days), self.log_day_rates, self.log_spell_rates))

    def rate_of_days(self, rate_of_spells: ArrayLike) -> np.ndarray:
        return np.exp(np.interp(np.log(rate_of_spells), self.log_spell_rates, self.log_day_rates))
