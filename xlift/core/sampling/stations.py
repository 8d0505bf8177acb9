"""Scattered cells, between which there is no lattice to resample on."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree


class Stations(NamedTuple):
    places: np.ndarray  # (cell, axis)
    active: np.ndarray  # which cells a scenario must fill

    def nearest_present(self, field: np.ndarray) -> np.ndarray:
        """For each value of a field (layer, cell), a flat index: its own, unless it is absent.

        An absent value points to the nearest station that has one in the same layer.
        """
        source = np.arange(field.size).reshape(field.shape)
        for layer, absent in enumerate(np.isnan(field)):
            holes = np.flatnonzero(absent & self.active)
            present = np.flatnonzero(~absent)
            if holes.size and present.size:
                nearest = KDTree(self.places[present]).query(self.places[holes])[1]
                source[layer, holes] = source[layer, present[nearest]]
        return source
