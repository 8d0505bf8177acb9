"""Measures the season and the trend that a stationary fit would ignore."""

import numpy as np

from xlift.core.margins.arrays import INDEX, MATRIX, VECTOR, Arrays, Days
from xlift.runtime.compiled import kernel

MIN_SEASONS = 5  # fewer cannot tell a trend from the weather
MIN_MONTH = 7  # days of the record in a month before a cell must have one of them


def diagnose(values: np.ndarray, middle: np.ndarray, days: Days) -> Arrays:
    """Per cell, of values whose level is near `middle`:

    season_share: the share of the variance that lies between the months.
    trend_size: the change over the record, less two standard errors, in standard deviations.
    season_missing: whether the cell lacks a month that the record has.
    """
    if days.when is None:
        none = np.zeros(len(values), np.float32)
        return {"season_share": none, "trend_size": none, "season_missing": none > 0}
    edges, month, season = days.months
    sums = np.empty((3, len(values), month.size))
    _run_sums(values, middle, edges, sums)
    count, total, squares = sums
    (_, month), (year, season) = (np.unique(x, return_inverse=True) for x in (month, season))

    in_month = _by(month, count)
    monthly = _by(month, total) / np.maximum(in_month, 1)
    n = in_month.sum(axis=1)
    overall = squares.sum(axis=1) - total.sum(axis=1) ** 2 / n
    within = squares.sum(axis=1) - (in_month * monthly**2).sum(axis=1)

    weight = _by(season, count)
    yearly = _by(season, total - count * monthly[:, month]) / np.maximum(weight, 1)
    offset = year - (weight * year).sum(axis=1, keepdims=True) / n[:, None]
    leverage, n_seasons = (weight * offset**2).sum(axis=1), (weight > 0).sum(axis=1)
    slope = (weight * offset * yearly).sum(axis=1) / leverage
    scatter = (weight * (yearly - slope[:, None] * offset) ** 2).sum(axis=1) / (n_seasons - 2)
    sure = np.maximum(np.abs(slope) - 2 * np.sqrt(scatter / leverage), 0)
    excess = np.sign(slope) * sure * year[-1] / np.sqrt(within / n)
    expected = np.bincount(month, np.diff(edges)) >= MIN_MONTH
    return {
        "season_share": (1 - within / overall).astype(np.float32),
        "trend_size": np.where(n_seasons >= MIN_SEASONS, excess, 0).astype(np.float32),
        "season_missing": ((in_month == 0) & expected).any(axis=1),
    }


def _by(labels: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each row's sums, in order, over the columns that share a label."""
    rows, width = len(values), labels.max() + 1
    bins = np.arange(rows)[:, None] * width + labels
    return np.bincount(bins.ravel(), values.ravel()).reshape(rows, width)


@kernel(f"void({MATRIX}, {VECTOR}, {INDEX}, float64[:, :, ::1])")
def _run_sums(values: np.ndarray, middle: np.ndarray, edges: np.ndarray, out: np.ndarray) -> None:
    for cell in range(values.shape[0]):
        for run in range(edges.size - 1):
            count = total = squares = 0.0
            for day in range(edges[run], edges[run + 1]):
                x = values[cell, day] - middle[cell]
                if x == x:
                    count, total, squares = count + 1, total + x, squares + x * x
            out[0, cell, run], out[1, cell, run], out[2, cell, run] = count, total, squares
