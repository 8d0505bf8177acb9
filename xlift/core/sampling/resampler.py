"""Direct Sampling on flat cells: the lattice is put on going in, and taken off coming out."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.spatial import KDTree

from xlift.core.lattice import Lattice
from xlift.core.sampling.options import Sampling
from xlift.core.sampling.sampler import Sampler

# Takes training events (event, day, cell) and any known values; gives a field and its sources.
Draw = Callable[[np.ndarray, np.random.Generator, np.ndarray | None], tuple[np.ndarray, np.ndarray]]

# Cells over which an adjustment dies out toward a conditioning value, and a fitted map beyond the
# edge of the data. A judgement, and not tuned.
TAPER_CELLS = 8.0


@dataclass(frozen=True, eq=False)
class Resampler:
    """Where the training cells and the simulated cells are, and how to sample between them."""

    training: Lattice
    target: Lattice
    active: np.ndarray  # which target cells to fill
    origin: tuple[int, int]  # of the target lattice, on the training lattice
    options: Sampling
    covariates: tuple[tuple[float, np.ndarray, np.ndarray], ...] = ()
    known: np.ndarray | None = None  # (day, target cell); NaN where free

    def prepare(self, present: np.ndarray, uniform: bool = False) -> Draw:
        """A function that samples from any events whose values are `present`, (event, day, cell).

        The values are real numbers, or with `uniform` scores on that scale.
        A source is a flat index into (event, day, cell), or -1 where nothing was copied.
        """
        sampler = Sampler(
            self.training.to_grid(present, False),
            self.target.to_grid(self.active, False),
            self.options,
            origin=self.origin,
            covariates=self.covariates,
        )
        index = self.training.to_grid(np.arange(present.size).reshape(present.shape), -1).ravel()
        on_grid = sampler.draw_uniform if uniform else sampler.draw

        def draw(
            training: np.ndarray, rng: np.random.Generator, known: np.ndarray | None
        ) -> tuple[np.ndarray, np.ndarray]:
            known = None if known is None else self.target.to_grid(known)
            field, source = map(
                self.target.gather, on_grid(self.training.to_grid(training), rng, known)
            )
            return field, np.where(source < 0, -1, index[source])

        return draw

    def nearest(self, filled: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each target cell: the nearest of the `filled` training cells, and how far it is."""
        cells = np.flatnonzero(filled)
        here = np.column_stack([self.training.rows, self.training.columns])[cells]
        there = np.column_stack([self.target.rows, self.target.columns]) + self.origin
        if np.array_equal(here, there[self.active]):  # the usual case, which needs no search
            return cells[np.maximum(np.cumsum(self.active) - 1, 0)], np.zeros(len(there))
        distance, found = KDTree(here).query(there)
        return cells[found], distance

    def same_cells(self, filled: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """The target's cells and their training cells, if the target covers the `filled` ones."""
        nearest, distance = self.nearest(filled)
        there = np.flatnonzero(self.active & (distance == 0))
        return (there, nearest[there]) if there.size == np.count_nonzero(filled) else None

    def taper(self) -> np.ndarray | None:
        """How far each value may be adjusted: 0 where it is known, rising smoothly to 1."""
        if self.known is None:
            return None
        distance = scipy.ndimage.distance_transform_edt(
            np.isnan(self.target.to_grid(self.known)), (TAPER_CELLS / 2, 1, 1)
        )
        return -np.expm1(-self.target.gather(distance) / TAPER_CELLS)
