"""The ground that each cell or station stands for, as Oasis's area-peril dictionary."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import shapely

from xlift.data.geometry import cell_bounds
from xlift.data.geometry.cell_bounds import Frame
from xlift.data.geometry.space import Space
from xlift.errors import XliftError, significant
from xlift.io.export.climada_call import widest_gap

LONE_REACH = 10_000  # metres, round a station that has no neighbour to go by
LONGEST_EDGE = 5_000  # metres, of a station's polygon, so that it is near straight in degrees
# GeoParquet 1.0. Without a reference system, it means longitude and latitude on WGS 84.
GEOPARQUET = {
    "version": "1.0.0",
    "primary_column": "geometry",
    "columns": {"geometry": {"encoding": "WKB", "geometry_types": []}},
}


def require_degrees(space: Space) -> None:
    if space.degrees is None:
        raise XliftError(
            "Oasis places assets by longitude and latitude, and these cells have neither those nor "
            "a reference system. State it in the input, as in crs='EPSG:2154'."
        )


def write_dictionary(space: Space, used: np.ndarray, csv: Path, parquet: Path) -> str:
    """The cells `used`, each under its number from 1. Return the rule by which assets find them."""
    assert space.degrees is not None
    east, north = np.array(space.degrees, float)[:, used]
    if not np.isfinite([east, north]).all():
        raise XliftError("Some cells with data have no position. Give them one, or drop them.")
    east = _near(east, 0)
    numbers = np.flatnonzero(used).astype(np.int32) + 1
    table = {"AREA_PERIL_ID": numbers, "LON": east, "LAT": north}
    if space.lattice is None:
        shapes, reach = _station_polygons(east, north)
        rule = f"An asset takes the nearest station, up to {significant(reach / 1000)} km away."
    else:
        frame = Frame.of(space)
        lon, lat = frame.degrees(cell_bounds.corners(frame.centres, space.lattice)[used])
        lon = _near(lon, east[:, None])
        for corner in range(4):
            table |= {f"LON{corner + 1}": lon[:, corner], f"LAT{corner + 1}": lat[:, corner]}
        shapes = shapely.polygons(np.stack([lon, lat], axis=-1))
        rule = "An asset takes the cell that it stands in."
    pd.DataFrame(table).to_csv(csv, index=False, lineterminator="\n")
    geometry = shapely.to_wkb([_on_both_sides(shape) for shape in shapes])
    polygons = pa.table({"area_peril_id": numbers, "geometry": geometry})
    pq.write_table(polygons.replace_schema_metadata({"geo": json.dumps(GEOPARQUET)}), parquet)
    return rule


def _station_polygons(east: np.ndarray, north: np.ndarray) -> tuple[np.ndarray, float]:
    """Thiessen polygons, out to the widest gap between neighbours; and that gap, in metres.

    They are drawn on a stereographic map, which keeps a small neighbourhood's shape.
    """
    middle = np.degrees(np.angle(np.exp(1j * np.radians(east)).mean()))
    plane = pyproj.Proj(proj="stere", lon_0=middle, lat_0=north.mean(), ellps="WGS84")
    places = np.column_stack(plane(east, north))
    if len(np.unique(places, axis=0)) < len(places):
        raise XliftError(
            "Two stations have one position, so Oasis cannot tell them apart. Drop one."
        )
    reach = widest_gap(places) or LONE_REACH
    discs = shapely.buffer(shapely.points(places), reach)
    if len(places) > 1:
        frame = shapely.box(*shapely.total_bounds(discs))
        nearest = shapely.voronoi_polygons(
            shapely.multipoints(places), extend_to=frame, ordered=True
        )
        discs = shapely.intersection(discs, shapely.get_parts(nearest))
    shapes = []
    for own, disc in zip(east, shapely.segmentize(discs, LONGEST_EDGE), strict=True):
        x, y = shapely.get_coordinates(disc).T
        lon, lat = plane(x, y, inverse=True)
        shapes.append(shapely.Polygon(np.column_stack([_near(lon, own), lat])))
    return np.array(shapes), reach


def _near(longitudes: np.ndarray, centre: np.ndarray | float) -> np.ndarray:
    """The same meridians, within 180° of a centre."""
    return longitudes - 360 * np.round((longitudes - centre) / 360)


def _on_both_sides(shape: shapely.Polygon) -> shapely.Geometry:
    """A polygon across the date line gets a copy on the other side of the map."""
    west, _, east, _ = shape.bounds
    if west >= -180 and east <= 180:
        return shape
    turn = np.array([360 if west < -180 else -360, 0])
    return shapely.MultiPolygon([shape, shapely.transform(shape, lambda points: points + turn)])
