import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

from tests import gaussian, grid
from xlift.data.record import Record
from xlift.errors import XliftError
from xlift.settings import make
from xlift.stages.validation import findings
from xlift.stages.validation.calibration import calibrate

SEASONS = {"tmax": [6, 7, 8, 9], "pr": [9, 10, 11, 12], "wind": [11, 12, 1, 2]}
UNITS = {"tmax": "degC", "pr": "mm", "wind": "m s-1"}


def calibration(array, n_draws=12, periods=(10, 100), **given):
    settings = make({"seed": 1} | given)
    return calibrate(Record.of(array, settings), settings, settings.seed, periods, n_draws)


def require_calibrated(result):
    assert 0.5 <= result["calibration_ratio"].sel(calibration_period=10) <= 2
    assert result["calibration_ratio"].sel(calibration_period=100) <= 3
    assert result["impossible_share"] == 0


def simulate(name, distribution, persistence, dry=0.0, n_cells=600):
    """Eleven summers of independent cells, with persistent days and warm and cool years."""
    random = np.random.default_rng(0)
    noise = random.standard_normal((n_cells, 11, 152))
    weather = signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], noise)[..., 30:]
    normal = np.sqrt(0.98) * weather + np.sqrt(0.02) * random.standard_normal((n_cells, 11, 1))
    nodes = np.linspace(-6, 6, 1201)
    quantiles = np.nan_to_num(distribution.ppf((stats.norm.cdf(nodes) - dry) / (1 - dry)))
    dates = xr.date_range("2001", "2011-12-31")
    values = np.interp(normal.reshape(n_cells, -1), nodes, quantiles).round(1)
    coords = {"time": dates[dates.month.isin(SEASONS["tmax"])]}
    return xr.DataArray(values, coords, ("cell", "time"), name, {"units": UNITS.get(name, "1")})


@pytest.mark.parametrize(
    ("name", "distribution", "persistence", "dry"),
    [
        ("tmax", stats.norm(25, 4), 0.75, 0),
        ("tmax", stats.gumbel_l(30, 3), 0.75, 0),
        ("wind", stats.weibull_min(2, 0, 5), 0.5, 0),
        ("wind", stats.gamma(4), 0.5, 0),
        ("pr", stats.gamma(0.6, 0, 12), 0.4, 0.6),
        ("pr", stats.genpareto(0.2, 0, 6), 0.4, 0.6),
        ("flow", stats.lognorm(0.7, 0, 50), 0.8, 0),
        ("surge", stats.t(6, 0, 10), 0.3, 0),
    ],
)
def test_the_default_holds_on_simulated_weather(name, distribution, persistence, dry):
    require_calibrated(calibration(simulate(name, distribution, persistence, dry), n_draws=2))


def test_the_papers_estimator_is_caught_out():
    result = calibration(simulate("tmax", stats.norm(25, 4), 0.75), n_draws=2, estimator="mle")
    assert result["calibration_ratio"].sel(calibration_period=100) > 5
    assert result["impossible_share"] > 0.05


def test_counts_follow_the_days_observed_whatever_the_chunks():
    array = simulate("tmax", stats.norm(25, 4), 0.5, n_cells=9)
    array[0], array[1, ::2] = np.nan, np.nan
    result = calibration(array, 3, (0.5, 10))
    assert result.attrs["calibration_training"] == 7
    np.testing.assert_allclose(result["calibration_expected"], 3 * 7.5 * 4 / np.array([0.5, 10]))
    xr.testing.assert_identical(calibration(array.chunk(cell=5, time=700), 3, (0.5, 10)), result)
    assert not calibration(array, 3, (0.5, 10), seed=2).equals(result)


def test_records_that_cannot_be_tested_are_refused():
    array = grid(np.random.default_rng(0).random((1500, 1, 2)))
    with pytest.raises(XliftError, match="at least 3 whole seasons"):
        calibration(array[:800])
    with pytest.raises(XliftError, match="No cell of heat could be fitted"):
        calibration(array * 0)
    with pytest.raises(XliftError, match="longer than a day"):
        calibration(array, periods=[0.001])


@pytest.fixture(scope="module")
def provence(real_data):
    data = xr.load_dataset(real_data / "safran_108cells_2011-2021.nc")
    return {n: data[n].sel(time=data.time.dt.month.isin(months)) for n, months in SEASONS.items()}


@pytest.mark.parametrize("name", SEASONS)
def test_the_default_holds_in_provence(provence, name):
    # More draws than the usual twelve, so that this tests the estimator more than the seed.
    require_calibrated(calibration(provence[name], n_draws=36))


def test_events_fitted_on_six_years_are_physically_plausible(provence):
    heat, rain = (provence[name].sel(time=slice("2011", "2016")) for name in ("tmax", "pr"))
    record_day = heat.extremes.return_period(field=provence["tmax"].sel(time="2019-06-28"))
    assert 10 < record_day["return_period"] < 1000
    assert heat.max() < heat.extremes.lift(return_period=100)["tmax"].max() < 47
    assert rain.extremes.lift(return_period=10)["pr"].max() < 450


@pytest.mark.parametrize(
    ("ratios", "events", "outcome", "words"),
    [
        ([1.0, 0.039], [300, 30], "doubtful", "too high"),
        ([1.0, 0.039], [3, 0.3], "undecided", "too few to tell"),
        ([2.5, 1.0], [300, 30], "doubtful", "too low"),
        ([2.5, 1.0], [1, 0.1], "undecided", "too few to tell"),
        ([0.6, 2.5], [3000, 300], "passed", ""),
    ],
)
def test_the_verdict_is_two_sided_and_allows_for_few_events(ratios, events, outcome, words):
    along = "calibration_period"
    data = xr.Dataset(
        {"calibration_ratio": (along, ratios), "calibration_events": (along, events)},
        {along: [10, 100]},
        {"period_units": "years"},
    )
    (verdict,) = findings(data.assign(impossible_share=0.0))
    assert verdict.outcome == outcome
    assert words in verdict.finding + verdict.doubt


@pytest.mark.parametrize(("shared", "cells"), [(0.0, 25), (0.9999, 1)])
def test_cells_that_pass_together_are_one_event(shared, cells):
    settings = make({})
    record = Record.of(gaussian(shared, n_days=3653, side=5), settings)
    found = calibrate(record, settings, 0)["calibration_events"]
    np.testing.assert_allclose(found, [cells, cells / 10], rtol=0.3)
