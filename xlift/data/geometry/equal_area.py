"""Draws polygons and cells on one map, on which areas are those of the sphere.

The map is Lambert's cylindrical one: longitude in degrees, against the sine of the latitude.
"""

import math
from typing import Any

import numpy as np
import pyproj
import shapely
from shapely.affinity import translate

from xlift.data.cf.grid_mapping import to_degrees
from xlift.data.geometry.cell_bounds import Frame
from xlift.data.geometry.outline import mended, parts_of
from xlift.data.geometry.places import EARTH_RADIUS
from xlift.errors import XliftError

# A straight edge bends on the map, so it is drawn in pieces of about this many degrees.
PIECE = 0.02
MOST_PIECES, MOST_PIECES_PER_SIDE = 200_000, 16  # of a region, and of a cell
MAX_LONGITUDE = 720  # degrees, east or west: a region may be written across the date line
POLAR_CELLS, POLAR_PIECES = 5, 128  # within a few cells of a pole, edges bend far more


def of_polygon(ground: Any, crs: pyproj.CRS) -> Any:
    """A valid polygon in some reference system, on the map from -180° to 180°."""
    unit = crs.axis_info[0].unit_conversion_factor  # in radians or in metres
    piece = math.radians(PIECE) * (1 if crs.is_geographic else 1000 * EARTH_RADIUS) / unit
    try:
        transformer = to_degrees(crs)
    except pyproj.exceptions.ProjError:
        raise XliftError(
            f"The region's reference system, {crs.name}, cannot be turned into longitude and "
            "latitude. Save the polygon in another."
        ) from None

    # In degrees of arc, since PROJ wraps what lies beyond the edge of some maps.
    too_wide = np.abs(ground.bounds).max() * PIECE / piece > MAX_LONGITUDE

    def drawn(ring: Any) -> Any:
        fine = shapely.segmentize(ring, max(piece, ground.length / MOST_PIECES))
        east, north = transformer.transform(*shapely.get_coordinates(fine).T)
        placed = np.isfinite(east).all() and (np.abs(north) <= 90 + 1e-6).all()
        if not placed or too_wide or np.abs(np.unwrap(east, period=360)).max() > MAX_LONGITUDE:
            raise XliftError(
                f"The region's coordinates lie outside its reference system, {crs.name}. "
                "State the system that it was drawn in."
            )
        return _folded(mended([_enclosed(np.unwrap(east, period=360), north)]))

    return mended(
        drawn(part.exterior).difference(mended(map(drawn, part.interiors)))
        for part in parts_of([ground])
    )


def of_cells(corners: np.ndarray, frame: Frame, size: float) -> np.ndarray:
    """Cells of about `size` degrees, as polygons. Those at the map's edge reach over it."""
    if frame.is_lon_lat:
        return _cells(corners, frame, 1)
    cells = _cells(corners, frame, int(np.clip(size / PIECE, 1, MOST_PIECES_PER_SIDE)))
    polar = np.abs(frame.degrees(corners[:, 0])[1]) > 90 - POLAR_CELLS * size
    cells[polar] = _cells(corners[polar], frame, POLAR_PIECES)
    return cells


def _cells(corners: np.ndarray, frame: Frame, pieces: int) -> np.ndarray:
    along = np.arange(pieces)[:, None] / pieces
    sides = corners[:, :, None] + along * (np.roll(corners, -1, axis=1) - corners)[:, :, None]
    rings = sides.reshape(len(corners), 4 * pieces, corners.shape[-1])
    east, north = frame.degrees(np.concatenate([rings, rings[:, :1]], axis=1))
    east = east if frame.is_lon_lat else np.unwrap(east, period=360)
    east = east - 360 * np.round(east[:, :1] / 360)

    cells = np.full(len(corners), shapely.Polygon())
    placed = np.isfinite(east + north).all(axis=1)
    cells[placed] = shapely.polygons(np.stack([east, height(north)], axis=-1)[placed])
    for cell in np.flatnonzero(np.abs(east[:, -1] - east[:, 0]) > 180):
        cells[cell] = _enclosed(east[cell], north[cell])
    for cell in np.flatnonzero(~shapely.is_valid(cells)):
        cells[cell] = mended([cells[cell]])
    return cells


def height(latitude: np.ndarray) -> np.ndarray:
    return np.sin(np.radians(latitude))


def _enclosed(east: np.ndarray, north: np.ndarray) -> Any:
    """What a ring encloses. One that ends a full turn from its start goes round a pole."""
    points = np.column_stack([east, height(north)])
    if abs(east[-1] - east[0]) > 180:
        pole = math.copysign(1, north.mean())
        points = np.vstack([points, (east[-1], pole), (east[0], pole)])
    return shapely.Polygon(points)


def _folded(shape: Any) -> Any:
    if shape.is_empty:
        return shape
    west, _, east, _ = shape.bounds
    turns = range(math.floor((west + 180) / 360), math.ceil((east + 180) / 360))
    world = shapely.box(-180, -2, 180, 2)
    return mended(mended([translate(shape, -360 * turn)]).intersection(world) for turn in turns)
