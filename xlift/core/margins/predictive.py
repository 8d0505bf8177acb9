"""The predictive tail: the generalized Pareto (GPD) survival function, averaged over a posterior.

    P(excess > y) = E[(1 + ξ·y / σ)^(-1/ξ)]

The average is a quadrature, and is kept as a spline of -log P in log(1 + y / scale).

`tabulate_normal` takes the normal posterior of the regional model. `fit_predictive` finds the exact
posterior of one sample of excesses. There the prior is normal on ξ, within its bounds, and flat on
log σ, and each excess enters the likelihood with its weight, which is below 1 where extreme days
cluster. The shapes that matter are found by zooming in with Laplace's approximation; for each, the
scales are spread around their own mode. With σ written as max(0, -ξ·largest excess) + exp(s),
every s keeps all the data inside the support.
"""

import math
from typing import Any

import numpy as np

from xlift.core.margins.arrays import MATRIX, TAIL_KNOTS, VECTOR, Arrays, Options, doubles
from xlift.runtime.compiled import inner, kernel

# What a posterior is summed up by, beside its central `scale` and `shape`: see `plausible_tail`.
UNCERTAINTY = "scale_sd", "shape_sd", "scale_per_shape"

# The quadrature. Its error is tested against a fine grid.
SHAPES = 16
SCALES = 11
SCALE_STEP = 1.0  # in standard deviations of s
NEGLIGIBLE = 14.0  # below the highest log density
_nodes, _weights = np.polynomial.legendre.leggauss(SHAPES)
LEGENDRE = np.array([(_nodes + 1) / 2, np.log(_weights)])
NORMAL_SHAPES, NORMAL_SCALES = 9, 3  # Gauss-Hermite nodes, for a normal posterior


