"""The call by which CLIMADA gives each asset the cell that it stands in.

CLIMADA takes the nearest centroid, if it is within twice the smallest gap between the centroids'
coordinates. That suits a regular grid in the coordinates that it is given, and nothing else: in
degrees, a projected grid has tiny gaps, and the nearest centre is not always that of the cell.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyproj
from scipy.spatial import KDTree

from xlift.data.geometry import cell_bounds
from xlift.data.geometry.cell_bounds import Frame
from xlift.data.geometry.space import Space

LONE_REACH = 0.1  # degrees, round a station that has no neighbour to go by
NEEDED = "CLIMADA's default matching would drop or misplace assets here."
NAMES = "your own path, haz_type, exposures and impfset"


@dataclass(frozen=True)
class Matching:
    advice: str
    threshold: float  # how far an asset may be from its centroid
    distance: str = "euclidean"
    crs: str | None = None  # as source text, where the hazard is not in degrees
    coords: dict[str, Any] = field(default_factory=dict)  # what the call needs in the file
    attrs: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, space: Space) -> "Matching":
        frame = Frame.of(space) if space.degrees else None
        centres = frame.centres if frame else cell_bounds.plane(space)
        if space.lattice is None:
            reach, rule = widest_gap(centres), "Each asset takes the nearest station"
        else:
            # A whole diagonal, so that an asset on the coast still finds the land beside it.
            reach, rule = cell_bounds.diagonal(centres, space.lattice), "Each asset takes its cell"
        how = f"{rule} by this call, with {NAMES}"
        if frame is None:
            return cls(f"{how}, and the crs of the input:", reach, crs="crs")
        if frame.crs is None:
            return cls(f"{NEEDED} {how}:", math.degrees(reach) or LONE_REACH, "haversine")
        if frame.is_lon_lat:
            return cls(f"{how}:", reach)
        return cls._projected(f"{NEEDED} {how}:", reach, frame.crs, centres)

    @classmethod
    def _projected(
        cls, advice: str, reach: float, crs: pyproj.CRS, centres: np.ndarray
    ) -> "Matching":
        code = crs.to_authority(min_confidence=100)
        source = '"{}:{}"'.format(*code) if code else 'xarray.open_dataset(path).attrs["crs_wkt"]'
        unit = crs.axis_info[0].unit_name
        if crs.is_geographic:  # a rotated pole, whose longitudes PROJ gives from -180 to 180
            east, north = centres.T
            centres = np.column_stack([np.where(east > 180, east - 360, east), north])
        coords = {
            name: ("centroid", values, {"long_name": f"{name} in crs_wkt, in its unit: {unit}"})
            for name, values in zip("xy", centres.T, strict=True)
        }
        return cls(advice, reach, crs=source, coords=coords, attrs={"crs_wkt": crs.to_wkt()})

    def call(self, units: str) -> str:
        """Lines of Python."""
        options = f", crs={self.crs}" if self.crs else ""
        if self.coords:
            options += ', coordinate_vars={"longitude": "x", "latitude": "y"}'
        lines = [
            f"hazard = Hazard.from_xarray_raster(path, haz_type, {units!r}{options})",
            "exposures = exposures.to_crs(hazard.centroids.crs)",
            f'exposures.assign_centroids(hazard, distance="{self.distance}", '
            f"threshold={float(f'{self.threshold:.3g}'):g})",
            "impact = ImpactCalc(exposures, impfset, hazard).impact(assign_centroids=False)",
        ]
        return "\n".join(lines)


def widest_gap(points: np.ndarray) -> float:
    """How far the most isolated station is from its nearest neighbour."""
    places = np.unique(points[np.isfinite(points).all(axis=1)], axis=0)
    return float(KDTree(places).query(places, k=2)[0][:, 1].max()) if len(places) > 1 else 0.0
