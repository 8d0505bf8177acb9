"""A basin's rain is a depth, which never falls with duration."""

import numpy as np
import pytest
from scipy import stats

from tests import grid
from xlift import XliftWarning

PHYSICAL = {"risk_scale": "physical", "counting": "spells"}


def storms(seed, side=3, n_days=1342):
    rng = np.random.default_rng(seed)
    rain = (rng.random(n_days) < 0.3) * rng.gamma(0.5, 18, n_days)
    values = rain[:, None, None] * rng.lognormal(0, 0.2, (n_days, side, side))
    return grid(values, name="pr", units="mm")


@pytest.mark.parametrize("side", [2, 4])
def test_a_total_is_the_basins_depth_on_any_grid(side):
    rain = storms(0, side)
    risk = rain.extremes.events(risk="total", duration=3, **PHYSICAL)["risk"]
    assert risk[0] == pytest.approx(np.convolve(rain.mean(["y", "x"]), np.ones(3)).max())
    assert risk.attrs == {"long_name": "total of pr over 3 days", "units": "mm"}


def test_a_sum_says_that_it_adds_up_cells():
    with pytest.warns(XliftWarning, match="adds up the pr of 9 cells.*risk='total'"):
        storms(0).extremes.events(risk="sum", **PHYSICAL)


@pytest.mark.parametrize("risk", ["total", "mean"])
def test_depths_rise_with_duration_and_keep_their_period(risk):
    held_up = 0
    for seed in range(4):
        depths = []
        for days in 1, 2, 3:
            model = storms(seed).extremes.model(risk=risk, duration=days, **PHYSICAL)
            lifted = model.lift(return_period=1000, n_events=1)
            depths.append(lifted["pr"].sum().item() / 9)
            again = model.return_period(field=lifted["pr"])["return_period"]
            assert again.item() == pytest.approx(1000, rel=1e-6)
        assert depths == sorted(depths)
        held_up += np.isclose(np.diff(depths), storms(seed).mean(), rtol=0.01).any()
    assert held_up  # so the tails alone would have crossed, or nearly


def test_the_central_level_is_a_median_estimate_and_the_predictive_one_lies_above():
    true = stats.gamma(0.7, scale=8).isf(1 / 100 / 365.25 / 0.4)
    found = []
    for seed in range(15):
        rng = np.random.default_rng(seed)
        rain = rng.gamma(0.7, 8, (1500, 1, 1)) * (rng.random((1500, 1, 1)) < 0.4)
        basin = grid(rain, name="pr", units="mm").extremes
        lifted = basin.lift(risk="mean", risk_scale="physical", return_period=100, n_events=1)
        cell = basin.return_level(return_periods=100)
        pairs = (lifted, "risk"), (cell, "return_level")
        found.append([[each[n + end].item() for end in ("", "_central")] for each, n in pairs])
    predictive, central = np.transpose(found, (2, 1, 0))
    assert (predictive > central).all()
    np.testing.assert_allclose(np.median(central, axis=1), true, rtol=0.3)
