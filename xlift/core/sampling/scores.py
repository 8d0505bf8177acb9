"""Measures of how true to its training images a draw is, and how new."""

import numpy as np


def variogram(fields: np.ndarray, lag: int) -> float:
    """Half the mean squared difference of -log(-U) between cells `lag` apart in a row or column.

    `fields` is (..., y, x) on the uniform scale. NaN when no two values lie that far apart.
    """
    return semivariance(-np.log(-np.asarray(fields, float)), lag)


def semivariance(fields: np.ndarray, lag: int) -> float:
    """The same of real values, as they are."""
    steps = np.concatenate([(ahead - behind).ravel() for behind, ahead in _pairs(fields, lag)])
    steps = steps[np.isfinite(steps)]
    return float(np.mean(steps**2) / 2) if steps.size else np.nan


def copied_share(source: np.ndarray, training_shape: tuple[int, ...]) -> float:
    """The share of neighbouring cells whose sources are neighbours in the same way.

    `source` is (..., y, x), as `Sampler.draw` gives it. NaN when no two sources are side by side.
    """
    height, width = training_shape[-2:]
    copied = pairs = 0
    for (behind, ahead), step, length in zip(
        _pairs(np.asarray(source), 1), (width, 1), (height, width), strict=True
    ):
        drawn = (behind >= 0) & (ahead >= 0)
        wraps = ahead // step % length == 0
        copied += int(np.sum(drawn & (ahead - behind == step) & ~wraps))
        pairs += int(drawn.sum())
    return copied / pairs if pairs else np.nan


def _pairs(fields: np.ndarray, lag: int) -> list[tuple[np.ndarray, np.ndarray]]:
    return [
        (fields[..., :-lag, :], fields[..., lag:, :]),
        (fields[..., :-lag], fields[..., lag:]),
    ]
