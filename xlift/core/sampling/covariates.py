"""Fields such as altitude, which make some training locations fitter for a cell than others."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from xlift.errors import XliftError

Covariate = tuple[float, np.ndarray, np.ndarray]  # weight, on the training lattice, on the target
_N_CLASSES = 12


def scaled(
    covariates: Sequence[Covariate], training: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Stack the covariates as (y, x, covariate) on both masks, so that differences are distances.

    A difference of one standard deviation, over the training cells, costs the covariate's weight.
    """
    masks = {"training": training, "target": target}
    here, there = (np.zeros((*mask.shape, len(covariates))) for mask in masks.values())
    for i, (weight, *fields) in enumerate(covariates):
        for (name, mask), field, stack in zip(masks.items(), fields, (here, there), strict=True):
            if np.shape(field) != mask.shape or not np.isfinite(np.asarray(field)[mask]).all():
                raise XliftError(
                    f"Covariate {i + 1} must have a value at every cell of the {name} lattice "
                    f"{mask.shape}, got shape {np.shape(field)} with "
                    f"{np.count_nonzero(~np.isfinite(field))} missing. Fill it, or mask them."
                )
            stack[mask, i] = np.asarray(field)[mask]
        values = here[training, i]
        factor = weight / values.std() if np.ptp(values) else 0.0
        # Beyond the training range, the nearest end is the best match all the same.
        there[..., i] = factor * np.clip(there[..., i], values.min(), values.max())
        here[..., i] *= factor
    return here, there


def closest(
    spots: np.ndarray,
    covariates_at: np.ndarray,
    cells: np.ndarray,
    wanted: np.ndarray,
    per_cell: float,
) -> np.ndarray:
    """For each of `cells`, the one of `spots` that is most like it in position and traits."""
    per_cell = max(per_cell, 1e-6)  # position breaks ties
    tree = KDTree(np.hstack([spots * per_cell, covariates_at]))
    return spots[tree.query(np.hstack([cells * per_cell, wanted]), eps=0.5)[1]]


def relevance(covariates_at: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Weights on the rows of `traits` that give each covariate the histogram it has in `wanted`."""
    weights = np.ones(len(covariates_at))
    for have, want in zip(covariates_at.T, wanted.T, strict=True):
        edges = np.unique(np.quantile(have, np.linspace(0, 1, _N_CLASSES + 1), method="nearest"))
        classes = [np.searchsorted(edges, values) for values in (have, want)]
        supply = np.bincount(classes[0], weights, len(edges))
        # The floor leaves every cell some weight, whichever cells an image has.
        demand = np.bincount(classes[1], minlength=len(edges)) + 1e-6
        weights *= demand[classes[0]] / supply[classes[0]]
    return weights
