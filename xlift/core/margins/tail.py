"""The excesses over the threshold, and the paper's estimators of their shape.

Excesses travel as a pair of (cell, k) arrays: sizes in falling order, and weights. A weight of 0
is padding, and one above 1 stands for several values.
"""

import math

import numpy as np

from xlift.core.margins.arrays import INDEX, MATRIX, VECTOR
from xlift.runtime.compiled import kernel

SUMMARY = 48  # weighted values that stand for any number of excesses


def total(values: np.ndarray) -> np.ndarray:
    """Row sums taken in order, so that padding, which depends on the chunk, changes no bit."""
    return np.cumsum(values, axis=1)[:, -1]


def summarize(excess: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At most SUMMARY excesses: the largest as they are, and the others as means of groups."""
    summary = np.zeros((2, len(excess), SUMMARY))
    _summarize(excess, weight, summary)
    return summary[0], summary[1]


@kernel(f"void({MATRIX}, {MATRIX}, float64[:, :, ::1])")
def _summarize(excess: np.ndarray, weight: np.ndarray, summary: np.ndarray) -> None:
    for cell in range(excess.shape[0]):
        n = excess.shape[1]
        while n > 0 and weight[cell, n - 1] == 0:
            n -= 1
        i, spare = 0, n - SUMMARY if n > SUMMARY else 0
        for group in range(n - spare):
            along = group / (SUMMARY - 1)
            mass = moment = 0.0
            while i <= group + spare * along * along * along:
                mass += weight[cell, i]
                moment += weight[cell, i] * excess[cell, i]
                i += 1
            summary[0, cell, group], summary[1, cell, group] = moment / mass, mass


def log_moment_shape(relative: np.ndarray, weight: np.ndarray, estimator: str) -> np.ndarray:
    """Hill's estimator, or the moment estimator of Dekkers, Einmahl and de Haan.

    `relative` holds the excesses over the distance from the data's origin to the threshold.
    """
    logs = np.log1p(relative)
    first, second = (total(weight * power) / total(weight) for power in (logs, logs * logs))
    return first if estimator == "hill" else first + 1 - 0.5 / (1 - first * first / second)


def likelihood_shape(
    relative: np.ndarray, weight: np.ndarray, bounds: tuple[float, ...]
) -> np.ndarray:
    """The most likely shape within bounds, for excesses in units of a scale that is held fixed."""
    shape = np.full(len(relative), np.nan)
    _maximize(relative, weight, np.count_nonzero(weight, axis=1), np.array(bounds, float), shape)
    return shape


@kernel(f"void({MATRIX}, {MATRIX}, {INDEX}, {VECTOR}, float64[::1])")
def _maximize(
    excess: np.ndarray, weight: np.ndarray, count: np.ndarray, bounds: np.ndarray, out: np.ndarray
) -> None:
    # Newton's method on the score, kept inside a bracket that shrinks at every step.
    for cell in range(excess.shape[0]):
        low, high = -1 / excess[cell, 0], bounds[1]
        if count[cell] == 0 or not low < high:
            continue
        low = bounds[0] if bounds[0] > low else low
        shape = 0.0 if low < 0 < high else (low + high) / 2
        for _ in range(80):
            score = curvature = 0.0
            for i in range(count[cell]):
                z = excess[cell, i]
                x = shape * z
                ratio = z / (1 + x)
                if abs(x) < 1e-3:  # the closed forms cancel
                    first = z * z * (1 / 2 - x * (2 / 3 - x * 3 / 4))
                    second = z * z * z * (x * 3 / 2 - 2 / 3)
                else:
                    first = (math.log(1 + x) / shape - ratio) / shape
                    second = (ratio * ratio - 2 * first) / shape
                score += weight[cell, i] * (first - ratio)
                curvature += weight[cell, i] * (second + ratio * ratio)
            low, high = (shape, high) if score > 0 else (low, shape)
            step = -score / curvature
            if not (curvature < 0 and low <= shape + step <= high):
                step = (low + high) / 2 - shape
            shape += step
            if abs(step) < 1e-10:
                break
        # A maximum on a bound is only approached.
        for bound in bounds[0], bounds[1]:
            shape = bound if abs(shape - bound) < 1e-9 else shape
        out[cell] = shape
