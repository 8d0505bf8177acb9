"""Where the cells of any layout lie on a map, and how their positions are written."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable

from xlift.core.lattice import Lattice
from xlift.data.cf import units
from xlift.data.geometry.places import as_text
from xlift.data.geometry.space import Space
from xlift.report import backdrop, style
from xlift.report.projections import Projection

MOST_NAMES = 12  # of stations, written beside them

Writer = Callable[[float], str]


@dataclass(frozen=True, eq=False)
class Ground:
    """Where a layout's cells lie on a map."""

    x: np.ndarray  # of the cells' edges on a lattice, and else of the cells themselves
    y: np.ndarray
    lattice: Lattice | None
    aspect: float  # the length of a unit of y over that of a unit of x
    writers: tuple[Writer, Writer]  # of the positions along each axis
    projection: Projection | None  # None if the data do not say where on Earth they are
    names: Sequence[str] = ()

    @classmethod
    def of(cls, space: Space) -> "Ground":
        x, y, aspect, writers = _positions(space)
        projection = Projection() if writers[0] is _longitude else Projection.of(space, x, y)
        if (lattice := space.lattice) is None:
            return cls(x, y, None, aspect, writers, projection, _names(space))
        if corners := _corners(x, y, lattice):
            return cls(*corners, lattice, aspect, writers, projection)
        # Around a pole or over a seam, longitude jumps between neighbours: draw the grid itself.
        rows, columns = (np.arange(size + 1) - 0.5 for size in lattice.shape)
        projection = Projection.of(space, lattice.columns, lattice.rows)
        return cls(columns, rows, lattice, 1.0, (_plain, _plain), projection)

    def draw(self, panel: Axes, values: np.ndarray, scale: ScalarMappable) -> None:
        """Colour each cell by its value."""
        look: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm}
        if self.lattice:
            image = np.ma.masked_invalid(self.lattice.to_grid(values.astype(float)))
            panel.pcolorfast(self.x, self.y, image, **look)
            return
        look |= {"edgecolors": "#333", "linewidths": 0.3, "zorder": backdrop.STATIONS}
        panel.scatter(self.x, self.y, self.mark, values, marker="o", **look)
        west, east = self.box[0]
        for name, x, y in zip(self.names, self.x, self.y, strict=False):
            # A name near the edge of the map runs inward.
            side = ("left", "center", "right")[int(np.nan_to_num(3 * (x - west) / (east - west)))]
            beside: dict[str, Any] = {"xytext": (0, 7), "textcoords": "offset points"}
            panel.annotate(name, (x, y), ha=side, fontsize=7, in_layout=False, **beside)

    @property
    def mark(self) -> float:
        """The area of a station's mark, in square points."""
        return float(np.clip(1500 / self.x.size, 6, 110))

    @property
    def box(self) -> np.ndarray:
        """West and east, then south and north; with room around scattered points."""
        box = np.array([[np.nanmin(axis), np.nanmax(axis)] for axis in (self.x, self.y)])
        if self.lattice:
            return box
        scale = np.array([1, self.aspect])
        sides = np.ptp(box, axis=1) * scale
        alone = 100 if self.writers[0] is _kilometres else 1  # around one point: about a degree
        half = (
            np.maximum(sides, 0.6 * (sides.max() or alone)) * (0.75 if self.names else 0.55) / scale
        )
        return box.mean(axis=1, keepdims=True) + np.outer(half, [-1, 1])


def _positions(space: Space) -> tuple[np.ndarray, np.ndarray, float, tuple[Writer, Writer]]:
    """Each cell's place: in x and y if those are measures, else in degrees, else by its number."""
    pairs = [
        [space.roles.get(role, "") for role in pair]
        for pair in (("x", "y"), ("longitude", "latitude"))
    ]
    plane, globe = (pair if space.coords.keys() >= set(pair) else None for pair in pairs)
    unit = str(space.coords[plane[0]].attrs.get("units", "")) if plane else ""
    if globe and (plane in (None, globe) or (unit in ("", "1") and space.crs is None)):
        x, y = map(space.along, globe)
        return x, y, _stretch(y), (_longitude, _latitude)
    if plane:
        x, y = map(space.along, plane)
        if unit.startswith("degree"):  # on a rotated grid
            return x, y, _stretch(y), (_degrees, _degrees)
        if kilometres := units.factor({"units": unit}, "km"):
            return x * kilometres, y * kilometres, 1.0, (_kilometres, _kilometres)
        return x, y, 1.0, (_plain, _plain)
    if space.lattice:
        return space.lattice.columns, space.lattice.rows, 1.0, (_plain, _plain)
    return np.arange(space.size), np.zeros(space.size), 1.0, (_plain, lambda _: "")


def _stretch(latitude: np.ndarray) -> float:
    middle = (np.nanmin(latitude) + np.nanmax(latitude)) / 2
    return 1 / max(float(np.cos(np.radians(middle))), 0.05)


def _corners(
    x: np.ndarray, y: np.ndarray, lattice: Lattice
) -> tuple[np.ndarray, np.ndarray] | None:
    """The cells' edges: along each axis if rows and columns are straight, else at every corner."""
    across, along = _straight(x, lattice.columns), _straight(y, lattice.rows)
    if across is not None and along is not None:
        # A single row is as tall as its cells are wide.
        step = max(np.diff(axis).max(initial=0) for axis in (across, along))
        return _edges(across, step), _edges(along, step)
    x, y = lattice.to_grid(np.array([x, y], float))
    jump = max(np.abs(np.diff(x, axis=axis)).max(initial=0) for axis in (0, 1))
    if min(lattice.shape) < 2 or not np.isfinite(x + y).all() or jump > max(90, np.ptp(y)):
        return None
    return _edges(_edges(x).T).T, _edges(_edges(y).T).T


def _straight(values: np.ndarray, index: np.ndarray) -> np.ndarray | None:
    """The rising coordinate of each row or column, if all its cells have the same."""
    held, first = np.unique(index, return_index=True)
    line = np.interp(np.arange(held[-1] + 1), held, values[first])
    step = np.diff(line).min(initial=np.inf)
    return line if step > 0 and np.abs(line[index] - values).max() <= 0.1 * step else None


def _edges(centres: np.ndarray, step: float = 1) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-step, step]) / 2
    outer = np.concatenate([2 * centres[:1] - centres[1:2], centres])
    outer = np.concatenate([outer, 2 * centres[-1:] - centres[-2:-1]])
    return (outer[1:] + outer[:-1]) / 2


def _names(space: Space) -> list[str]:
    texts = [n for n, c in space.coords.items() if c.ndim and c.dtype.kind in "OSUT"]
    if not texts or space.size > MOST_NAMES:
        return []
    return [as_text(name)[:20] for name in space.per_cell(texts[0])]


def _plain(value: float) -> str:
    return style.number(round(value, 9), 7)


def _kilometres(value: float) -> str:
    return f"{_plain(value)} km"


def _degrees(value: float) -> str:
    return f"{_plain(value)}°"


def _longitude(value: float) -> str:
    east = (value + 180) % 360 - 180
    return _degrees(abs(east)) + ("" if east % 180 == 0 else "E" if east > 0 else "W")


def _latitude(value: float) -> str:
    return _degrees(abs(value)) + ("" if value == 0 else "N" if value > 0 else "S")
