"""Dry cells, as censored values of a latent Gaussian field.

A cell that is wet with probability p is dry when its latent normal score lies below the edge
Φ⁻¹(1 - p). The record shows only that it does: all dry cells have U = -1. Lifted from that one
value they would turn wet at once, as a sheet of drizzle. So their scores are imputed, the lower the
further they are from rain, and the lifted field is censored again.

Throughout, `fields` are uniform scores (..., cell), and `wet` holds p in a shape that broadcasts
against them.
"""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from xlift.core.normal import to_normal


def latent_sd(fields: np.ndarray, wet: np.ndarray) -> float:
    """The standard deviation σ of the latent scores within one field, from their wet part.

    A normal sample of which the share Φ(c) is censored has a mean excess over the edge of

        σ · (φ(c) / (1 - Φ(c)) - c)

    and σ is solved for over all the fields that are partly wet.
    """
    excess, dry = _excess(fields, wet)
    n_wet = np.count_nonzero(excess > 0, axis=-1)
    share = dry.sum(axis=-1) / (n_wet + dry.sum(axis=-1) + 1)
    mixed = (share > 0) & (n_wet > 0)
    if not mixed.any():
        return 1.0
    cut = special.ndtri(share[mixed])
    expected = _density(cut) / (1 - share[mixed]) - cut
    return float((excess.sum(axis=-1)[mixed] / n_wet[mixed]).sum() / expected.sum())


def impute_censored(
    fields: np.ndarray, wet: np.ndarray, places: np.ndarray, sd: float
) -> np.ndarray:
    """Normal scores, in which the dry cells go on smoothly from the edge of the rain.

    In a field of n cells, the m dry ones take the m lowest of n normal order statistics. They are
    ranked by their distance from the nearest wet cell, and the one of rank k from the furthest gets

        edge - sd · (Φ⁻¹((m + ½) / (n + 1)) - Φ⁻¹(k / (n + 1)))

    Parameters
    ----------
    places
        (cell, axis): the cells' positions.
    sd
        What `latent_sd` gives.
    """
    scores = to_normal(fields)
    edges = np.broadcast_to(to_normal(-wet), fields.shape)
    excess, dry = _excess(fields, wet)
    for day in map(tuple, np.argwhere(dry.any(axis=-1))):
        raining, cells = excess[day] > 0, dry[day]
        distance = np.zeros(np.count_nonzero(cells))
        if raining.any() and np.isfinite(places).all():
            distance = KDTree(places[raining], balanced_tree=False).query(places[cells])[0]
        positions = np.count_nonzero(raining) + distance.size + 1
        top = special.ndtri((distance.size + 0.5) / positions)
        depth = top - special.ndtri(_ranks(-distance) / positions)
        scores[day][cells] = edges[day][cells] - sd * depth
    return scores


def impute_censored_mean(fields: np.ndarray, wet: np.ndarray) -> np.ndarray:
    """Normal scores, with E[Z | Z < edge] = -φ(edge) / Φ(edge) in each dry cell."""
    edges = to_normal(-wet)
    below = -_density(edges) / special.ndtr(edges)
    return np.where(_excess(fields, wet)[1], below, to_normal(fields))


def censor(fields: np.ndarray, wet: np.ndarray | None) -> np.ndarray:
    """Uniform scores, with -1 wherever they lie below the edge of the rain."""
    return fields if wet is None else np.where(fields <= -wet, -1.0, fields)


def _density(scores: np.ndarray) -> np.ndarray:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 1, with ties at their mean. scipy.stats would add half a second to every start."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[which]


def _excess(fields: np.ndarray, wet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the normal scores lie above the edge, or 0; and which cells are dry."""
    above = np.where(wet < 1, to_normal(fields) - to_normal(-wet), 0)
    return np.fmax(above, 0), (fields <= -1) & (wet < 1)
