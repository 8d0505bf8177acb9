import datetime

import numpy as np
import pytest
import xarray as xr

from tests import never_computes
from xlift import XliftError
from xlift.data.time.daily import to_daily
from xlift.settings import make


def series(time, values=None, **attrs):
    values = np.arange(len(time), dtype=float) if values is None else values
    return xr.DataArray(values, {"time": ("time", time, attrs)}, "time", "heat")


def daily(array, **settings):
    return to_daily(array, "time", make(settings))


def hourly(days=9, calendar="standard"):
    time = xr.date_range("2001-02-25", periods=24 * days, freq="h", calendar=calendar)
    values = np.random.default_rng(0).normal(20, 5, (3, time.size))
    return xr.DataArray(values, {"time": time}, ("cell", "time"), "heat", {"units": "degC"})


@pytest.mark.parametrize("rule", ["max", "min", "mean", "sum"])
@pytest.mark.parametrize(
    ("chunk", "calendar"), [(None, "standard"), (7, "360_day"), (50, "noleap")]
)
def test_steps_are_reduced_as_xarray_resamples_them(rule, chunk, calendar):
    array = hourly(calendar=calendar)
    expected = getattr(array.resample(time="D"), rule)()
    with never_computes():
        found = daily(array.chunk(time=chunk, cell=2) if chunk else array, daily=rule)
    xr.testing.assert_allclose(found, expected)
    assert (found.chunks is None) == (chunk is None)


@pytest.mark.parametrize(("tail", "rule"), [("upper", "maximum"), ("lower", "minimum")])
def test_the_tail_chooses_the_rule_and_a_note_says_so(tail, rule):
    array = hourly()
    found = daily(array, tail=tail)
    assert found[0, 0] == getattr(array[0, :24], rule[:3])()
    assert f"24 steps a day, and each day takes their {rule}" in found.attrs["xlift_notes"]
    assert "xlift_notes" not in array.attrs


def test_a_day_with_too_few_values_is_missing():
    array = hourly()
    array[0, :4] = array[1, :5] = np.nan
    array = array.drop_isel(time=range(24, 40))
    found = daily(array)
    assert found[:, 0].isnull().values.tolist() == [False, True, False]
    assert found[:, 1].isnull().all()
    assert "1 of 9 days have too few" in found.attrs["xlift_notes"]


def test_a_missing_step_never_counts_as_zero():
    array = hourly()
    array[0, 3] = np.nan
    assert np.isnan(daily(array, daily="sum")[0, 0])
    assert daily(array, daily="mean")[0, 0] == pytest.approx(np.nanmean(array[0, :24]))


@pytest.mark.parametrize("rule", ["max", "mean"])
@pytest.mark.parametrize(("value", "cause"), [(-9999, "fill value"), (-np.inf, "infinite")])
def test_bad_values_are_not_reduced_away(rule, value, cause):
    array = hourly()
    array[1, 30] = value
    lazy = daily(array.chunk(time=48), daily=rule)
    with pytest.raises(XliftError, match=cause):
        lazy.compute()


def test_days_are_sorted_and_keep_their_noon_stamps():
    array = series(xr.date_range("2001-01-01T12", periods=20))
    xr.testing.assert_identical(daily(array[::-1]), array)


@pytest.mark.parametrize("extra", ["2001-01-03T00", "2001-01-03T12"])
def test_a_day_given_twice_is_refused(extra):
    time = np.append(xr.date_range("2001-01-01", periods=20), np.datetime64(extra))
    with pytest.raises(XliftError, match="repeats 2001-01-03"):
        daily(series(time))


@pytest.mark.parametrize("step", ["MS", "5D", "QS"])
def test_coarser_data_are_refused_unless_any_days_will_do(step):
    array = series(xr.date_range("1990-01-01", periods=30, freq=step))
    with pytest.raises(XliftError, match="not daily"):
        daily(array)
    assert to_daily(array, "time", make({}), any_days=True).size == 30


def test_a_count_of_months_is_refused():
    with pytest.raises(XliftError, match="not daily: time counts months"):
        daily(series([0, 1, 2], units="months since 1990-01-01"))


@pytest.mark.parametrize(
    ("time", "attrs"),
    [
        ([20190630, 20190701], {}),
        ([2019063012, 2019070112], {}),
        ([20190630.5, 20190701.5], {"units": "day as %Y%m%d.%f"}),
        ([29, 30], {"units": "days since 2019-06-01"}),
        ([28.9999999, 29.9999999], {"units": "days since 2019-06-01"}),
        ([696, 720], {"units": "hours since 2019-6-1 0:0:0", "calendar": "noleap"}),
        (["2019-06-30", "2019-07-01"], {}),
        (["2019-06-30T00:00:00+02:00", "2019-07-01T00:00:00+02:00"], {}),
        ([datetime.date(2019, 6, 30), datetime.date(2019, 7, 1)], {}),
    ],
)
def test_dates_are_read_however_they_are_stored(time, attrs):
    found = daily(series(time, **attrs)).time.dt.strftime("%Y-%m-%d")
    assert found.values.tolist() == ["2019-06-30", "2019-07-01"]


def test_dates_may_lie_beyond_2262():
    found = daily(series([0, 1], units="days since 2299-12-31"))
    assert found.time.dt.year.values.tolist() == [2299, 2300]


@pytest.mark.parametrize("time", [[20190631, 20190632], ["one", "two"], np.float32([20190630] * 2)])
def test_what_is_no_date_is_refused(time):
    with pytest.raises(XliftError, match="cannot be read as dates"):
        daily(series(time))


def test_numbered_days_stay_numbers_and_numbered_hours_become_days():
    assert daily(series([3, 1, 2])).time.values.tolist() == [1, 2, 3]
    found = daily(series(np.arange(0, 48, 6), units="hours"))
    assert (found.time.values.tolist(), found.values.tolist()) == ([0, 1], [3, 7])
