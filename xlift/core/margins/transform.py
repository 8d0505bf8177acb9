"""From values to uniform scores U = F(x) - 1, and back.

Both tables are rational quadratic splines (Gregory and Delbourgo, 1982), which rise whatever
their slopes are and have an inverse in closed form. So the round trip is exact, without set-up.
"""

import math
from collections.abc import Callable

import numpy as np

from xlift.core.compiled import inner, kernel
from xlift.core.margins import drift
from xlift.core.margins.model import (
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

FLOOR = 1e-30  # -U of a value past an endpoint; other values stop at twice this
RESOLUTION = 2.0**-54  # probabilities below this vanish beside 1

STRIDE = 5  # of the search among knots; it divides their number

PARAMETERS = ("threshold", "bandwidth", "scale", "shape", "tail_probability", "wet_probability")
BULK = ("bulk_knot", "bulk_level", "bulk_slope")
TAIL = ("tail_knot", "tail_level", "tail_slope")
NEEDED = (*PARAMETERS, *BULK, *TAIL, "dry_threshold", "lowest", *drift.COEFFICIENTS)

Piece = tuple[np.uint64, np.uint64]

_SINGLE = "Array(float32, 2, 'C', True)"
_TABLE = f"{MATRIX}, {_SINGLE}, {_SINGLE}"


def to_uniform(
    values: np.ndarray, model: Arrays, options: Options, basis: np.ndarray | None = None
) -> np.ndarray:
    """The scores of (cell, n) values. `basis` is (term, n), for a model with season or trend."""
    return _in_batches(_scores, values, model, options, basis)


def from_uniform(
    uniform: np.ndarray, model: Arrays, options: Options, basis: np.ndarray | None = None
) -> np.ndarray:
    """The values that have some scores."""
    return _in_batches(_values, uniform, model, options, basis)


def _in_batches(
    function: Callable[..., np.ndarray],
    data: np.ndarray,
    model: Arrays,
    options: Options,
    basis: np.ndarray | None,
) -> np.ndarray:
    out = np.empty(data.shape)
    for cells in batches(*data.shape):
        part = select(model, cells)
        change = drift.Drift.at(part, basis)
        out[cells] = function(doubles(data[cells]), part, options, change)
    return out


def _scores(values: np.ndarray, model: Arrays, options: Options, change: drift.Drift) -> np.ndarray:
    uniform = _stationary(change.remove(values), model, options, inverse=False)
    if options.physical_limit is not None:
        tail, cut = _truncation(model, options, change)
        inside = np.minimum((uniform + cut) * tail / (tail - cut), -2 * FLOOR)
        uniform = np.where((uniform > -tail) & (uniform < -FLOOR), inside, uniform)
        past = options.sign * values >= options.sign * options.physical_limit
        uniform[past & ~np.isnan(uniform)] = -FLOOR
    if change.wetness is not None:
        scaled = np.clip(uniform * change.wetness, -1, -2 * FLOOR)
        uniform = np.where(uniform < -FLOOR, scaled, uniform)
    if (model["dry_threshold"] > -np.inf).any():
        uniform[values <= model["dry_threshold"][:, None]] = -1
    return uniform


def _values(
    uniform: np.ndarray, model: Arrays, options: Options, change: drift.Drift
) -> np.ndarray:
    if change.wetness is not None:
        uniform = np.where(uniform > -1, uniform / change.wetness, -1.0 + 0 * uniform)
    if options.physical_limit is not None:
        tail, cut = _truncation(model, options, change)
        uniform = np.where(uniform > -tail, uniform * (tail - cut) / tail - cut, uniform)
    values = change.restore(_stationary(uniform, model, options, inverse=True))
    if options.physical_limit is not None:
        values = options.sign * np.minimum(
            options.sign * values, options.sign * options.physical_limit
        )
    edge = model["dry_threshold"][:, None]
    if (edge > -np.inf).any():
        dry = (edge > -np.inf) & (uniform <= -model["wet_probability"][:, None])
        values = np.where(dry, np.minimum(edge, 0), values)
    return np.maximum(values, model["lowest"][:, None])


def _truncation(model: Arrays, options: Options, change: drift.Drift) -> tuple[np.ndarray, ...]:
    """The tail's probability, and the part of it that lies past the physical limit."""
    tail = model["tail_probability"][:, None]
    limit = change.remove(np.full(tail.shape, options.physical_limit))
    cut = -_stationary(limit, model, options, inverse=False)
    # A trend may carry the threshold itself past the limit; values then simply stop there.
    return tail, np.where((cut < tail) & (cut > 2 * FLOOR), cut, 0.0)


def _stationary(data: np.ndarray, model: Arrays, options: Options, inverse: bool) -> np.ndarray:
    tables = [
        np.ascontiguousarray(model.get(name, np.empty((len(data), 0))), dtype)
        for name, dtype in zip(BULK + TAIL, (np.float64, np.float32, np.float32) * 2, strict=True)
    ]
    parameters = doubles(np.stack([model[name] for name in PARAMETERS]))
    out = np.empty(data.shape)
    (_backward if inverse else _forward)(doubles(data), options.sign, parameters, *tables, out)
    return out


@inner(forceinline=True)
def _piece(edges: np.ndarray, size: int, x: float) -> Piece:
    """The edges on either side of x. With a constant size, this unrolls, and has no branch."""
    coarse = 0
    for j in range(STRIDE, size - 1, STRIDE):
        coarse += edges[j] < x
    start = k = coarse * STRIDE
    for j in range(1, STRIDE):
        k += edges[np.uint64(start + j)] < x
    return np.uint64(k), np.uint64(k + 1)  # unsigned, to spare the test for a negative index


@inner(forceinline=True)
def _rises(
    knot: np.ndarray, level: np.ndarray, slope: np.ndarray, piece: Piece
) -> tuple[float, float, float]:
    """How much a piece rises, and how much it would at the slope of its start, and of its end."""
    a, b = piece
    width, rise = knot[b] - knot[a], np.float64(level[b]) - level[a]
    low, high = FLATTEST * rise, STEEPEST * rise
    start, end = width * slope[a], width * slope[b]
    start, end = start if start > low else low, end if end > low else low
    return rise, start if start < high else high, end if end < high else high


@inner(forceinline=True)
def _evaluate(
    knot: np.ndarray, level: np.ndarray, slope: np.ndarray, piece: Piece, x: float
) -> float:
    rise, start, end = _rises(knot, level, slope, piece)
    behind, ahead = x - knot[piece[0]], knot[piece[1]] - x
    done = behind * (rise * behind + start * ahead)
    left = ahead * (rise * ahead + end * behind)
    return level[piece[0]] + rise * done / (done + left)


@inner(forceinline=True)
def _invert(
    knot: np.ndarray, level: np.ndarray, slope: np.ndarray, piece: Piece, y: float
) -> float:
    rise, start, end = _rises(knot, level, slope, piece)
    a, b = piece
    done, left = y - level[a], level[b] - y
    # A quadratic in behind / ahead, solved on the side where nothing cancels.
    linear = start * left - end * done
    root = math.sqrt(linear * linear + 4 * rise * rise * done * left) + abs(linear)
    behind = 2 * rise * done if linear > 0 else root
    ahead = root if linear > 0 else 2 * rise * left
    return knot[a] + (knot[b] - knot[a]) * behind / (behind + ahead)


@kernel(f"void({MATRIX}, float64, {MATRIX}, {_TABLE}, {_TABLE}, float64[:, ::1])")
def _forward(
    values: np.ndarray,
    sign: float,
    parameters: np.ndarray,
    bulk_knot: np.ndarray,
    bulk_level: np.ndarray,
    bulk_slope: np.ndarray,
    tail_knot: np.ndarray,
    tail_level: np.ndarray,
    tail_slope: np.ndarray,
    out: np.ndarray,
) -> None:
    for cell in range(values.shape[0]):
        threshold, per_unit = parameters[0, cell], 1 / parameters[1, cell]
        scale, shape = parameters[2, cell], parameters[3, cell]
        tail, wet = parameters[4, cell], parameters[5, cell]
        knot, level, slope = bulk_knot[cell], bulk_level[cell], bulk_slope[cell]
        far_knot, far_level, far_slope = tail_knot[cell], tail_level[cell], tail_slope[cell]
        for i in range(values.shape[1]):
            excess = sign * (values[cell, i] - threshold)
            if excess <= 0:
                z = excess * per_unit
                if z > knot[0]:
                    share = _evaluate(knot, level, slope, _piece(knot, BULK_KNOTS, z), z)
                elif level[0] > 0:
                    share = level[0] * math.exp((z - knot[0]) * slope[0] / level[0])
                else:
                    share = 0.0
                survival = tail + (wet - tail) * (1 - share)
                out[cell, i] = -survival if survival < 1 else -1.0
            elif not excess > 0:
                out[cell, i] = np.nan
            elif far_knot.size == 0 and shape * excess <= -scale:
                out[cell, i] = -FLOOR
            else:
                z = math.log1p(excess / scale) if far_knot.size else excess / scale
                if far_knot.size == 0:
                    depth = math.log1p(shape * z) / shape if shape != 0 else z
                elif z < far_knot[-1]:
                    piece = _piece(far_knot, TAIL_KNOTS, z)
                    depth = _evaluate(far_knot, far_level, far_slope, piece, z)
                else:
                    depth = far_level[-1] + far_slope[-1] * (z - far_knot[-1])
                survival = tail * math.exp(-depth)
                out[cell, i] = -survival if survival > 2 * FLOOR else -2 * FLOOR


@kernel(f"void({MATRIX}, float64, {MATRIX}, {_TABLE}, {_TABLE}, float64[:, ::1])")
def _backward(
    uniform: np.ndarray,
    sign: float,
    parameters: np.ndarray,
    bulk_knot: np.ndarray,
    bulk_level: np.ndarray,
    bulk_slope: np.ndarray,
    tail_knot: np.ndarray,
    tail_level: np.ndarray,
    tail_slope: np.ndarray,
    out: np.ndarray,
) -> None:
    for cell in range(uniform.shape[0]):
        threshold, bandwidth = parameters[0, cell], parameters[1, cell]
        scale, shape = parameters[2, cell], parameters[3, cell]
        tail, wet = parameters[4, cell], parameters[5, cell]
        knot, level, slope = bulk_knot[cell], bulk_level[cell], bulk_slope[cell]
        far_knot, far_level, far_slope = tail_knot[cell], tail_level[cell], tail_slope[cell]
        for i in range(uniform.shape[1]):
            survival = -uniform[cell, i]
            if survival >= tail:
                share = (wet - survival) / (wet - tail)
                if share > level[0]:
                    z = _invert(knot, level, slope, _piece(level, BULK_KNOTS, share), share)
                elif level[0] > RESOLUTION:
                    share = share if share > RESOLUTION else RESOLUTION
                    z = knot[0] + math.log(share / level[0]) * level[0] / slope[0]
                else:
                    z = knot[0]
                excess = z * bandwidth
            elif survival < tail:
                depth = math.log(tail / (survival if survival > FLOOR else FLOOR))
                if far_knot.size == 0:
                    z = math.expm1(shape * depth) / shape if shape != 0 else depth
                elif depth < far_level[-1]:
                    piece = _piece(far_level, TAIL_KNOTS, depth)
                    z = math.expm1(_invert(far_knot, far_level, far_slope, piece, depth))
                else:
                    z = math.expm1(far_knot[-1] + (depth - far_level[-1]) / far_slope[-1])
                excess = z * scale
            else:
                excess = np.nan
            out[cell, i] = threshold + sign * excess
