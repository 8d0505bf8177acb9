"""Carries longitudes and latitudes to the coordinates that a map is drawn in."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xlift.data.cf import grid_mapping
from xlift.data.geometry.places import on_sphere
from xlift.data.geometry.space import Space
from xlift.report.gshhg import Window

TOLERANCE = 0.005  # of the map's side, by which a cell may be misplaced
MOST_CELLS = 2000  # on which a projection is fitted and checked
STEP = 0.01  # degrees, over which a map's scale is measured
MARGIN = 1.3  # on the distance to a map's corners, since the scale varies

Transform = Callable[[np.ndarray], np.ndarray]  # of points (point, 2)


@dataclass(frozen=True, eq=False)
class Projection:
    """Without a `transform`, the map is drawn in longitude and latitude themselves."""

    transform: Transform | None = None
    centre: tuple[float, float] = (0, 0)

    @classmethod
    def of(cls, space: Space, x: np.ndarray, y: np.ndarray) -> "Projection | None":
        """The one that puts the cells at x and y; None if the data do not say where they are."""
        if space.degrees is None:
            return None
        both = np.column_stack([*space.degrees, x, y]).astype(float)
        both = both[np.isfinite(both).all(axis=1)]
        if not both.size:
            return None
        degrees, places = np.hsplit(both[:: 1 + len(both) // MOST_CELLS], 2)
        slack = TOLERANCE * (np.ptp(places, axis=0).max() or 1)
        centre = _centre(degrees)
        candidates = itertools.chain(
            _stated(space, x), (_fitted(degrees, places, centre, degree) for degree in (1, 2, 3, 5))
        )
        for transform in filter(None, candidates):
            # A file's own longitudes may be on another datum, which shifts them by up to a km.
            if np.abs(transform(degrees) - places).max() <= slack:
                return cls(transform, centre)
        return None

    def __call__(self, degrees: np.ndarray) -> np.ndarray:
        """Points (point, 2) on the map. Those that have no place on it are NaN."""
        if self.transform is None:
            return degrees
        places = self.transform(degrees)
        return np.where(np.isfinite(places), places, np.nan)

    def window(self, box: np.ndarray) -> Window:
        """Longitudes and latitudes that cover a map, given as (axis, end)."""
        if self.transform is None:
            (west, east), (south, north) = box.tolist()
            return west, south, east, north
        east, north = self.centre
        middle, beside = self(np.array([[east, north], [east, north - np.copysign(STEP, north)]]))
        furthest = np.hypot(*np.abs(box - middle[:, None]).max(axis=1))
        radius = float(np.fmin(MARGIN * STEP * furthest / np.hypot(*(beside - middle)), 180))
        half = 180.0
        if abs(north) + radius < 90:
            half = np.degrees(np.arcsin(np.sin(np.radians(radius)) / np.cos(np.radians(north))))
        return east - half, max(north - radius, -90), east + half, min(north + radius, 90)


def _centre(degrees: np.ndarray) -> tuple[float, float]:
    x, y, z = on_sphere(degrees.T).mean(axis=0)
    return float(np.degrees(np.arctan2(y, x))), float(np.degrees(np.arctan2(z, np.hypot(x, y))))


def _stated(space: Space, x: np.ndarray) -> list[Transform]:
    """The data's own reference system, in the unit of the map."""
    crs = space.crs
    if crs is None or "x" not in space.roles:
        return []
    own = np.nanmax(np.abs(space.along(space.roles["x"])))
    unit = (np.nanmax(np.abs(x)) / own if own else 1) / grid_mapping.scale(crs, space.attrs_of("x"))
    transformer = grid_mapping.to_degrees(crs)

    def transform(degrees: np.ndarray) -> np.ndarray:
        east, north = degrees.T.tolist()  # as lists, since PROJ takes an array of one for a number
        return unit * np.column_stack(transformer.transform(east, north, direction="INVERSE"))

    return [transform]


def _fitted(
    degrees: np.ndarray, places: np.ndarray, centre: tuple[float, float], degree: int
) -> Transform | None:
    """A polynomial on the stereographic plane, for cells with both positions and no system."""
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    east, north = centre
    axes = on_sphere(([east + 90, east, east], [0, north + 90, north]))

    def plane(points: np.ndarray) -> np.ndarray:
        across, along, up = axes @ on_sphere(points.T).T
        return np.array([across, along]) / np.maximum(1 + up, 1e-9)

    reach = np.abs(plane(degrees)).max() or 1

    def terms(points: np.ndarray) -> np.ndarray:
        across, along = plane(points) / reach
        return np.column_stack([across**i * along**j for i, j in powers])

    weights, _, rank, _ = np.linalg.lstsq(terms(degrees), places, rcond=1e-4)
    if rank < len(powers) or len(places) < 2 * len(powers):
        return None
    return lambda points: terms(points) @ weights
