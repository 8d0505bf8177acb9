"""The bulk: a Gaussian kernel estimate, condensed into a monotone spline.

Summing every value's kernel at every value is quadratic. Here the sorted values are binned on
nodes a third of a bandwidth apart, each bin keeping four moments of its offsets, so that a bin's
share of the distribution function is a short Taylor series read from a table. Only nodes near
data exist, so gaps and outliers cost nothing. The few nodes that a spline needs are then kept.
The result is within 1e-4 of the exact sum, or a few times that where a long lower tail scatters the
data over hundreds of bandwidths.
"""

import math

import numpy as np

from xlift.core.margins.arrays import BULK_KNOTS, FLATTEST, INDEX, MATRIX, STEEPEST, VECTOR, Arrays
from xlift.runtime.compiled import inner, kernel

NODES = 3  # to a bandwidth
REACH = 5 * NODES  # nodes beyond which a kernel is spent
WIDTH = 2 * REACH + 1
TOLERANCE = 2e-5  # of the spline at the nodes that it skips; relaxed until the knots suffice
MIN_RISE = 2e-7  # from knot to knot, so that the spline still rises in single precision
ROOT_TWO_PI = math.sqrt(2 * math.pi)


def _taylor_table() -> np.ndarray:
    """Terms of Φ(z - t) in powers of t, less the unit step at z = 0; then those of φ(z - t)."""
    z = np.arange(-REACH, REACH + 1) / NODES
    normal = np.exp(-z * z / 2) / ROOT_TWO_PI
    density = [normal * c for c in (1, z, (z * z - 1) / 2, (z**3 - 3 * z) / 6)]
    cumulative = np.array([math.erfc(-x / math.sqrt(2)) / 2 for x in z]) - (z >= 0)
    return np.array([cumulative, *(-density[k] / (k + 1) for k in range(3)), *density])


TAYLOR = _taylor_table()


def quantile(ordered: np.ndarray, start: np.ndarray, stop: np.ndarray, level: object) -> np.ndarray:
    """The usual (type 7) quantile of each sorted row, between two positions."""
    exact = np.maximum(stop - start - 1, 0) * np.asarray(level)
    whole = np.floor(exact + 1e-9).astype(np.int64)
    rows, last = np.arange(len(ordered)), np.maximum(stop - 1, 0)
    low, high = (ordered[rows, np.minimum(start + whole + k, last)] for k in (0, 1))
    return low + np.where(exact - whole > 1e-9, exact - whole, 0) * (high - low)


def fit_bulk(
    ordered: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    edge: np.ndarray,
    share: np.ndarray,
    rule: str,
    narrowing: np.ndarray,
) -> Arrays:
    """Steps 1 to 3 of Algorithm 1, on ordered[cell, start:stop]. Rows without spread give NaN.

    `share` of those values make the tail. Kernels are reflected at `edge`, where that is finite.
    The bandwidth is Silverman's, times each cell's `narrowing`.
    """
    n_cells = len(ordered)
    threshold = quantile(ordered, start, stop, 1 - share)
    lower, upper = (quantile(ordered, start, stop, level) for level in (0.25, 0.75))
    bandwidth, density = np.full((2, n_cells), np.nan)
    table = np.full((3, n_cells, BULK_KNOTS), np.nan)
    target = 1 - share if rule == "kernel" else np.full(n_cells, np.nan)
    _fit(
        ordered, start, stop, edge, target, upper - lower, narrowing, TAYLOR,
        threshold, bandwidth, density, table,
    )  # fmt: skip
    return {
        "threshold": threshold,
        "bandwidth": bandwidth,
        "scale": share / np.maximum(density, 1e-300),
        "quartile": lower,
        "bulk_knot": table[0].copy(),
        "bulk_level": table[1].astype(np.float32),
        "bulk_slope": table[2].astype(np.float32),
    }


