"""What a guided draw aims for.

The best match to a pattern tends to be an ordinary one. Left alone, Direct Sampling therefore
loses the rare levels and the steep fronts of its training images. A guided draw keeps comparing
itself with a sample of training places, the probes, and favours the candidates that it lacks.
"""

import numpy as np

from xlift.core.sampling.geometry import Layout
from xlift.core.sampling.search import BAND, HOLE, N_LEVELS, SPREAD
from xlift.core.sampling.state import Servo
from xlift.runtime.compiled import kernel

_N_PROBES = 4096
_TURNS = 64
_N_BANDS = N_LEVELS // BAND
_HISTOGRAM_GAIN = 11.0  # tuned: the cost of a wrong share, in units of the pattern's distance
_EVENNESS = 6  # of a mixture: less gives more varied draws, but a noisier ensemble variogram


def aim(
    layout: Layout,
    padded: np.ndarray,
    relevance: np.ndarray,
    strength: np.ndarray,
    rng: np.random.Generator,
) -> Servo:
    """Draw the probes, in proportion to the relevance of each value's cell, and measure them.

    `strength`, by day and up to 1, is how firmly the draw is held to their histogram.
    """
    n_days = len(layout.days)
    mixture = _mixture(layout, padded, rng)
    ticks = (np.arange(_N_PROBES) + rng.random()) / (_N_PROBES + 1e-6)
    probes = np.zeros((n_days, _N_PROBES), np.int64)
    for day, row in zip(layout.days, probes, strict=True):
        _pick(mixture, layout.images[day], relevance, layout.cells[day], ticks, row)
        row[:] = layout.places[day][row]
    counts = [np.bincount(row, minlength=_N_BANDS) for row in padded[probes] // BAND]
    shares = np.cumsum(counts, axis=1) / _N_PROBES
    gain = _HISTOGRAM_GAIN * strength[:, None] * BAND / SPREAD
    return Servo(
        probes=probes.astype(np.uint32),
        turns=_TURNS if layout.large else 1,
        shares=shares,
        # Over each share's standard error, so that the tails count; the floor bounds their weight.
        gains=gain / np.sqrt(shares * (1 - shares) + 0.02),
        counts=np.zeros((n_days, _N_BANDS + 1), np.int64),
        costs=np.zeros((n_days, _N_BANDS)),
        roughness=np.zeros((n_days, 3)),
        metric=_metric(layout, padded, probes),
        overshoot=_overshoot(layout, padded, probes),
        daily=_squared_step(padded, probes[:-1], layout.plane),
    )


@kernel(
    "void(float64[::1], int32[::1], float64[::1], int32[::1], float64[::1], int64[::1])",
    fastmath=False,
)
def _pick(
    mixture: np.ndarray,
    images: np.ndarray,
    relevance: np.ndarray,
    cells: np.ndarray,
    ticks: np.ndarray,
    picked: np.ndarray,
) -> None:
    """The values at which the running share of the weights reaches each of some rising ticks."""
    total = 0.0
    for i in range(images.size):
        total += mixture[np.uint32(images[i])] * relevance[np.uint32(cells[i])]
    running, i = 0.0, -1
    for k in range(ticks.size):
        while i < 0 or (running < ticks[k] * total and i < images.size - 1):
            i += 1
            running += mixture[np.uint32(images[i])] * relevance[np.uint32(cells[i])]
        picked[k] = i


def _mixture(layout: Layout, padded: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Random weights on the images, so that draws differ in histogram and roughness.

    They go to images at about the level of one picked at random. A mixture of hot and mild
    images would ask for both in one field, with a contrast that none of them has.
    """
    n_images, n_days = layout.shape[:2]
    places = layout.places[:: len(layout.places) // _N_PROBES + 1]
    planes, levels = places // layout.plane, padded[places]
    counts = np.bincount(planes, minlength=n_images * n_days)
    means = np.bincount(planes, levels, len(counts)) / np.maximum(counts, 1)
    within = np.mean((levels - means[planes]) ** 2) + 1
    means = means.reshape(n_images, n_days)
    apart = np.mean((means - means[rng.choice(planes) // n_days]) ** 2, axis=1) / within
    similarity = np.exp(-8 * apart)  # an image half a standard deviation away counts a seventh
    return similarity * rng.gamma(_EVENNESS / similarity.sum(), size=n_images) + 1e-12


def _metric(layout: Layout, padded: np.ndarray, probes: np.ndarray) -> np.ndarray:
    """The factors on dy², dy·dx and dx² of a squared distance that is short along the grain."""
    if min(layout.reach) < 2:
        return np.array([1.0, 0.0, 1.0])
    down, across, falling, rising = (
        _squared_step(padded, probes, 2 * (dy * layout.row + dx))
        for dy, dx in ((1, 0), (0, 1), (1, 1), (1, -1))
    )
    if not np.isfinite(down + across + falling + rising):
        return np.array([1.0, 0.0, 1.0])
    slant = np.clip((falling - rising) / (falling + rising), -0.95, 0.95)
    return np.array([down, 2 * slant * np.sqrt(down * across), across])


def _overshoot(layout: Layout, padded: np.ndarray, probes: np.ndarray) -> float:
    """Grows with smoothness: twice the lag gives 1 to 4 times the squared step.

    It runs from 0.15 for noise to 0.45 for a smooth field, around the 1/3 by which a cubic through
    rings at one and two steps overshoots. Where smoothness cannot be measured, it is the middle.
    """
    away = layout.row if layout.reach[0] > layout.reach[1] else 1
    if max(layout.reach) < 4:
        return 0.3
    short, long = (_squared_step(padded, probes, lag * away) for lag in (2, 4))
    return 0.15 * min(long / short, 3) if np.isfinite(short + long) else 0.3


def _squared_step(padded: np.ndarray, probes: np.ndarray, away: int) -> float:
    """The mean squared difference in level at an offset: at least 1, and infinite without pairs."""
    others = padded[probes + away]
    steps = (others.astype(np.int64) - padded[probes])[others != HOLE]
    return 1 + float(np.mean(steps**2)) if steps.size else np.inf
