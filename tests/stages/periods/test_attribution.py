"""Probability ratios, in a world whose trend is known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests import gaussian, truth
from xlift import XliftError, XliftWarning

WARMING = 0.03  # standard deviations a year
ASKED = {"trend": "time", "site": {"x": 0, "y": 0}}


@pytest.fixture(scope="module")
def record():
    time = truth.dates(40)
    noise = gaussian(0.5, time.size, 3).assign_coords(time=time).rename("tmax")
    return (noise + WARMING * (noise.time.dt.year - noise.time.dt.year[0].item())).assign_attrs(
        units="degC"
    )


@pytest.fixture(scope="module")
def climates(record):
    return tuple(record.time.dt.year.values[[0, -1]] + 0.6)


def day(record, value):
    return xr.full_like(record[-30], value)


@pytest.mark.parametrize("scale", ["score", "physical"])
def test_the_ratio_and_the_change_are_those_of_a_shifted_gaussian(record, climates, scale):
    found = record.extremes.probability_ratio(
        field=day(record, 3), climates=climates, risk_scale=scale, n_bootstrap=20, seed=1, **ASKED
    )
    shift = 39 * WARMING
    true = stats.norm.sf(3 - shift) / stats.norm.sf(3)
    assert found["probability_ratio_lower"] < true < found["probability_ratio_upper"]
    assert abs(np.log(found["probability_ratio"] / true)) < np.log(2.5)
    assert found["intensity_change"].item() == pytest.approx(shift, abs=0.25)
    assert found["intensity_change"].attrs["units"] == "degC"
    then = record.extremes.return_period(
        field=day(record, 3), climate=climates[0], risk_scale=scale, **ASKED
    )
    assert found["return_period"][0].item() == pytest.approx(then["return_period"].item())


def test_the_same_draws_serve_both_climates(record, climates):
    same = climates[0], climates[0]
    found = record.extremes.probability_ratio(
        field=day(record, 2.5), climates=same, n_bootstrap=20, seed=1, **ASKED
    )
    assert found["return_period_upper"][0] > 1.1 * found["return_period_lower"][0]
    assert found["probability_ratio_lower"] == found["probability_ratio_upper"] == 1


def test_an_event_that_was_impossible_has_an_infinite_ratio_and_a_lower_bound(record, climates):
    with pytest.warns(XliftWarning, match="quote the ratio's other bound"):
        found = record.extremes.probability_ratio(
            field=day(record, 4),
            climates=(climates[0] - 100, climates[1]),
            estimator="mle",
            shape_bounds=(-1, -0.15),
            n_bootstrap=20,
            seed=1,
            **ASKED,
        )
    assert np.isinf(found["probability_ratio"])
    assert found["probability_ratio_lower"] > 1
    assert 2 < found["intensity_change"] < 6
    assert "[far-climate]" in found.attrs["xlift_warnings"]


def test_periods_and_levels_warn_of_a_trend_carried_far(record):
    for ask in (
        lambda: record.extremes.return_level(trend="time", climate=2300),
        lambda: record.extremes.return_period(field=day(record, 3), trend="time", climate=2300),
    ):
        assert "[far-climate]" in ask().attrs["xlift_warnings"]


def test_a_ratio_needs_a_trend_and_two_climates(record, climates):
    with pytest.raises(XliftError, match="only under a trend"):
        record.extremes.probability_ratio(field=record[0], climates=climates)
    with pytest.raises(XliftError, match="climates must be two values"):
        record.extremes.probability_ratio(field=record[0], climates=2019, trend="time")
