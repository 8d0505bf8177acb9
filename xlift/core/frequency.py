"""How often a risk is passed: the extremal coefficient, and return periods from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from xlift.core.events import decluster, observed
from xlift.errors import XliftError


@dataclass(frozen=True, eq=False)
class Frequency:
    """The daily rate of events with a risk above v.

    It is -θ·v above the threshold (section 4.3 of the paper). Below it, where that law does not
    hold, it is the rate counted in the record.
    """

    theta: float
    per_year: float
    n_days: int  # observed, which is what the rates are counted over
    levels: np.ndarray  # rising, and ending with the threshold
    rates: np.ndarray

    @classmethod
    def estimate(
        cls,
        risk: np.ndarray,
        day: np.ndarray,
        per_year: float,
        probability: float,
        duration: int = 1,
    ) -> "Frequency":
        """Estimate from the risk of the event that starts on each day, NaN where there is none.

        Episodes that share a day count once, as the most extreme of them.
        """
        counted = risk[~np.isnan(risk)]
        n_days = int(np.count_nonzero(observed(risk, duration)))
        threshold = np.quantile(counted, 1 - probability)
        # Dry days share the lowest risk, where -θ·v does not hold: stay well clear of them.
        if (wet := counted[counted > counted.min()]).size:
            threshold = max(threshold, np.median(wet))
        peaks = np.sort(risk[decluster(risk, day, duration)])
        passing = np.count_nonzero(peaks > threshold)
        if not passing:
            raise XliftError(
                "The most extreme days all have the same risk, so they cannot be ranked. "
                "If the field is mostly dry, take risk='mean' or 'max'; if those days lie beyond "
                "the endpoint of given margins, fit new ones."
            )
        levels, first = np.unique(peaks[peaks < threshold], return_index=True)
        rates = np.append(peaks.size - first, passing) / n_days
        return cls(
            float(-rates[-1] / threshold), per_year, n_days, np.append(levels, threshold), rates
        )

    @property
    def years(self) -> float:
        return self.n_days / self.per_year

    def period(self, risk: ArrayLike) -> np.ndarray:
        """The return period of a risk, in years."""
        v = np.asarray(risk, float)
        rate = np.where(v < self.levels[-1], np.interp(v, self.levels, self.rates), -self.theta * v)
        return 1 / (rate * self.per_year)

    def level(self, period: ArrayLike) -> np.ndarray:
        """The risk of a return period: v = -1 / (θ · T · days per year)."""
        rate = 1 / (np.asarray(period, float) * self.per_year)
        counted = np.interp(-rate, -self.rates, self.levels)
        return np.where(rate > self.rates[-1], counted, -rate / self.theta)


def draw_period(shortest: float, longest: float, rng: np.random.Generator) -> float:
    """Step 1 of Algorithm 3: a uniform risk between two levels is a uniform rate, 1/T."""
    if shortest == longest:
        return shortest
    return 1 / (1 / shortest - rng.random() * (1 / shortest - 1 / longest))
