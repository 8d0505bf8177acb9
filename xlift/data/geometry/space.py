"""The user's spatial layout: flattened to cells on the way in, and restored on the way out."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xlift.core import lattice as lattices
from xlift.core.lattice import Lattice
from xlift.data.cf import axes, grid_mapping, names, units
from xlift.data.dask.labels import read
from xlift.data.geometry import rounding
from xlift.errors import XliftError

Array = Any  # of NumPy or of Dask

RESULT_DIMS = ("event", "realization", "day", "return_period")
MAX_CELLS = 20_000_000
STATION = re.compile(r"(?i)(station|site)s?_?id|wmo(_?id)?|num_poste|station|site")
# How far a named station's position may be revised. Further off, it is another station.
REVISED_DEGREES = 0.1
REVISED_METRES = 10_000


@dataclass(frozen=True, eq=False)
class Space:
    """Where the cells are. They are numbered in C order over `dims`."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coords: dict[str, xr.Variable]  # the user's coordinates that vary in space alone, or not at all
    roles: dict[str, str]  # which of them is x, y, longitude or latitude
    attrs: dict[str, Any]  # grid_mapping or crs, for every field on these cells

    @classmethod
    def of(cls, array: xr.DataArray, without: Sequence[Any] = ()) -> "Space":
        """The layout of an array, once the dimensions `without` are set aside."""
        dims = [str(dim) for dim in array.dims if dim not in without]
        stacked = [dim for dim in dims if hasattr(array.indexes.get(dim), "levels")]
        array = array.reset_index(stacked) if stacked else array
        found = axes.find_each(array, ("x", "y", "longitude", "latitude"))
        coords = {
            str(name): xr.Variable(c.dims, c.data, without_references(c.attrs))
            for name, c in array.coords.items()
            if set(c.dims) <= set(dims) and (c.ndim or name not in RESULT_DIMS)
        }
        mapping = axes.grid_mapping(array)
        attrs = {"crs": array.attrs["crs"]} if "crs" in array.attrs else {}
        space = cls(
            tuple(dims),
            tuple(array.sizes[dim] for dim in dims),
            coords,
            {role: name for role, name in found.items() if name and name in (*coords, *dims)},
            {"grid_mapping": mapping} if mapping in coords else attrs,
        )
        if not 0 < space.size <= MAX_CELLS:
            raise XliftError(
                f"The data have {space.size:,} cells ({space}); xlift takes 1 to {MAX_CELLS:,}. "
                "Select another region."
            )
        return space

    def __str__(self) -> str:
        sizes = zip(self.dims, self.shape, strict=True)
        return " × ".join(f"{dim}: {size}" for dim, size in sizes) or "one point"

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def bare(self) -> "Space":
        """The same cells, without their coordinates."""
        return Space(self.dims, self.shape, {}, {}, {})

    def flatten(self, array: xr.DataArray, *others: Any) -> Array:
        """The data of an array on these cells, as (cell, *others). It stays lazy if it was."""
        variable = array.variable
        if variable.chunks:
            # With the inner dimensions whole, each chunk reshapes alone.
            variable = variable.chunk(dict.fromkeys(self.dims[1:], -1))
        variable = variable.transpose(*self.dims, *others)
        return variable.data.reshape((self.size, *variable.shape[len(self.dims) :]))

    def restore(
        self, data: Array, *others: str, attrs: Mapping[str, Any] | None = None
    ) -> xr.DataArray:
        """Data shaped (*others, cell), in the user's dimensions and coordinates."""
        if hasattr(data, "rechunk") and len(self.dims) > 1:
            row = self.size // self.shape[0]
            data = data.rechunk({data.ndim - 1: row * max(1, max(data.chunks[-1]) // row)})
        data = data.reshape((*data.shape[:-1], *self.shape))
        return xr.DataArray(
            data, self.coords, (*others, *self.dims), attrs={**(attrs or {}), **self.attrs}
        )

    def per_cell(self, name: str) -> np.ndarray:
        """A coordinate's value in each cell; along a bare dimension, the index."""
        sizes = dict(zip(self.dims, self.shape, strict=True))
        variable = (
            self.coords[name] if name in self.coords else xr.Variable(name, np.arange(sizes[name]))
        )
        return read(variable.set_dims(sizes).transpose(*self.dims)).ravel()

    def field(self, array: Any, what: str, *others: str) -> np.ndarray:
        """A field that the user gave on these cells, as (cell, *others)."""
        if not isinstance(array, xr.DataArray):
            raise XliftError(f"{what} must be a DataArray on the data's cells ({self}).")
        spelled = {dim: names.matching(dim, self.dims) for dim in array.dims}
        array = array.rename({old: new for old, new in spelled.items() if old != new})
        array = array.squeeze(
            [d for d in array.dims if d not in (*self.dims, *others) and array.sizes[d] == 1]
        )
        whole = {
            dim: size
            for dim, size in zip(self.dims, self.shape, strict=True)
            if dim not in array.dims
        }
        if len(whole) < len(self.dims):  # such as cos(latitude), which varies along one axis
            array = array.expand_dims(whole)
        self.require_same(Space.of(array, others), what)
        return np.asarray(self.flatten(array, *others))

    def difference(self, other: "Space", *, revisions: bool = True) -> str | None:
        """How another layout differs from this one, if it does.

        With `revisions`, stations that have the same names may have moved a little.
        """
        if dict(zip(self.dims, self.shape, strict=True)) != dict(
            zip(other.dims, other.shape, strict=True)
        ):
            return f"it has {other}, and the data have {self}"
        # One file's lat is another's latitude.
        aliases = {name: other.roles.get(role, name) for role, name in self.roles.items()}
        named = revisions and self._station_names() & other._station_names()
        for name, mine in sorted(self.coords.items()):
            theirs = other.coords.get(name, other.coords.get(aliases.get(name, name)))
            if theirs is None or not mine.ndim or set(mine.dims) != set(theirs.dims):
                continue
            if mine.chunks and theirs.chunks and mine.data.name == theirs.data.name:
                continue
            a, b = read(mine), read(theirs.transpose(*mine.dims))
            if not rounding.same(a, b) and not (named and self._is_revised(name, a, b)):
                how = "run opposite to" if rounding.same(a, np.flip(b)) else "differ from"
                return f"its {name} values {how} the data's"
        return None

    def _station_names(self) -> set[str]:
        """The coordinates that tell each station from the others, if the cells are stations."""
        return {
            name
            for name, c in self.coords.items()
            if c.ndim == len(self.dims) == 1
            and (c.dtype.kind in "OSUT" or "cf_role" in c.attrs or STATION.fullmatch(name))
            and np.unique(read(c).astype(str) if c.dtype.kind == "O" else read(c)).size == c.size
        }

    def _is_revised(self, name: str, a: np.ndarray, b: np.ndarray) -> bool:
        if name in self._station_names() or not {a.dtype.kind, b.dtype.kind} <= set("fiu"):
            return False
        if name not in self.roles.values():
            return True  # such as an altitude
        metres = units.factor(self.coords[name].attrs, "m")
        in_degrees = name in (self.roles.get("longitude"), self.roles.get("latitude"))
        reach = REVISED_DEGREES if in_degrees else REVISED_METRES / metres if metres else 0
        return not (np.abs(a.astype(float) - b) > reach).any()

    def require_same(self, other: "Space", what: str) -> None:
        if difference := self.difference(other):
            raise XliftError(
                f"{what} is on another grid: {difference}. Put both on the same cells."
            )

    @cached_property
    def crs(self) -> pyproj.CRS | None:
        """The reference system of x and y, where the data state one that PROJ understands."""
        x = self.attrs_of("x")
        try:
            if "grid_mapping" in self.attrs:
                crs = grid_mapping.crs_of(self.coords[self.attrs["grid_mapping"]].attrs, x)
            else:
                crs = pyproj.CRS(self.attrs["crs"])
        except (KeyError, TypeError, ValueError, pyproj.exceptions.CRSError):
            return None
        # A system in degrees describes the longitudes beside an x in metres, and not that x.
        return None if crs.is_geographic and units.factor(x, "m") else crs

    def attrs_of(self, role: str) -> Mapping[Any, Any]:
        """The attributes of the coordinate that plays a role; none if no coordinate does."""
        name = self.roles.get(role, "")
        return self.coords[name].attrs if name in self.coords else {}

    @cached_property
    def degrees(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Each cell's longitude and latitude, given or derived from the reference system."""
        if {"longitude", "latitude"} <= {
            r for r, name in self.roles.items() if name in self.coords
        }:
            return self.per_cell(self.roles["longitude"]), self.per_cell(self.roles["latitude"])
        if self.crs is None or not {"x", "y"} <= self.roles.keys():
            return None
        # A y that states no unit shares that of x.
        x, y = (
            self.per_cell(self.roles[role]).astype(float)
            * grid_mapping.scale(self.crs, {**self.attrs_of("x"), **self.attrs_of(role)})
            for role in "xy"
        )
        return grid_mapping.to_degrees(self.crs).transform(x, y)

    @cached_property
    def plane(self) -> tuple[str, str] | None:
        """The names of the two coordinates that span the map: x and y, else longitude, latitude."""
        for east, north in ("x", "y"), ("longitude", "latitude"):
            if {east, north} <= self.roles.keys():
                return self.roles[east], self.roles[north]
        return None

    def along(self, name: str) -> np.ndarray:
        """A coordinate of `plane` in each cell, with longitudes made continuous."""
        values = self.per_cell(name).astype(float)
        return lattices.unwrap(values) if name == self.roles.get("longitude") else values

    @cached_property
    def lattice(self) -> Lattice | None:
        """The cells' places on a lattice, or None for scattered points."""
        wide = [dim for dim, size in zip(self.dims, self.shape, strict=True) if size > 1]
        if len(wide) == 2:
            x = self.plane and self.plane[0]
            if x and wide[0] in (self.coords[x].dims if x in self.coords else (x,))[-1:]:
                wide.reverse()
            rows, columns = (self._steps(dim) for dim in wide)
            return Lattice(rows, columns, (int(rows.max()) + 1, int(columns.max()) + 1))
        if len(wide) == 1 and self.plane:
            return lattices.from_points(*map(self.along, self.plane))
        return None

    def require_lattice(self, purpose: str) -> Lattice:
        if self.lattice is None:
            raise XliftError(
                f"{purpose} needs a lattice, and these cells ({self}) do not lie on one. Give a "
                "grid, or cells with regularly spaced x and y; scattered points can be fitted "
                "and lifted."
            )
        return self.lattice

    def _steps(self, dim: str) -> np.ndarray:
        """Each cell's index along one axis of a grid: in rising order, and with gaps kept."""
        if dim not in self.coords or self.coords[dim].dtype.kind not in "fiu":
            return self.bare().per_cell(dim)
        values = self.along(dim)
        rank = np.unique(values, return_inverse=True)[1]
        regular = lattices.regular_axis(values)
        if rank.max() + 1 < self.shape[self.dims.index(dim)]:
            raise XliftError(f"The coordinate {dim} repeats values. Drop the repeated cells.")
        return regular[0] if regular and regular[0].max() < 2 * rank.max() else rank

    def inside(self, box: Sequence[float]) -> np.ndarray:
        """Which cells lie in a box: in degrees if it can be, and else in the grid's x and y."""
        west, south, east, north = box
        if self.degrees and max(abs(west), abs(east)) <= 360 and max(abs(south), abs(north)) <= 90:
            longitude, y = self.degrees
            width = 360 if east - west >= 360 else (east - west) % 360
            within = (longitude - west + 1e-5) % 360 <= width + 2e-5
        elif self.plane and (self.plane == ("x", "y") or set(self.plane) <= self.coords.keys()):
            x, y = map(self.per_cell, self.plane)
            within = (x >= west - 1e-5) & (x <= east + 1e-5)
        else:
            raise XliftError(
                "A box needs positions, and the data have neither x and y nor lon and lat."
            )
        return within & (y >= south - 1e-5) & (y <= north + 1e-5)


def without_references(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Attributes less those that name other variables, or that new values would contradict."""
    stale = [
        "bounds",
        "coordinates",
        "grid_mapping",
        "crs",
        "cell_measures",
        "ancillary_variables",
        "actual_range",
        "valid_range",
        "valid_min",
        "valid_max",
        "scale_factor",
        "add_offset",
        "missing_value",
    ]
    return {str(k): v for k, v in attrs.items() if k not in stale and not str(k).startswith("_")}
