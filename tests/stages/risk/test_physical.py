"""Risks of the values themselves, against Gaussian fields, whose means have closed forms."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xlift
from tests import gaussian
from xlift import XliftError
from xlift.core.risk.named import RISKS

DAYS, SIDE = 365.25, 4
DEVIATION = np.sqrt(0.5 + 0.5 / SIDE**2)  # of the mean of the cells
BASE = 20 + np.arange(SIDE**2).reshape(SIDE, SIDE)
PHYSICAL = {"risk_scale": "physical", "seed": 1, "return_period": 50}


@pytest.fixture(scope="module")
def record():
    return (gaussian(0.5, n_days=5000, side=SIDE) + BASE).assign_attrs(units="degC")


@pytest.fixture(scope="module")
def simulate(record):
    usual = PHYSICAL | {"margins": record.extremes.fit(), "n_realizations": 3}
    return lambda data=record, **settings: data.extremes.simulate(**usual | settings)


def true_period(mean):
    return 1 / DAYS / stats.norm(BASE.mean(), DEVIATION).sf(mean)


def test_scenarios_meet_the_level_of_the_mean_and_it_has_its_period(simulate):
    result = simulate(risk="mean")
    np.testing.assert_allclose(result["heat"].mean(["y", "x"]), result["risk"], rtol=1e-9)
    assert result["risk"].attrs == {"long_name": "mean of heat", "units": "degC"}
    assert 25 < true_period(result["risk"][0]) < 100
    assert (result.attrs["risk_scale"], result.attrs["counting"]) == ("physical", "days")


def test_events_and_days_are_ranked_by_their_values(record):
    means, settings = record.mean(["y", "x"]), {"risk": "mean", "risk_scale": "physical"}
    np.testing.assert_allclose(record.extremes.return_period(**settings)["risk"], means)
    events = record.extremes.events(separation=1, **settings)
    np.testing.assert_allclose(events["risk"], np.sort(means)[:-7:-1])


def test_a_weighted_total_over_an_episode(record, simulate):
    weights = xr.zeros_like(record[0], float).drop_vars("time") + np.array([0, 0.5, 1, 3])
    result = simulate(risk="sum", weights=weights, duration=3)
    total = (result["heat"] * weights).sum(["day", "y", "x"])
    np.testing.assert_allclose(total, result["risk"], rtol=1e-9)
    assert "units" not in result["risk"].attrs


def test_an_increasing_function_of_the_mean_has_the_means_period(simulate):
    result = simulate(risk=lambda values: max(values.mean() - 28, 0) ** 3)
    means = result["heat"].mean(["y", "x"])
    np.testing.assert_allclose((means - 28) ** 3, result["risk"], rtol=1e-9)
    assert 20 < true_period(means[0]) < 125


def test_a_function_may_take_a_labelled_field(record):
    short, west = record[:300], (record[0] * 0 + 1).where(record.x == 0, 0).drop_vars("time")
    found = short.extremes.return_period(
        risk=lambda field: (field * field.y).sum(["y", "x"]), region=west, risk_scale="physical"
    )
    np.testing.assert_allclose(found["risk"], (short * short.y)[:, :, 0].sum("y"))


@pytest.mark.parametrize("risk", ["mean", lambda x: np.maximum(27 - x.mean(), 0)])
def test_a_lower_tail_takes_the_low_mean_or_the_high_damage(record, risk):
    result = record.extremes.lift(tail="lower", risk=risk, **PHYSICAL)
    means = result["heat"].mean(["y", "x"])
    np.testing.assert_allclose(means if risk == "mean" else 27 - means, result["risk"], rtol=1e-9)
    assert 20 < true_period(2 * BASE.mean() - means[0]) < 125


def test_a_missing_cold_cell_does_not_make_a_day_hot(record):
    holed = record.copy()
    holed[::2, 0, :2] = np.nan
    found = holed.extremes.return_period(risk="mean", risk_scale="physical")["risk"]
    error = found - record.mean(["y", "x"])
    assert abs(error.mean()) < 0.01
    assert abs(error).max() < 0.3


def test_under_a_trend_the_level_is_that_of_the_climate_asked(record):
    year = record.time.dt.year + record.time.dt.dayofyear / DAYS
    start = float(year[0])
    warming = (record + 0.2 * (year - start)).rename("heat")
    settings = PHYSICAL | {"margins": warming.extremes.fit(trend="time"), "risk": "mean"}
    for asked, at in ({"climate": start}, start), ({}, float(year[-1])):
        result = warming.extremes.simulate(n_realizations=2, **settings, **asked)
        np.testing.assert_allclose(result["heat"].mean(["y", "x"]), result["risk"], rtol=1e-9)
        assert 20 < true_period(result["risk"][0] - 0.2 * (at - start)) < 125


def test_a_lazy_record_gives_the_same(record, simulate):
    lazy = simulate(record.chunk(time=2000), risk="max")
    xr.testing.assert_allclose(lazy.compute(), simulate(risk="max"))


@pytest.mark.parametrize(
    ("risk", "words"),
    [
        (lambda x: np.log(x.min() - 19), "returned nan"),
        (lambda x: -x.mean(), "must increase"),
        (lambda x: x.max() + 3 * x[:8].mean() - 2 * x[8:].mean(), "must increase"),
        (lambda x: np.maximum(x - 300, 0).sum(), r"data's units \(degC\)"),
        (lambda x: x, "return one number"),
        (lambda x: min(x.mean(), 29.5), "out of reach"),
    ],
)
def test_unfit_functions_are_refused(simulate, risk, words):
    with pytest.raises(XliftError, match=words):
        simulate(risk=risk)


def test_a_store_gives_the_level_and_knows_its_function_again(record, tmp_path, quick):
    def run(power):
        settings = PHYSICAL | {"risk": lambda x: (x**power).mean(), "n_realizations": 2}
        return xlift.run(record[:500], tmp_path / "run.zarr", **settings)

    store = run(1)
    level = float(store["scenarios"]["risk"][0])
    xlift.write_report(tmp_path / "run.zarr", tmp_path / "page.html")
    assert f"<strong>{level:.4g}" in (tmp_path / "page.html").read_text()
    with pytest.raises(XliftError, match="another run"):
        run(2)


def test_a_contrast_is_hot_here_and_cold_there_at_its_period(record):
    sides = xr.zeros_like(record[0], float).drop_vars("time") + np.array([1, 0, 0, -1])
    settings = PHYSICAL | {"risk": "mean", "weights": sides, "n_realizations": 10}
    result = record.extremes.simulate(tail="both", **settings)
    here, there = (result["heat"][:, :, column].mean("y") for column in (0, -1))
    np.testing.assert_allclose(here - there, result["risk"], rtol=1e-9)
    assert 20 < 1 / DAYS / stats.norm(-3, np.sqrt(2 * 0.5 / SIDE)).sf(result["risk"][0]) < 125
    assert here.mean() > BASE[:, 0].mean() + 0.3
    assert there.mean() < BASE[:, -1].mean() - 0.3
    with pytest.raises(XliftError, match="needs tail='both'"):
        record.extremes.simulate(**settings)


def test_validation_gives_the_levels_in_their_units(record):
    stations = record[:460, 0].drop_vars(["y", "x"]).rename(x="station").drop_vars("time")
    settings = {"risk": "mean", "risk_scale": "physical", "dim": "time", "days_per_year": 92}
    found = stations.extremes.validate(n_bootstrap=20, seed=1, **settings).sel(return_period=50)
    level = stations.extremes.lift(return_period=50, **settings)["risk"][0]
    assert found["risk_level"] == pytest.approx(float(level))
    assert found["risk_level_lower"] < level < found["risk_level_upper"]
    assert found["risk_observed"][0] == pytest.approx(float(stations.mean("station").max()))


def test_a_summers_level_is_refused_in_winter(record):
    seasonal = (record - 10 * np.cos(record.time.dt.dayofyear / DAYS * 2 * np.pi)).rename("heat")
    settings = PHYSICAL | {"margins": seasonal.extremes.fit(harmonics=1), "risk": "mean"}
    summer = seasonal.extremes.lift(date="2005-07-20", **settings)
    np.testing.assert_allclose(summer["heat"].mean(["y", "x"]), summer["risk"], rtol=1e-9)
    with pytest.raises(XliftError, match="another season"):
        seasonal.extremes.lift(date="2005-01-20", **settings)


@pytest.mark.parametrize("scale", ["score", "physical"])
@pytest.mark.parametrize("name", sorted(RISKS.keys() - {"site"}))
def test_every_named_risk_gives_scenarios_at_their_period(record, simulate, name, scale):
    made = simulate(risk=name, risk_scale=scale, n_realizations=1)
    again = record.extremes.return_period(field=made["heat"], risk=name, risk_scale=scale)
    np.testing.assert_allclose(again["return_period"], 50, rtol=1e-3)
