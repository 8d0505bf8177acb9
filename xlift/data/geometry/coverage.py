"""How much of each cell lies inside a polygon."""

from collections.abc import MutableMapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely.affinity import translate

from xlift.data.geometry import cell_bounds, equal_area
from xlift.data.geometry.cell_bounds import Frame
from xlift.data.geometry.outline import LON_LAT, Outline, mended, parts_of
from xlift.data.geometry.places import on_sphere
from xlift.data.geometry.space import Space
from xlift.errors import XliftError, note, warn

# Rounded coordinates leave slivers of the cells next to an edge, and to a maximum or a minimum
# any weight is a full say. A sliver is less than this part of the largest share.
SLIVER = 3e-4
SPECK = 1e-3  # of a cell: what a polygon in degrees covers, if it is mistaken for metres
MAX_OFF_DATA = 0.1  # of a polygon, to lie off the data
FEW_CELLS = 16


@dataclass(frozen=True, eq=False)
class Cover:
    shares: np.ndarray  # of each cell; 0 or 1 for a station
    areas: np.ndarray  # of each cell that has a share, in any unit
    part: float = 1.0  # of the polygon that lies on the cells


def area_weights(
    space: Space, outline: Outline, attrs: MutableMapping[Any, Any], name: str | None = None
) -> np.ndarray:
    """Weights in proportion to each cell's area inside, which add up to the sum of the shares.

    `name` tells one region of an area mean from the others.
    """
    ground = mended([outline.geometry])
    if not ground.area:
        raise XliftError("The region's polygon has no area. Draw it again, or use site.")
    if space.degrees is None and space.plane is None:
        raise XliftError(
            "A polygon needs positions, and the data have neither x and y nor lon and lat. "
            "Give the region as a mask."
        )
    if outline.crs is None:
        cover = _inferred(space, outline, ground, attrs)
    elif space.degrees is None:
        raise XliftError(
            f"The region is in {pyproj.CRS(outline.crs).name}, and the data have no reference "
            "system to place it by. State theirs with crs, or give a bare shapely geometry in "
            "their own x and y."
        )
    else:
        cover = _on_earth(space, ground, pyproj.CRS(outline.crs), attrs)
        if not cover.shares.any():
            raise _off_the_data(space, ground, pyproj.CRS(outline.crs))
    outline.remark_on_left_out(attrs)
    if cover.part < 1 - MAX_OFF_DATA:
        what, result = (name, "its mean") if name else ("the region's polygon", "the risk")
        warn(
            attrs,
            "region-off-data",
            f"{1 - cover.part:.0%} of {what} lies off the data, so {result} is that of the rest "
            "alone. Check the polygon, or give data that cover it.",
        )
    shares = np.where(cover.shares > SLIVER * cover.shares.max(), np.minimum(cover.shares, 1), 0)
    inside = shares * cover.areas
    return inside * (shares.sum() / inside.sum())


def _inferred(
    space: Space, outline: Outline, ground: Any, attrs: MutableMapping[Any, Any]
) -> Cover:
    """A polygon that states no system is in degrees, or in the grid's own, if just one fits."""
    readings = {}
    if space.degrees is not None and outline.fits_degrees:
        readings["longitude and latitude"] = _on_earth(space, ground, pyproj.CRS(LON_LAT), attrs)
    if space.plane is not None and not cell_bounds.plane_is_degrees(space):
        own = _in_plane(space, ground)
        if not (outline.fits_degrees and own.shares.sum() < SPECK):
            readings["the data's {} and {}".format(*space.plane)] = own
    fitting = {name: cover for name, cover in readings.items() if cover.shares.any()}
    if len(fitting) > 1:
        raise XliftError(
            "The region states no reference system, and falls on the data both in "
            f"{' and in '.join(fitting)}. State one, as a GeoDataFrame or a file does."
        )
    if not fitting:
        raise _off_the_data(space, ground, None)
    [(name, cover)] = fitting.items()
    note(
        attrs,
        "assumed-crs",
        f"The region states no reference system, and is taken to be in {name}.",
    )
    return cover


def _on_earth(space: Space, ground: Any, crs: pyproj.CRS, attrs: MutableMapping[Any, Any]) -> Cover:
    assert space.degrees is not None
    if crs.is_geographic and _leaps(ground):
        warn(
            attrs,
            "region-long-edge",
            "An edge of the region spans over 180° of longitude, and is taken the long way round. "
            "To cross the date line, write 170 to 190, not 170 to -170.",
        )
    shape = equal_area.of_polygon(ground, crs)
    copies = [translate(shape, turn) for turn in (-360, 0, 360)]
    east, north = np.array(space.degrees, float)
    east = (east + 180) % 360 - 180
    if not _has_cells(space):
        points = east, equal_area.height(north)
        inside = np.any([shapely.intersects_xy(copy, *points) for copy in copies], axis=0)
        return Cover(inside.astype(float), np.ones(space.size))

    # Only the cells near the polygon are drawn.
    size = _size(space)
    (west, south, far_east, far_north) = _bounds(shape)
    wide = size / np.cos(np.radians(np.minimum(np.abs(north) + size, 90)))
    near = (north > south - size) & (north < far_north + size)
    near &= (east - west + wide) % 360 <= far_east - west + 2 * wide
    cells = _drawn(space, near, size)
    inside, areas = np.zeros((2, space.size))
    # Moving a polygon rounds its vertices, which can make its rings touch.
    inside[near] = sum(_areas_inside(c if c.is_valid else mended([c]), cells) for c in copies)
    areas[near] = shapely.area(cells)
    return Cover(_ratio(inside, areas), areas, inside.sum() / shape.area)


