"""The record's choice of h and k, by the extent of its extremes.

The extent is the mean number of cells that pass their own 99% level on a day when a given cell
does: E[N²] / E[N], for the daily count N. It is the sum of the tail dependence χ over the cells.

Mixing in W pulls the extent toward that of a Gaussian field, and k widens it. So h is the largest
bandwidth at which some k gives the record's own extent back. A Gaussian record takes the largest h
and no k. Storms that keep their extent take a k. Showers, whose extremes are narrower than their
correlation implies, take a small h.
"""

from typing import NamedTuple

import numpy as np

from xlift.core.years.schedule import N_NOISE

# Tuned on synthetic heat, wind and rain whose extremes are known, and on four real records.
BANDWIDTHS = 0.5, 0.4, 0.3, 0.2
SCALE_SDS = np.array([0, 0.1, 0.17, 0.24, 0.3])
TOLERANCE = 0.025  # of the logarithm of the extent

CHANCE, FEWEST_PASSING = 0.01, 5  # the level, unless a cell would pass it on fewer days
N_TRIAL_DAYS = 20_000  # at least, on which the extent of Y is measured
TIE_BREAK = 0.02  # a bandwidth that changes nothing but the order of equal scores


class Dependence(NamedTuple):
    bandwidth: float  # h
    scale_sd: float  # k
    persistence: float  # the anomalies' lag-one correlation


def choose(anomalies: np.ndarray, seasonal_mean: np.ndarray) -> Dependence:
    """From a sample of cells: their anomalies (year, day, cell), and their μ (day, cell)."""
    n_years, n_days, n_cells = anomalies.shape
    persistence = float((anomalies[:, 1:] * anomalies[:, :-1]).mean()) if n_days > 1 else 0.0
    persistence = round(float(np.clip(persistence, 0, 0.99)), 3)
    days = anomalies.reshape(-1, n_cells)
    chance = max(CHANCE, min(FEWEST_PASSING / len(days), 0.25))

    # Every trial takes the same days and the same noise, so their differences are not chance.
    rng = np.random.default_rng(0)
    repeats = -(-N_TRIAL_DAYS // len(days))
    main = np.tile(days, (repeats, 1))
    mean = np.tile(seasonal_mean, (n_years * repeats, 1))
    noise = np.zeros_like(main)
    for _ in range(N_NOISE):
        signs = rng.choice(np.array([-1, 1], np.float32), (len(main), 1))
        noise += signs * days[rng.integers(len(days), size=len(main))]
    g = rng.standard_normal((len(main), 1), np.float32)

    def extent(h: float, k: float) -> float:
        mixed = mean + float(np.sqrt(1 - h * h)) * main + h / N_NOISE**0.5 * noise
        return log_extent(mixed * np.exp(float(k) * g), chance)

    observed = extent(TIE_BREAK, 0)
    for h in BANDWIDTHS:
        gaps = [extent(h, 0) - observed]
        while gaps[-1] < 0 and len(gaps) < SCALE_SDS.size:
            gaps.append(max(extent(h, SCALE_SDS[len(gaps)]) - observed, gaps[-1]))
        k = np.sqrt(np.interp(0, gaps, SCALE_SDS[: len(gaps)] ** 2))
        if gaps[0] <= TOLERANCE and gaps[-1] >= -TOLERANCE:
            break
    return Dependence(h, round(float(k), 3), persistence)


def log_extent(fields: np.ndarray, chance: float) -> float:
    """log(E[N²] / E[N]), where N counts the cells of (day, cell) past their own level."""
    series = np.ascontiguousarray(fields.T)
    below = len(fields) - max(round(chance * len(fields)), 1) - 1
    level = np.partition(series, below, axis=1)[:, below, None]
    counts = (series > level).sum(axis=0).astype(float)
    return float(np.log((counts**2).sum() / counts.sum())) if counts.any() else 0.0
