"""Season and trend: regressions that carry each day to the record's average conditions.

A value is x = location(t) + exp(log_scale(t)) · (z - centre), where z is stationary. In a cell
with dry days the location stays at the dry threshold, and the odds of a wet day vary instead.

Products go through two small kernels instead of BLAS, whose sums depend on threads and shapes.
"""

from dataclasses import dataclass

import numpy as np

from xlift.core.margins.arrays import MATRIX, Arrays, doubles
from xlift.runtime.compiled import kernel

COEFFICIENTS = ("centre", "location", "log_scale", "wet_log_odds")
# Fixed counts, so that a cell's fit does not depend on the cells beside it.
SCALE_ITERATIONS, ODDS_ITERATIONS = 5, 8
OUTLIER = 20.0  # residuals count as at most this many times the usual size
DRY_WEIGHT = 0.002  # pulls a season without rain toward the average, where nothing else would
RIDGE = 1e-9  # harmonics are nearly collinear over a few months


@dataclass(frozen=True)
class LocationScale:
    """How some days differ from average conditions, as (cell, day). Empty if they do not."""

    terms: tuple[np.ndarray, np.ndarray, np.ndarray] | None = None  # centre, location, scale
    wetness: np.ndarray | None = None  # the chance of a wet day, over its average

    @classmethod
    def at(cls, margins: Arrays, basis: np.ndarray | None) -> "LocationScale":
        if basis is None:
            return cls()
        scale = np.exp(expand(margins["log_scale"], basis))
        terms = margins["centre"][:, None], expand(margins["location"], basis), scale
        varies = np.abs(margins["wet_log_odds"]).max(axis=1, keepdims=True) > 0
        if "wet_probability" not in margins or not varies.any():
            return cls(terms)
        wet = _logistic(expand(margins["wet_log_odds"], basis))
        return cls(terms, np.where(varies, wet / margins["wet_probability"][:, None], 1.0))

    def remove(self, values: np.ndarray) -> np.ndarray:
        if self.terms is None:
            return values
        centre, location, scale = self.terms
        return centre + (values - location) / scale

    def restore(self, values: np.ndarray) -> np.ndarray:
        if self.terms is None:
            return values
        centre, location, scale = self.terms
        return location + (values - centre) * scale


def fit_location_scale(values: np.ndarray, edge: np.ndarray, basis: np.ndarray) -> Arrays:
    """Least squares for the location, then a log-linear fit to the size of the residuals."""
    present, wet = ~np.isnan(values), values > edge[:, None]
    bounded, weight = edge > -np.inf, np.where(wet, 1.0, DRY_WEIGHT * present)
    centre = np.where(bounded, edge, _mean(values, wet))
    anomaly = np.where(wet, values - centre[:, None], 0)
    gram = _gram(weight, basis)
    location = np.where(bounded[:, None], 0, _solve(gram, project(anomaly, basis)))
    excess = np.abs(anomaly - expand(location, basis))
    location[:, 0] += centre

    # A gamma regression by Fisher scoring, started from least squares on the logarithms.
    excess = np.where(wet, excess / np.maximum(_mean(excess, wet), 1e-300)[:, None], 1)
    log_scale = _solve(gram, project(weight * np.log(excess + 0.1), basis))
    for _ in range(SCALE_ITERATIONS):
        ratio = np.minimum(excess * np.exp(-expand(log_scale, basis)), OUTLIER)
        log_scale += _solve(gram, project(weight * (ratio - 1), basis))
    log_scale[:, 0] -= _mean(expand(log_scale, basis), wet)

    odds = np.zeros_like(location)
    if (mixed := (wet != present).any(axis=1)).any():
        odds[mixed] = _wet_log_odds(wet[mixed], present[mixed], basis)
    return {"centre": centre, "location": location, "log_scale": log_scale, "wet_log_odds": odds}


def _wet_log_odds(wet: np.ndarray, present: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """A logistic regression, by Newton's method."""
    target = DRY_WEIGHT / 2 + (1 - DRY_WEIGHT) * wet
    odds = np.zeros((len(wet), len(basis)))
    for _ in range(ODDS_ITERATIONS):
        chance = _logistic(expand(odds, basis))
        gram = _gram(present * chance * (1 - chance), basis)
        odds += _solve(gram, project(present * (target - chance), basis))
    return odds


def _mean(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    return np.where(used, values, 0).sum(axis=1) / np.maximum(used.sum(axis=1), 1)


def _logistic(odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-np.clip(odds, -30, 30)))


def _gram(weight: np.ndarray, basis: np.ndarray) -> np.ndarray:
    gram = np.zeros((len(weight), len(basis), len(basis)))
    for k, term in enumerate(basis):
        gram[:, k, k:] = gram[:, k:, k] = project(weight * term, basis[k:])
    diagonal = np.arange(len(basis))
    gram[:, diagonal, diagonal] *= 1 + RIDGE
    gram[:, diagonal, diagonal] += 1e-100  # an empty cell
    return gram


def _solve(gram: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve(gram, right[..., None])[..., 0]


def project(values: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(cell, day) and (term, day) to (cell, term)."""
    out = np.empty((len(values), len(basis)))
    _project(doubles(values), doubles(basis), out)
    return out


def expand(coefficients: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """(cell, term) and (term, day) to (cell, day)."""
    out = np.zeros((len(coefficients), basis.shape[1]))
    _expand(doubles(coefficients), doubles(basis), out)
    return out


@kernel(f"void({MATRIX}, {MATRIX}, float64[:, ::1])")
def _expand(coefficients: np.ndarray, basis: np.ndarray, out: np.ndarray) -> None:
    for cell in range(out.shape[0]):
        for term in range(basis.shape[0]):
            factor = coefficients[cell, term]
            for day in range(basis.shape[1]):
                out[cell, day] += factor * basis[term, day]


@kernel(f"void({MATRIX}, {MATRIX}, float64[:, ::1])")
def _project(values: np.ndarray, basis: np.ndarray, out: np.ndarray) -> None:
    for cell in range(out.shape[0]):
        for term in range(basis.shape[0]):
            total = 0.0
            for day in range(basis.shape[1]):
                total += values[cell, day] * basis[term, day]
            out[cell, term] = total
