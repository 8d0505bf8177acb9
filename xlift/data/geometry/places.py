"""Finds places among the cells: a site, areas, and where other cells fall on their lattice."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.lattice import MAX_NODES, TOLERANCE
from xlift.data.cf import axes, names, units
from xlift.data.geometry.space import Space
from xlift.errors import XliftError, warn

EARTH_RADIUS = 6371.0  # km


def as_mask(
    values: np.ndarray,
    what: str,
    own: Mapping[Any, Any] | None = None,
    attrs: dict[str, Any] | None = None,
) -> np.ndarray:
    """True and 1 are inside; False, 0 and NaN are outside.

    `own` are the mask's attributes, and `attrs` keeps any warning.
    """
    if values.dtype.kind not in "bfiu" or not np.isin(np.nan_to_num(values), (0, 1)).all():
        raise XliftError(
            f"{what} must be a mask of True and False, such as altitude < 500. Of numbered "
            "regions, give mask == 2 for one, or mask.notnull() for all."
        )
    if values.dtype.kind != "b" and (values == 0).any():
        # regionmask numbers its regions from 0, and has NaN outside them.
        numbered = str((own or {}).get("standard_name")) == "region"
        has_gaps = bool(np.isnan(values).any())
        remedy = "Give mask == 0 or mask == 1 for one region, or mask.notnull() for all."
        if has_gaps and (numbered or not (values == 1).any()):
            raise XliftError(f"{what} numbers its regions from 0, and 0 would be outside. {remedy}")
        if has_gaps or numbered:
            warn(
                {} if attrs is None else attrs,
                "mask-zeros",
                f"The zeros of the mask in {what} are taken to be outside it, though they may "
                f"number a region. {remedy}",
            )
    return values == 1


def nearest(space: Space, site: Mapping[str, Any]) -> int:
    """The cell with these labels, or nearest to these coordinates."""
    offsets = np.array([_offsets(space, name, label) for name, label in site.items()])
    distance = np.nan_to_num(np.sqrt((offsets**2).sum(axis=0)), nan=np.inf)
    cell = int(distance.argmin())
    between = np.sqrt(((offsets - offsets[:, [cell]]) ** 2).sum(axis=0))
    where = ", ".join(f"{name}={label}" for name, label in site.items())
    if np.count_nonzero(between == 0) > 1:
        raise XliftError(f"Several cells have {where}. Give both coordinates of the site.")
    spacing = np.min(between[between > 0], initial=np.inf)
    if np.isinf(distance[cell]) or distance[cell] > 2 * spacing:
        raise XliftError(f"The data have no cell at or near {where}. Choose a site inside them.")
    return cell


def _offsets(space: Space, name: str, label: Any) -> np.ndarray:
    name = names.matching(name, (*space.coords, *space.dims))
    role = next((r for r in ("longitude", "latitude") if name.lower() in axes.ROLES[r][1]), None)
    if role and space.degrees:
        values = space.degrees[role == "latitude"]
    elif name in (*space.coords, *space.dims):
        values = space.per_cell(name)
    else:
        known = ", ".join(dict.fromkeys((*space.dims, *space.coords)))
        raise XliftError(f"site names {name!r}, and the data have only: {known}.")
    if values.dtype.kind not in "fiu":
        text = map(names.normal, values)
        # The setting holds the number 7 as 7.0.
        wanted = names.normal(label if isinstance(label, str) else repr(label).removesuffix(".0"))
        # Unequal labels are infinitely far, from the site and from each other.
        return np.array([0.0 if str(value) == wanted else np.nan for value in text])
    try:
        offsets = values - float(label)
    except ValueError:
        raise XliftError(f"site gives {name}={label!r}, where a number is needed.") from None
    on_grid = name in space.dims and sum(size > 1 for size in space.shape) > 1
    if not (role or on_grid or name in space.roles.values()):
        # A station's number is a name, and the nearest other number is another station.
        slack = 5e-7 * abs(float(label)) if values.dtype.kind == "f" and (values % 1).any() else 0
        return np.where(np.abs(offsets) <= slack, 0.0, np.nan)
    if role == "longitude" and space.degrees:
        return ((offsets + 180) % 360 - 180) * np.cos(np.radians(np.nanmean(space.degrees[1])))
    return offsets


def on_sphere(degrees: Any) -> np.ndarray:
    """Longitudes and latitudes as points (cell, 3) of the unit sphere."""
    east, north = np.radians(degrees)
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def positions(space: Space) -> tuple[np.ndarray, str]:
    """Each cell as a point, with the unit of the distances between them. NaN if it has no place."""
    if space.degrees is not None:
        return EARTH_RADIUS * on_sphere(np.array(space.degrees, float)), "km"
    if space.plane:
        points = np.column_stack([space.along(name) for name in space.plane])
        x = space.attrs_of("x")
        if metres := units.factor(x, "m"):
            return points / (1000 / metres), "km"
        return points, str(x.get("units", ""))
    if space.lattice is not None:
        return np.column_stack([space.lattice.columns, space.lattice.rows]).astype(float), "cells"
    return np.full((space.size, 1), np.nan), ""


def steps(space: Space) -> np.ndarray:
    """Points that are near where cells are neighbours: on their lattice, if they have one."""
    if space.lattice is None:
        return positions(space)[0]
    return np.column_stack([space.lattice.rows, space.lattice.columns]).astype(float)


def name_of(space: Space, cell: int) -> str:
    """Where a cell is, in the words that `site` takes."""
    named = [d for d in space.dims if d in space.coords and space.coords[d].dtype.kind not in "fiu"]
    labels = {name: space.per_cell(name)[cell] for name in named or space.plane or space.dims}
    return ", ".join(f"{name}={as_text(label)}" for name, label in labels.items())


def as_text(label: Any) -> str:
    """A label from a file, although NetCDF3 keeps text as bytes."""
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    return f"{label:.7g}" if isinstance(label, float | np.floating) else str(label)


def areas(space: Space) -> np.ndarray:
    """Each cell's area, up to a constant: on the sphere if possible, else on the plane."""
    lattice = space.require_lattice("weights='area'")
    if space.degrees:
        points = on_sphere(space.degrees).T
    elif space.plane:
        points = np.array([*map(space.along, space.plane), np.zeros(space.size)])
    else:
        raise XliftError("weights='area' needs coordinates. Give the areas as a field instead.")
    sides = []
    for axis in 1, 2:
        lengths = np.linalg.norm(np.diff(lattice.to_grid(points), axis=axis), axis=0)
        padding = [(1, 1) if axis == other else (0, 0) for other in (1, 2)]
        padded = xr.DataArray(np.pad(lengths, padding, constant_values=np.nan), dims=("1", "2"))
        # The mean step to the neighbours on both sides; a cell with none takes the usual step.
        mean = (
            padded.rolling({str(axis): 2}, min_periods=1).mean().isel({str(axis): slice(1, None)})
        )
        side = lattice.gather(mean.values)
        sides.append(
            np.where(np.isnan(side), np.nanmedian(side) if np.isfinite(side).any() else 1, side)
        )
    return sides[0] * sides[1]


