"""Regional tails: a hierarchical model, in which cells share their scale and their shape.

Each cell keeps its own threshold, and an index of its own: the mean excess m over its lower
quartile, which fifteen times as many days tell. Two statistics of its generalized Pareto (GPD)
tail are borrowed from other cells, as in the index-flood method of regional frequency analysis:

    a = log(mean excess over the threshold / m)
    ξ = the shape, from Theil's index E[t · log t] of the excesses t over their mean

and the GPD's scale is σ = m · exp(a) · (1 - ξ). The noise of both statistics comes from a
delete-a-block jackknife over time, which allows for spells and for storms that hit many cells.
smoothing.py then keeps as much of each map as stands out from its noise. The regional mean of ξ is
combined with the prior on the shape.

The result is a normal posterior for each cell's ξ and log σ.
"""

import math

import numpy as np
from scipy import special

from xlift.core.margins import fitting, smoothing, tail
from xlift.core.margins.arrays import (
    INDEX,
    MATRIX,
    VECTOR,
    Arrays,
    Days,
    Options,
    Status,
    doubles,
    of_filled,
)
from xlift.core.margins.predictive import tabulate_normal
from xlift.runtime.compiled import kernel

N_BLOCKS = 24  # of the jackknife: enough for a variance, and each still longer than a spell

# Tuned on synthetic heat, wind and rain, and on a climate model's winters, whose return levels are
# known. docs/margins.md shows what each is worth.
RATIO_SPREAD = 0.05  # the prior mean of the standard deviation of a, in one band of spatial scale
SHAPE_SPREAD = 1 / 6  # the same for ξ, as a share of its prior's standard deviation
SHAPE_PER_RATIO = 0.35  # a high a means a heavy tail: for an exact GPD, dξ/da ≈ 1 / log 15
# The GPD is only a limit. A Gaussian or Weibull tail has a negative shape at any threshold, which
# rises toward 0 further out. So a negative estimate is multiplied by this.
PENULTIMATE = 0.85

HEAVIEST = 0.5  # a regional shape from which the excesses have no variance, and moments fail
_SHAPES = np.linspace(-1, 0.8, 360)  # none of them is 0
# Theil's index of a GPD: log(1 - ξ) - log |ξ| + ψ(2) - ψ(1/ξ - 1), or - ψ(2 - 1/ξ) if ξ < 0.
_THEIL = (
    np.log((1 - _SHAPES) / np.abs(_SHAPES))
    + special.digamma(2)
    - special.digamma(np.where(_SHAPES > 0, 1 / _SHAPES - 1, 2 - 1 / _SHAPES))
)
# Of Silverman's bandwidth, for the amounts of wet days. Their density rises steeply toward 0, and
# the full bandwidth turns drizzle into rain: 5% too much in all, on the Iberian record.
WET_NARROWING = 0.25


def fit_bulks(values: np.ndarray, days: Days, options: Options) -> Arrays:
    """`fitting.fit_bulks` for values (cell, day), with the statistics that cells share.

    `statistics` is (cell, 3, 1 + block): log m, a and Theil's index, from all days and then without
    each block. `exceedances` is (cell, block), and counts the days above the threshold.
    """
    # Members of an ensemble may share a season's signal, so a block takes whole seasons of all.
    place = np.argsort(np.argsort(days.season, kind="stable"), kind="stable")
    block = place * min(N_BLOCKS, place.size) // place.size

    @np.errstate(all="ignore")
    def of_batch(values: np.ndarray) -> Arrays:
        cells, stationary = fitting.fit_bulks(values, days, options, WET_NARROWING)
        sums = np.zeros((5, len(values), block.max() + 1))
        _block_sums(doubles(stationary), cells["threshold"], cells["quartile"], block, sums)
        # Rounded values that equal the threshold make up the tail's share, with an excess of 0.
        sums[0] *= (tail.total(cells["weight"]) / sums[0].sum(axis=1))[:, None]
        totals = sums.sum(axis=2, keepdims=True)
        count, excess, entropy, n_index, index = np.concatenate([totals, totals - sums], axis=2)
        log_mean, log_index = np.log(excess / count), np.log(index / n_index)
        statistics = np.stack([log_index, log_mean - log_index, entropy / excess - log_mean], 1)
        # A cell whose excesses all lie in one block has nothing left without it.
        statistics = np.where(np.isfinite(statistics), statistics, statistics[..., :1])
        summary, weight = tail.summarize(cells["excess"], cells["weight"])
        return cells | {
            "excess": summary,
            "weight": weight,
            "statistics": statistics,
            "exceedances": sums[0],
        }

    return of_filled(of_batch, values)


def shared(cells: Arrays) -> Arrays:
    """What the region needs to know of some cells."""
    return {name: cells[name] for name in ("status", "statistics", "exceedances")}


