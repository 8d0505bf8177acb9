"""Reference systems, written as the grid mappings of the CF conventions."""

import contextlib
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyproj
import scipy
import xarray as xr
from pyproj.exceptions import CRSError

from xlift.data.cf import grid_mapping, units
from xlift.errors import XliftError
from xlift.runtime.quiet import ignoring_warnings

# Where files that do not follow CF name their reference system.
HINTS = ("crs_wkt", "spatial_ref", "epsg", "epsg_code", "proj4", "proj4_params", "proj4string")


def parse(text: str) -> pyproj.CRS:
    try:
        return pyproj.CRS(int(text) if text.isdigit() else text)
    except CRSError:
        raise XliftError(
            f"crs must be known to PROJ, such as EPSG:27572; got {text[:80]!r}."
        ) from None


def hinted(attrs: Mapping[Any, Any]) -> pyproj.CRS | None:
    """The reference system that a grid mapping names outside the CF conventions, as DRIAS's do."""
    for key, value in attrs.items():
        if str(key).lower() in HINTS:
            with contextlib.suppress(XliftError):
                return parse(str(value))
    return None


def mapping(crs: pyproj.CRS, x: Mapping[Any, Any] | None = None) -> xr.Variable:
    """The variable that describes a reference system. Without CF terms for it, it has only WKT.

    Its false origin and its WKT are in the unit that the attributes of `x` state.
    """
    with ignoring_warnings():  # of terms that CF lacks, which the WKT keeps
        attrs = crs.to_cf()
    if attrs.get("grid_mapping_name") == "lambert_conformal_conic":
        attrs = {k: v for k, v in attrs.items() if not k.startswith("scale_factor")} | _cone(crs)
    if crs.is_projected:
        metres = grid_mapping.scale(crs, x or {}) * crs.axis_info[0].unit_conversion_factor
        for term in grid_mapping.parameters(crs):
            key = "false_easting" if "easting" in term.name.lower() else "false_northing"
            if key in attrs and key.removeprefix("false_") in term.name.lower():
                attrs[key] = term.value * (term.unit_conversion_factor / metres)
        if x and units.factor(x, "m") and not math.isclose(grid_mapping.scale(crs, x), 1):
            attrs["crs_wkt"] = _in_unit(crs, str(x["units"]), metres).to_wkt()
    return xr.Variable((), np.int32(0), attrs)


def _in_unit(crs: pyproj.CRS, name: str, metres: float) -> pyproj.CRS:
    """The same projection, with its axes in another unit."""
    whole = crs.to_json_dict()
    part = whole.get("components", [whole])[0]
    part = part.get("source_crs", part)
    for described in whole, part:
        described.pop("id", None)  # a registry's code stands for the unit too
    for axis in part["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return pyproj.CRS.from_json_dict(whole)


def _cone(crs: pyproj.CRS) -> dict[str, Any]:
    """A Lambert cone in CF's terms, which have neither grads nor a scale factor.

    SAFRAN's projection uses both. Scaling a tangent cone gives the cone that cuts the ellipsoid
    at the two parallels where the scale is 1.
    """
    terms = {p.name: p.value * p.unit_conversion_factor for p in grid_mapping.parameters(crs)}
    if "Scale factor at natural origin" not in terms or not crs.ellipsoid or not crs.prime_meridian:
        return {}
    origin, factor = terms["Latitude of natural origin"], terms["Scale factor at natural origin"]
    e = math.sqrt(1 - (crs.ellipsoid.semi_minor_metre / crs.ellipsoid.semi_major_metre) ** 2)

    def log_scale(latitude: float) -> float:  # up to a constant
        sine = math.sin(latitude)
        isometric = math.atanh(sine) - e * math.atanh(e * sine)
        return -math.sin(origin) * isometric - math.log((1 - sine**2) / (1 - (e * sine) ** 2)) / 2

    def excess(latitude: float) -> float:
        return math.log(factor) + log_scale(latitude) - log_scale(origin)

    parallels = (
        [scipy.optimize.brentq(excess, origin, pole) for pole in (-1.57, 1.57)]
        if factor < 1
        else [origin]
    )
    meridian = crs.prime_meridian.longitude * float(crs.prime_meridian.unit_conversion_factor)
    return {
        "standard_parallel": np.degrees(parallels).tolist(),
        "latitude_of_projection_origin": math.degrees(origin),
        "longitude_of_central_meridian": math.degrees(terms["Longitude of natural origin"]),
        "longitude_of_prime_meridian": math.degrees(meridian),
    }
