"""Fits on the pooled data of several cells: those within a radius, or the whole domain.

Dependent cells are not counted as independent.
"""

import math

import numpy as np
import scipy
from scipy.spatial import KDTree

from xlift.core.lattice import Lattice
from xlift.core.margins import fitting, tail
from xlift.core.margins.arrays import (
    MATRIX,
    VECTOR,
    Arrays,
    Days,
    Options,
    Status,
    batches,
    but_one,
    concatenate,
    doubles,
    of_filled,
    select,
)
from xlift.runtime.compiled import kernel

PEAKS = 32  # the most extreme days of a cell, which show how far cells share their extremes
SAMPLE = 2**20  # values that stand for a whole domain


def fit_bulks_to_pool(values: np.ndarray, days: Days, options: Options) -> Arrays:
    """`fitting.fit_bulks`, with excesses of one width, and the days of the largest."""

    def of_batch(values: np.ndarray) -> Arrays:
        cells, stationary = fitting.fit_bulks(values, days, options)
        excess, weight = tail.summarize(cells["excess"], cells["weight"])
        peaks = np.full((len(values), PEAKS), -1, np.int32)
        _highest_days(doubles(stationary), doubles(cells["threshold"]), peaks)
        return cells | {"excess": excess, "weight": weight, "peak_days": peaks}

    return of_filled(of_batch, values)


def shared(cells: Arrays) -> Arrays:
    """What cells need to know of their neighbours."""
    fitted = (cells["status"] == Status.FITTED)[:, None]
    with np.errstate(all="ignore"):
        excess = cells["excess"] / cells["unit"][:, None]
    peaks = np.where(fitted, cells["peak_days"], np.int32(-1))
    return {"excess": excess, "weight": cells["weight"] * fitted, "peak_days": peaks}


def neighbours(
    places: KDTree, rows: slice | np.ndarray, radius: int, on_lattice: bool
) -> np.ndarray:
    """The cells within `radius` steps of some, padded with the number of cells.

    Off a lattice they are the nearest points, as many as a lattice would give.
    """
    count = min((2 * radius + 1) ** 2, places.n)
    reach = {"p": np.inf, "distance_upper_bound": radius + 0.5} if on_lattice else {}
    return np.sort(places.query(places.data[rows], range(1, count + 1), **reach)[1], axis=1)


@np.errstate(all="ignore")
def fit_tails_nearby(cells: Arrays, everyone: Arrays, near: np.ndarray, options: Options) -> Arrays:
    """Fit each cell's tail to the excesses of the cells `near` it, each in its own unit."""
    some, places = but_one(cells["status"] == Status.EMPTY)
    cells, near = select(cells, some), np.ascontiguousarray(near[some], np.int64)
    if "n_effective" in cells:
        gain = np.ones(len(near))
        _gain(everyone["peak_days"], near, gain)
        cells["n_effective"] = cells["n_effective"] * gain
    lenders, near = np.unique(near, return_inverse=True)
    excess, weight, ranks = _ranked(select(everyone, lenders[lenders < len(everyone["excess"])]))
    parts = []
    for rows in batches(len(near), near.shape[1] * tail.SUMMARY):
        merged = np.sort(ranks[near[rows]].reshape(len(near[rows]), -1)).astype(np.intp)
        pooled = excess.take(merged), weight.take(merged)
        parts.append(fitting.fit_tails(select(cells, rows), options, pooled))
    return select(concatenate(parts), places)


