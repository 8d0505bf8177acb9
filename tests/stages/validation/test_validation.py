import dataclasses

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client
from scipy import stats

from tests import gaussian, truth
from xlift.data.record import Record
from xlift.errors import XliftError, XliftWarning, code_of, kept
from xlift.model.fit import Fit
from xlift.settings import make
from xlift.stages.validation import dependence, findings, holdout, samples, summary

QUICK = {"seed": 1, "n_bootstrap": 4, "confidence": 0.5}


@pytest.fixture
def few(monkeypatch):
    """Fewer scenarios, and samples smaller than the test's domain."""
    monkeypatch.setattr(holdout, "SCENARIOS", 20)
    monkeypatch.setattr(holdout, "PATTERN_SCENARIOS", 2)
    for name in "CALIBRATED", "PAIRED", "DECIDING":
        monkeypatch.setattr(samples, name, 12)


@pytest.fixture(scope="module")
def summers():
    return truth.record(n_years=5, side=6)


@pytest.fixture(scope="module")
def found(summers):
    return summers.extremes.validate(seed=1, n_bootstrap=20)


def doubts(validation):
    return {verdict.test for verdict in findings(validation) if verdict.doubt}


def test_the_holdout_compares_the_twenty_strongest_events(summers, found):
    events = summers.extremes.events(n_events=20)
    values = events["tmax"].values.reshape(20, -1)
    expected = [f(values, axis=1) for f in (np.mean, np.median, stats.iqr, np.min, np.max, np.ptp)]
    np.testing.assert_allclose(found["holdout_observed"], expected)
    assert found["holdout_period"] == events["return_period"].min()
    assert found["holdout_simulated"].shape == (6, 250)
    inside = found["holdout_inside"]
    low, high = np.quantile(found["holdout_simulated"], [0.05, 0.95], axis=1)[..., None]
    np.testing.assert_allclose(inside, ((low <= expected) & (expected <= high)).mean(axis=1))
    assert inside.sel(statistic="median") >= 0.7
    # Twenty events are a few spells, so a share of 0.6 is missed by chance: of eight such records,
    # this one alone misses it for the mean, with either lifting. The benchmark counts how often.
    assert inside.sel(statistic="mean") >= 0.55
    assert ("Hold-out" in doubts(found)) == bool(inside.min() < 0.6)


def test_the_holdout_catches_strong_events_unlike_weak_ones(summers, few):
    # The hottest days are made flat, which nothing in the weaker ones foretells.
    middle = summers.median(["y", "x"])
    strongest = summers.time.isin(summers.extremes.events(n_events=20)["time"].values)
    flat = summers.where(~strongest, middle + 0.01 * (summers - middle))
    result = flat.extremes.validate(**QUICK)
    assert result["holdout_inside"].sel(statistic="range") < 0.3
    assert "Hold-out: DOUBTFUL" in summary(result)
    assert "may misrepresent the" in result.attrs["xlift_warnings"]


def test_scenarios_never_see_the_events_held_out(summers, few):
    settings = make(QUICK)
    record = Record.of(summers, settings)
    first = Fit(lambda: record, settings)
    held = summers.time.isin(summers.extremes.events(n_events=20)["time"].values).values
    altered = dataclasses.replace(record, values=record.values + 5 * held)
    second = Fit(lambda: altered, settings)
    second.risk_model, second.lifting = first.risk_model, first.lifting
    plain, other = first.validation(settings), second.validation(settings)
    xr.testing.assert_equal(plain["holdout_simulated"], other["holdout_simulated"])
    assert not plain["holdout_observed"].equals(other["holdout_observed"])


@pytest.mark.parametrize(("lifting", "words"), [("conditional", ""), ("pareto", "rarer than")])
def test_periods_that_unseen_years_do_not_bear_out_are_doubted(lifting, words, few):
    result = gaussian(0.3, n_days=6 * 365, side=3).extremes.validate(lifting=lifting, **QUICK)
    verdict = result.sel(test="Return periods")
    assert verdict["passed"] == (not words)
    assert words in verdict["doubt"].item()
    assert verdict["finding"].item() in summary(result)
    # Each year is unseen in a third of the twelve draws.
    np.testing.assert_allclose(result["unseen_expected"], [4 * 15, 4 * 5], rtol=0.02)


def test_fields_that_come_too_often_are_doubted_too(found):
    for factor, words in (3, "more common"), (1 / 3, "rarer"):
        off = found.assign(unseen_ratio=factor * xr.ones_like(found["unseen_ratio"]))
        assert words in findings(off)[0].doubt


def test_the_laws_band_holds_the_true_levels(few):
    result = gaussian(1.0, n_days=4000, side=1).extremes.validate(seed=1, n_bootstrap=40)
    true = -1 / (365.25 * result["return_period"])  # one cell's risk is its score
    inside = (result["risk_level_lower"] <= true) & (true <= result["risk_level_upper"])
    assert inside.all()
    assert (result["risk_level_lower"] / result["risk_level_upper"]).sel(return_period=1) < 4


