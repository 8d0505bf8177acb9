"""Quantile mapping between the predictive tail and the plug-in tail, above a field's own level.

The predictive tail averages over every Pareto tail that the data leave possible, and far out the
heaviest of them takes over. That allowance is needed for the level R of the field as a whole. But
one field is under one true tail, so a cell that stands above R should rise from there as a single
Pareto tail does: the plug-in one, at the posterior means of scale and shape.

With g the map from plug-in scores to predictive ones, a score z > R becomes g(z - R + g⁻¹(R)).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

KNOTS = np.arange(0, 10.25, 0.25)  # the plug-in scores at which g is tabulated
LEAST_SLOPE = 0.3  # of g, or a bounded tail would end in a plateau; tuned on synthetic heat
BEYOND = 100.0  # a score that no field reaches, to which the table is continued


@dataclass(frozen=True, eq=False)
class TailQuantileMap:
    predictive: np.ndarray  # g at the KNOTS

    def to_plug_in(self, scores: np.ndarray, risk_score: float) -> np.ndarray:
        plug_in, predictive = self._meeting_at(risk_score)
        return _mapped_above(risk_score, scores, predictive, plug_in)

    def to_predictive(self, scores: np.ndarray, risk_score: float) -> np.ndarray:
        plug_in, predictive = self._meeting_at(risk_score)
        return _mapped_above(risk_score, scores, plug_in, predictive)

    def _meeting_at(self, level: float) -> tuple[np.ndarray, np.ndarray]:
        """The table, with its plug-in side moved so that the level maps to itself."""
        plug_in, predictive = self._table
        return plug_in + level - np.interp(level, predictive, plug_in), predictive

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        plug_in = np.hstack([-BEYOND, KNOTS, BEYOND])
        slopes = np.clip(np.diff(self.predictive) / np.diff(KNOTS), LEAST_SLOPE, 1)
        rises = np.diff(plug_in) * np.hstack([1, slopes, slopes[-1]])
        return plug_in, np.append(0, rises.cumsum()) - BEYOND


def _mapped_above(level: float, scores: np.ndarray, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    result = scores.copy()
    high = scores > level
    result[high] = np.interp(scores[high], old, new)
    return result
