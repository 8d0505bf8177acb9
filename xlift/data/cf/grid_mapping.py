"""Reads a grid mapping as appendix F of the CF conventions defines it."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyproj

from xlift.data.cf import units
from xlift.data.geometry.outline import LON_LAT

FALSE_ORIGIN = ("false_easting", "false_northing")
FURTHEST_ORIGIN = 6.5e7  # metres, in the last Gauss-Krüger zones
# The names that CF has given to the longitude in the middle of a map, over its versions.
MERIDIAN = (
    "longitude_of_central_meridian",
    "longitude_of_projection_origin",
    "straight_vertical_longitude_from_pole",
)
FIGURE = {"earth_radius", "semi_major_axis"}
SCALE = "scale_factor_at_projection_origin"
CONES = ("albers_conical_equal_area", "lambert_conformal_conic")


def crs_of(mapping: Mapping[Any, Any], x: Mapping[Any, Any]) -> pyproj.CRS:
    """The reference system of a grid mapping, given the attributes of its x coordinate.

    pyproj takes false origins for metres, and knows only some forms of some mappings.
    """
    terms = {key: _plain(value) for key, value in mapping.items()}
    name = terms.get("grid_mapping_name")
    length = _metres(x, terms.get("perspective_point_height") if name == "geostationary" else None)
    origin = {key: terms[key] * (length or 1) for key in FALSE_ORIGIN if key in terms}
    # Many files in kilometres leave their origin in metres, which would put it off the Earth.
    if all(abs(value) <= FURTHEST_ORIGIN for value in origin.values()):
        terms |= origin
    if meridians := [terms[key] for key in MERIDIAN if key in terms]:
        terms = dict.fromkeys(MERIDIAN, meridians[0]) | terms
    parallel = terms.get("standard_parallel")
    latitude = terms.get("latitude_of_projection_origin")
    if isinstance(parallel, float):
        if name == CONES[0] or (name == CONES[1] and latitude not in (None, parallel)):
            terms["standard_parallel"] = [parallel, parallel]
        elif name == "polar_stereographic" and latitude:
            terms["standard_parallel"] = float(np.copysign(parallel, latitude))
    if "semi_major_axis" in terms and not (
        terms.get("inverse_flattening") or terms.get("semi_minor_axis")
    ):
        terms.pop("inverse_flattening", None)
        terms["earth_radius"] = terms.pop("semi_major_axis")
    if not {"prime_meridian_name", "geographic_crs_name"} & terms.keys() and FIGURE & terms.keys():
        terms.setdefault("longitude_of_prime_meridian", 0.0)  # spares PROJ a slow search by name
    crs = pyproj.CRS.from_cf(terms)
    if name == "lambert_cylindrical_equal_area" and SCALE in terms and crs.ellipsoid:
        # pyproj finds the parallel of that scale on WGS 84, whatever the figure of the Earth.
        squared = terms.pop(SCALE) ** 2
        shape = crs.ellipsoid
        eccentric = 1 - (shape.semi_minor_metre / shape.semi_major_metre) ** 2
        sine = np.sqrt((1 - squared) / (1 - squared * eccentric))
        return pyproj.CRS.from_cf(terms | {"standard_parallel": np.degrees(np.arcsin(sine))})
    return crs


def scale(crs: pyproj.CRS, coordinate: Mapping[Any, Any]) -> float:
    """What turns x or y into the unit of a reference system, which it is in if it states none."""
    if not crs.is_projected:
        return 1.0
    # A geostationary satellite's angles of view become lengths through its height.
    heights = (p.value for p in parameters(crs) if p.name.lower() == "satellite height")
    metres = _metres(coordinate, next(heights, None))
    return metres / crs.axis_info[0].unit_conversion_factor if metres else 1.0


@functools.lru_cache(maxsize=8)
def to_degrees(crs: pyproj.CRS) -> pyproj.Transformer:
    """Kept, since PROJ can take a tenth of a second to choose among a datum's shifts."""
    return pyproj.Transformer.from_crs(crs, LON_LAT, always_xy=True)


def parameters(crs: pyproj.CRS) -> list[Any]:
    """The terms of a projection, whatever datum shift or heights it is wrapped in."""
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    operation = (crs.source_crs if crs.is_bound and crs.source_crs else crs).coordinate_operation
    return list(getattr(operation, "params", ()))


def _metres(coordinate: Mapping[Any, Any], height: float | None) -> float | None:
    angle = height and units.factor(coordinate, "radian")
    return angle * height if angle and height else units.factor(coordinate, "m")


def _plain(value: Any) -> Any:
    """A term as a float or a list of them, whether it came as an array or as text."""
    words = value.replace(",", " ").split() if isinstance(value, str) else value
    with contextlib.suppress(ValueError, TypeError):
        if numbers := np.ravel(words).astype(float).tolist():
            return numbers if numbers[1:] else numbers[0]
    return value
