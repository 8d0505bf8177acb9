"""How dry a dry cell is.

All dry cells have the score -1. Lifted as they are, they would turn wet at once, as a sheet of
drizzle. So each gets a normal score below its own threshold, the lower the further it is from rain.
"""

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from xlift.core.normal import to_normal


def scale_of_rain(fields: np.ndarray, wet: np.ndarray) -> float:
    """The standard deviation over a field of the scores that rain shows the upper part of."""
    excess, dry = _excess(fields, wet)
    raining = np.count_nonzero(excess > 0, axis=-1)
    share = dry.sum(axis=-1) / (raining + dry.sum(axis=-1) + 1)
    mixed = (share > 0) & (raining > 0)
    if not mixed.any():
        return 1.0
    cut = special.ndtri(share[mixed])
    expected = _density(cut) / (1 - share[mixed]) - cut  # the mean excess of a normal value
    return float((excess.sum(axis=-1)[mixed] / raining[mixed]).sum() / expected.sum())


def with_depths(
    fields: np.ndarray, wet: np.ndarray, places: np.ndarray, scale: float
) -> np.ndarray:
    """The normal scores of fields (..., cell), going on smoothly where they are dry."""
    scores, edges = to_normal(fields), np.broadcast_to(to_normal(-wet), fields.shape)
    excess, dry = _excess(fields, wet)
    for day in map(tuple, np.argwhere(dry.any(axis=-1))):
        raining, cells = excess[day] > 0, dry[day]
        away = np.zeros(np.count_nonzero(cells))
        if raining.any() and np.isfinite(places).all():
            away = KDTree(places[raining], balanced_tree=False).query(places[cells])[0]
        # The dry cells are the lowest of the day's normal values, and the remotest lowest of all.
        size = np.count_nonzero(raining) + away.size + 1
        depth = special.ndtri((away.size + 0.5) / size) - special.ndtri(_ranks(-away) / size)
        scores[day][cells] = edges[day][cells] - scale * depth
    return scores


def on_average(fields: np.ndarray, wet: np.ndarray) -> np.ndarray:
    """The normal scores, with the mean of all dry days in place of each."""
    edges = to_normal(-wet)
    below = -_density(edges) / special.ndtr(edges)
    return np.where(_excess(fields, wet)[1], below, to_normal(fields))


def dried(uniform: np.ndarray, wet: np.ndarray | None) -> np.ndarray:
    """The reverse: scores under the threshold of rain are those of dry cells."""
    return uniform if wet is None else np.where(uniform <= -wet, -1.0, uniform)


def _density(scores: np.ndarray) -> np.ndarray:
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 1, with ties at their mean. scipy.stats would add half a second to every start."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (counts.cumsum() - (counts - 1) / 2)[which]


def _excess(fields: np.ndarray, wet: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """How far the scores lie above the threshold of rain, or 0; and which cells are dry."""
    above = np.where(wet < 1, to_normal(fields) - to_normal(-wet), 0)
    return np.fmax(above, 0), (fields <= -1) & (wet < 1)
