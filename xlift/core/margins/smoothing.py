"""Empirical Bayes smoothing of a noisy map, whose noise is itself correlated in space.

Neighbouring cells see the same storms, so their errors are alike, and a plain smoother would take
those errors for geography. Here the map comes with jackknife replicates, which show what its noise
looks like. Both are split into bands of spatial scale:

    map = regional mean + Σ_j band_j,    band_j = smooth_j(map) - smooth_(j+1)(map)

In each band and each neighbourhood, the map's variance is T = τ² + N, where the replicates give the
noise variance N and τ² is that of the real geography. The band is then multiplied by the posterior
mean of τ² / T. So a ridge that stands out from the noise stays, and speckle goes.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

FINEST = 2.0  # the first smoother's node spacing, in distances between neighbouring cells
RATIO = 3.0  # from one smoother's spacing to the next
WIDEST = 0.75  # of the region's extent; a wider smoother would be its mean
NODES_COVERED = 2.25  # the area that one node averages over, in squares of the spacing: (3/2)²
MOST_COMPARED = 2000  # cells from which a band's degrees of freedom are estimated
# Quantiles of an exponential distribution of mean 1, over which the prior on τ is averaged.
PRIOR_NODES = -np.log1p(-(np.arange(64) + 0.5) / 64)


class Smoothed(NamedTuple):
    values: np.ndarray  # (cell, 1 + replicate): the map and its noise, both after smoothing
    bias_variance: np.ndarray  # (cell,): of the geography that was smoothed away


@dataclass(frozen=True, eq=False)
class Smoother:
    """A weighted local mean: cells are averaged onto a coarse grid, and interpolated back."""

    interpolation: sparse.csr_array  # (cell, node)
    averaging: sparse.csr_array  # (node, cell)

    @classmethod
    def of(cls, points: np.ndarray, weight: np.ndarray) -> Self:
        """For nodes at the whole coordinates, with linear interpolation along each axis."""
        below = np.floor(points)
        corners = np.array(list(itertools.product((0, 1), repeat=points.shape[1])))[:, None]
        shares = np.where(corners, points - below, 1 - (points - below)).prod(axis=-1)
        nodes = (below - below.min(axis=0) + corners).astype(np.int64).reshape(-1, points.shape[1])
        flat = np.ravel_multi_index(tuple(nodes.T), tuple(nodes.max(axis=0) + 1))
        used = shares.ravel() > 1e-9
        cells = np.tile(np.arange(len(points)), len(corners))[used]
        columns = np.unique(flat[used], return_inverse=True)[1]
        interpolation = sparse.csr_array((shares.ravel()[used], (cells, columns)))
        weighted = interpolation.T * weight
        return cls(interpolation, sparse.csr_array(weighted / weighted.sum(axis=1)[:, None]))

    @classmethod
    def whole(cls, weight: np.ndarray) -> Self:
        """The mean of all cells."""
        ones = sparse.csr_array(np.ones((weight.size, 1)))
        return cls(ones, sparse.csr_array(weight[None] / weight.sum()))

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.interpolation @ (self.averaging @ values)


def smoothers(points: np.ndarray, weight: np.ndarray) -> list[Smoother]:
    """Ever wider smoothers, of which the last is the regional mean.

    Parameters
    ----------
    points
        (cell, axis): positions, in any unit. If some are NaN, there is the regional mean alone.
    weight
        (cell,): how much each cell counts in a mean.
    """
    found = []
    if np.isfinite(points).all() and len(distinct := np.unique(points, axis=0)) > 1:
        step = np.median(KDTree(distinct).query(distinct, k=[2])[0])
        # Centred, so that it does not matter which way the axes run.
        centred = points - (points.max(axis=0) + points.min(axis=0)) / 2
        extent = np.ptp(points, axis=0).max()
        spacing = max(FINEST * step, 1e-5 * extent)
        while spacing < WIDEST * extent:
            found.append(Smoother.of(centred / spacing, weight))
            spacing *= RATIO
    return [*found, Smoother.whole(weight)]


def smoothed(
    values: np.ndarray, levels: list[Smoother], weight: np.ndarray, prior_scale: float
) -> Smoothed:
    """Shrink each band of a map by as much as it is noise.

    Parameters
    ----------
    values
        (cell, 1 + replicate): the map, and then replicates of its noise. Their squares sum to the
        variance of that noise.
    levels
        What `smoothers` gives.
    weight
        (cell,): each cell's precision, up to a factor.
    prior_scale
        The mean of the exponential prior on τ.
    """
    layers = [values, *(smoother(values) for smoother in levels)]
    result = layers[-1]
    bias_variance = np.zeros(len(values))
    for j, (finer, coarser) in enumerate(itertools.pairwise(layers)):
        band = finer - coarser
        noise = (band[:, 1:] ** 2).sum(axis=1)
        if not noise.any():
            continue
        window = levels[min(j + 1, len(levels) - 1)]
        windows = max(window.averaging.shape[0] / NODES_COVERED, 1)
        freedom = max(_degrees_of_freedom(band[:, 1:]) / windows, 1)
        local = window.averaging @ np.column_stack([band[:, 0] ** 2, noise])
        kept = window.interpolation @ _signal_share(local[:, 0], local[:, 1], freedom, prior_scale)
        if j == 0:  # a cell with a short record is noisier than those around it
            kept = kept / (kept + (1 - kept) * window(weight) / weight)
        result = result + kept[:, None] * band
        bias_variance += kept * (1 - kept) * noise.mean()
    return Smoothed(result, bias_variance)


def _degrees_of_freedom(replicates: np.ndarray) -> float:
    """How many independent cells a band's noise is worth: (tr C)² / tr C², for its covariance C.

    The inner product of two independent replicates has the variance tr C² (Satterthwaite's
    approximation). Replicates sum to 0, which the second term takes out.
    """
    n_cells, n = replicates.shape
    some = replicates
    if n_cells > MOST_COMPARED:  # a sample that does not depend on the cells' order
        ranks = np.linspace(0, n_cells - 1, MOST_COMPARED).astype(int)
        some = replicates[np.argsort(replicates[:, 0], kind="stable")[ranks]]
    gram = np.einsum("ci,cj->ij", some, some)  # BLAS's sums would depend on its threads
    trace = np.trace(gram) / n
    square = ((gram**2).sum() - (np.diag(gram) ** 2).sum()) / (n * (n - 1)) - (trace / (n - 1)) ** 2
    return float(np.clip(trace**2 / max(square, 1e-300), 1, n_cells) * (n - 1) / (n + 1))


def _signal_share(
    total: np.ndarray, noise: np.ndarray, freedom: float, prior_scale: float
) -> np.ndarray:
    """E[τ² / (τ² + noise) | total], where total · freedom / (τ² + noise) is χ²."""
    signal = (prior_scale * PRIOR_NODES) ** 2
    variance = noise[:, None] + signal
    log_likelihood = -freedom / 2 * (np.log(variance) + total[:, None] / variance)
    posterior = np.exp(log_likelihood - log_likelihood.max(axis=1, keepdims=True))
    return (posterior * signal / variance).sum(axis=1) / posterior.sum(axis=1)