def fit_region(cells: Arrays, points: np.ndarray, options: Options) -> Arrays | None:
    """The posterior of every cell, or None if each is better fitted by its own likelihood.

    Parameters
    ----------
    cells
        What `shared` gives, for all cells.
    points
        (cell, axis): their positions.

    Returns
    -------
    `mean_excess` and `shape`, with the standard deviations `scale_sd` (of the logarithm) and
    `shape_sd`. Each is (cell,), and NaN where the cell was not fitted.
    """
    fitted = cells["status"] == Status.FITTED
    if fitted.sum() < 2:
        return None
    counts = cells["exceedances"][fitted]
    weight = counts.sum(axis=1)
    levels = smoothing.smoothers(points[fitted], weight)
    regional_mean = levels[-1].averaging
    statistics = cells["statistics"][fitted].swapaxes(0, 1)
    log_index, ratio, theil = map(_with_replicates, statistics)

    # A few excesses look lighter-tailed than they are, which the jackknife corrects.
    whole, *partial = (regional_mean @ statistics[2])[0]
    unbiased = whole - (len(partial) - 1) * (np.mean(partial) - whole)
    estimate = float(np.interp(unbiased, _THEIL, _SHAPES))
    estimate = max(estimate, PENULTIMATE * estimate)
    regional_theil = (regional_mean @ theil)[0]
    prior_mean, prior_sd = options.shape_prior
    if max(estimate, prior_mean, options.shape_bounds[0]) >= HEAVIEST:
        return None
    per_theil = np.interp(estimate, _SHAPES, np.gradient(_SHAPES, _THEIL))
    noise, cautious_noise = _shape_noise(per_theil * regional_theil[1:], counts.sum(axis=0))
    trust = prior_sd**2 / (prior_sd**2 + cautious_noise)
    regional_variance = trust**2 * noise + (1 - trust) ** 2 * prior_sd**2
    regional_shape = prior_mean + trust * (estimate - prior_mean)

    ratio, ratio_bias = smoothing.smoothed(ratio, levels, weight, RATIO_SPREAD)
    # The ratio is the better measured, so it predicts the shape, and the rest is smoothed.
    predicted = SHAPE_PER_RATIO * (ratio - regional_mean @ ratio)
    rest = per_theil * (theil - regional_theil) - predicted
    rest, shape_bias = smoothing.smoothed(rest, levels, weight, SHAPE_SPREAD * prior_sd)
    local = predicted + rest
    local_variance = (local[:, 1:] ** 2).sum(axis=1).mean() + shape_bias
    # A prior that is tighter than the cells' differences holds those too.
    held = np.minimum(prior_sd / np.sqrt(local_variance + local[:, 0].var() + 1e-300), 1)

    log_mean = log_index + ratio
    # A variance from one cell's replicates would be noisy, so all share one, over their counts.
    noise_per_count = ((log_mean[:, 1:] ** 2).sum(axis=1) * weight).mean()
    posterior = {
        "mean_excess": np.exp(log_mean[:, 0]),
        "scale_sd": np.sqrt(noise_per_count / weight + ratio_bias),
        "shape": regional_shape + held * local[:, 0],
        "shape_sd": np.sqrt(regional_variance + held**2 * local_variance),
    }
    everywhere = np.full((len(posterior), fitted.size), np.nan)
    everywhere[:, fitted] = list(posterior.values())
    return dict(zip(posterior, everywhere, strict=True))


@np.errstate(all="ignore")
def fit_tails(cells: Arrays, region: Arrays | None, span: slice, options: Options) -> Arrays:
    """The margins of the cells in a `span` of the region, with their predictive tails."""
    if region is None:
        return fitting.fit_tails(cells, options)
    mean, scale_sd, shape, shape_sd = (array[span] for array in region.values())
    # A bounded tail must end beyond the cell's record: by a mean spacing, as a uniform one would.
    reach = cells["excess"][:, 0] * (1 + 1 / tail.total(cells["weight"]))
    least = np.where(reach > mean, -mean / (reach - mean), -np.inf)
    lowest, highest = options.shape_bounds
    shape = np.clip(np.maximum(shape, least), lowest, min(highest, _SHAPES[-1]))
    posterior = {
        "scale": np.maximum(mean * (1 - shape), -shape * reach),
        "shape": shape,
        "scale_sd": scale_sd,
        "shape_sd": shape_sd,
        "scale_per_shape": -1 / (1 - shape),  # which keeps the mean excess
    }
    return fitting.with_tails(cells, posterior | tabulate_normal(posterior, options), options)


def _with_replicates(statistic: np.ndarray) -> np.ndarray:
    """A statistic, and its noise as replicates whose squares sum to the jackknife's variance.

    `statistic` is (cell, 1 + block): from all days, and then without each block.
    """
    whole, partial = statistic[:, :1], statistic[:, 1:]
    n = partial.shape[1]
    return np.hstack(
        [whole, (partial.mean(axis=1, keepdims=True) - partial) * math.sqrt(1 - 1 / n)]
    )


def _shape_noise(replicates: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    """The variance of the regional estimate of ξ, and the larger one that sets its weight.

    A record that happens to lack large excesses shows too little noise as well as too light a tail.
    So the second is at least 1 / n, that of n independent exponential excesses. Here n is the
    effective number of exceedances: the one that would give the blocks' `counts` their variance.
    """
    n = replicates.size
    jackknife = (replicates**2).sum() * (n - 1) / (n - 3)  # the variance of Student's t
    return float(jackknife), float(max(jackknife, n * counts.var(ddof=1) / counts.sum() ** 2))


@kernel(f"void({MATRIX}, {VECTOR}, {VECTOR}, {INDEX}, float64[:, :, ::1])")
def _block_sums(
    values: np.ndarray,
    threshold: np.ndarray,
    quartile: np.ndarray,
    block: np.ndarray,
    sums: np.ndarray,
) -> None:
    """By cell and block: Σ1, Σy and Σ y·log y over the threshold; Σ1 and Σy over the quartile."""
    for cell in range(values.shape[0]):
        for day in range(values.shape[1]):
            over = values[cell, day] - quartile[cell]
            sums[3, cell, block[day]] += over > 0
            sums[4, cell, block[day]] += over if over > 0 else 0.0
            excess = values[cell, day] - threshold[cell]
            if excess > 0:
                sums[0, cell, block[day]] += 1
                sums[1, cell, block[day]] += excess
                sums[2, cell, block[day]] += excess * math.log(excess)
