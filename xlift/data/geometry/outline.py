"""A region's polygons and their reference system, whatever object they came in."""

from collections.abc import Iterable, Iterator, Mapping, MutableMapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyproj

from xlift.errors import XliftError, note, warn

LON_LAT = "EPSG:4326"


@dataclass(frozen=True, eq=False)
class Outline:
    """Polygons as they were drawn. They may overlap, and their rings may cross."""

    geometry: Any  # a shapely MultiPolygon
    crs: str | None  # None where none was stated
    n_left_out: int = 0  # the features that hold no polygon
    n_empty: int = 0  # those among them that hold nothing at all
    features: tuple[Any, ...] = ()  # the same polygons, as a MultiPolygon for each feature
    attributes: Mapping[str, Sequence[Any]] = field(default_factory=dict)  # of those features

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
            return cls.gather(shapes, crs, what, _columns(given))
        content = getattr(given, "__geo_interface__", given)
        try:
            features = list(_features(content))
            if stated := content.get("crs"):  # which GeoJSON allowed until 2016
                crs = _named(stated)
        except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError):
            raise XliftError(
                f"{what} is not valid GeoJSON. Give a Polygon, a MultiPolygon, or features that "
                "hold them."
            ) from None
        keys = dict.fromkeys(key for _, properties in features for key in properties)
        attributes = {key: [properties.get(key) for _, properties in features] for key in keys}
        found = cls.gather([shape for shape, _ in features], crs, what, attributes)
        # GeoJSON is in degrees by its standard, which some programs ignore.
        by_standard = found.crs is None and isinstance(given, Mapping) and found.fits_degrees
        return replace(found, crs=LON_LAT) if by_standard else found

    @classmethod
    def gather(
        cls, shapes: Iterable[Any], crs: Any, what: str, attributes: Mapping[str, Any] | None = None
    ) -> "Outline":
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
        areas = {
            number: shapely.MultiPolygon(shapely.force_2d(own).tolist())
            for number, feature in enumerate(features)
            if (own := [part for part in feature if part.geom_type == "Polygon"])
        }
        found = cls(
            shapely.MultiPolygon(shapely.force_2d(polygons).tolist()),
            _system(crs, what),
            len(features) - len(areas),
            sum(not feature for feature in features),
            tuple(areas.values()),
            {
                str(name): [_plain(values[number]) for number in areas]
                for name, values in (attributes or {}).items()
            },
        )
        if not np.isfinite(shapely.get_coordinates(found.geometry)).all():
            raise XliftError(f"{what} has coordinates that are not finite. Draw it again.")
        return found

    def only(self, numbers: Sequence[int]) -> "Outline":
        """Some of the features, by position."""
        import shapely

        features = tuple(self.features[number] for number in numbers)
        attributes = {
            name: [values[number] for number in numbers] for name, values in self.attributes.items()
        }
        geometry = shapely.MultiPolygon(parts_of(features))
        return Outline(geometry, self.crs, features=features, attributes=attributes)

    def remark_on_left_out(self, attrs: MutableMapping[Any, Any]) -> None:
        if self.n_empty:
            warn(
                attrs,
                "features-left-out",
                f"{self.n_empty:,} of the region's features have no geometry, and are left out. "
                "Check that its file is whole.",
            )
        if others := self.n_left_out - self.n_empty:
            note(
                attrs,
                "features-left-out",
                f"{others:,} of the region's features are lines or points, and are left out.",
            )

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


def _features(content: Mapping[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Each geometry, with its properties."""
    from shapely.geometry import shape

    if content["type"] == "FeatureCollection":
        for feature in content["features"]:
            yield from _features(feature)
    elif content["type"] == "Feature":
        geometry = content["geometry"]
        own = content.get("properties")
        properties = dict(own) if isinstance(own, Mapping) else {}
        if "id" in content:
            properties.setdefault("id", content["id"])
        yield shape(_in_two_dimensions(geometry)) if geometry else None, properties
    else:
        yield shape(_in_two_dimensions(content)), {}


def _columns(table: Any) -> dict[str, list[Any]]:
    """The attributes in a GeoDataFrame, and the index if that does more than count the rows."""
    columns = {name: list(table[name]) for name in getattr(table, "columns", ())}
    columns.pop(getattr(table.geometry, "name", None) if columns else None, None)
    index: Any = getattr(table, "index", None)
    if hasattr(index, "name") and (index.name or index.dtype.kind not in "iu"):
        return {index.name or "name": list(index)} | columns
    return columns


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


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
