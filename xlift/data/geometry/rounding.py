"""Whether two sets of labels or positions are the same, but for how they were written."""

import numpy as np

from xlift.data.cf import names

SINGLE = 2e-7  # the relative error of single precision
NOISE = 1e-4  # of a cell: what adding up steps in single precision leaves
ROUNDING = 0.05  # of a cell; a grid that is further off is another grid


def same(a: np.ndarray, b: np.ndarray) -> bool:
    """Whether two coordinates agree, to the decimals of the coarser.

    >>> same(np.array([0.125, 0.375]), np.array([0.12, 0.38])), same(np.arange(2), np.arange(1, 3))
    (True, False)
    """
    if a.dtype.kind not in "fiu" or b.dtype.kind not in "fiu":
        return all(x == y or names.normal(x) == names.normal(y) for x, y in _pairs(a, b))
    if np.allclose(a, b, rtol=SINGLE, atol=1e-9, equal_nan=True):
        return True
    known = np.isfinite(a)
    if (known != np.isfinite(b)).any():
        return False
    cell = _spacing(a.astype(float))
    a, b = a[known].astype(float), b[known].astype(float)
    # Whole degrees are a grid's own steps, and not a rounding of it.
    coarsest = 0.01 if np.abs(a).max() <= 360 else 1.0
    digit = min(max(_last_digit(a), _last_digit(b)), coarsest)
    slack = max(min(0.999 * digit, ROUNDING * (cell or np.inf)), min(NOISE * cell, coarsest / 2))
    return bool(np.allclose(a, b, rtol=SINGLE, atol=slack))


def _pairs(a: np.ndarray, b: np.ndarray) -> zip:
    return zip(a.ravel().tolist(), b.ravel().tolist(), strict=True)


def _spacing(values: np.ndarray) -> float:
    """The usual step between neighbours, along the axis where it is largest; 0 if there is none."""
    steps = (np.abs(np.diff(values, axis=axis)) for axis in range(values.ndim))
    return max((float(np.median(s[s > 0])) for s in steps if (s > 0).any()), default=0.0)


def _last_digit(values: np.ndarray) -> float:
    """The worth of the last decimal that some numbers use."""
    for decimals in range(7):
        if np.allclose(values, values.round(decimals), rtol=SINGLE / 2, atol=0):
            return 10.0**-decimals
    return 0.0