def locate(space: Space, other: Space, what: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of another layout's cells on this one's lattice, extended as needed."""
    lattice = space.require_lattice("Resampling")
    if space.dims == other.dims and not space.difference(other):
        return lattice.rows, lattice.columns
    found = []
    for index, name in zip(
        (lattice.columns, lattice.rows), space.plane or space.dims[::-1], strict=False
    ):
        if name not in (*other.coords, *other.dims):
            raise XliftError(
                f"{what} needs the data's coordinate {name}, to be placed beside them."
            )
        mine, theirs = space.along(name), other.per_cell(name).astype(float)
        if name == space.roles.get("longitude"):
            theirs = (theirs - mine.mean() + 180) % 360 + mine.mean() - 180
        step = np.ptp(mine) / max(np.ptp(index), 1) or 1.0
        place = (theirs - mine.min()) / step
        # A shift by part of a cell is rounded; another spacing would change the patterns' size.
        whole = np.rint(place - place.min())
        regular = np.abs((mine - mine.min()) / step - index).max() <= TOLERANCE
        spaced = np.ptp(whole) == 0 or np.diff(np.unique(whole)).min() == 1
        if not (regular and spaced and np.abs(place - place.min() - whole).max() <= 0.25):
            raise XliftError(
                f"{what} must lie on a regular lattice with the data's step in {name}, {step:g}."
            )
        found.append((whole + np.rint(place.min())).astype(np.int64))
    columns, rows = found
    if float(np.ptp(rows) + 1) * float(np.ptp(columns) + 1) > MAX_NODES:
        raise XliftError(
            f"{what} spans more than {MAX_NODES:,} lattice nodes. Check its coordinates."
        )
    return rows, columns


def match(cells: tuple[np.ndarray, np.ndarray], among: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """For each cell (row, column), its position among some others, or -1."""
    wanted, keys = (rows * 2**32 + columns for rows, columns in (cells, among))
    order = np.argsort(keys)
    found = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), keys.size - 1)]
    return np.where(keys[found] == wanted, found, -1)
