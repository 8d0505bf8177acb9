"""A scale for a risk in physical units: the score of a plain field that has the same risk.

On it, a basin's rain or a portfolio's damage has a law of the same simple form as any other risk.
The curvature of its tail comes from the cells' margins and from the function itself, which a few
dozen strong days could not tell.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from xlift.core.normal import from_normal, to_normal
from xlift.core.risk.draws import GOLDEN

SCORES = np.linspace(-6, 9, 151)
# How far a plain field's cells lie from its score. With none, a damage that begins at a threshold
# gets levels three times too common; with twice this, twice too rare.
SCATTER = 0.4
FLAT = 1e-9  # of the range: a smaller rise is rounding


def plain_fields(shape: tuple[int, ...], scores: Iterable[float] = SCORES) -> Iterator[np.ndarray]:
    """One for each of some normal scores, on the uniform scale."""
    pattern = to_normal(-((0.5 + GOLDEN * np.arange(np.prod(shape))) % 1)).reshape(shape)
    return (from_normal(score + SCATTER * pattern) for score in scores)


@dataclass(frozen=True, eq=False)
class Ruler:
    scores: np.ndarray  # normal, rising
    values: np.ndarray  # rising too

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """From the risks of the plain fields. They never fall, and not all are equal."""
        rising = np.flatnonzero(np.diff(values) > FLAT * (values[SCORES < 4][-1] - values[0])) + 1
        kept = np.append(rising[0] - 1, rising)
        return cls(SCORES[kept], values[kept])

    def uniform(self, values: ArrayLike) -> np.ndarray:
        """The lowest value, which is that of a dry day or of no damage, gives -1.

        >>> Ruler.of(np.maximum(10 * SCORES, 0)).uniform([0, 19.6]).round(3)
        array([-1.   , -0.025])
        """
        scores = _continued(values, self.values, self.scores)
        return np.where(np.less_equal(values, self.values[0]), -1.0, from_normal(scores))

    def value(self, uniform: ArrayLike) -> np.ndarray:
        return _continued(to_normal(uniform), self.scores, self.values)

    @property
    def highest(self) -> float:
        """The risk, on the uniform scale, that no field passes."""
        return float(from_normal(self.scores[-1]))


def _continued(at: ArrayLike, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    beyond = np.maximum(np.subtract(at, x[-1]), 0) * (y[-1] - y[-2]) / (x[-1] - x[-2])
    return np.interp(at, x, y) + beyond  # type: ignore[arg-type]
