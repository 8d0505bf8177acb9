"""Regional tails, against samples whose tails are known."""

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, stats

from tests import grid, smooth_noise
from xlift import XliftError
from xlift.core.margins import regional, smoothing
from xlift.stages.margins import Margins

DAYS = 365.25


def rain(shape, n_days=2000, side=16, seed=0):
    """Generalized Pareto rain on 40% of the days, whose storms cover several cells."""
    chance = stats.norm.sf(smooth_noise((n_days, side, side), np.random.default_rng(seed), 1.5))
    values = 6 * stats.genpareto.isf(np.minimum(chance / 0.4, 1), shape)
    return grid(values, name="pr", units="mm"), 6 * stats.genpareto.isf(1 / 100 / DAYS / 0.4, shape)


def error(record, true, **settings):
    found = record.extremes.return_level(return_periods=100, **settings)["return_level"][0]
    return np.sqrt(np.mean(np.log(found.values / true) ** 2))


@pytest.mark.parametrize("shape", [-0.6, -0.1, 0.05, 0.4])
def test_theils_index_is_that_of_the_pareto_distribution(shape):
    law = stats.genpareto(shape, scale=1 - shape)
    index = integrate.quad(lambda t: t * np.log(t) * law.pdf(t), 0, law.support()[1])[0]
    assert np.interp(index, regional._THEIL, regional._SHAPES) == pytest.approx(shape, abs=1e-3)


def test_alike_cells_have_under_half_the_error_of_cells_alone():
    record, true = rain(0.1)
    assert error(record, true) < min(0.12, error(record, true, pool=0) / 2)


def test_a_ridge_is_not_smoothed_away():
    shape = np.where(np.arange(16) < 8, 0.0, 0.3)
    found = rain(shape, n_days=8000)[0].extremes.fit()["shape"].mean("y").values
    np.testing.assert_allclose(found[:6], 0.0, atol=0.07)
    np.testing.assert_allclose(found[10:], 0.3, atol=0.07)
    assert found[8] - found[7] > 0.1


def test_copies_of_a_cell_add_no_certainty():
    record = rain(0.1, side=8)[0]
    copies = record.copy(
        data=np.broadcast_to(record[:, :1, :1], record.shape) * (1 + record.x.values / 1e5)
    )
    alone = record[:, 0, 0].extremes.fit()["shape_sd"].item()
    assert copies.extremes.fit()["shape_sd"].mean().item() == pytest.approx(alone, rel=0.3)
    assert record.extremes.fit()["shape_sd"].mean() < 0.75 * alone


@pytest.mark.parametrize("placed", [True, False])
def test_stations_borrow_too(placed):
    record, true = rain(0.1)
    rng = np.random.default_rng(1)
    rows, columns = (xr.DataArray(each, dims="station") for each in rng.integers(16, size=(2, 30)))
    stations = record.isel(y=rows, x=columns).drop_vars(["y", "x"])
    if placed:
        stations = stations.assign_coords(lon=columns + rng.random(30), lat=rows + rng.random(30))
    assert error(stations, true) < 0.7 * error(stations, true, pool=0)


def test_a_tail_too_heavy_for_moments_is_fitted_by_its_likelihood():
    record = rain(0.9, side=4, n_days=6000)[0]
    np.testing.assert_allclose(
        record.extremes.fit()["shape"], record.extremes.fit(pool=0)["shape"], atol=0.01
    )


@pytest.mark.parametrize("pool", ["auto", 0])
def test_the_predictive_tail_is_the_average_of_the_plausible_ones(pool):
    margins = Margins.from_dataset(rain(0.1, side=4)[0].extremes.fit(pool=pool))
    levels, rng = margins.from_uniform(np.full((16, 1), -1e-4)), np.random.default_rng(0)
    chances = [-margins.plausible(rng).to_uniform(levels) for _ in range(1500)]
    np.testing.assert_allclose(np.mean(chances, axis=0), 1e-4, rtol=0.2)


@pytest.mark.parametrize("n", [20, 30, 60])
def test_a_few_annual_maxima_need_no_settings(n):
    maxima = stats.gumbel_r(50, 12).rvs((n, 12, 12), random_state=0)
    record = grid(maxima, name="pr", units="mm").drop_vars("time").rename(time="winter")
    levels = record.extremes.return_level(dim="winter", return_periods=100)
    np.testing.assert_allclose(
        levels["return_level"].mean(), stats.gumbel_r(50, 12).isf(0.01), rtol=0.1
    )
    assert "[short-record]" in levels.attrs["xlift_notes"]
    made = record.extremes.simulate(dim="winter", return_period=100, n_realizations=2, seed=1)
    assert np.isfinite(made["pr"]).all()
    with pytest.raises(XliftError, match="need at least 100"):
        record.extremes.fit(dim="winter", tail_probability=0.05)


def test_smoothing_keeps_a_signal_and_takes_out_noise_that_is_as_smooth():
    rng, points = np.random.default_rng(0), np.indices((30, 30)).reshape(2, -1).T.astype(float)
    noise = 0.1 * smooth_noise((25, 30, 30), rng, 1.5).reshape(25, -1).T
    replicates = (noise[:, 1:] - noise[:, 1:].mean(axis=1, keepdims=True)) / np.sqrt(23)
    weight = np.ones(900)
    levels = smoothing.smoothers(points, weight)
    for size, most in (0, 0.05), (1, 0.11):
        signal = size * smooth_noise((1, 30, 30), rng, 1.5).ravel()
        given = np.column_stack([signal + noise[:, 0], replicates])
        found = smoothing.smoothed(given, levels, weight, 0.05).values[:, 0]
        assert np.std(found - signal) < most
