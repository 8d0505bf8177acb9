"""An ensemble's members, from the accessor and through a store."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xlift
from tests.ensembles import ensemble, long_record
from xlift.data.record import Record
from xlift.settings import make
from xlift.stages.periods.bootstrap import whole_years
from xlift.stages.validation.calibration import training_days

pytestmark = pytest.mark.filterwarnings("ignore::xlift.XliftWarning")

TEN = ensemble(n_members=10, n_years=5, side=3, dim="realization")
SMALL = TEN[:3, :, :2, :2]


def test_ten_members_of_five_years_are_one_record_of_fifty():
    both = TEN, long_record(TEN)
    # The regional model's jackknife leaves out a season of all members at once, and so differs.
    for pool, kelvins in (3, 1e-5), ("auto", 0.05):
        levels = (x.extremes.return_level(return_periods=[100], pool=pool) for x in both)
        pooled, long = (each["return_level"] for each in levels)
        np.testing.assert_allclose(pooled, long, rtol=0, atol=kelvins)
    # One standard error of such a level is about 0.7 K.
    assert pooled.mean() == pytest.approx(stats.norm.isf(1 / 9200, 300, 10**0.5), abs=1)
    asked = {"return_period": 100, "n_realizations": 5, "duration": 2, "seed": 1, "pool": 3}
    pooled, long = (x.extremes.simulate(**asked) for x in both)
    np.testing.assert_allclose(pooled["tas"], long["tas"])
    member, year = np.divmod(long["source_date"].dt.year.values - 2001, 5)
    assert pooled["source_member"].values.tolist() == [f"r{m + 1}" for m in member]
    np.testing.assert_array_equal(pooled["source_date"].dt.year, 2001 + year)


def test_events_say_which_member_they_came_from():
    events = SMALL.extremes.events()
    where = {"realization": events["observed_realization"], "time": events["time"]}
    np.testing.assert_array_equal(events["tas"], SMALL.sel(where))


def test_a_trend_follows_the_real_dates():
    warming = TEN[..., 0, 0] + 2.0 * (TEN["time"].dt.year - 2001)
    margins = warming.extremes.fit(trend="time")
    assert margins["location"][-1] == pytest.approx(2, abs=0.25)


def test_results_along_time_get_the_members_back():
    turned, long = SMALL.transpose("time", "lon", "realization", "lat"), long_record(SMALL)
    scores = turned.extremes.standardize(pool=3)
    assert scores.dims == turned.dims
    flat = scores.transpose(*SMALL.dims).values.reshape(long.shape)
    np.testing.assert_allclose(flat, long.extremes.standardize(pool=3))

    own = turned.extremes.return_period(duration=2, pool=3)["return_period"]
    expected = long.extremes.return_period(duration=2, pool=3)["return_period"]
    np.testing.assert_allclose(own.values.ravel(), expected)
    judged = turned.extremes.return_period(
        pool=3, field=turned.isel(realization=[2, 0]), duration=2
    )
    xr.testing.assert_allclose(judged["return_period"], own[[2, 0]])

    naive = turned.extremes.naive_resample(n_realizations=1, seed=1)["uniform"]
    assert naive.dims[:3] == ("realization", "observed_realization", "time")
    assert naive.argmax(...)["observed_realization"] == scores.argmax(...)["realization"]


def test_a_season_is_resampled_and_held_out_with_all_its_members():
    time = Record.of(SMALL, make({})).time
    years = np.tile(SMALL["time"].dt.year, 3)
    found = [days.tolist() for days in whole_years(time)]
    assert found == [np.flatnonzero(years == year).tolist() for year in range(2001, 2006)]
    for training in training_days(time, seed=0):
        assert not set(years[training]) & set(years[~training])


def test_many_members_of_one_season_are_resampled_whole():
    found = whole_years(Record.of(TEN[:, :92], make({})).time)
    np.testing.assert_array_equal(found, np.arange(920).reshape(10, 92))


def test_a_run_on_a_file_for_each_member_resumes_and_warns(tmp_path):
    data = SMALL.copy()
    data[2] = data[0].values
    for one in data:
        one.to_netcdf(tmp_path / f"{one['realization'].item()}.nc")
    asked, store = {"return_period": 50, "parents": "events", "seed": 1}, tmp_path / "out.zarr"
    xlift.run(str(tmp_path / "*.nc"), store, n_realizations=2, **asked)
    xlift.run(str(tmp_path / "*.nc"), store, n_realizations=4, **asked)
    run = xlift.open_store(store)
    events, scenarios = (run[group].to_dataset().compute() for group in ("events", "scenarios"))
    members = events["observed_realization"]
    np.testing.assert_array_equal(events["tas"], data.sel(realization=members, time=events["time"]))
    np.testing.assert_array_equal(scenarios["source_member"], members.values[scenarios["parent"]])
    assert any("r1 and r3 hold the same values" in said for said in run.attrs["warnings"])

    [panel] = xlift.plot.risk(run["risk"], run["events"]).axes
    marked = panel.lines[-1].get_ydata()
    np.testing.assert_allclose(marked, run["events"]["return_period"])


def test_three_members_of_a_hindcast_are_calibrated_on_the_other_six(real_data):
    rain = xr.load_dataset(real_data / "cfsv2_iberia_pr.nc")["pr"][..., ::2, ::2]
    scores = rain[3:].extremes.standardize(margins=rain[:3].extremes.fit())
    for years in 1, 10:
        chance = 1 / (years * 90.25)
        assert 2 / 3 < float((scores > -chance).mean()) / chance < 3 / 2