def _ranked(cells: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sizes and weights of all excesses in one falling order, and each cell's places in it.

    Whole numbers are sorted many times faster than pairs. A last row of places is all padding.
    """
    excess, weight = cells["excess"].ravel(), cells["weight"].ravel()
    order = np.flatnonzero(weight > 0)
    order = order[np.argsort(-excess[order], kind="stable")]
    ranks = np.full((len(cells["excess"]) + 1, tail.SUMMARY), order.size, np.int32)
    ranks.flat[order] = np.arange(order.size)
    return np.append(excess[order], 0), np.append(weight[order], 0), ranks


_NEAR = "Array(int64, 2, 'C', True)"


@kernel(f"void({MATRIX}, {VECTOR}, int32[:, ::1])")
def _highest_days(values: np.ndarray, threshold: np.ndarray, days: np.ndarray) -> None:
    """Each row's highest days above its threshold, by insertion: few pass the lowest so far."""
    for cell in range(values.shape[0]):
        least, count = threshold[cell], 0
        for day in range(values.shape[1]):
            if values[cell, day] > least:
                i = min(count, PEAKS - 1)
                while i and values[cell, days[cell, i - 1]] < values[cell, day]:
                    days[cell, i] = days[cell, i - 1]
                    i -= 1
                days[cell, i], count = day, count + 1
                least = values[cell, days[cell, -1]] if count >= PEAKS else least


@kernel(f"void(Array(int32, 2, 'C', True), {_NEAR}, float64[::1])")
def _gain(peaks: np.ndarray, near: np.ndarray, gain: np.ndarray) -> None:
    """How many times more days lie behind the pooled peaks than behind one cell's.

    Peaks on one day count once: the number of days is Kish's, (Σ n)² / Σ n².
    """
    counts = np.zeros(peaks.max() + 1, np.int64)
    for cell in range(near.shape[0]):
        total = squares = most = 0
        for change in 1, -1:  # count the days, and then take the counts back
            for other in near[cell]:
                own = 0
                while other < len(peaks) and own < PEAKS and peaks[other, own] >= 0:
                    if change > 0:
                        total, squares = total + 1, squares + 2 * counts[peaks[other, own]] + 1
                    counts[peaks[other, own]] += change
                    own += 1
                most = max(most, own)
        if total:
            gain[cell] = max(total * total / squares / most, 1.0)


def sample_cells(values: np.ndarray, first: int, n_cells: int, options: Options) -> Arrays:
    """What some cells, numbered from `first`, give to a fit of the whole domain.

    A large record gives every so-many-th day, starting on another one in each cell.
    """
    n_days = values.shape[1]
    stride = min(math.ceil(n_cells * n_days / SAMPLE), n_days)
    day = (first + np.arange(len(values)))[:, None] % stride + np.arange(0, n_days, stride)
    sample = np.take_along_axis(values, np.minimum(day, n_days - 1), axis=1)
    oriented = np.where(np.isnan(values), -np.inf, options.sign * values)
    record_day = oriented.argmax(axis=1)
    return {
        "sample": np.where(day < n_days, sample, np.nan),
        "day": day.astype(np.int32),
        "most_extreme": doubles(values[np.arange(len(values)), record_day]),
        "record_day": record_day,
        "n_days": (oriented > -np.inf).sum(axis=1, dtype=np.int32),
    }


def fit_domain(samples: Arrays, days: Days, options: Options, lattice: Lattice | None) -> Arrays:
    """One model, as a single row, from the samples of all cells."""
    sample, record = doubles(samples["sample"]), options.sign * samples["most_extreme"]
    present = ~np.isnan(sample)
    values, day = sample[present], samples["day"][present]
    if not (options.sign * values >= np.fmax.reduce(record)).any():
        # The record must lie inside the support, sampled or not.
        cell = np.nan_to_num(record, nan=-np.inf).argmax()
        values = np.append(values, samples["most_extreme"][cell])
        day = np.append(day, samples["record_day"][cell])
    order = np.argsort(day, kind="stable")
    values, day = values[None, order], day[order]
    when, basis = (None if x is None else doubles(x[..., day]) for x in (days.when, days.basis))
    pooled = Days(days.number[day], days.season[day], when, basis, days.harmonics)
    cells, stationary = fitting.fit_bulks(values, pooled, options)
    if "n_effective" in cells and cells["status"][0] == Status.FITTED:
        extreme = np.unique(day[stationary[0] > cells["threshold"]], return_counts=True)
        if days.number.size >= options.days_needed:
            count = _independent_days(*extreme, days, options)
        else:
            count = _patches(options.sign * sample > cells["threshold"], lattice)
        cells["n_effective"] = np.array([max(count, 2.0)])
    return fitting.fit_tails(cells, options)


def _independent_days(day: np.ndarray, count: np.ndarray, days: Days, options: Options) -> float:
    """The effective number of days with excesses, less those that only repeat a recent one."""
    # Kish's count, with the pairs of excesses that lie within the gap as well as on one day.
    number, total = days.number[day], np.concatenate([[0], np.cumsum(count)])
    earlier = total[:-1] - total[np.searchsorted(number, number - options.cluster_gap)]
    return float(total[-1] ** 2 / (count * (count + earlier)).sum())


def _patches(extreme: np.ndarray, lattice: Lattice | None) -> float:
    """How many connected patches the extreme cells of a few fields make."""
    if lattice is None:
        return float(extreme.sum())
    return sum(
        scipy.ndimage.label(image, np.ones((3, 3)))[1]
        for image in lattice.to_grid(extreme.T, False)
    )


def broadcast(domain: Arrays, cells: Arrays) -> Arrays:
    """A domain's model in each of some cells that has data, with the cell's own record."""
    margins = select(domain, np.zeros(len(cells["most_extreme"]), np.int64))
    status = np.where(cells["n_days"] > 0, margins["status"], np.int8(Status.EMPTY))
    own = {"status": status, "most_extreme": cells["most_extreme"], "n_days": cells["n_days"]}
    return fitting.blank(margins | own)
