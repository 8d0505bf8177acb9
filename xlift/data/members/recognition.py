"""Tells an ensemble's members from places, by CF attributes first and by usual names second."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xlift.data.cf import axes, names
from xlift.data.dask.labels import read
from xlift.data.geometry.space import RESULT_DIMS, STATION, without_references
from xlift.errors import XliftError

NONE = "none"  # as the setting: no dimension holds members
MARK = {"standard_name": "realization"}
OWN = MARK | {"long_name": "member of the pooled ensemble"}
USUAL = (
    "member", "members", "member_id", "mem", "ens", "ensemble", "ensembles", "ens_member",
    "ensemble_member", "ensemble_members", "realization", "realizations", "realisation",
    "variant_label",
)  # fmt: skip
VAGUE = ("number", "run", "runs")  # stations are numbered too
PLACES = ("cell", "cells", "location", "locations", "point", "points", "stations", "sites")
POSITIONS = ("x", "y", "longitude", "latitude")


@dataclass(frozen=True, eq=False)
class Members:
    """An ensemble's members, as the user laid them out."""

    dim: str
    labels: xr.Variable
    coords: dict[str, xr.Variable]  # all the user's coordinates along them
    time_dim: str

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset, dim: str, time_dim: str) -> "Members":
        along = {
            str(name): xr.Variable(dim, read(c.variable), without_references(c.attrs))
            for name, c in data.coords.items()
            if c.dims == (dim,)
        }
        if hasattr(data.indexes.get(dim), "levels"):  # such as models and their runs, stacked
            joined = [" ".join(map(str, parts)) for parts in data.indexes[dim]]
            along[dim] = xr.Variable(dim, np.array(joined, object))
        named = (c for name, c in along.items() if is_label(name, c))
        labels = along.get(dim, next(named, xr.Variable(dim, np.arange(data.sizes[dim]))))
        if labels.dtype.kind == "S":
            labels = labels.copy(data=np.char.decode(labels.values, errors="replace"))
        return cls(dim, labels, along, time_dim)

    @property
    def size(self) -> int:
        return self.labels.size

    @property
    def name(self) -> str:
        """Of their labels beside events and scenarios, which need some names themselves."""
        return f"observed_{self.dim}" if self.dim in RESULT_DIMS else self.dim

    def along(self, dim: str, index: np.ndarray) -> xr.Variable:
        """The labels of some members, marked so that `labels_in` finds them again."""
        return xr.Variable(dim, self.labels.values[index], OWN)

    def spelled(self, index: int) -> str:
        return str(self.labels.values[index])


def find(array: xr.DataArray, asked: str | None, but: Collection[Hashable]) -> str | None:
    """The dimension that holds several members, if any. Those in `but` are known not to."""
    if asked == NONE:
        return None
    chosen = None if asked is None else _named(array, asked, but)
    dims = [str(dim) for dim in array.dims if dim not in but and array.sizes[dim] > 1]
    others = [dim for dim in dims if dim != chosen and (not chosen or dim.lower() not in VAGUE)]
    found = [dim for dim in dims if dim == chosen]
    found += [dim for dim in others if _holds_members(array, dim, but)]
    if found[1:]:
        raise XliftError(
            f"{' and '.join(found)} both hold members. Select along one of them, or join them, "
            f"as in data.stack(run={tuple(found)}) with member='run'."
        )
    return found[0] if found else None


def is_label(name: Hashable, variable: xr.Variable | xr.DataArray) -> bool:
    """Whether a coordinate says which member some values belong to."""
    return _is_marked(variable) or str(name).lower() in USUAL


def labels_in(result: xr.Dataset | xr.DataArray) -> xr.DataArray | None:
    """The coordinate that says which member each event or day of a result comes from."""
    return next((c for c in result.coords.values() if c.ndim == 1 and is_own(c)), None)


def is_own(coordinate: xr.DataArray) -> bool:
    """Whether `Members.along` made a coordinate. A replicate's label may be a member's too."""
    return coordinate.attrs.get("long_name") == OWN["long_name"]


def shared_coordinates(array: xr.DataArray, dim: str) -> xr.DataArray:
    """With one copy of the positions that joining the members repeated for each."""
    for name, coordinate in array.coords.items():
        if dim in coordinate.dims and coordinate.ndim > 1 and not _varies(coordinate, dim):
            array = array.assign_coords({name: coordinate.variable.isel({dim: 0})})
    return array


def _named(array: xr.DataArray, asked: str, but: Collection[Hashable]) -> str | None:
    name = names.matching(asked, (*array.dims, *array.coords))
    if name in array.coords and not array[name].ndim:
        return None  # one member was selected
    free = [str(dim) for dim in array.dims if dim not in but]
    if name in (*array.dims, *array.coords) and array[name].dims in [(dim,) for dim in free]:
        return str(array[name].dims[0])
    raise XliftError(
        f"member is {asked!r}, which is not a dimension of {array.name or 'the data'} besides "
        "that of its days or replicates. "
        + (f"Give one of {', '.join(free)}, or leave it out." if free else "Leave it out.")
    )


def _holds_members(array: xr.DataArray, dim: str, but: Collection[Hashable]) -> bool:
    along = {name: c for name, c in array.coords.items() if c.dims == (dim,)}
    marked = any(map(_is_marked, along.values()))
    named = any(str(name).lower() in USUAL for name in (dim, *along))
    if not (marked or named or dim.lower() in VAGUE):
        return False
    if _locates(array, dim):
        if not marked:
            return False
        ambiguity = "its attributes say members, and positions or stations' names lie along it"
    else:
        others = [str(other) for other in array.dims if other != dim and other not in but]
        placed = others[1:] or any(_is_place(array, other) for other in others)
        if marked or named or placed or _has_one_position(array):
            return True
        ambiguity = "no coordinate says which"
    raise XliftError(
        f"The dimension {dim} could hold an ensemble's members or places: {ambiguity}. Give "
        f"member={dim!r} to pool them as more years, or member={NONE!r} if they are places."
    )


def _is_marked(variable: xr.Variable | xr.DataArray) -> bool:
    said = {key: str(value).lower().replace("_", " ") for key, value in variable.attrs.items()}
    return (
        said.get("standard_name") in ("realization", "ensemble")
        or said.get("axis") == "e"
        or said.get("_CoordinateAxisType") == "ensemble"
        or said.get("long_name", "").startswith("ensemble member")  # as ECMWF writes
    )


def _locates(array: xr.DataArray, dim: str) -> bool:
    """Whether positions, or the names of stations, change along a dimension."""
    placing = set(axes.find_each(array, POSITIONS).values())
    return any(
        (name in placing or "cf_role" in c.attrs or STATION.match(str(name))) and _varies(c, dim)
        for name, c in array.coords.items()
        if dim in c.dims
    )


def _is_place(array: xr.DataArray, dim: str) -> bool:
    return bool(STATION.match(dim)) or dim.lower() in PLACES or _locates(array, dim)


def _has_one_position(array: xr.DataArray) -> bool:
    usual = {word for role in ("longitude", "latitude") for word in axes.ROLES[role][1]}
    return any(c.size == 1 and str(name).lower() in usual for name, c in array.coords.items())


def _varies(coordinate: xr.DataArray, dim: str) -> bool:
    values = xr.Variable(coordinate.dims, read(coordinate.variable))
    return not values.broadcast_equals(values.isel({dim: 0}))
