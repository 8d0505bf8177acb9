"""Gives a draw from one image the range and the steepness of that image.

One image offers few good matches. So a draw misses the image's peak, and has seams where two
parts of it were drawn from places that do not fit together.
"""

import numpy as np

from xlift.core.lattice import Lattice
from xlift.runtime.compiled import kernel

ROUNDS = 2  # of easing; each hands an excess on by one cell

Pairs = tuple[np.ndarray, np.ndarray]


def neighbours(lattice: Lattice, present: np.ndarray) -> list[Pairs]:
    """The pairs of values of a field (day, cell) that adjoin in time, in y and in x."""
    index = lattice.to_grid(
        np.where(present, np.arange(present.size).reshape(present.shape), -1), -1
    )
    found = []
    for axis in range(3):
        along = np.moveaxis(index, axis, 0)
        both = (along[:-1] >= 0) & (along[1:] >= 0)
        found.append((along[:-1][both], along[1:][both]))
    return found


def matched(
    field: np.ndarray,
    pairs: list[Pairs],
    image: np.ndarray,
    gradient_reference: np.ndarray,
    image_pairs: list[Pairs],
    fixed: np.ndarray | None = None,
) -> np.ndarray:
    """Hold a field to the values of an image and to the steps of another, in turn.

    If some values are `fixed`, they stay, and the others need not be the image's.
    """
    values = [np.sort(day[~np.isnan(day)]) for day in image]
    field = _quantile_mapped(field, values) if fixed is None else field
    limits: list[tuple[np.ndarray, ...]] = [
        (
            behind,
            ahead,
            _limits(
                field.take(ahead) - field.take(behind),
                gradient_reference.take(b) - gradient_reference.take(a),
            ),
        )
        for (behind, ahead), (a, b) in zip(pairs, image_pairs, strict=True)
        if behind.size and a.size
    ]
    if fixed is not None:
        return _gradients_limited(field, 2 * limits, ~fixed.ravel())
    return _gradients_limited(_quantile_mapped(_gradients_limited(field, limits), values), limits)


def _quantile_mapped(field: np.ndarray, values: list[np.ndarray]) -> np.ndarray:
    """Each day's values, in the field's order.

    A field of fewer cells need not hold all that the image does, and moves only part of the way.
    """
    result = field.copy()
    for day, wanted in zip(result, values, strict=True):
        cells = np.flatnonzero(~np.isnan(day))
        order = cells[np.argsort(day[cells], kind="stable")]
        firmness = min(order.size / wanted.size, 1) ** 2
        day[order] += firmness * (_at_ranks(wanted, order.size) - day[order])
    return result


def _limits(steps: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """For each step, the allowed one of the same rank; for the gentler half, their median."""
    allowed, limits = _at_ranks(np.sort(np.abs(allowed)), steps.size), np.empty(steps.size)
    limits[np.argsort(np.abs(steps), kind="stable")] = np.maximum(allowed, allowed[steps.size // 2])
    return limits


def _gradients_limited(
    field: np.ndarray, limits: list[tuple[np.ndarray, ...]], free: np.ndarray | None = None
) -> np.ndarray:
    """Where a step passes its limit, its two cells share the excess, as far as they are free."""
    values = field.flatten()
    free = np.ones(values.size, bool) if free is None else free
    for behind, ahead, limit in limits * ROUNDS:
        _limit_gradients(values, behind, ahead, limit, free)
    return values.reshape(field.shape)


@kernel("void(float64[::1], int64[::1], int64[::1], float64[::1], boolean[::1])", fastmath=False)
def _limit_gradients(
    values: np.ndarray, behind: np.ndarray, ahead: np.ndarray, limit: np.ndarray, free: np.ndarray
) -> None:
    half = np.empty(limit.size)
    for i in range(limit.size):
        step = values[ahead[i]] - values[behind[i]]
        half[i] = (step - min(max(step, -limit[i]), limit[i])) / 2
    for i in range(limit.size):
        values[ahead[i]] -= half[i] * free[ahead[i]]
    for i in range(limit.size):
        values[behind[i]] += half[i] * free[behind[i]]


def _at_ranks(ordered: np.ndarray, size: int) -> np.ndarray:
    if size == ordered.size:
        return ordered
    return np.interp(
        (np.arange(size) + 0.5) * ordered.size / size - 0.5, np.arange(ordered.size), ordered
    )
