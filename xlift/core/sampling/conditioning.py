"""Makes a draw pass through known values without a spike."""

import numpy as np
from scipy.spatial import KDTree

from xlift.core.sampling.scores import variogram

_N_NEAREST = 8
_SMALLEST = np.finfo(float).tiny


def honour(field: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Bend one day's field (y, x) on the log scale until it meets the known values.

    The sampler has put a close training value at each known cell, so little is left to do unless
    the known value lies at an end of the training range, or beyond. Each residual fades over a
    distance that keeps its slope within the field's own steps. Dry cells stay dry.
    """
    given = np.isfinite(known)
    free = (field > -1) & ~given
    result = np.where(given, known, field)
    if not (given.any() and free.any()):
        return result
    residuals = np.log(-field[given]) - np.log(-known[given])
    step = np.fmax(np.sqrt(2 * variogram(field, 1)), 1e-9)
    radii = np.minimum(3 * np.abs(residuals) / step, max(field.shape)) + 1

    tree = KDTree(np.argwhere(given))
    ranks = np.arange(min(_N_NEAREST, tree.n)) + 1
    distances, nearest = tree.query(np.argwhere(free), ranks)
    # Weights vanish toward the furthest of the nearest, so no seam shows where that set changes.
    weights = (1 / distances - 1 / (distances[:, -1:] + 1)) ** 2
    fading = np.maximum(1 - (distances / radii[nearest]) ** 2, 0) ** 2
    shift = (weights * fading * residuals[nearest]).sum(axis=1) / weights.sum(axis=1)
    result[free] = np.clip(field[free] * np.exp(np.minimum(-shift, 700)), -1, -_SMALLEST)
    return result