def _in_plane(space: Space, ground: Any) -> Cover:
    centres = cell_bounds.plane(space)
    if space.lattice is None or not _has_cells(space):
        return Cover(shapely.intersects_xy(ground, *centres.T).astype(float), np.ones(space.size))
    corners = cell_bounds.corners(centres, space.lattice)
    low, high = np.reshape(ground.bounds, (2, 2))
    near = ((corners.max(axis=1) > low) & (corners.min(axis=1) < high)).all(axis=1)
    cells = shapely.polygons(corners[near])
    inside, areas = np.zeros((2, space.size))
    inside[near] = _areas_inside(ground, cells)
    areas[near] = shapely.area(cells)
    shares = _ratio(inside, areas)
    if space.degrees is not None:
        areas[shares > 0] = shapely.area(_drawn(space, shares > 0, _size(space)))
    return Cover(shares, areas, inside.sum() / ground.area)


def _has_cells(space: Space) -> bool:
    """Not so for stations, even where a second dimension makes them look like a grid."""
    if space.lattice is None:
        return False
    points = cell_bounds.plane(space) if space.degrees is None else np.column_stack(space.degrees)
    places = np.unique(points[:, 0] + 1j * points[:, 1], equal_nan=False)
    return places.size > space.size / 2


def _size(space: Space) -> float:
    """Across the largest cell, in degrees of arc."""
    assert space.lattice is not None
    sphere = on_sphere(np.array(space.degrees, float))
    return float(np.degrees(cell_bounds.diagonal(sphere, space.lattice)))


def _drawn(space: Space, chosen: np.ndarray, size: float) -> np.ndarray:
    assert space.lattice is not None
    frame = Frame.of(space)
    corners = cell_bounds.corners(frame.centres, space.lattice)
    return equal_area.of_cells(corners[chosen], frame, size)


def _areas_inside(shape: Any, cells: np.ndarray) -> np.ndarray:
    shapely.prepare(shape)
    whole = shapely.contains_properly(shape, cells)
    areas = np.where(whole, shapely.area(cells), 0.0)
    border = ~whole & shapely.intersects(shape, cells)
    areas[border] = _cut(shape, cells[border])
    return areas


def _cut(shape: Any, cells: np.ndarray) -> np.ndarray:
    """A cut costs as much as the polygon has vertices, so each half of the cells gets its piece."""
    if cells.size <= FEW_CELLS:
        return shapely.area(shapely.intersection(shape, cells))
    parts = parts_of([shape.intersection(shapely.box(*shapely.total_bounds(cells)))])
    piece = shapely.MultiPolygon([part for part in parts if part.area])
    return np.concatenate([_cut(piece, half) for half in np.array_split(cells, 2)])


def _ratio(inside: np.ndarray, areas: np.ndarray) -> np.ndarray:
    shares = inside / np.where(areas > 0, areas, 1)
    # A polygon that only touches the edge of the data is not on them.
    return np.where(shares > 1e-12, shares, 0)


def _leaps(ground: Any) -> bool:
    rings = shapely.get_rings(parts_of([ground]))
    steps = np.abs(np.concatenate([np.diff(shapely.get_coordinates(r)[:, 0]) for r in rings]))
    return bool(((steps > 180) & (steps < 360 - 1e-6)).any())


def _bounds(shape: Any) -> tuple[float, float, float, float]:
    """Of a shape on the map, in degrees."""
    west, low, east, high = shape.bounds
    south, north = np.degrees(np.arcsin(np.clip([low, high], -1, 1)))
    return west, south, east, north


def _off_the_data(space: Space, ground: Any, crs: pyproj.CRS | None) -> XliftError:
    def span(names: Any, bounds: Any) -> str:
        ends = zip(names, bounds[:2], bounds[2:], strict=True)
        return " and ".join(f"{name} {low:.7g} to {high:.7g}" for name, low, high in ends)

    def extent(names: Any, points: Any) -> str:
        return span(
            names, [*np.nanmin(points, axis=1).round(3), *np.nanmax(points, axis=1).round(3)]
        )

    degrees = ("longitude", "latitude")
    extents = []
    if space.degrees is not None:
        extents.append(extent(degrees, np.array(space.degrees, float)))
    if crs is None and space.plane is not None and not cell_bounds.plane_is_degrees(space):
        extents.append(extent(space.plane, cell_bounds.plane(space).T))
    fault = "lies off the grid" if _has_cells(space) else "holds none of the stations"
    if crs is None:
        return XliftError(
            f"The region states no reference system, and {fault} as it stands: it spans "
            f"{span('xy', ground.bounds)}, and the data {', or '.join(extents)}. State its system, "
            "as a GeoDataFrame or a shapefile's .prj does"
            + ("." if space.degrees is not None else ", and the data's with crs.")
        )
    bounds = np.round(_bounds(equal_area.of_polygon(ground, crs)), 3)
    return XliftError(
        f"The region {fault}: it spans {span(degrees, bounds)}, and the data {extents[0]}. "
        "Check its reference system, and that longitude comes before latitude."
    )
