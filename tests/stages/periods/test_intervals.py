import logging
import warnings

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests import never_computes, truth
from xlift.data.record import Record
from xlift.errors import XliftError, XliftWarning
from xlift.settings import make
from xlift.stages.margins import Margins, fit
from xlift.stages.periods import bootstrap

FEW = {"n_bootstrap": 20, "seed": 1}
NAMES = "extremal_coefficient", "return_level", "return_period"


@pytest.fixture(scope="module")
def summers():
    return truth.record(n_years=6)


@pytest.mark.long
def test_intervals_cover_the_truth_on_seven_persistent_summers():
    rows = [
        truth.intervals(name, 7, seed, n_bootstrap=50)
        for name in ("tmax", "pr")
        for seed in range(5)
    ]
    true, lower, upper = np.transpose(rows)
    covered = (lower <= true) & (true <= upper)
    assert min(covered[0].mean(), covered[1:3].mean(), covered[3:].mean()) >= 0.8
    # Intervals wide enough to hold anything would pass the line above.
    assert np.median(upper[0] / lower[0]) < 1.6
    assert np.median((upper - lower)[1, :5]) < 6
    assert np.median(lower[3]) > 2


def test_for_a_mean_of_years_the_interval_is_students(summers):
    years, time = np.random.default_rng(0).standard_normal(6), Record.of(summers, make({})).time
    draws = np.random.default_rng(1).normal(years.mean(), years.std() / np.sqrt(6), 200_000)
    expected = stats.ttest_1samp(years, 0).confidence_interval(0.9)
    np.testing.assert_allclose(
        bootstrap.bounds(years.mean(), draws, time, 0.9), expected, atol=0.01
    )


def test_whole_winters_are_drawn_and_kept_apart():
    dates = xr.date_range("2000-12-01", "2006-02-28")
    dates = dates[dates.month.isin([12, 1, 2]) & (dates.day < 29)]
    values = np.random.default_rng(0).random((dates.size, 1))
    settings = make(FEW)
    record = Record.of(xr.DataArray(values, {"time": dates}, ("time", "cell")), settings)
    draws = bootstrap.resample(
        record, fit(record, settings), settings, lambda refit: [refit.days, refit.time.day]
    )
    days, numbers = draws.transpose(1, 0, 2).reshape(2, 20, 6, 84)
    assert (dates[days[..., 0].ravel()].strftime("%m-%d") == "12-01").all()
    assert (np.diff(days) == 1).all()
    assert (numbers[:, 1:, 0] - numbers[:, :-1, -1] > 366).all()
    assert len(np.unique(days[..., 0], axis=0)) > 15


@pytest.mark.parametrize("name", NAMES)
def test_chunks_and_tasks_do_not_change_an_interval(summers, name, monkeypatch):
    settings = {"n_bootstrap": 4, "confidence": 0.5, "seed": 1}
    if name == "return_period":
        settings["field"] = summers[:3]
    eager, lazy = (getattr(a.extremes, name) for a in (summers, summers.chunk(time=300, y=2)))
    result = eager(**settings)
    xr.testing.assert_identical(lazy(**settings).compute(), result)
    monkeypatch.setattr(bootstrap, "ONE_TASK", 0)
    xr.testing.assert_identical(lazy(**settings).compute(), result)
    assert result[f"{name}_lower"].dims == result[name].dims
    assert (result[f"{name}_lower"] < result[f"{name}_upper"]).all()
    assert not eager(**settings | {"seed": 2}).equals(result)
    assert f"{name}_lower" not in eager()


def test_the_lower_tail_mirrors_the_upper(summers):
    warm = summers.extremes.return_level(**FEW)
    cold = (-summers).assign_attrs(units="degC").extremes.return_level(tail="lower", **FEW)
    np.testing.assert_allclose(cold["return_level_lower"], -warm["return_level_upper"])


def test_episodes_get_one_interval_as_days_of_the_record_or_as_fields(summers):
    events = summers.extremes.events(duration=3, n_events=2)
    own = summers.extremes.return_period(duration=3, **FEW).sel(time=events["time"])
    given = summers.extremes.return_period(field=events["tmax"], duration=3, **FEW)
    for name in "return_period_lower", "return_period_upper":
        np.testing.assert_allclose(given[name], own[name])


def test_a_trend_is_fitted_again_so_a_far_climate_is_less_sure(summers):
    def width(date):
        found = summers.extremes.return_level(return_periods=1, trend="time", date=date, **FEW)
        return (found["return_level_upper"] - found["return_level_lower"]).mean()

    assert width("2030-07-15") > 3 * width("2003-07-15")


