import numpy as np
import pytest
from scipy import stats

from tests import grid, smooth_noise
from xlift.core.sampling.scores import variogram


@pytest.fixture(scope="module")
def fields():
    return grid(smooth_noise((4, 50, 50), np.random.default_rng(0)), units="1")


@pytest.mark.parametrize("days", [0, slice(None)])
def test_observed_ranks_are_kept_and_values_are_new(fields, days):
    data = fields[days]
    result = data.extremes.naive_resample(n_realizations=3, seed=1)["heat"]
    assert result.squeeze().dims == ("realization", *data.dims)
    for new in result.values:
        assert np.array_equal(new.argsort(axis=None), data.values.argsort(axis=None))
        assert not np.isin(new, data).any()
        assert stats.ks_2samp(new.ravel(), data.values.ravel()).statistic < 0.05


def test_scores_are_independent_uniforms(fields):
    result = fields[0].drop_vars("time").extremes.naive_resample(n_realizations=200, seed=1)
    largest = result["uniform"].max(["y", "x"])
    assert stats.kstest(-largest, stats.beta(1, 2500).cdf).pvalue > 0.01


def test_resampled_ranks_are_new_but_as_smooth(fields):
    observed, resampled = (
        fields.extremes.naive_resample(n_realizations=2, seed=1, ranks=ranks)["uniform"].values
        for ranks in ("observed", "resampled")
    )
    assert np.corrcoef(observed.ravel(), resampled.ravel())[0, 1] < 0.9
    assert 0.5 < variogram(resampled, 2) / variogram(observed, 2) < 2


def test_missing_cells_stay_missing(fields):
    masked = fields.where(fields.x > 0)
    result = masked.chunk(time=1).extremes.naive_resample(n_realizations=2, seed=1)["heat"]
    assert (result.isnull() == masked.isnull()).all()
