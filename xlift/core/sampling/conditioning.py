"""Makes a draw pass through known values without a spike."""

import numpy as np
from scipy.spatial import KDTree

from xlift.core.sampling.scores import semivariance

_N_NEAREST = 8  # known values that bear on one cell


def honour(field: np.ndarray, known: np.ndarray, floor: float) -> np.ndarray:
    """Bend one day's field (y, x) until it meets the known values.

    The sampler has put a close training value at each known cell, so little is left to do unless
    the known value lies at an end of the training range, or beyond. Each residual fades over a
    distance that keeps its slope within the field's own steps. Cells at `floor` stay there.
    """
    given = np.isfinite(known)
    free = (field > floor) & ~given
    result = np.where(given, known, field)
    if not (given.any() and free.any()):
        return result
    residuals = known[given] - field[given]
    step = np.fmax(np.sqrt(2 * semivariance(field, 1)), 1e-9)
    radii = np.minimum(3 * np.abs(residuals) / step, max(field.shape)) + 1

    tree = KDTree(np.argwhere(given))
    ranks = np.arange(min(_N_NEAREST, tree.n)) + 1
    distances, nearest = tree.query(np.argwhere(free), ranks)
    # Weights vanish toward the furthest of the nearest, so no seam shows where that set changes.
    weights = (1 / distances - 1 / (distances[:, -1:] + 1)) ** 2
    fading = np.maximum(1 - (distances / radii[nearest]) ** 2, 0) ** 2
    shift = (weights * fading * residuals[nearest]).sum(axis=1) / weights.sum(axis=1)
    result[free] = np.maximum(field[free] + shift, floor)
    return result