def test_the_papers_estimator_is_caught_by_calibration(summers, few):
    result = summers.extremes.validate(estimator="mle", **QUICK)
    assert result["impossible_share"] > 0
    assert "tails end too early" in result.attrs["xlift_warnings"]


def test_tail_dependence_matches_the_closed_forms():
    rng = np.random.default_rng(0)
    # Two pairs of twins, far from each other and independent.
    values = rng.standard_normal((20_000, 2)).repeat(2, axis=1)
    places = {"x": ("cell", [0, 1, 700.3, 701.3]), "y": ("cell", np.zeros(4))}
    settings = make({"dim": "member", "seed": 1, "pool": 0})
    record = Record.of(xr.DataArray(values, places, ("member", "cell")), settings)
    model = Fit(lambda: record, settings).risk_model
    sample = samples.Sample.of(record, model.margins, np.arange(4))
    result = dependence.pairwise(sample, model, seed=1)
    np.testing.assert_allclose(result["distance"], [1, 700.3])
    np.testing.assert_array_equal(result["n_pairs"], [2, 4])
    np.testing.assert_array_equal(result["tail_dependence"][0], 1)
    np.testing.assert_allclose(result["tail_dependence"][1], 1 - result["level"], atol=0.02)


@pytest.mark.parametrize(("shared", "drifts"), [(1.0, False), (0.6, True)])
def test_dependence_that_fades_with_level_is_doubted(shared, drifts, few):
    noise = np.random.default_rng(0).standard_normal((6000, 6))
    values = np.sqrt(shared) * noise[:, :1] + np.sqrt(1 - shared) * noise[:, 1:]
    members = xr.DataArray(values, dims=("member", "cell"), name="noise")
    result = members.extremes.validate(
        dim="member", risk="min", lifting="pareto", seed=1, n_bootstrap=20
    )
    assert ("Extremal coefficient" in doubts(result)) == drifts
    assert result.attrs.get("xlift_warnings", "").lower().count("extremal coefficient") == drifts
    assert result["return_period"].attrs["units"] == "replicates"
    assert np.isnan(result["distance"]).all()


def test_copies_are_caught(summers, found, few):
    # With little else to go by, each cell is taken from the same place in the one event.
    result = summers.extremes.validate(
        n_events=1, coordinate_weight=0.99, search="plain", scan_budget=1, lifting="pareto", **QUICK
    )
    assert result["copied_share"] > 0.9 > 0.5 > found["copied_share"]
    np.testing.assert_allclose(result["variogram_scenarios"], result["variogram_lifted"], rtol=0.1)
    assert "largely copies" in result.attrs["xlift_warnings"]


def test_the_plotted_cells_hold_their_own_data_and_levels(summers, found):
    cells = {"x": found["sample_x"], "y": found["sample_y"]}
    series = -np.sort(-summers.sel(cells).transpose("sample", "time").values)
    ranks = np.rint(611 / 122 / found["quantile_period"].values).astype(int) - 1
    assert (np.diff(ranks) > 0).all()
    np.testing.assert_array_equal(ranks[0, [0, 1, 2, -1]], [0, 1, 2, 609])
    np.testing.assert_array_equal(found["quantile_observed"], np.take_along_axis(series, ranks, 1))
    assert abs(found["quantile_fitted"] - found["quantile_observed"]).median() < 0.3
    levels = summers.extremes.return_level(return_periods=[10, 100], seed=1, n_bootstrap=20).sel(
        cells
    )
    for name in levels.data_vars:
        np.testing.assert_array_equal(found[name].sel(return_period=[10, 100]), levels[name].T)


def test_theta_and_its_interval_are_those_of_the_method(summers, found):
    theta = summers.extremes.extremal_coefficient(seed=1, n_bootstrap=20)
    for name in theta.data_vars:
        assert found[name] == pytest.approx(float(theta[name]))
    by_level = found["extremal_coefficient_by_level"].sel(level=0.95)
    assert by_level == pytest.approx(float(theta["extremal_coefficient"]))


def test_the_result_survives_netcdf(found, tmp_path):
    found.to_netcdf(tmp_path / "validation.nc")
    again = xr.load_dataset(tmp_path / "validation.nc")
    xr.testing.assert_equal(again, found)
    assert summary(again) == summary(found)


@pytest.mark.long
def test_chunks_and_schedulers_change_nothing(summers, few):
    eager = summers.extremes.validate(**QUICK)
    assert eager.attrs["tail_dependence_cells"] == eager.attrs["interval_cells"] == 12
    alone = summers.extremes.validate(pool=0, **QUICK)  # pooled cells are sampled in patches
    assert alone.attrs["calibration_cells"] == alone.attrs["interval_cells"] == 12
    with Client(processes=False, n_workers=1, dashboard_address=None, protocol="inproc://"):
        lazy = summers.chunk(time=100, y=4).extremes.validate(**QUICK)
    assert not dask.is_dask_collection(lazy)
    xr.testing.assert_identical(lazy, eager)


