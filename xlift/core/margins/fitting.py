"""Algorithm 1 for many cells, in two steps, so that tails can be pooled in between.

`fit_bulks` reads the data and leaves each cell's bulk and excesses; `fit_tails` fits the tails.
"""

import numpy as np

from xlift.core.margins import tail
from xlift.core.margins.arrays import (
    MATRIX,
    MIN_EXCESSES,
    VECTOR,
    Arrays,
    Days,
    Options,
    Status,
    doubles,
    of_filled,
)
from xlift.core.margins.bulk import fit_bulk
from xlift.core.margins.diagnostics import diagnose
from xlift.core.margins.nonstationary import LocationScale, fit_location_scale
from xlift.core.margins.predictive import fit_predictive
from xlift.runtime.compiled import kernel

PILE = 0.02  # the share of days at exactly 0, with none below, that makes them dry days
OBSERVED = ("status", "n_days", "most_extreme")  # these hold for a cell that was not fitted too
# What one step hands to the next, and margins do not keep.
WORKING = (
    "excess", "weight", "unit", "n_effective", "quartile", "peak_days", "statistics", "exceedances",
)  # fmt: skip


def fit_cells(values: np.ndarray, days: Days, options: Options) -> Arrays:
    """Algorithm 1 on each row of (cell, day) values."""
    return of_filled(lambda some: fit_tails(fit_bulks(some, days, options)[0], options), values)


@np.errstate(all="ignore")  # cells that cannot be fitted run through as NaN, and get a status
def fit_bulks(
    values: np.ndarray, days: Days, options: Options, wet_narrowing: float = 1.0
) -> tuple[Arrays, np.ndarray]:
    """Everything but the tail: the bulk, and the excesses as `excess` and `weight`.

    `unit` is the length in which the estimator measures excesses, and `n_effective` the number
    of independent excesses that the cell's are worth. Levels are negated for the lower tail.
    The second result is the values as they were fitted: so negated, and without season and trend.
    `wet_narrowing` multiplies the kernel's bandwidth in the cells that have dry days.
    """
    least, most = (doubles(end.reduce(values, axis=1)) for end in (np.fmin, np.fmax))
    given, values = values, doubles(values)
    edge = _dry_edge(values, least, options)
    cells = {
        "most_extreme": most if options.sign > 0 else least,
        "dry_threshold": edge,
        "lowest": np.where(options.nonnegative & (least >= 0), 0.0, -np.inf),
    }
    if days.basis is not None:
        cells |= fit_location_scale(values, edge, days.basis)
        given = values = LocationScale.at(cells, days.basis).remove(values)
    oriented = given if options.sign > 0 else -given
    ordered = doubles(np.sort(oriented, axis=1))  # single precision is sorted twice as fast
    n_dry, n_days = _count(ordered, edge), _count(ordered, np.inf)
    wet = (n_days - n_dry) / n_days
    probability = np.minimum(options.tail_probability, wet / 2)
    share = np.nan_to_num(probability / wet)
    narrowing = np.where(n_dry > 0, wet_narrowing, 1.0)
    cells |= fit_bulk(ordered, n_dry, n_days, edge, share, options.threshold, narrowing)
    threshold, quartile = cells["threshold"], cells["quartile"]
    cells |= diagnose(values, threshold * options.sign, days)

    excess, weight = _excesses(ordered, n_days, threshold, probability)
    limit = np.inf if options.physical_limit is None else options.sign * options.physical_limit
    faults = {
        Status.EMPTY: n_days == 0,
        Status.TOO_SHORT: n_days < options.days_needed,
        Status.CONSTANT: least == most,
        Status.TOO_DRY: n_days - n_dry < 2 * MIN_EXCESSES,
        Status.SEASON_MISSING: cells.pop("season_missing") & (days.harmonics > 0),
        Status.TIED: _tied(excess, weight) | np.isnan(cells["bandwidth"]),
        Status.PAST_LIMIT: options.sign * cells["most_extreme"] >= limit,
    }
    status = np.select(list(faults.values()), list(faults)).astype(np.int8)
    weight[status != Status.FITTED] = 0

    if options.estimator == "predictive":
        spells = _spells(oriented > threshold[:, None], days.number, options.cluster_gap)
        cells["n_effective"] = np.maximum(spells * tail.total(weight) / (excess > 0).sum(axis=1), 2)
        # Rounded values that equal the threshold fill the tail's share, just above it.
        smallest = np.where(excess > 0, excess, np.inf).min(axis=1, keepdims=True)
        excess = np.where(excess > 0, excess, smallest / 4)
        unit = cells["bandwidth"] / narrowing * (n_days - n_dry) ** 0.2
    else:
        weight *= excess > 0
        unit = cells["scale"] if options.estimator == "mle" else threshold - quartile
    return cells | {
        "status": status,
        "n_days": n_days.astype(np.int32),
        "tail_probability": probability,
        "wet_probability": wet,
        "excess": excess,
        "weight": weight,
        "unit": unit,
    }, oriented


