"""Turns the training values of one draw into the images and the index that the search reads."""

import math
from collections.abc import Callable

import numpy as np

from xlift.core.sampling.geometry import POOL, Layout
from xlift.core.sampling.search import BUCKET, HOLE, N_LEVELS, SPREAD
from xlift.core.sampling.state import Images
from xlift.runtime.compiled import kernel

_N_BUCKETS = N_LEVELS // BUCKET
_RARE = 48  # places of each bucket that the pool keeps in any case


def level_scale(
    values: Callable[[slice], np.ndarray], size: int
) -> Callable[[np.ndarray], np.ndarray]:
    """The map to 16-bit levels: linear, and as wide as eight spreads of the `values`.

    The spread leaves out a hundredth of the distinct values at either end, so that neither a stray
    value nor a mass of dry cells decides it.
    """
    distinct = np.unique(values(slice(0, size, size // 4096 + 1)))
    if len(distinct) < 100 < size:  # the sample may have missed the few wet cells
        distinct = np.unique(values(slice(size)))
    trim = math.ceil(len(distinct) / 100) if len(distinct) > 3 else 0
    factor = SPREAD / (distinct[-1 - trim] - distinct[trim] or 1.0)
    middle, top = distinct[(len(distinct) - 1) // 2], N_LEVELS - 1

    def to_levels(values: np.ndarray) -> np.ndarray:
        levels = values - middle
        levels *= factor
        levels += top / 2
        return np.clip(levels, HOLE + 1, top, out=levels).astype(np.uint16)

    return to_levels


def lay_out(
    layout: Layout,
    levels: np.ndarray,
    covariates_at: np.ndarray,
    guided: bool,
    rng: np.random.Generator,
) -> Images:
    """Pad the images, and list their places in the order that the search goes through."""
    padded = np.zeros(layout.size, np.uint16)
    for first in range(0, len(levels), POOL):  # NumPy first widens the whole index
        padded[layout.places[first : first + POOL]] = levels[first : first + POOL]
    listed, starts, start = [], [], 0
    for day in layout.days:
        places, buckets = layout.places[day], levels[day] // BUCKET
        if guided and len(places) > POOL:
            kept = _pool(
                buckets, layout.patches[day], rng.permutation(layout.n_patches) / layout.n_patches
            )
            places, buckets = places[kept], buckets[kept]
        starts.append(start + np.bincount(buckets + 1, minlength=_N_BUCKETS + 1).cumsum())
        start += len(places)
        if guided:
            listed.append(places[np.argsort(buckets, kind="stable")])
        else:
            listed += [rng.permutation(places)] * 2
    return Images(
        padded,
        np.concatenate(listed).astype(np.uint32),
        np.array(starts),
        covariates_at,
        layout.shape[0],
        layout.row,
        layout.plane,
        *layout.reach,
    )


def _pool(buckets: np.ndarray, patches: np.ndarray, lots: np.ndarray) -> np.ndarray:
    """Thin large images to the patches with the lowest lots, and to more for rare levels.

    Candidates from all over them would each cost several trips to main memory.
    """
    kept = np.empty(len(buckets), bool)

    def thinned(shares: np.ndarray) -> np.ndarray:
        _thin(buckets, patches, lots, shares, kept, counts := np.zeros(_N_BUCKETS, np.int64))
        return counts

    counts = thinned(np.ones(_N_BUCKETS))
    shares = np.maximum(POOL / len(buckets), _RARE / np.maximum(counts, 1))
    # A level that is common in a few patches alone may lose them all, and then keeps them all.
    if (lost := 4 * thinned(shares) < np.minimum(counts, _RARE)).any():
        thinned(np.where(lost, 1, shares))
    return np.flatnonzero(kept)


@kernel("void(uint16[::1], int32[::1], float64[::1], float64[::1], boolean[::1], int64[::1])")
def _thin(
    buckets: np.ndarray,
    patches: np.ndarray,
    lots: np.ndarray,
    shares: np.ndarray,
    kept: np.ndarray,
    counts: np.ndarray,
) -> None:
    for i in range(buckets.size):
        kept[i] = lots[np.uint32(patches[i])] < shares[buckets[i]]
        counts[buckets[i]] += kept[i]