def test_the_lower_tail_mirrors_the_upper(summers, few):
    warm = summers.extremes.validate(**QUICK)
    cold = (-summers).assign_attrs(units="degC").extremes.validate(tail="lower", **QUICK)
    for name in "quantile_observed", "quantile_fitted", "return_level":
        np.testing.assert_allclose(cold[name], -warm[name])
    np.testing.assert_allclose(cold["holdout_simulated"][3], -warm["holdout_simulated"][4])
    xr.testing.assert_equal(cold["calibration_ratio"], warm["calibration_ratio"])


def test_episodes_under_a_trend_are_compared_on_their_own_dates(summers, few):
    warming = (summers + 5 * (summers.time.dt.year - 2003)).rename("tmax")
    result = warming.extremes.validate(duration=3, trend="time", date="2005-07-15", **QUICK)
    simulated, observed = (result[f"holdout_{n}"][0].values for n in ("simulated", "observed"))
    assert np.corrcoef(simulated, observed)[0, 1] > 0.7
    assert 0 < result["daily_variogram_scenarios"] < 3 * result["daily_variogram_lifted"]
    assert abs(result["quantile_fitted"] - result["quantile_observed"]).median() < 0.3
    assert "are for 2005-07-15" in result.attrs["xlift_notes"]


def test_stations_with_dry_days_and_gaps_are_tested_on_lifted_events(few):
    rain = truth.record("pr", n_years=6).values.reshape(-1, 9)
    rain[np.random.default_rng(0).random(rain.shape) < 0.03], rain[:, 8] = np.nan, np.nan
    lon, lat = np.random.default_rng(0).uniform(40, 45, (2, 9))
    coords = {"station": list("abcdefghi"), "lon": ("station", lon), "lat": ("station", lat)}
    stations = xr.DataArray(rain, coords, ("time", "station"), "pr", {"units": "mm"})
    stations = stations.assign_coords(time=truth.record(n_years=6).time)
    result = stations.extremes.validate(site={"station": "c"}, pool=1, **QUICK)
    assert result.attrs["holdout_fields"] == "lifted events"
    assert "The test of patterns is left out" in summary(result)
    assert result["sample_label"][0] == "station=c"
    assert result.sizes["sample"] == 8
    assert result["holdout_simulated"].min() >= 0
    assert all(np.isfinite(variable).all() for variable in result.data_vars.values())


def test_sampled_cells_keep_the_neighbours_that_they_are_pooled_with(summers, few, monkeypatch):
    monkeypatch.setattr(samples, "PLOTTED", 2)
    result = summers.extremes.validate(pool=1, **QUICK).sel(return_period=100)
    whole = summers.extremes.return_level(return_periods=100, pool=1, **QUICK).squeeze()
    cells = whole.sel(x=result["sample_x"], y=result["sample_y"])
    np.testing.assert_allclose(result["return_level_upper"], cells["return_level_upper"])


def test_given_margins_are_tested_with_their_own_settings(summers, few):
    chosen = {"estimator": "mle", "tail_probability": 0.1}
    margins = summers.extremes.fit(**chosen)
    xr.testing.assert_equal(
        summers.extremes.validate(margins=margins, **QUICK),
        summers.extremes.validate(**chosen, **QUICK),
    )
    other = summers.extremes.validate(margins=summers[:400].extremes.fit(), **QUICK)
    assert "return_level_lower" not in other
    assert "fitted on other data" in other.attrs["xlift_notes"]


def test_what_one_summer_cannot_show_is_left_out(summers, few):
    result = summers[:110].extremes.validate(**QUICK)
    assert not {"holdout_inside", "calibration_ratio", "return_level_lower"} & set(result)
    assert {"quantile_fitted", "variogram_lifted", "tail_dependence"} <= set(result)
    assert summary(result).count("is left out") == 6


def test_bad_settings_are_errors_and_not_parts_left_out(summers):
    series = xr.DataArray(np.arange(5.0), {"year": np.arange(2001, 2006)})
    with pytest.raises(XliftError, match="date has no effect"):
        summers.extremes.validate(date="2050-07-15")
    with pytest.raises(XliftError, match="The trend series covers"):
        summers.extremes.validate(trend=series, date="2050-07-15")


def test_nothing_is_said_of_the_scenarios_and_years_that_the_tests_make(summers, few, caplog):
    """They have other dates and periods than the user's, and would be taken for those."""
    asked = {"trend": "time", "date": "2100-07-15", "return_period": 1000, "n_years": 500}
    with caplog.at_level("INFO", "xlift"), pytest.warns(XliftWarning) as caught:
        found = summers.extremes.validate(**asked, **QUICK)
    warned = [str(each.message) for each in caught if each.category is XliftWarning]
    noted = [line for line in caplog.messages if code_of(line)]
    assert sorted(warned) == sorted(kept(found.attrs, "warnings"))
    assert set(noted) == set(kept(found.attrs, "notes"))
    assert "far-climate" in map(code_of, warned)
