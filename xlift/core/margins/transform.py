"""From values to uniform scores U = F(x) - 1, and back.

Both tables are rational quadratic splines (Gregory and Delbourgo, 1982), which rise whatever
their slopes are and have an inverse in closed form. So the round trip is exact, without set-up.
The bulk falls off exponentially below its first knot, and the tail's table goes on as a straight
line past its last, near U = -1e-12.
"""

import math
from collections.abc import Callable

import numpy as np

from xlift.core.margins import nonstationary
from xlift.core.margins.arrays import (
    BATCH_VALUES,
    BULK_KNOTS,
    FLATTEST,
    MATRIX,
    STEEPEST,
    TAIL_KNOTS,
    Arrays,
    Options,
    batches,
    doubles,
    select,
)
from xlift.runtime.compiled import BARE, inner, kernel

FLOOR = 1e-30  # -U of a value past an endpoint; other values stop at twice this
RESOLUTION = 2.0**-54  # probabilities below this vanish beside 1

STRIDE = 5  # of the search among knots; it divides their number

PARAMETERS = ("threshold", "bandwidth", "scale", "shape", "tail_probability", "wet_probability")
BULK = ("bulk_knot", "bulk_level", "bulk_slope")
TAIL = ("tail_knot", "tail_level", "tail_slope")
NEEDED = (*PARAMETERS, *BULK, *TAIL, "dry_threshold", "lowest", *nonstationary.COEFFICIENTS)

Spline = tuple[np.ndarray, np.ndarray, np.ndarray]  # knots, levels and slopes
Piece = tuple[np.uint64, np.uint64]

_part = inner(forceinline=True, **BARE)
_SINGLE = "Array(float32, 2, 'C', True)"
_SPLINE = f"Tuple(({MATRIX}, {_SINGLE}, {_SINGLE}))"


def to_uniform(
    values: np.ndarray, margins: Arrays, options: Options, basis: np.ndarray | None = None
) -> np.ndarray:
    """The scores of (cell, n) values. `basis` is (term, n), for a model with season or trend."""
    return _in_batches(_scores, values, margins, options, basis)


def from_uniform(
    uniform: np.ndarray, margins: Arrays, options: Options, basis: np.ndarray | None = None
) -> np.ndarray:
    """The values that have some scores."""
    return _in_batches(_values, uniform, margins, options, basis)


def wet_probability(
    days: np.ndarray, margins: Arrays, options: Options, basis: np.ndarray | None = None
) -> np.ndarray:
    """The chance of a day that is not dry, shaped as (cell, n) `days` are; 1 without dry days."""
    wetness = nonstationary.LocationScale.at(margins, basis).wetness
    wet = margins["wet_probability"][:, None] * (
        np.ones(days.shape) if wetness is None else wetness
    )
    return np.where(margins["dry_threshold"][:, None] > -np.inf, np.minimum(wet, 1), 1.0)


def _in_batches(
    function: Callable[..., np.ndarray],
    data: np.ndarray,
    margins: Arrays,
    options: Options,
    basis: np.ndarray | None,
) -> np.ndarray:
    if data.size <= BATCH_VALUES:
        return function(
            doubles(data), margins, options, nonstationary.LocationScale.at(margins, basis)
        )
    out = np.empty(data.shape)
    for cells in batches(*data.shape):
        part = select(margins, cells)
        change = nonstationary.LocationScale.at(part, basis)
        out[cells] = function(doubles(data[cells]), part, options, change)
    return out


def _scores(
    values: np.ndarray, margins: Arrays, options: Options, change: nonstationary.LocationScale
) -> np.ndarray:
    uniform = _stationary(change.remove(values), margins, options, inverse=False)
    if options.physical_limit is not None:
        tail, cut = _truncation(margins, options, change)
        inside = np.minimum((uniform + cut) * tail / (tail - cut), -2 * FLOOR)
        uniform = np.where((uniform > -tail) & (uniform < -FLOOR), inside, uniform)
        past = options.sign * values >= options.sign * options.physical_limit
        uniform[past & ~np.isnan(uniform)] = -FLOOR
    if change.wetness is not None:
        scaled = np.clip(uniform * change.wetness, -1, -2 * FLOOR)
        uniform = np.where(uniform < -FLOOR, scaled, uniform)
    if (margins["dry_threshold"] > -np.inf).any():
        uniform[values <= margins["dry_threshold"][:, None]] = -1
    return uniform