def test_given_margins_are_fitted_again_with_their_own_settings(summers):
    warming = xr.DataArray(np.arange(8.0) ** 2, {"year": np.arange(2000, 2008)}, name="warming")
    chosen = {"estimator": "mle", "tail_probability": 0.1, "trend": warming, "pool": 1}
    margins = summers.extremes.fit(**chosen)
    asked = FEW | {"climate": 20}
    xr.testing.assert_equal(
        summers.extremes.return_level(margins=margins, **asked),
        summers.extremes.return_level(**chosen, **asked),
    )
    settings = bootstrap.refit_settings(Margins.from_dataset(margins))
    xr.testing.assert_equal(fit(Record.of(summers, settings), settings).to_dataset(), margins)
    with pytest.raises(XliftError, match="fitted on other data"):
        (summers + 1).extremes.return_level(margins=margins, **asked)


def test_replicates_are_drawn_in_blocks(summers):
    members = summers.drop_vars("time").rename(time="member")
    years = bootstrap.whole_years(Record.of(members, make({"dim": "member"})).time)
    assert len(years) == 50
    found = members.extremes.extremal_coefficient(dim="member", **FEW)
    assert found["extremal_coefficient_lower"] < found["extremal_coefficient_upper"]


@pytest.mark.parametrize("name", NAMES)
def test_too_few_years_are_refused_before_any_work(summers, name):
    short = summers.sel(time=slice("2001", "2005-06-10")).chunk()
    with never_computes(), pytest.raises(XliftError, match="at least 5; the record holds 4.2"):
        getattr(short.extremes, name)(**FEW)


def test_a_cell_with_one_year_of_data_gets_no_interval_and_one_warning(summers, caplog):
    patchy = summers.copy()
    patchy[122:, 0, 0] = np.nan
    with warnings.catch_warnings(record=True) as caught, caplog.at_level(logging.INFO, "xlift"):
        warnings.simplefilter("always")
        found = patchy.extremes.return_level(return_periods=10, **FEW)
    assert [str(w.message)[:29] for w in caught] == ["The bounds are NaN for 1 of 9"]
    assert len(caplog.messages) == len(set(caplog.messages))
    np.testing.assert_array_equal(found["return_level_lower"].isnull()[0], patchy[-1].isnull())


def test_a_field_that_some_tails_cannot_reach_has_a_finite_bound_and_a_warning(summers):
    with pytest.warns(XliftWarning, match="no upper bound on 1 of"):
        found = summers.extremes.return_period(field=summers.max("time") + 3, **FEW)
    assert 1e12 < found["return_period_upper"] < np.inf


def test_the_return_period_of_episodes_counts_episodes():
    other = truth.storms(200, seed=1)
    periods = truth.storms(100, seed=0).extremes.return_period(field=other, duration=3)
    separate, every = truth.count_episodes(periods["return_period"], 3, longer_than=1)
    assert 0.75 < separate / 200 < 1.25
    assert every / 200 > 1.5


@pytest.mark.long
def test_a_basins_level_has_the_same_interval_in_the_report_as_from_synthetic_years():
    rain = truth.record("pr", 11, seed=3)
    checks = rain.extremes.validate(risk="mean", risk_scale="physical", n_bootstrap=40, seed=1)
    years = rain.extremes.simulate_years(n_years=5000, seed=1)
    counted = years.extremes.exceedance_curve(years["pr"].mean(["y", "x"]), return_periods=[100])
    for side in "lower", "upper":
        reported = checks[f"risk_level_{side}"].sel(return_period=100).item()
        assert reported == pytest.approx(counted[f"return_level_{side}"].item(), rel=0.2)


@pytest.mark.parametrize("tail", ["upper", "lower", "both"])
def test_a_levels_interval_holds_the_levels_of_the_periods_that_it_cannot_be_told_from(
    summers, tail
):
    n_years = np.unique(summers.time.dt.year).size
    factor = np.exp(1.645 * np.sqrt((1 + np.log(100) ** 2) / n_years))
    found = summers.extremes.return_level(return_periods=[100], tail=tail, n_bootstrap=20, seed=1)
    periods = [101 / factor, 99 * factor]
    ends = summers.extremes.return_level(return_periods=periods, tail=tail)["return_level"]
    found = found.sel(return_period=100, drop=True)
    assert ((found["return_level_lower"] <= ends) & (ends <= found["return_level_upper"])).all()
