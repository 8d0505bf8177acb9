"""A region's polygons and their reference system, whatever object they came in."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj

from xlift.errors import XliftError

LON_LAT = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class Outline:
    """Polygons as they were drawn. They may overlap, and their rings may cross."""

    geometry: Any  # a shapely MultiPolygon
    crs: str | None  # None where none was stated
    n_left_out: int = 0  # the features that hold no polygon
    n_empty: int = 0  # those among them that hold nothing at all

    @classmethod
    def of(cls, given: Any, what: str = "region") -> "Outline":
        """From a shapely geometry, a GeoDataFrame or GeoSeries, or GeoJSON."""
        import shapely

        shapes = getattr(given, "geometry", given)
        crs = getattr(given, "crs", None)
        if isinstance(shapes, shapely.Geometry):
            srid = shapely.get_srid(shapes)
            return cls.gather([shapes], crs or (f"EPSG:{srid}" if srid > 0 else None), what)
        if isinstance(shapes, Iterable) and not isinstance(shapes, Mapping):
            return cls.gather(shapes, crs, what)
        content = getattr(given, "__geo_interface__", given)
        try:
            shapes = list(_features(content))
            if stated := content.get("crs"):  # which GeoJSON allowed until 2016
                crs = _named(stated)
        except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
            raise XliftError(
                f"{what} is not valid GeoJSON. Give a Polygon, a MultiPolygon, or features that "
                "hold them."
            ) from None
        found = cls.gather(shapes, crs, what)
        # GeoJSON is in degrees by its standard, which some programs ignore.
        by_standard = found.crs is None and isinstance(given, Mapping) and found.fits_degrees
        return replace(found, crs=LON_LAT) if by_standard else found

    @classmethod
    def gather(cls, shapes: Iterable[Any], crs: Any, what: str) -> "Outline":
        """The polygons among some shapely geometries. A basin's outlet or river is left out."""
        import shapely

        features = [parts_of([s]) if isinstance(s, shapely.Geometry) else [] for s in shapes]
        parts = [part for feature in features for part in feature]
        polygons = [part for part in parts if part.geom_type == "Polygon"]
        if not polygons:
            raise XliftError(
                f"{what} holds only lines or points, which have no area. Give a polygon, or use "
                "site for one place."
                if parts
                else f"{what} is empty: it holds no geometry. Give a polygon."
            )
        found = cls(
            shapely.MultiPolygon(shapely.force_2d(polygons).tolist()),
            _system(crs, what),
            sum(all(part.geom_type != "Polygon" for part in feature) for feature in features),
            sum(not feature for feature in features),
        )
        if not np.isfinite(shapely.get_coordinates(found.geometry)).all():
            raise XliftError(f"{what} has coordinates that are not finite. Draw it again.")
        return found

    @property
    def fits_degrees(self) -> bool:
        west, south, east, north = np.abs(self.geometry.bounds)
        return bool(max(west, east) <= 360 + 1e-6 and max(south, north) <= 90 + 1e-6)


def parts_of(shapes: Iterable[Any]) -> list[Any]:
    """The single polygons, lines and points in some geometries, however they are nested."""
    found = []
    for shape in shapes:
        found += parts_of(shape.geoms) if hasattr(shape, "geoms") else [shape]
    return [part for part in found if not part.is_empty]


def mended(shapes: Iterable[Any]) -> Any:
    """The ground that some polygons cover, as one valid geometry."""
    import shapely

    polygons = np.array([p for p in parts_of(shapes) if p.geom_type == "Polygon"], object)
    # The default method would make a hole wherever a ring goes round twice.
    return shapely.union_all(shapely.make_valid(polygons, method="structure", keep_collapsed=False))


def _features(content: Mapping[str, Any]) -> Iterator[Any]:
    from shapely.geometry import shape

    if content["type"] == "FeatureCollection":
        for feature in content["features"]:
            yield from _features(feature)
    elif geometry := content["geometry"] if content["type"] == "Feature" else content:
        yield shape(_in_two_dimensions(geometry))
    else:
        yield None


def _in_two_dimensions(item: Any) -> Any:
    """GeoJSON without the altitudes and further numbers that any of its positions may have."""
    if isinstance(item, Mapping):
        return {key: _in_two_dimensions(value) for key, value in item.items()}
    if not isinstance(item, list | tuple) or not item:
        return item
    return item[:2] if isinstance(item[0], int | float) else list(map(_in_two_dimensions, item))


def _named(crs: Any) -> Any:
    if not isinstance(crs, Mapping):
        return crs
    terms = crs["properties"]
    return f"EPSG:{terms['code']}" if "code" in terms else terms["name"]


def _system(crs: Any, what: str) -> str | None:
    if crs is None:
        return None
    try:
        found = pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise XliftError(
            f"{what} is in a reference system that PROJ does not know, {str(crs)[:60]!r}. "
            "Save it with an EPSG code."
        ) from None
    # A GeoPackage must name a system, and has two entries that stand for none.
    on_earth = found.is_geographic or found.is_projected
    return found.to_string() if on_earth and not found.name.startswith("Undefined") else None