def _values(
    uniform: np.ndarray, margins: Arrays, options: Options, change: nonstationary.LocationScale
) -> np.ndarray:
    if change.wetness is not None:
        uniform = np.where(uniform > -1, uniform / change.wetness, -1.0 + 0 * uniform)
    if options.physical_limit is not None:
        tail, cut = _truncation(margins, options, change)
        uniform = np.where(uniform > -tail, uniform * (tail - cut) / tail - cut, uniform)
    values = change.restore(_stationary(uniform, margins, options, inverse=True))
    if options.physical_limit is not None:
        values = options.sign * np.minimum(
            options.sign * values, options.sign * options.physical_limit
        )
    edge = margins["dry_threshold"][:, None]
    if (edge > -np.inf).any():
        dry = (edge > -np.inf) & (uniform <= -margins["wet_probability"][:, None])
        values = np.where(dry, np.minimum(edge, 0), values)
    return np.maximum(values, margins["lowest"][:, None])


def _truncation(
    margins: Arrays, options: Options, change: nonstationary.LocationScale
) -> tuple[np.ndarray, ...]:
    """The tail's probability, and the part of it that lies past the physical limit."""
    tail = margins["tail_probability"][:, None]
    limit = change.remove(np.full(tail.shape, options.physical_limit))
    cut = -_stationary(limit, margins, options, inverse=False)
    # A trend may carry the threshold itself past the limit; values then simply stop there.
    return tail, np.where((cut < tail) & (cut > 2 * FLOOR), cut, 0.0)


def _stationary(data: np.ndarray, margins: Arrays, options: Options, inverse: bool) -> np.ndarray:
    bulk, tail = (
        tuple(
            np.ascontiguousarray(margins.get(name, np.empty((len(data), 0))), dtype)
            for name, dtype in zip(names, (np.float64, np.float32, np.float32), strict=True)
        )
        for names in (BULK, TAIL)
    )
    parameters = doubles(np.stack([margins[name] for name in PARAMETERS]))
    out = np.empty(data.shape)
    _transform(doubles(data), inverse, options.sign, parameters, bulk, tail, out)
    return out


@_part
def _piece(edges: np.ndarray, size: int, x: float) -> Piece:
    """The edges on either side of x. With a constant size, this unrolls, and has no branch."""
    coarse = 0
    for j in range(STRIDE, size - 1, STRIDE):
        coarse += edges[j] < x
    start = k = coarse * STRIDE
    for j in range(1, STRIDE):
        k += edges[np.uint64(start + j)] < x
    return np.uint64(k), np.uint64(k + 1)  # unsigned, to spare the test for a negative index


@_part
def _rises(spline: Spline, piece: Piece) -> tuple[float, float, float]:
    """How much a piece rises, and how much it would at the slope of its start, and of its end."""
    (knot, level, slope), (a, b) = spline, piece
    width, rise = knot[b] - knot[a], np.float64(level[b]) - level[a]
    low, high = FLATTEST * rise, STEEPEST * rise
    start, end = width * slope[a], width * slope[b]
    start, end = start if start > low else low, end if end > low else low
    return rise, start if start < high else high, end if end < high else high


@_part
def _evaluate(spline: Spline, size: int, x: float) -> float:
    knot, level, _ = spline
    a, b = _piece(knot, size, x)
    rise, start, end = _rises(spline, (a, b))
    behind, ahead = x - knot[a], knot[b] - x
    done = behind * (rise * behind + start * ahead)
    left = ahead * (rise * ahead + end * behind)
    return level[a] + rise * done / (done + left)


