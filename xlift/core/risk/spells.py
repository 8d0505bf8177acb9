"""From the rate of days past a level to the rate of spells, which is lower by their length."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

FARTHEST = 37.0  # a normal score whose rate is still a number
LEAST = 0.1  # of the score at which the counting ends


@dataclass(frozen=True, eq=False)
class Spells:
    days: np.ndarray  # the logarithms of daily rates, rising
    spells: np.ndarray  # those of the spells that they make

    @classmethod
    def of(cls, events: np.ndarray, peaks: np.ndarray, n_days: int, share: float) -> Self:
        """From the risks of all events and of the spells' peaks, each in falling order.

        Up to the level that `share` of the days pass, both are counted. Beyond it spells shorten
        as those of a Gaussian series do: a day at the score z ends its spell with the chance
        erf(a·z), where a is set by their length at that level. A law fitted to the peaks alone
        takes that shortening for a heavy tail, and makes a 100-year level a 200-year one.
        """
        passing = np.maximum(np.searchsorted(-events, -peaks, side="right"), 1)
        counts, last = np.unique(passing[::-1], return_index=True)
        spells = peaks.size - last
        start = min(int(np.searchsorted(counts, share * n_days)), counts.size - 1)
        score = max(-special.ndtri(min(counts[start] / n_days, 0.5)), LEAST)
        a = special.erfinv(min(spells[start] / counts[start], 1 - 1e-9)) / score
        scores = np.linspace(FARTHEST, score, 400)[:-1]
        beyond = special.log_ndtr(-scores)
        return cls(
            np.append(beyond, np.log(counts[start:] / n_days)),
            np.append(beyond + np.log(special.erf(a * scores)), np.log(spells[start:] / n_days)),
        )

    def rate(self, of_days: ArrayLike) -> np.ndarray:
        return np.exp(np.interp(np.log(of_days), self.days, self.spells))

    def of_days(self, rate: ArrayLike) -> np.ndarray:
        return np.exp(np.interp(np.log(rate), self.spells, self.days))
