"""The ground that each cell of a lattice stands for: halfway to its neighbours, on every side."""

from dataclasses import dataclass

import numpy as np
import pyproj
from scipy.spatial import KDTree

from xlift.core.lattice import Lattice, unwrap
from xlift.data.cf import grid_mapping
from xlift.data.geometry.outline import LON_LAT
from xlift.data.geometry.places import on_sphere
from xlift.data.geometry.space import Space

CORNERS = (-1, -1), (-1, 1), (1, 1), (1, -1)  # towards (row, column), in order round a cell
AGREEMENT = 0.1  # of a step: published longitudes and latitudes are rounded
LEAP = 4  # a step this many times the one before it crosses a gap in the grid


@dataclass(frozen=True, eq=False)
class Frame:
    """The coordinates in which the edges of the cells are straight."""

    centres: np.ndarray  # (cell, 2) in `crs`; or (cell, 3) on the unit sphere, if that is None
    crs: pyproj.CRS | None

    @classmethod
    def of(cls, space: Space) -> "Frame":
        """For cells that have degrees."""
        assert space.degrees is not None
        east, north = np.array(space.degrees, float)
        sphere = on_sphere([east, north])
        if space.lattice is None or space.plane is None:
            return cls(sphere, None)
        if plane_is_degrees(space):
            rows, columns = space.lattice.shape
            if np.unique(east).size * np.unique(north).size <= rows * columns:
                return cls(plane(space, unwrapped=True), pyproj.CRS(LON_LAT))
        elif space.crs is not None and {"x", "y"} <= space.roles.keys():
            attrs = ({**space.attrs_of("x"), **space.attrs_of(role)} for role in "xy")
            frame = cls(plane(space) * [grid_mapping.scale(space.crs, a) for a in attrs], space.crs)
            # The data's own degrees have the last word, as they do for a site or a box.
            apart = np.linalg.norm(on_sphere(frame.degrees(frame.centres)) - sphere, axis=1)
            if not (apart > AGREEMENT * diagonal(sphere, space.lattice)).any():
                return frame
        return cls(sphere, None)

    @property
    def is_lon_lat(self) -> bool:
        return self.crs is not None and self.crs == LON_LAT

    def degrees(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The longitudes and latitudes of points (..., coordinate) of this frame."""
        x, y, *z = np.moveaxis(points, -1, 0)
        if self.crs is None:
            return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z[0], np.hypot(x, y)))
        if self.crs.is_geographic and self.crs.axis_info[0].unit_name == "degree":
            y = np.clip(y, -90, 90)  # a cell on a pole has only one half
        if self.is_lon_lat:
            return x, y
        found = grid_mapping.to_degrees(self.crs).transform(x, y)
        east, north = np.where(np.isfinite(found), found, np.nan)
        return east, north


def plane(space: Space, unwrapped: bool = False) -> np.ndarray:
    """The cells' centres (cell, 2) in the grid's own two coordinates."""
    assert space.plane is not None
    x, y = map(space.along, space.plane)
    return np.column_stack([unwrap(x) if unwrapped else x, y])


def plane_is_degrees(space: Space) -> bool:
    """Whether the grid's own coordinates are longitude and latitude, under any name."""
    if space.plane is None or space.degrees is None:
        return False
    apart = (plane(space) - np.column_stack(space.degrees) + 180) % 360 - 180
    return not (np.abs(apart) > 1e-4).any()


def corners(centres: np.ndarray, lattice: Lattice) -> np.ndarray:
    """(cell, coordinate) to (cell, corner, coordinate). Neighbours share their corners."""
    down, across = _steps(centres, lattice)
    own = np.stack([centres + (down[r] + across[c]) / 2 for r, c in CORNERS], axis=1)
    nodes = np.column_stack(
        [
            (lattice.rows + (r > 0)) * (lattice.shape[1] + 1) + lattice.columns + (c > 0)
            for r, c in CORNERS
        ]
    )
    # On a curved lattice, the four cells round a node each put it in a slightly different place.
    known = np.isfinite(own).all(axis=2)
    sums = [np.bincount(nodes[known], values, nodes.max() + 1) for values in own[known].T]
    counts = np.bincount(nodes[known], minlength=nodes.max() + 1)
    shared = (np.array(sums) / np.maximum(counts, 1)).T[nodes]
    near = _length(shared - own) < _length(own - centres[:, None]) / 2
    return np.where(near[..., None], shared, own)


def diagonal(centres: np.ndarray, lattice: Lattice) -> float:
    """The length across the largest cell."""
    down, across = _steps(centres, lattice)
    lengths = np.array([_length(down[r] + across[c]) for r, c in CORNERS])
    return float(np.max(lengths, initial=0, where=np.isfinite(lengths)))


def _steps(centres: np.ndarray, lattice: Lattice) -> list[dict[int, np.ndarray]]:
    """Along each axis of the lattice, each cell's step to the cell before (-1) and after (1)."""
    image = np.pad(lattice.to_grid(centres.T), [(0, 0), (1, 1), (1, 1)], constant_values=np.nan)
    rows, columns = lattice.rows + 1, lattice.columns + 1
    found = []
    for r, c in (1, 0), (0, 1):
        back, on = (image[:, rows + s * r, columns + s * c].T - centres for s in (-1, 1))
        steps = {-1: _or_mirrored(back, on), 1: _or_mirrored(on, back)}
        alone = np.isnan(steps[1]).any(axis=1)
        if alone.any() and not alone.all():
            nodes = np.column_stack([rows, columns])
            nearest = KDTree(nodes[~alone]).query(nodes[alone])[1]
            for step in steps.values():
                step[alone] = step[~alone][nearest]
        found.append(steps)
    for axis in 0, 1:
        if np.isnan(found[axis][1]).all():  # a single row, whose cells are taken to be square
            other = found[1 - axis][1]
            flat = centres.shape[1] == 2
            turned = other[:, ::-1] * [-1, 1] if flat else np.cross(centres, other)
            found[axis] = {-1: -turned, 1: turned}
    return found


def _or_mirrored(step: np.ndarray, opposite: np.ndarray) -> np.ndarray:
    lacking = np.isnan(_length(step)) | (_length(step) > LEAP * _length(opposite))
    return np.where(lacking[:, None], -opposite, step)


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)
