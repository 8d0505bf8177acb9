"""Places points on a regular lattice, when they lie on one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

MAX_NODES = 50_000_000
MAX_NODES_PER_POINT = 100  # emptier than this, points are scattered rather than gridded
TOLERANCE = 0.05  # of a step: published coordinates are rounded


@dataclass(frozen=True)
class Lattice:
    """The row and column of each cell on a lattice of some shape."""

    rows: np.ndarray
    columns: np.ndarray
    shape: tuple[int, int]

    def to_grid(self, values: np.ndarray, fill: float | bool = np.nan) -> np.ndarray:
        """(..., cell) to (..., row, column)."""
        outer, size = values.shape[:-1], self.shape[0] * self.shape[1]
        images = np.full((*outer, size), fill, np.result_type(values, fill))
        images[..., self._nodes] = values
        return images.reshape(*outer, *self.shape)

    def gather(self, images: np.ndarray) -> np.ndarray:
        """(..., row, column) to (..., cell)."""
        return images.reshape(*images.shape[:-2], self.shape[0] * self.shape[1])[..., self._nodes]

    def adjoining(self) -> np.ndarray:
        """(2, pair): the cells that are next to each other in a column, and then in a row."""
        index = self.to_grid(np.arange(self.rows.size), -1)
        pairs = np.hstack([[along[:-1].ravel(), along[1:].ravel()] for along in (index, index.T)])
        return pairs[:, (pairs >= 0).all(axis=0)]

    @cached_property
    def _nodes(self) -> np.ndarray | slice:
        nodes = self.rows * self.shape[1] + self.columns
        return slice(nodes.size) if np.array_equal(nodes, np.arange(nodes.size)) else nodes


def regular_axis(coordinate: np.ndarray) -> tuple[np.ndarray, float] | None:
    """Each value's index on the coarsest regular axis that holds them all, and that axis's step.

    >>> regular_axis(np.array([600.0, 760.0, 840.0]))
    (array([0, 2, 3]), 80.0)
    """
    values = np.asarray(coordinate, float)
    if not np.isfinite(values).all():
        return None
    levels = np.unique(values)
    gaps = np.diff(levels)
    # Values a rounding error apart are one level.
    real = gaps > 2e-7 * np.abs(levels).max()
    if not real.any():
        return np.zeros(values.size, np.int64), 1.0
    step = np.median(gaps[real & (gaps < 1.5 * gaps[real].min())])
    steps = np.rint(gaps / step).sum()
    if steps > MAX_NODES:
        return None
    step = (levels[-1] - levels[0]) / steps
    exact = (values - levels[0]) / step
    index = np.rint(exact).astype(np.int64)
    return (index, float(step)) if np.abs(exact - index).max() <= TOLERANCE else None


def from_points(x: np.ndarray, y: np.ndarray) -> Lattice | None:
    """The lattice of some points, or None if they are scattered. Nothing large is allocated."""
    across, along = regular_axis(x), regular_axis(y)
    if across is None or along is None:
        return None
    columns, rows = across[0], along[0]
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if shape[0] * shape[1] > min(MAX_NODES, MAX_NODES_PER_POINT * x.size):
        return None
    nodes = rows * (shape[1] + 1) + columns
    # A few stations with round coordinates fit some lattice by chance, but seldom touch on it.
    touching = np.isin(nodes + 1, nodes) | np.isin(nodes + shape[1] + 1, nodes)
    if np.unique(nodes).size < x.size or touching.sum() < max(2, x.size / 4):
        return None
    return Lattice(rows, columns, shape)


def unwrap(longitude: np.ndarray) -> np.ndarray:
    """Longitudes made continuous, by cutting the circle at its widest gap.

    >>> unwrap(np.array([179.0, -179.0, -177.0]))
    array([179., 181., 183.])
    """
    values = np.asarray(longitude, float)
    levels = np.unique(values[np.isfinite(values)])
    gaps = np.diff(levels)
    if (
        not gaps.size
        or gaps.max() <= 1.5 * (360 - (levels[-1] - levels[0]))
        or np.ptp(levels) >= 360
    ):
        return values
    return np.where(values <= levels[gaps.argmax()], values + 360, values)
