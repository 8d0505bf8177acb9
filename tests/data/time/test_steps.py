import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import never_computes
from xlift import XliftError, XliftWarning, open_data
from xlift.data.cf import axes
from xlift.data.time.daily import to_daily
from xlift.settings import make

HOUR = pd.Timedelta("1h")
RNG = np.random.default_rng(0)
AMOUNTS = (RNG.random((4, 24, 2)) < 0.4) * RNG.gamma(0.6, 1, (4, 24, 2))  # from 30 May
ENDS = pd.date_range("2001-05-30 01:00", periods=96, freq="h")
ECMWF = {"units": "m", "GRIB_stepType": "accum"}


def hourly(values, attrs, time=ENDS, name="tp"):
    return xr.DataArray(values.reshape(-1, 2), {"time": time}, ("time", "cell"), name, attrs)


def bounded(array, start, end):
    dataset = array.to_dataset().assign(edges=(("time", "nv"), np.column_stack([start, end])))
    dataset["time"].attrs["bounds"] = "edges"
    dataset["time"].encoding["units"] = "hours since 2001-01-01"
    return dataset


def daily(array, **settings):
    return to_daily(array, "time", make(settings))


def test_hours_belong_to_their_bounds_across_files_and_seasons(tmp_path):
    dataset = bounded(hourly(AMOUNTS, {"cell_methods": "time: sum"}, name="v"), ENDS - HOUR, ENDS)
    for number, part in enumerate([slice(23), slice(23, None)]):
        dataset.isel(time=part).to_netcdf(tmp_path / f"{number}.nc")
    np.testing.assert_allclose(open_data(tmp_path / "*.nc", months=5)["v"], AMOUNTS.sum(1)[:2])
    with never_computes():
        found = daily(axes.pick_variable(dataset.chunk(time=50), None))
    np.testing.assert_allclose(found, AMOUNTS.sum(1))


@pytest.mark.parametrize(("start", "first"), [(-24, 1), (-18, 1), (-12, 2), (0, 2)])
def test_a_day_is_the_one_that_holds_most_of_its_bounds(start, first):
    time = pd.date_range("2001-06-02", periods=4)
    dataset = bounded(hourly(np.ones(8), {}, time), time + start * HOUR, time + (start + 24) * HOUR)
    found = axes.pick_variable(dataset, None).time
    np.testing.assert_array_equal(found, pd.date_range(f"2001-06-0{first}", periods=4))


@pytest.mark.parametrize(
    ("name", "attrs", "rule"),
    [
        ("pr", {"units": "mm"}, "sum"),
        ("pr", {"units": "kg m-2 s-1", "cell_methods": "area: time: mean"}, "mean"),
        ("pr", {"units": "mm/h", "cell_methods": "time: maximum (interval: 1 minute)"}, "max"),
        ("tasmin", {"cell_methods": "area: mean time: minimum"}, "min"),
        ("tas", {"cell_methods": "area: sum time: mean"}, "max"),
    ],
)
def test_the_variable_chooses_how_steps_become_a_day(name, attrs, rule):
    found = daily(hourly(AMOUNTS, attrs, ENDS - HOUR, name))
    np.testing.assert_allclose(found, getattr(AMOUNTS, rule)(1))


SHOWER = np.zeros_like(AMOUNTS)
SHOWER[:, -3:] = [[1], [2], [3]]
STORM = AMOUNTS.copy()
STORM[1, 5] = 3000


@pytest.mark.parametrize(
    ("stored", "amounts"),
    [
        (AMOUNTS, AMOUNTS),
        (AMOUNTS.cumsum(1), AMOUNTS),
        (AMOUNTS.reshape(8, 12, 2).cumsum(1), AMOUNTS),
        (-AMOUNTS.cumsum(1), -AMOUNTS),
        (SHOWER, SHOWER),
        (STORM, STORM),
    ],
)
@pytest.mark.parametrize("chunks", [None, {"time": 30, "cell": 1}])
def test_running_totals_and_plain_amounts_give_the_same_days(stored, amounts, chunks):
    array = hourly(stored, ECMWF)
    with never_computes():
        found = daily(array.chunk(chunks) if chunks else array)
    np.testing.assert_allclose(found, amounts.sum(1))
    assert found.time.dt.day.values.tolist() == [30, 31, 1, 2]


def test_totals_that_never_restart_lose_only_their_first_day():
    found = daily(hourly(AMOUNTS.reshape(-1, 2).cumsum(0), {}, ENDS - HOUR, "RAINNC").chunk(24))
    np.testing.assert_allclose(found, [[np.nan] * 2, *AMOUNTS.sum(1)[1:]])


def test_a_season_of_totals_keeps_its_closing_midnight(tmp_path):
    rain = hourly(AMOUNTS.cumsum(1), ECMWF)
    rain.to_dataset().assign(t2m=hourly(AMOUNTS, {})).to_netcdf(tmp_path / "land.nc")
    found = open_data(tmp_path / "land.nc", months=5)
    np.testing.assert_allclose(found["tp"], AMOUNTS.sum(1)[:2])
    np.testing.assert_allclose(found["t2m"][1], AMOUNTS.reshape(-1, 2)[23:47].max(0))


@pytest.mark.parametrize(
    ("first", "units"),
    [(2451545, "julian_day"), (51544, "modified julian days"), (2000001, "Julian day")],
)
def test_julian_days_are_dates(first, units):
    found = daily(hourly(np.ones(4), {}, ("time", [first, first + 1], {"units": units})))
    assert found.time.dt.strftime("%F").values.tolist() == ["2000-01-01", "2000-01-02"]


def with_day(day):
    days = np.append(np.arange("2001-01-01", "2002-01-01", dtype="M8[D]"), np.datetime64(day))
    return hourly(np.ones((days.size, 2)), {}, days.astype("M8[s]"))


@pytest.mark.parametrize("day", ["9999-01-05", "0201-01-05", "2091-01-05"])
def test_a_day_far_from_all_others_is_refused_by_name(day):
    with pytest.raises(XliftError, match=f"holds {day}, far .* 2001-01-01 to 2001-12-31"):
        daily(with_day(day))


def test_an_early_reading_is_named_and_a_second_period_is_not():
    with pytest.warns(XliftWarning, match="holds 1991-01-05"):
        assert daily(with_day("1991-01-05")).sizes["time"] == 366
    time = pd.date_range("1901", periods=900).append(pd.date_range("2091", periods=90))
    assert not daily(hourly(np.ones((990, 2)), {}, time)).attrs
