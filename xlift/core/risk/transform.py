"""A normal scale for a risk in physical units, such as a basin's rain or a portfolio's damage.

A few dozen exceedances cannot tell how the tail of such a risk curves. The cells' margins and the
function itself can. So the risk is evaluated on reference fields, whose normal scores are

    z_i = s + SCATTER · e_i

for a grid of levels s and one fixed standard normal pattern e. That gives a rising table from s to
the physical risk. Its inverse turns each day's risk into a score, whose distribution is then fitted
as that of any other risk is.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from xlift.core.normal import from_normal, to_normal
from xlift.core.risk.draws import GOLDEN

SCORES = np.linspace(-6, 9, 151)  # the levels s; the last has a daily chance of 1e-19
# Tuned on damages that begin at a threshold: with 0 their levels are three times too common, and
# with twice this, twice too rare.
SCATTER = 0.4
ROUNDING = 1e-9  # of the table's range: a smaller rise counts as none


def reference_fields(
    shape: tuple[int, ...], scores: Iterable[float] = SCORES
) -> Iterator[np.ndarray]:
    """The reference field (layer, cell) of each level s, on the uniform scale.

    Steps of the golden ratio spread the pattern evenly over the normal distribution.
    """
    pattern = to_normal(-((0.5 + GOLDEN * np.arange(np.prod(shape))) % 1)).reshape(shape)
    return (from_normal(score + SCATTER * pattern) for score in scores)


@dataclass(frozen=True, eq=False)
class RiskTransform:
    """The table. Between its rows it is linear, and beyond the last it goes on straight."""

    scores: np.ndarray  # rising
    values: np.ndarray  # the physical risk at each, strictly rising

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """From the reference fields' risks at SCORES. They never fall, and not all are equal."""
        ordinary_range = values[SCORES < 4][-1] - values[0]
        rising = np.flatnonzero(np.diff(values) > ROUNDING * ordinary_range) + 1
        kept = np.append(rising[0] - 1, rising)
        return cls(SCORES[kept], values[kept])

    def to_uniform(self, values: ArrayLike) -> np.ndarray:
        """V = Φ(s) - 1. The lowest value, which is that of a dry day or of no damage, gives -1.

        >>> RiskTransform.of(np.maximum(10 * SCORES, 0)).to_uniform([0, 19.6]).round(3)
        array([-1.   , -0.025])
        """
        scores = _interpolated(values, self.values, self.scores)
        return np.where(np.less_equal(values, self.values[0]), -1.0, from_normal(scores))

    def to_physical(self, uniform: ArrayLike) -> np.ndarray:
        """The physical risk that has some V."""
        return _interpolated(to_normal(uniform), self.scores, self.values)

    @property
    def highest(self) -> float:
        """The V that no field passes."""
        return float(from_normal(self.scores[-1]))


def _interpolated(at: ArrayLike, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    beyond = np.maximum(np.subtract(at, x[-1]), 0) * (y[-1] - y[-2]) / (x[-1] - x[-2])
    return np.interp(at, x, y) + beyond  # type: ignore[arg-type]
