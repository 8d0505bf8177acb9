import numpy as np
import pytest
import xarray as xr

from xlift.data.time.timeline import Timeline


def timeline(months, calendar="standard", keep=lambda time: time):
    time = xr.DataArray(xr.date_range("2001-01-01", "2012-12-30", calendar=calendar), dims="time")
    time = keep(time[time.dt.month.isin(months)])
    return Timeline.of(time.assign_coords(time=time), "time")


@pytest.mark.parametrize(
    ("months", "calendar", "days"),
    [
        ([6, 7, 8, 9], "standard", 122),
        ([6, 7, 8, 9], "360_day", 120),
        ([12, 1, 2], "standard", 90.25),
        ([12, 1, 2], "noleap", 90),
        ([1, *range(3, 13)], "noleap", 337),
        ([3, 4], "standard", 61),
        (range(1, 13), "julian", 365.25),
        (range(1, 13), "all_leap", 366),
    ],
)
def test_a_year_has_the_days_of_its_season(months, calendar, days):
    assert timeline(list(months), calendar).per_year == days


def test_missing_years_and_days_do_not_shorten_the_season():
    def thinned(time):
        time = time[time.dt.year.isin([2001, 2005, 2011, 2012])]
        return time[np.arange(time.size) % 7 > 0]

    assert timeline([6, 7, 8, 9], keep=thinned).per_year == 122
    assert timeline(range(1, 13), keep=lambda time: time[time.dt.day > 10]).per_year == 365.25


def test_a_winter_is_one_season():
    winter = timeline([12, 1, 2])
    assert np.array_equal(np.diff(winter.year) > 0, np.diff(winter.day) > 1)


@pytest.mark.parametrize("stride", [122, 365])
def test_numbered_days_fall_into_seasons(stride):
    day = (np.arange(7)[:, None] * stride + np.arange(122)).ravel() + 1
    numbered = Timeline.of(xr.DataArray(day, {"day": day}), "day", 122)
    assert np.bincount(numbered.year).tolist() == [122] * 7