def plausible_tail(
    posterior: Arrays, bounds: tuple[float, ...], shape_draw: Any, scale_draw: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The scale and the shape that two standard normal draws give, in each cell:

        ξ = shape + shape_sd · shape_draw, held within the bounds
        log σ = log scale + scale_per_shape · (ξ - shape) + scale_sd · scale_draw

    With the same two draws in all cells, this is one plausible set of margins for the whole map.
    """
    central = posterior["shape"]
    shape = np.clip(central + posterior["shape_sd"] * shape_draw, bounds[0], bounds[1])
    change = posterior["scale_per_shape"] * (shape - central) + posterior["scale_sd"] * scale_draw
    return posterior["scale"] * np.exp(change), shape


def tabulate_normal(posterior: Arrays, options: Options) -> Arrays:
    """The spline of the average over all draws of `plausible_tail`."""
    shapes, shape_weights = np.polynomial.hermite_e.hermegauss(NORMAL_SHAPES)
    scales, scale_weights = np.polynomial.hermite_e.hermegauss(NORMAL_SCALES)
    draws = np.repeat(shapes, NORMAL_SCALES), np.tile(scales, NORMAL_SHAPES)
    weights = np.outer(shape_weights, scale_weights).ravel()
    columns = {name: array[:, None] for name, array in posterior.items()}
    scale, shape = plausible_tail(columns, options.shape_bounds, *draws)
    shape = np.where(np.abs(shape) < 1e-7, -1e-7, shape)  # the formulas divide by it
    table = np.full((3, len(scale), TAIL_KNOTS), np.nan)
    _tabulate_each(shape, scale, weights / weights.sum(), doubles(posterior["scale"]), table)
    return _spline(table)


def fit_predictive(excess: np.ndarray, weight: np.ndarray, options: Options) -> Arrays:
    """The posterior means of scale and shape, their UNCERTAINTY, and the spline.

    `excess` and `weight` are (cell, k), as tail.py describes them.
    """
    moments = np.full((5, len(excess)), np.nan)
    table = np.full((3, len(excess), TAIL_KNOTS), np.nan)
    prior = np.array([*options.shape_bounds, *options.shape_prior], float)
    _fit(excess, weight, prior, LEGENDRE, moments, table)
    return dict(zip(("scale", "shape", *UNCERTAINTY), moments, strict=True)) | _spline(table)


def _spline(table: np.ndarray) -> Arrays:
    return {
        "tail_knot": table[0].copy(),
        "tail_level": table[1].astype(np.float32),
        "tail_slope": table[2].astype(np.float32),
    }


@inner
def _log_densities(excess: np.ndarray, weight: np.ndarray, nodes: np.ndarray, count: int) -> None:
    """The log-likelihood at some nodes, with the prior on the scale as it falls on s.

    The rows of `nodes` are the shape and s; then, as results, the scale and the log density.
    """
    shape, s, scale, logs, rate, product = (
        nodes[0],
        nodes[1],
        nodes[2],
        nodes[3],
        nodes[4],
        nodes[5],
    )
    for k in range(count):
        scale[k] = math.exp(s[k]) - (shape[k] * excess[0] if shape[k] < 0 else 0.0)
        rate[k], logs[k], product[k] = shape[k] / scale[k], 0.0, 1.0
    mass = 0.0
    for i in range(excess.size):
        one, own = excess[i], weight[i]
        mass += own
        # Up to four excesses of equal weight share one logarithm.
        if i % 4 < 3 and i < excess.size - 1 and weight[i + 1] == own:
            for k in range(count):
                product[k] *= 1 + rate[k] * one
            continue
        for k in range(count):
            term = product[k] * (1 + rate[k] * one)
            logs[k] += own * math.log(term) if (term > 1e-300) & (term < np.inf) else np.nan
            product[k] = 1.0
    for k in range(count):
        density = s[k] - (mass + 1) * math.log(scale[k]) - (1 + 1 / shape[k]) * logs[k]
        logs[k] = density if abs(logs[k]) < np.inf else -np.inf


@inner
def _mode(excess: np.ndarray, weight: np.ndarray, shape: float, s: float) -> tuple[float, float]:
    """The most probable s for one shape, from a first guess, and its standard deviation."""
    least = -shape * excess[0] if shape < 0 else 0.0
    low, high, curvature = -np.inf, np.inf, 1.0
    for _ in range(60):
        free = math.exp(s)
        mass, first, second = 1.0, 0.0, 0.0
        for i in range(excess.size):
            inverse = 1 / (free + (least + shape * excess[i]))
            mass += weight[i]
            first += weight[i] * excess[i] * inverse
            second += weight[i] * excess[i] * inverse * inverse
        share = free / (free + least)
        pull = share * ((1 + shape) * first - mass)
        curvature = share * (1 + shape) * second * free - (1 - share) * pull
        low, high = (s, high) if pull > -1 else (low, s)
        step = (pull + 1) / curvature
        if not (curvature > 0 and abs(step) < 2):
            step = 2.0 if pull > -1 else -2.0
        s = s + step if low <= s + step <= high else (low + high) / 2
        if abs(step) < 1e-2:
            break
    return s, 1 / math.sqrt(curvature) if curvature > 0.25 else 2.0


@inner
def _posterior(
    excess: np.ndarray,
    weight: np.ndarray,
    prior: np.ndarray,
    legendre: np.ndarray,
    rows: np.ndarray,
    nodes: np.ndarray,
    points: np.ndarray,
) -> int:
    """Fill points with the shapes, scales and weights of the quadrature. Count them."""
    low, high, best = prior[0], prior[1], 0.0
    for _ in range(12):
        s, best = math.log(excess[excess.size // 2]), -np.inf
        for j in range(SHAPES):
            shape = low + (high - low) * legendre[0, j]
            shape = -1e-7 if abs(shape) < 1e-7 else shape  # the formulas divide by it
            s, deviation = _mode(excess, weight, shape, s)
            belief = math.log(deviation) - ((shape - prior[2]) / prior[3]) ** 2 / 2
            rows[0, j], rows[1, j], rows[2, j], rows[3, j] = shape, s, deviation, belief
            nodes[0, j], nodes[1, j] = shape, s
        _log_densities(excess, weight, nodes, SHAPES)
        for j in range(SHAPES):
            rows[4, j] = rows[3, j] + nodes[3, j]
            best = rows[4, j] if rows[4, j] > best else best
        first, last = 0, SHAPES - 1
        while first < last and rows[4, first] < best - NEGLIGIBLE:
            first += 1
        while last > first and rows[4, last] < best - NEGLIGIBLE:
            last -= 1
        start = rows[0, first - 1] if first > 0 else low
        stop = rows[0, last + 1] if last < SHAPES - 1 else high
        if stop - start >= 0.8 * (high - low) or high - low < 1e-5:
            break
        low, high = start, stop

    for node in range(SHAPES * SCALES):
        j, k = divmod(node, SCALES)
        # Large scales decide the far tail, so the nodes lean their way.
        nodes[0, node] = rows[0, j]
        nodes[1, node] = rows[1, j] + rows[2, j] * SCALE_STEP * (k + 1 - SCALES // 2)
    _log_densities(excess, weight, nodes, SHAPES * SCALES)
    count, mass = 0, 0.0
    for node in range(SHAPES * SCALES):
        height = rows[3, node // SCALES] + nodes[3, node] - best
        if height > -1.5 * NEGLIGIBLE:
            points[0, count], points[1, count] = nodes[0, node], nodes[2, node]
            points[2, count] = math.exp(height + legendre[1, node // SCALES])
            mass += points[2, count]
            count += 1
    for j in range(count):
        points[2, j] /= mass
    return count


@inner
def _average(points: np.ndarray, count: int, excess: float) -> tuple[float, float]:
    """The predictive survival function and density, from the shapes, scales and weights."""
    survival = density = 0.0
    for j in range(count):
        shape, scale = points[0, j], points[1, j]
        local = scale + shape * excess
        if local > 0:
            term = points[2, j] * math.exp(-math.log(local / scale) / shape)
            survival += term
            density += term / local
    return survival, density


@inner
def _tabulate(points: np.ndarray, count: int, scale: float, table: np.ndarray, cell: int) -> None:
    """One cell's spline. Each knot aims a little further down the tail than the one before."""
    knot = level = step = 0.0
    for k in range(table.shape[2]):
        rise = 0.4 + 0.2 * k
        survival = density = 1.0
        for _ in range(60):
            survival, density = _average(points, count, scale * (math.exp(knot + step) - 1))
            if survival > math.exp(-level - 2 * rise):
                break
            step /= 2
        knot += step
        level = -math.log(survival) if k else 0.0
        slope = density / survival * scale * math.exp(knot)
        table[0, cell, k], table[1, cell, k], table[2, cell, k] = knot, level, slope
        step = rise / slope


@kernel(f"void({MATRIX}, {MATRIX}, {VECTOR}, {VECTOR}, float64[:, :, ::1])")
def _tabulate_each(
    shapes: np.ndarray,
    scales: np.ndarray,
    weights: np.ndarray,
    central: np.ndarray,
    table: np.ndarray,
) -> None:
    points = np.empty((3, weights.size))
    for cell in range(central.size):
        if central[cell] > 0:
            for j in range(weights.size):
                points[0, j], points[1, j] = shapes[cell, j], scales[cell, j]
                points[2, j] = weights[j]
            _tabulate(points, weights.size, central[cell], table, cell)


@inner
def _moments(points: np.ndarray, count: int) -> tuple[float, float, float, float, float]:
    """The means of σ and ξ; the residual s.d. of log σ given ξ, the s.d. of ξ, and that slope."""
    shape = scale = log_scale = 0.0
    for j in range(count):
        shape += points[2, j] * points[0, j]
        scale += points[2, j] * points[1, j]
        log_scale += points[2, j] * math.log(points[1, j])
    xx = xy = yy = 0.0
    for j in range(count):
        x, y = points[0, j] - shape, math.log(points[1, j]) - log_scale
        xx += points[2, j] * x * x
        xy += points[2, j] * x * y
        yy += points[2, j] * y * y
    slope = xy / (xx + 1e-12)
    return scale, shape, math.sqrt(abs(yy - slope * xy)), math.sqrt(xx), slope


@kernel(f"void({MATRIX}, {MATRIX}, {VECTOR}, {MATRIX}, float64[:, ::1], float64[:, :, ::1])")
def _fit(
    excess: np.ndarray,
    weight: np.ndarray,
    prior: np.ndarray,
    legendre: np.ndarray,
    moments: np.ndarray,
    table: np.ndarray,
) -> None:
    rows = np.empty((5, SHAPES))
    nodes = np.empty((6, SHAPES * SCALES))
    points = np.empty((3, SHAPES * SCALES))
    for cell in range(excess.shape[0]):
        n = excess.shape[1]
        while n > 0 and weight[cell, n - 1] == 0:
            n -= 1
        if n == 0:
            continue
        count = _posterior(excess[cell, :n], weight[cell, :n], prior, legendre, rows, nodes, points)
        if count == 0:
            continue
        found = _moments(points, count)
        for k in range(len(found)):
            moments[k, cell] = found[k]
        if not prior[0] < prior[1]:  # the bounds fix the shape
            moments[1, cell] = prior[0]
        _tabulate(points, count, found[0], table, cell)
