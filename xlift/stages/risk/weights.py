"""Which cells have a say in the risk, and how much."""

from typing import Any

import numpy as np

from xlift.data.geometry import places
from xlift.data.geometry.outline import Outline
from xlift.data.geometry.space import Space
from xlift.errors import XliftError, warn
from xlift.settings.table import RiskOptions


def cell_weights(
    space: Space, settings: RiskOptions, attrs: dict[str, Any] | None = None
) -> np.ndarray:
    """Each cell's say in the risk, from the site, the region and the weights.

    `attrs` keeps what there is to say of a polygon or a mask.
    """
    weights = np.ones(space.size)
    if settings.site:
        weights = (np.arange(space.size) == places.nearest(space, settings.site)).astype(float)
    if isinstance(settings.region, tuple):
        weights *= space.inside(settings.region)
    elif isinstance(settings.region, Outline):
        from xlift.data.geometry.coverage import area_weights  # which loads shapely

        weights *= area_weights(space, settings.region, {} if attrs is None else attrs)
    elif settings.region is not None:
        mask = space.field(settings.region, "region")
        weights *= places.as_mask(mask, "region", settings.region.attrs, attrs)
    if isinstance(settings.weights, str):
        space.require_lattice("weights='area'")
        if not isinstance(settings.region, Outline):  # whose weights are areas already
            weights *= places.areas(space)
    elif settings.weights is not None:
        given = np.asarray(space.field(settings.weights, "weights"), float)
        if np.isinf(given).any() or ((given < 0).any() and settings.risk_scale != "physical"):
            raise XliftError(
                "weights must be finite and not negative. For a contrast between two regions, "
                "give tail='both' and risk_scale='physical' too."
            )
        weights *= np.nan_to_num(given)
    if not weights.any():
        raise XliftError("No cell is left to decide the risk. Check the region and the weights.")
    return weights


def warn_of_empty_cells(
    attrs: dict[str, Any], weights: np.ndarray, fitted: np.ndarray, settings: RiskOptions
) -> None:
    """A polygon may lie on the grid and still off the data, as over the sea."""
    if not isinstance(settings.region, Outline):
        return
    from xlift.data.geometry.coverage import MAX_OFF_DATA

    if MAX_OFF_DATA < (empty := abs(weights)[~fitted].sum() / abs(weights).sum()) < 1:
        warn(
            attrs,
            "region-off-data",
            f"{empty:.0%} of the region's polygon lies in cells without data, so the risk is that "
            "of the rest alone. Check the polygon, or give data that cover it.",
        )