@_part
def _invert(spline: Spline, size: int, y: float) -> float:
    knot, level, _ = spline
    a, b = _piece(level, size, y)
    rise, start, end = _rises(spline, (a, b))
    done, left = y - level[a], level[b] - y
    # A quadratic in behind / ahead, solved on the side where nothing cancels.
    linear = start * left - end * done
    root = math.sqrt(linear * linear + 4 * rise * rise * done * left) + abs(linear)
    behind = 2 * rise * done if linear > 0 else root
    ahead = root if linear > 0 else 2 * rise * left
    return knot[a] + (knot[b] - knot[a]) * behind / (behind + ahead)


@_part
def _bulk_share(bulk: Spline, z: float) -> float:
    """The share of the bulk up to z bandwidths from the threshold."""
    knot, level, slope = bulk
    if z > knot[0]:
        return _evaluate(bulk, BULK_KNOTS, z)
    return level[0] * math.exp((z - knot[0]) * slope[0] / level[0]) if level[0] > 0 else 0.0


@_part
def _bulk_quantile(bulk: Spline, share: float) -> float:
    knot, level, slope = bulk
    if share > level[0]:
        return _invert(bulk, BULK_KNOTS, share)
    if level[0] <= RESOLUTION:
        return knot[0]
    share = share if share > RESOLUTION else RESOLUTION
    return knot[0] + math.log(share / level[0]) * level[0] / slope[0]


@_part
def _tail_depth(tail: Spline, shape: float, z: float) -> float:
    """-log of the share of the tail beyond z scales. Without knots, the tail is a Pareto one."""
    knot, level, slope = tail
    if knot.size == 0:
        return math.log1p(shape * z) / shape if shape != 0 else z
    z = math.log1p(z)
    if z < knot[-1]:
        return _evaluate(tail, TAIL_KNOTS, z)
    return level[-1] + slope[-1] * (z - knot[-1])


@_part
def _tail_quantile(tail: Spline, shape: float, depth: float) -> float:
    knot, level, slope = tail
    if knot.size == 0:
        return math.expm1(shape * depth) / shape if shape != 0 else depth
    if depth < level[-1]:
        return math.expm1(_invert(tail, TAIL_KNOTS, depth))
    return math.expm1(knot[-1] + (depth - level[-1]) / slope[-1])


@kernel(
    f"void({MATRIX}, boolean, float64, {MATRIX}, {_SPLINE}, {_SPLINE}, float64[:, ::1])", **BARE
)
def _transform(
    data: np.ndarray,
    inverse: bool,
    sign: float,
    parameters: np.ndarray,
    bulks: Spline,
    tails: Spline,
    out: np.ndarray,
) -> None:
    for cell in range(data.shape[0]):
        threshold, bandwidth = parameters[0, cell], parameters[1, cell]
        scale, shape = parameters[2, cell], parameters[3, cell]
        chance, wet = parameters[4, cell], parameters[5, cell]
        bulk = bulks[0][cell], bulks[1][cell], bulks[2][cell]
        tail = tails[0][cell], tails[1][cell], tails[2][cell]
        if inverse:
            for i in range(data.shape[1]):
                survival, excess = -data[cell, i], np.nan
                if survival >= chance:
                    excess = bandwidth * _bulk_quantile(bulk, (wet - survival) / (wet - chance))
                elif survival < chance:
                    depth = math.log(chance / (survival if survival > FLOOR else FLOOR))
                    excess = scale * _tail_quantile(tail, shape, depth)
                out[cell, i] = threshold + sign * excess
            continue
        per_unit = 1 / bandwidth
        for i in range(data.shape[1]):
            excess, survival = sign * (data[cell, i] - threshold), np.nan
            if excess <= 0:
                survival = chance + (wet - chance) * (1 - _bulk_share(bulk, excess * per_unit))
                survival = survival if survival < 1 else 1.0
            elif tail[0].size == 0 and shape * (excess / scale) <= -1:
                survival = FLOOR
            elif excess > 0:
                survival = chance * math.exp(-_tail_depth(tail, shape, excess / scale))
                survival = survival if survival > 2 * FLOOR else 2 * FLOOR
            out[cell, i] = -survival