@inner
def _silverman(values: np.ndarray, iqr: float) -> float:
    """The bandwidth of R's bw.nrd0."""
    n = values.size
    middle, total, squares = values[n // 2], 0.0, 0.0
    for i in range(n):
        total += values[i] - middle
        squares += (values[i] - middle) * (values[i] - middle)
    deviation = math.sqrt((squares - total * total / n) / (n - 1))
    spread = iqr / 1.34 if 0 < iqr / 1.34 < deviation else deviation
    return 0.9 * spread * math.exp(-0.2 * math.log(n))


@inner
def _tabulate(
    values: np.ndarray,
    origin: float,
    bandwidth: float,
    top: float,
    taylor: np.ndarray,
    nodes: np.ndarray,
) -> int:
    """Fill nodes with positions (in bandwidths from origin), levels and slopes. Count them."""
    position, level, slope, count = nodes[0], nodes[1], nodes[2], nodes[3]
    per_unit, n = NODES / bandwidth, values.size
    size, i = 0, 0
    node, reached = 0.0, -REACH - 1.0  # the first bin is at the origin, even if it is empty
    while True:
        m0 = m1 = m2 = m3 = 0.0
        while i < n and (values[i] - origin) * per_unit <= node + 0.5:
            t = ((values[i] - origin) * per_unit - node) * (1 / NODES)
            m0, m1, m2, m3 = m0 + 1, m1 + t, m2 + t * t, m3 + t * t * t
            i += 1
        fresh = int(node - reached) + REACH if node - reached <= REACH else WIDTH
        for k in range(fresh):
            position[size] = (node + REACH - fresh + 1 + k) * (1 / NODES)
            level[size] = slope[size] = count[size] = 0.0
            size += 1
        reached = node + REACH
        levels, slopes = level[size - WIDTH :], slope[size - WIDTH :]
        for k in range(WIDTH):
            levels[k] += (
                m0 * taylor[0, k] + m1 * taylor[1, k] + m2 * taylor[2, k] + m3 * taylor[3, k]
            )
            slopes[k] += (
                m0 * taylor[4, k] + m1 * taylor[5, k] + m2 * taylor[6, k] + m3 * taylor[7, k]
            )
        count[size - REACH - 1] += m0
        if i == n or values[i] > top:
            break
        node = np.floor((values[i] - origin) * per_unit + 0.5)
    below = 0.0
    for k in range(size):
        below += count[k]
        level[k] = (level[k] + below) / n
        slope[k] = slope[k] / n + 1e-12
    return size


@inner
def _between(nodes: np.ndarray, a: int, b: int, x: float) -> float:
    """The level at x on the piece of spline from node a to node b, as `transform` reads it."""
    width, rise = nodes[0, b] - nodes[0, a], nodes[1, b] - nodes[1, a]
    if not rise > 0:
        return nodes[1, a]
    start = min(max(width * nodes[2, a], FLATTEST * rise), STEEPEST * rise)
    end = min(max(width * nodes[2, b], FLATTEST * rise), STEEPEST * rise)
    behind, ahead = x - nodes[0, a], nodes[0, b] - x
    done = behind * (rise * behind + start * ahead)
    return nodes[1, a] + rise * done / (done + ahead * (rise * ahead + end * behind))


@inner
def _thin(nodes: np.ndarray, first: int, last: int, kept: np.ndarray) -> None:
    """Choose knots from first to last, each as far from the one before as the tolerance allows."""
    tolerance = TOLERANCE
    while True:
        a = first
        for k in range(kept.size):
            kept[k] = a
            b, close = a + 1, True
            while close and b < last:
                for skipped in range(a + 1, b + 1):
                    error = _between(nodes, a, b + 1, nodes[0, skipped]) - nodes[1, skipped]
                    if abs(error) > tolerance:
                        close = False
                        break
                b += close
            a = b if b < last else last
        if kept[-1] == last:
            return
        tolerance *= 1.4


@kernel(
    f"void({MATRIX}, {INDEX}, {INDEX}, {VECTOR}, {VECTOR}, {VECTOR}, {VECTOR}, {MATRIX},"
    " float64[::1], float64[::1], float64[::1], float64[:, :, ::1])"
)
def _fit(
    ordered: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    edge: np.ndarray,
    target: np.ndarray,
    iqr: np.ndarray,
    narrowing: np.ndarray,
    taylor: np.ndarray,
    threshold: np.ndarray,
    bandwidth: np.ndarray,
    density: np.ndarray,
    table: np.ndarray,
) -> None:
    kept = np.empty(table.shape[2], np.int64)
    for cell in range(ordered.shape[0]):
        values = ordered[cell, start[cell] : stop[cell]]
        n = values.size
        if n < 2 or values[0] == values[n - 1]:
            continue
        h, u = narrowing[cell] * _silverman(values, iqr[cell]), threshold[cell]
        reflected = edge[cell] > -np.inf
        origin = edge[cell] if reflected else values[0]
        span = (values[n - 1] - origin) / h * NODES
        if not span < 1e14:  # the nodes could not be told apart
            continue
        top = n - 1
        while top > 0 and values[top - 1] > u:
            top -= 1
        nodes = np.empty((4, int(span if span < n * WIDTH else n * WIDTH) + 2 * WIDTH))
        size = _tabulate(values, origin, h, values[top] + 7 * h, taylor, nodes)
        first = REACH if reflected else NODES
        if reflected:
            for k in range(REACH + 1):
                nodes[1, REACH + k] -= nodes[1, REACH - k]
                nodes[2, REACH + k] += nodes[2, REACH - k]

        # The threshold becomes the last node.
        last, x = first + 1, (u - origin) / h
        if target[cell] > 0:
            while last < size - 1 and nodes[1, last] < target[cell]:
                last += 1
            x, step = nodes[0, last - 1], nodes[0, last] - nodes[0, last - 1]
            for _ in range(36):
                step /= 2
                if _between(nodes, last - 1, last, x + step) < target[cell]:
                    x += step
            u = origin + x * h
        else:
            while last < size - 1 and nodes[0, last] < x - 1e-6:
                last += 1
        mass = _between(nodes, last - 1, last, x)
        total = 0.0
        for i in range(n - 1, -1, -1):
            z = (values[i] - u) / h
            if z < -5.5 and total > 0:
                break
            total += math.exp(-z * z / 2)
            if reflected:
                z += 2 * x
                total += math.exp(-z * z / 2)
        nodes[0, last], nodes[1, last], nodes[2, last] = x, mass, total / (n * ROOT_TWO_PI) + 1e-12
        threshold[cell], bandwidth[cell], density[cell] = u, h, total / (n * ROOT_TWO_PI * h)

        _thin(nodes, first, last, kept)
        ceiling = 1.0
        for k in range(kept.size - 1, -1, -1):
            level = nodes[1, kept[k]] / mass
            if kept[k] < last:
                ceiling = level if level < ceiling - MIN_RISE else ceiling - MIN_RISE
            table[0, cell, k] = nodes[0, kept[k]] - x
            table[1, cell, k] = ceiling
            table[2, cell, k] = nodes[2, kept[k]] / mass
