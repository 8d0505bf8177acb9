"""Training images with known properties, for the tests of the sampler."""

import numpy as np
from scipy import ndimage

from xlift.core.sampling.options import Sampling
from xlift.core.sampling.sampler import Sampler


def gaussian(shape, width=3.0, seed=0, noise=0.15):
    """Fields (..., y, x) of about unit variance: smooth, with a little noise."""
    rng = np.random.default_rng(seed)
    smooth = ndimage.gaussian_filter(rng.standard_normal(shape), width, mode="wrap", axes=(-2, -1))
    return smooth / smooth.std() + noise * rng.standard_normal(shape)


def uniform(values):
    return -np.exp(-np.maximum(values + 6.0, 0))


def logs(fields):
    return -np.log(-fields) - 6.0


def draws(training, n, target=None, options=None, known=None, **geometry):
    """Fields and sources, each (draw, day, y, x)."""
    mask = np.isfinite(training)
    target = mask.any(axis=(0, 1)) if target is None else target
    sampler = Sampler(mask, target, options or Sampling(), **geometry)
    pairs = [
        sampler.draw_uniform(training, np.random.default_rng(seed), known) for seed in range(n)
    ]
    return tuple(np.array(part) for part in zip(*pairs, strict=True))