def _excesses(
    ordered: np.ndarray, n_days: np.ndarray, threshold: np.ndarray, probability: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The sizes and weights of the excesses, with zeros to make up the tail's share of the days."""
    above = np.where(np.isnan(threshold), 0, n_days - _count(ordered, threshold))
    count = np.maximum(above, np.nan_to_num(probability * n_days + 1e-9).astype(np.int64))
    rank = np.arange(max(1, count.max()))
    largest = np.take_along_axis(ordered, np.maximum(n_days[:, None] - 1 - rank, 0), axis=1)
    excess = np.where(rank < above[:, None], largest - threshold[:, None], 0.0)
    return excess, (rank < count[:, None]).astype(np.float64)


def _tied(excess: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Whether a tail has hardly any distinct values, or sits on its threshold or on its maximum."""
    above = (excess > 0).sum(axis=1)
    distinct = (np.diff(excess, axis=1, append=0) < 0).sum(axis=1)
    capped = (excess == excess[:, :1]).sum(axis=1) > np.maximum(above / 2, 3)
    return (distinct < 3) | (above < weight.sum(axis=1) / 4) | capped


@np.errstate(all="ignore")
def fit_tails(
    cells: Arrays, options: Options, pooled: tuple[np.ndarray, np.ndarray] | None = None
) -> Arrays:
    """Step 4 of Algorithm 1, on the cells' own excesses or on pooled ones, given in `unit`s."""
    unit = cells["unit"]
    relative, weight = pooled or (cells["excess"] / unit[:, None], cells["weight"])
    if (unfitted := cells["status"] != Status.FITTED).any():
        weight = weight * ~unfitted[:, None]
    if options.estimator == "predictive":
        relative, weight = tail.summarize(relative, weight)
        weight = weight * np.nan_to_num(cells["n_effective"] / tail.total(weight))[:, None]
        tails = fit_predictive(relative, weight, options)
        tails["scale"] = tails["scale"] * unit
    elif options.estimator == "mle":
        tails = {"shape": tail.likelihood_shape(relative, weight, options.shape_bounds)}
    else:
        shape = tail.log_moment_shape(relative, weight, options.estimator)
        tails = {"shape": _supporting(shape, cells, options.shape_bounds)}
    return with_tails(cells, tails, options)


def with_tails(cells: Arrays, tails: Arrays, options: Options) -> Arrays:
    """Finished margins, from what `fit_bulks` gave and the parameters of the tails."""
    margins = {name: array for name, array in cells.items() if name not in WORKING} | tails
    failed = (cells["status"] == Status.FITTED) & ~np.isfinite(margins["shape"] * margins["scale"])
    margins["status"] = np.where(failed, np.int8(Status.OUTSIDE_BOUNDS), cells["status"])
    margins["threshold"] = options.sign * margins["threshold"]
    return blank(margins)


def blank(margins: Arrays) -> Arrays:
    """The same model, with NaN in the cells that were not fitted."""
    unfitted = margins["status"] != Status.FITTED
    if not unfitted.any():
        return margins
    return {
        name: array if name in OBSERVED else np.where(unfitted, np.nan, array.T).T.copy()
        for name, array in margins.items()
    }


def _supporting(shape: np.ndarray, cells: Arrays, bounds: tuple[float, ...]) -> np.ndarray:
    """The shape within bounds, raised where its endpoint would not clear the largest value."""
    shape = np.clip(shape, bounds[0], bounds[1])
    least = -cells["scale"] / cells["excess"][:, 0]  # which puts the endpoint on the largest excess
    # The largest of n uniform values falls short of their end by the factor n / (n + 1).
    count = tail.total(cells["weight"])
    raised = np.minimum(least * count / (count + 1), bounds[1])
    usable = (raised > least) & ~np.isnan(shape)
    return np.where(shape > least, shape, np.where(usable, raised, np.nan))


def _dry_edge(values: np.ndarray, least: np.ndarray, options: Options) -> np.ndarray:
    """Each cell's dry threshold, or -inf."""
    if options.dry_threshold is not None:
        # 0.1 in a single-precision file is a little more than 0.1.
        edge = max(options.dry_threshold, float(np.float32(options.dry_threshold)))
        return np.full(len(values), edge)
    piled = least == 0
    rows = values[piled]
    piled[piled] = (rows == 0).sum(axis=1) >= np.maximum(PILE * (rows >= 0).sum(axis=1), 3)
    return np.where(piled, 0.0, -np.inf)


def _count(ordered: np.ndarray, level: np.ndarray | float) -> np.ndarray:
    """How many values of each sorted row are at most its level."""
    counts = np.empty(len(ordered), np.int64)
    _bisect(ordered, np.full(len(ordered), level), counts)
    return counts


@kernel(f"void({MATRIX}, {VECTOR}, int64[::1])")
def _bisect(ordered: np.ndarray, level: np.ndarray, counts: np.ndarray) -> None:
    for cell in range(ordered.shape[0]):
        low, high = 0, ordered.shape[1]
        while low < high:
            middle = (low + high) // 2
            low, high = (
                (middle + 1, high) if ordered[cell, middle] <= level[cell] else (low, middle)
            )
        counts[cell] = low


def _spells(extreme: np.ndarray, number: np.ndarray, gap: int) -> np.ndarray:
    """How many spells each row's extreme days make, when those up to `gap` days apart are one."""
    row, column = np.divmod(np.flatnonzero(extreme), extreme.shape[1])
    opens = (np.diff(row, prepend=-1) > 0) | (np.abs(np.diff(number[column], prepend=0)) > gap)
    return np.bincount(row[opens], minlength=len(extreme))
