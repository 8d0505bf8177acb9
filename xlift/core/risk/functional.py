"""The risk functional: one number that says how extreme a field is as a whole."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xlift.core.risk.named import RISKS
from xlift.errors import XliftError


@dataclass(frozen=True, eq=False)
class RiskFunctional:
    """The risk V = -1 / r(-1/U) of a field of uniform scores U (section 4.2 of the paper).

    -1/U has standard Pareto margins, and r is homogeneous: r(a·x) = a·r(x). The paper calls r the
    summary functional. V is negative, and nearer 0 the more extreme the field is.

    This class takes r of the scores. `PhysicalFunctional` takes it of the values in their own
    units, and so needs margins and dates; the methods that pass those do nothing here.

    Attributes
    ----------
    function
        r: a name in `RISKS`, the level of a quantile, or the user's function of a 1-D array.
    weights
        (cell,): each cell's weight in r. The cells whose weight is not 0 *decide* the risk.
    min_coverage
        The share of the weight that must have data, on each day, for a field to have a risk.
    layers
        How many of a field's layers enter r. Any further ones are companions.
    """

    function: str | float | Callable[[np.ndarray], float]
    weights: np.ndarray
    min_coverage: float = 0.8
    layers: int | None = None

    def __call__(self, uniform: np.ndarray) -> float:
        """The risk of a field (cell) or episode (day, cell); NaN if too many cells are absent."""
        uniform = np.atleast_2d(uniform)[: self.layers]
        pareto = -1 / uniform.take(self._cells, axis=1)
        present = ~np.isnan(pareto)
        if not present.all() and not self.covers(uniform).all():
            return np.nan
        if callable(self.function):
            summary = float(self.function(pareto.ravel()))
            return -1 / summary if summary > 0 else np.nan
        values = pareto[present]
        shares = self._shares[None].repeat(len(pareto), axis=0)[present]
        if callable(level := self._summary):
            return float(-1 / level(values, shares, pareto.size))
        if self._even:
            return float(-1 / np.quantile(values, level))
        return -1 / weighted_quantile(values, shares, level)

    def of_transformed(
        self, rising: Callable[[np.ndarray], np.ndarray], scores: np.ndarray
    ) -> float:
        """The risk of `rising(scores)`. A quantile needs that function at two values alone."""
        if self._level is not None:
            own = scores[: self.layers].take(self._cells, axis=1).ravel()
            if not np.isnan(own).any():
                *ends, part = _around(own, self._level)
                low, high = -1 / rising(np.array(ends))
                return float(-1 / _between(low, high, part))
        return self(rising(scores))

    def covers(self, uniform: np.ndarray) -> np.ndarray:
        """Which days of (day, cell) have enough of the weight present to be judged."""
        present = (~np.isnan(uniform) * self.weights).sum(axis=-1)
        return present >= (self.min_coverage - 1e-12) * self.weights.sum()

    def of_windows(self, uniform: np.ndarray, duration: int) -> np.ndarray:
        """The risk of each run of `duration` rows in (time, cell)."""
        uniform = np.ascontiguousarray(uniform)
        risks = np.full(max(len(uniform) - duration + 1, 0), np.nan)
        if duration == 1 and (level := self._level) is not None:
            # The usual risk takes all its whole days at once, which makes resampling affordable.
            own = uniform if self.weights.all() else uniform.take(self._cells, axis=1)
            low, high, part = _around(own, level)  # the Pareto scale keeps the order
            whole = ~np.isnan(own).any(axis=1)
            risks[whole] = -1 / _between(-1 / low, -1 / high, part)[whole]
        for start in np.flatnonzero(np.isnan(risks)):
            risks[start] = self(uniform[start : start + duration])
        return risks

    def of_days(
        self, values: np.ndarray, margins: Any, when: Any, climate: Any, duration: int
    ) -> np.ndarray:
        """The risk, as results state it, of each run of `duration` days of values (cell, time).

        `when` holds the days' decimal years, and `climate` any value that replaces the covariate
        of the margins' trend.
        """
        return self.of_windows(margins.to_uniform(values, when, climate).T, duration)

    def to_uniform(self, levels: Any) -> np.ndarray:
        """V, from the risk as results state it. The two differ only for a physical risk."""
        return np.asarray(levels)

    def to_physical(self, risks: Any) -> np.ndarray:
        """The risk as results state it, from V."""
        return np.asarray(risks)

    def with_margins(self, margins: Any, when: Any) -> "RiskFunctional":
        """The functional for scenarios that take their values from some margins, on some dates."""
        return self

    def refitted(self, margins: Any) -> "RiskFunctional":
        """As it would be with margins from other years: without the cells that they cannot fit."""
        weights = self.weights * np.asarray(margins.fitted)
        if not weights.any():
            raise XliftError("No cell that decides the risk could be fitted.")
        return dataclasses.replace(self, weights=weights)

    def on_cells(self, cells: np.ndarray) -> "RiskFunctional":
        """The functional for fields cut down to some cells, which include all that decide it."""
        return dataclasses.replace(self, weights=self.weights[cells])

    def require_reach(self, level: float, period: str, when: Any) -> None:
        """Refuse a level that no field can have. Scores have none."""

    def unit(self, duration: int) -> float:
        """1 / r(1, ..., 1): a field of `duration` layers, all at the score U, has V = unit · U."""
        if isinstance(self._summary, float):  # a quantile
            return 1.0
        return -self(np.full((duration, self.weights.size), -1.0))

    def probe(self, duration: int) -> float:
        """Check the function on one fixed field, and return a risk by which to know it again."""
        field = -np.random.default_rng(0).uniform(0.01, 1, (duration, self.weights.size))
        try:
            homogeneous = np.isclose(self(field / 7), self(field) / 7, rtol=1e-6, atol=0)
        except Exception as error:
            raise XliftError(
                f"The risk function failed on a 1-D array of {duration * self._cells.size} "
                f"values ({type(error).__name__}: {error}). It must take one, and return a number."
            ) from error
        if not homogeneous:
            raise XliftError(
                "The risk function must be positive and homogeneous, r(a·x) = a·r(x), as a "
                "mean or a norm is. This one is not, so its return periods would mean nothing."
            )
        return self(field)

    @property
    def allows_subsampling(self) -> bool:
        """Whether a random sample of the cells has about the same risk as all of them."""
        if isinstance(self.function, str):
            return RISKS[self.function].allows_subsampling
        return not callable(self.function) and 0 < self.function < 1

    @property
    def n_variables(self) -> int:
        """How many variables enter r: the main one, and perhaps its companions."""
        return 1

    @property
    def independent_of_grid(self) -> bool:
        """Whether r means the same on more or fewer cells, as a mean does and a sum does not."""
        return not callable(self.function) and self.function != "sum"

    @cached_property
    def weight_sign(self) -> np.ndarray:
        """1 for the cells that raise the risk as they rise, and -1 for those that lower it."""
        return np.sign(self.weights)

    @cached_property
    def _summary(self) -> Any:
        return RISKS[self.function].summary if isinstance(self.function, str) else self.function

    @cached_property
    def _level(self) -> float | None:
        """Which quantile of the scores the risk is, if it is one with equal weights."""
        return self._summary if self._even and isinstance(self._summary, float) else None

    @cached_property
    def _cells(self) -> np.ndarray:
        return np.flatnonzero(self.weights)

    @cached_property
    def _shares(self) -> np.ndarray:
        return self.weights[self._cells]

    @cached_property
    def _even(self) -> bool:
        return bool(np.ptp(self._shares) == 0)


def _around(values: np.ndarray, level: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The values on either side of a quantile, and how far between them it lies."""
    below, part = divmod(level * (values.shape[-1] - 1), 1)
    split = np.partition(values, int(below))[..., int(below) :]
    return split[..., 0], split[..., 1:].min(axis=-1) if part else split[..., 0], part


def _between(low: np.ndarray, high: np.ndarray, part: float) -> np.ndarray:
    return low + part * (high - low) if part else low


def weighted_quantile(values: np.ndarray, weights: np.ndarray, level: float) -> float:
    """Each value stands at the middle of its weight. Equal weights give `numpy.quantile`.

    >>> weighted_quantile(np.array([1.0, 2.0, 4.0]), np.ones(3), 0.75)
    3.0
    """
    order = np.argsort(values, kind="stable")
    middles = np.cumsum(weights[order]) - weights[order] / 2
    place = (1 - level) * middles[0] + level * middles[-1]
    return float(np.interp(place, middles, values[order]))
