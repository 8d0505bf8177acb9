"""The latent field Y of some cells: its terms, its distribution, and the loop that draws it.

Scores and anomalies are kept in one byte each, so that a worker holds a long record. The rounding
is a few hundredths of a standard deviation, far less than the noise h · W.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy import special

from xlift.core.normal import to_normal
from xlift.core.years.schedule import Draw
from xlift.runtime.compiled import BARE, kernel

LARGEST_CODE = 127
SCORE_STEP = 6 / LARGEST_CODE  # of the normal scores; 6 is passed once in a billion days
DAYS_PER_DEGREE = 45  # of the polynomial in the day of the season that μ is
KNOT_STEP = 1 / 8  # of the table in Y; linear interpolation then errs by under 1% of a value
BIN_STEP = 1 / 32  # of the histogram from which that table is computed
RAREST = 1e-14  # chance, at which the table ends
# The quadrature over g.
_G = np.linspace(-6, 6, 61)
_G_WEIGHTS = np.exp(-(_G**2) / 2) / np.exp(-(_G**2) / 2).sum()


class Anomalies(NamedTuple):
    """A record's scores, each cell's in units of the standard deviation of its anomalies."""

    codes: np.ndarray  # (observed day, cell), in one byte
    step: np.ndarray  # (cell,): A = step · code
    season: np.ndarray  # (term, cell): the coefficients of μ

    def seasonal_mean(self, n_days: int) -> np.ndarray:
        """μ, as (day, cell)."""
        return np.einsum("dt,tc->dc", season_basis(n_days), self.season).astype(np.float32)

    def values(self, n_days: int) -> np.ndarray:
        """A, as (year, day, cell)."""
        return (self.codes * self.step).reshape(-1, n_days, self.step.size)


def encode(scores: np.ndarray) -> np.ndarray:
    """Normal scores in one byte. An absent one is taken as the median."""
    codes = np.rint(np.nan_to_num(scores) / SCORE_STEP)
    return np.clip(codes, -LARGEST_CODE, LARGEST_CODE).astype(np.int8)


def season_basis(n_days: int) -> np.ndarray:
    """Orthonormal polynomials in the day of the season, as (day, term). The first is constant."""
    powers = np.polynomial.legendre.legvander(np.linspace(-1, 1, n_days), n_days // DAYS_PER_DEGREE)
    return np.linalg.qr(powers)[0]


def split(codes: np.ndarray, n_days: int) -> Anomalies:
    """Least squares for μ, from encoded scores (year · day, cell). Its own mean is left out."""
    scores = codes.reshape(-1, n_days, codes.shape[1])
    basis = season_basis(n_days)
    season = np.einsum("dt,dc->tc", basis, scores.mean(axis=0))
    anomalies = scores - np.einsum("dt,tc->dc", basis, season).astype(np.float32)
    squares = sum((year.astype(float) ** 2).sum(axis=0) for year in anomalies)
    sd = np.maximum(np.sqrt(squares / len(codes)), 1e-3)
    step = np.maximum(np.abs(anomalies).max(axis=(0, 1)), 1e-3) / LARGEST_CODE
    anomalies /= step
    season[0] = 0
    return Anomalies(
        np.rint(anomalies, out=anomalies).astype(np.int8).reshape(codes.shape),
        (step / sd).astype(np.float32),
        (season / sd).astype(np.float32),
    )


def knots(largest: float, bandwidth: float, scale_sd: float) -> np.ndarray:
    """The values of Y at which its distribution is tabulated, if |μ + A| is at most `largest`."""
    count = math.ceil((largest + 5 * bandwidth) * math.exp(3.5 * scale_sd) / KNOT_STEP)
    return np.arange(-count, count + 1) * KNOT_STEP


def normal_scores(
    anomalies: Anomalies, n_days: int, largest: float, bandwidth: float, scale_sd: float
) -> np.ndarray:
    """Φ⁻¹(P(Y ≤ y)) at the `knots`, as (knot, cell).

    With V = μ + √(1 - h²) · A, which takes the record's own values, and with W standard normal,

        P(Y > y) = mean over V and g of Φ((V - y · exp(-k·g)) / h)
    """
    passing = _passing(largest, bandwidth, scale_sd)
    n_bins, n_cells = len(passing), anomalies.step.size
    mean = anomalies.seasonal_mean(n_days)
    kept = np.float32(math.sqrt(1 - bandwidth**2)) * anomalies.step
    first_bins = np.arange(n_cells) * n_bins + n_bins // 2
    histogram = np.zeros(n_cells * n_bins)
    for some in np.array_split(anomalies.codes.reshape(-1, n_days, n_cells), 8):
        bins = np.rint((mean + kept * some) / BIN_STEP).astype(np.int64) + first_bins
        histogram += np.bincount(bins.ravel(), minlength=histogram.size)
    survival = histogram.reshape(n_cells, n_bins) / len(anomalies.codes) @ passing
    return to_normal(-np.clip(survival, RAREST, 1 - RAREST)).T.astype(np.float32)


@functools.lru_cache(4)
def _passing(largest: float, bandwidth: float, scale_sd: float) -> np.ndarray:
    """P(Y > y | V), as (bin of V, knot)."""
    count = math.ceil(largest / BIN_STEP) + 1
    v, y = np.arange(-count, count + 1)[:, None] * BIN_STEP, knots(largest, bandwidth, scale_sd)
    nodes = zip(_G, _G_WEIGHTS, strict=True) if scale_sd else [(0.0, 1.0)]
    parts = (
        weight * special.ndtr((v - y * np.exp(-scale_sd * g)) / bandwidth) for g, weight in nodes
    )
    return functools.reduce(np.add, parts)


def draw_fields(
    anomalies: Anomalies, draw: Draw, table: np.ndarray, floor: np.ndarray | None = None
) -> np.ndarray:
    """Y for some years, mapped through a table. The result is (year, day, cell).

    Parameters
    ----------
    table
        (cell, knot): what each cell gives at the `knots`.
    floor
        (2, cell): a threshold, and what replaces a result at or below it, as for dry days.
    """
    n_years, _, n_days = draw.sources.shape
    n_cells = len(table)
    floor = np.full((2, n_cells), -np.inf) if floor is None else floor
    out = np.empty((n_years, n_days, n_cells), np.float32)
    _draw_fields(
        np.ascontiguousarray(anomalies.codes),
        np.ascontiguousarray(anomalies.step),
        np.ascontiguousarray(anomalies.seasonal_mean(n_days)),
        *draw,
        np.ascontiguousarray(table, np.float32),
        np.ascontiguousarray(floor, np.float32),
        np.empty(n_cells, np.float32),
        out,
    )
    return out


def _given(dtype: str, ndim: int) -> str:
    return f"Array({dtype}, {ndim}, 'C', True)"


@kernel(
    f"void({_given('int8', 2)}, {_given('float32', 1)}, {_given('float32', 2)}, "
    f"{_given('int64', 3)}, {_given('float32', 2)}, {_given('float32', 2)}, "
    f"{_given('float32', 2)}, {_given('float32', 2)}, float32[::1], float32[:, :, ::1])",
    **BARE,
    fastmath=False,
)
def _draw_fields(
    codes: np.ndarray,
    step: np.ndarray,
    mean: np.ndarray,
    sources: np.ndarray,
    weights: np.ndarray,
    scale: np.ndarray,
    table: np.ndarray,
    floor: np.ndarray,
    place: np.ndarray,
    out: np.ndarray,
) -> None:
    # Each pass over a day's cells is short and without branches, so that it fills vector registers.
    n_cells = place.size
    middle = np.float32(table.shape[1] // 2)
    first, last = np.float32(0), np.float32(table.shape[1] - 1.001)
    for year in range(out.shape[0]):
        for day in range(out.shape[1]):
            for cell in range(n_cells):
                place[cell] = 0
            for term in range(sources.shape[1]):
                observed, weight = codes[sources[year, term, day]], weights[year, term]
                for cell in range(n_cells):
                    place[cell] += weight * np.float32(observed[cell])
            per_knot = np.float32(scale[year, day] / KNOT_STEP)
            for cell in range(n_cells):
                at = middle + per_knot * (mean[day, cell] + step[cell] * place[cell])
                at = at if at > first else first
                place[cell] = at if at < last else last
            for cell in range(n_cells):
                knot = np.uint32(place[cell])
                below, above = table[cell, knot], table[cell, knot + np.uint32(1)]
                value = below + (place[cell] - np.float32(knot)) * (above - below)
                out[year, day, cell] = floor[1, cell] if value <= floor[0, cell] else value
