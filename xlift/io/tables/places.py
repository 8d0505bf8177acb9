"""The layout of a table's places: a full lattice, or a list of stations."""

import collections
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xlift.core import lattice as lattices
from xlift.core.lattice import Lattice
from xlift.data.geometry.space import Space
from xlift.errors import XliftError, note, warn
from xlift.io import projection
from xlift.io.tables.points import Points
from xlift.io.tables.variables import (
    SAFRAN_CREDIT,
    SAFRAN_CRS,
    SAFRAN_STEP,
    is_safran,
    safran_scale,
)

MAX_OUTLIER_ROWS = 0.05  # of the rows that a place usually has
MAX_SAFRAN_NODES = 100_000  # five times the real lattice
NAMES = {"longitude": "lon", "latitude": "lat"}
ATTRS: dict[str, dict[str, Any]] = {
    "x": {"standard_name": "projection_x_coordinate", "axis": "X"},
    "y": {"standard_name": "projection_y_coordinate", "axis": "Y"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "altitude": {"long_name": "altitude"},
}


@dataclass
class Layout:
    sizes: dict[str, int]
    places: np.ndarray  # (dimension, point): each point's index
    labels: xr.Dataset  # the coordinates, and fields that have no time
    attrs: dict[str, Any] = field(default_factory=dict)  # for each variable
    n_places: int = 0  # fewer than the points, where some are one place


class Places:
    """Arranges points, of which each is a place of its own."""

    def __init__(self, points: Points) -> None:
        self.points = points
        self.header = points.header
        self.plane = points.plane

    def layout(self, files: list[tuple[str, np.ndarray]]) -> Layout:
        """Arrange the points, given the names of the files and the points of each."""
        values = {role: np.array(found) for role, found in self.points.values.items()}
        if is_safran(self.header):
            return self._safran(values, files)
        if not self.plane or "station" in values:
            return self._listed(values, "station")
        x, y = self._spanning(values)
        lattice = lattices.from_points(x, y)
        _require_one_lattice(x, y, lattice, files)
        if lattice and "x" in values and "longitude" in values:
            layout = self._listed(values, "cell")  # the gaps of a lattice would have no longitude
        elif lattice:
            layout = self._gridded(values | dict(zip(self.plane, (x, y), strict=True)), lattice)
        else:
            layout = self._listed(values, "station")
            if self.header.where[self.plane[0]].index >= 0:  # and not from the titles of sites
                note(
                    layout.attrs,
                    "read-as-stations",
                    f"The {x.size:,} places do not lie on a lattice, and are read as stations.",
                )
        self._warn_of_outliers(x, y, lattice, layout.attrs)
        return layout

    def _warn_of_outliers(
        self, x: np.ndarray, y: np.ndarray, joint: Lattice | None, attrs: dict[str, Any]
    ) -> None:
        """Warn of a few rows that alone keep the others from their lattice."""
        rows = self.points.rows
        usual = np.flatnonzero(rows > max(1, MAX_OUTLIER_ROWS * np.median(rows)))
        if not rows.size / 2 < usual.size < rows.size:
            return
        own = lattices.from_points(x[usual], y[usual])
        if own and _spans(joint, usual) != own.shape:
            rare = np.setdiff1d(np.arange(rows.size), usual)
            outlier = rare[(np.isin(x[rare], x[usual]) & np.isin(y[rare], y[usual])).argmin()]
            warn(
                attrs,
                "off-lattice",
                f"{self.points.cited(outlier)} is off the lattice of the other places, so they are "
                f"read as {'a finer lattice' if joint else 'stations'}. Correct its rows.",
            )

    def _spanning(self, values: dict[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        x, y = (values[role] for role in self.plane)
        if self.plane[0] == "longitude":
            x = lattices.unwrap(x)
            x = x - 360 if x.max() > 360 else x  # 359, 0, 1 become -1, 0, 1
        return x, y

    def _safran(self, values: dict[str, np.ndarray], files: list[tuple[str, np.ndarray]]) -> Layout:
        """The spacing is known, so even a few cells far apart get their true places."""
        xy = np.array([values["x"], values["y"]]) * safran_scale(values["y"])
        middle = np.sort(xy)[:, [xy.shape[1] // 2]]
        steps = (xy - middle) / SAFRAN_STEP
        index = np.rint(steps) - np.rint(steps).min(axis=1, keepdims=True)
        off = np.abs(steps - np.rint(steps)).max(axis=0) > 1e-6
        vast = np.prod(index.max(axis=1) + 1) > max(MAX_SAFRAN_NODES, 4 * xy.shape[1])
        if off.any() or vast:
            outlier = int(np.abs(steps).max(axis=0).argmax() if vast else off.argmax())
            name = next(name for name, points in files if outlier in points)
            raise XliftError(
                f"{name}: {self.points.spelled(outlier)} is {'far outside' if vast else 'off'} the "
                "8 km grid of the other SAFRAN points. Correct or remove its rows, from line "
                f"{self.points.lines[outlier]:,}."
            )
        columns, rows = index.astype(np.int64)
        lattice = Lattice(rows, columns, (int(rows.max()) + 1, int(columns.max()) + 1))
        own = {role: found for role, found in values.items() if role == "altitude"}
        layout = self._gridded(own | {"x": xy[0], "y": xy[1]}, lattice)
        labels = layout.labels.assign_coords(crs=projection.mapping(projection.parse(SAFRAN_CRS)))
        labels["x"].attrs["units"] = labels["y"].attrs["units"] = "m"
        layout.attrs["grid_mapping"] = "crs"
        probe = xr.DataArray(np.empty(lattice.shape), labels.coords, ("y", "x"), attrs=layout.attrs)
        for role, degrees in zip(NAMES, Space.of(probe).degrees or (), strict=True):
            labels.coords[NAMES[role]] = ("y", "x"), degrees.reshape(lattice.shape), ATTRS[role]
        layout.labels = labels.assign_attrs(SAFRAN_CREDIT)
        return layout

    def _gridded(self, values: dict[str, np.ndarray], lattice: Lattice) -> Layout:
        labels = xr.Dataset()
        places = np.array([lattice.rows, lattice.columns], np.int32)
        dims = [NAMES.get(role, role) for role in reversed(self.plane)]
        for dim, role, index in zip(dims, reversed(self.plane), places, strict=True):
            known, first = np.unique(index, return_index=True)
            axis = np.interp(np.arange(known[-1] + 1), known, values[role][first])
            labels.coords[dim] = dim, axis, self._attrs(role)
        if "altitude" in values:
            altitude = self.header.where["altitude"].name
            labels[altitude] = dims, lattice.to_grid(values["altitude"]), self._attrs("altitude")
        return Layout(dict(zip(dims, lattice.shape, strict=True)), places, labels)

    def _listed(self, values: dict[str, np.ndarray], dim: str) -> Layout:
        # Sorted, so that the order of the rows does not matter.
        keys = [role for role in ("station", *reversed(self.plane)) if role in values]
        order = np.lexsort([values[role] for role in reversed(keys)])
        labels = xr.Dataset()
        layout = Layout({dim: order.size}, np.argsort(order).astype(np.int32)[None], labels)
        positions = set(zip(*(self.points.values[role] for role in self.plane), strict=True))
        if self.plane and (shared := order.size - len(positions)):
            note(
                layout.attrs,
                "shared-position",
                f"{shared:,} stations share a position with one of another name.",
            )
        for role, found in values.items():
            if role == "station":
                labels.coords[dim] = dim, _distinct(found[order].tolist(), layout.attrs)
            elif role == "altitude":
                labels[self.header.where[role].name] = dim, found[order], self._attrs(role)
            else:
                attrs = {key: value for key, value in self._attrs(role).items() if key != "axis"}
                labels.coords[NAMES.get(role, role)] = dim, found[order], attrs
        return layout

    def _attrs(self, role: str) -> dict[str, Any]:
        units = self.header.where[role].units
        return ({"units": units} if units else {}) | ATTRS[role]


def _distinct(names: list[str], attrs: dict[str, Any]) -> np.ndarray:
    """Station names, numbered where one stands for several positions."""
    seen: collections.Counter[str] = collections.Counter()
    labels = []
    for name in names:
        seen[name] += 1
        labels.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    if moved := [name for name, count in seen.items() if count > 1]:
        note(
            attrs,
            "stations-split",
            f"{len(moved):,} station names, such as {moved[0]}, come with several positions. "
            "Each position is a series of its own, since they are far apart or give different "
            "values on one day. If a file revises another, give overlap.",
        )
    return np.array(labels, object)


def _spans(lattice: Lattice | None, points: np.ndarray) -> tuple[int, int] | None:
    """The rows and the columns of a lattice that some of its points reach over."""
    if lattice is None:
        return None
    return np.ptp(lattice.rows[points]) + 1, np.ptp(lattice.columns[points]) + 1


def _require_one_lattice(
    x: np.ndarray, y: np.ndarray, joint: Lattice | None, files: list[tuple[str, np.ndarray]]
) -> None:
    """Files may cover different parts of a lattice, but not lattices that interleave or clash."""
    grids = [(n, p, own) for n, p in files if (own := lattices.from_points(x[p], y[p]))]
    for name, points, own in grids[1:] + grids[:1] if grids[1:] else []:
        if _spans(joint, points) != own.shape:
            other = next(n for n, p, _ in grids if not np.array_equal(p, points))
            raise XliftError(f"{name}: Its grid is not that of {other}. Give files of one grid.")
