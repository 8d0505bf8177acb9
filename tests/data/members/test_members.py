import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.ensembles import ensemble
from xlift import XliftError
from xlift.core.risk.declustering import decluster, unbroken
from xlift.data.companions import with_companions
from xlift.data.record import Record
from xlift.settings import make

GRID = ensemble()
POINT = GRID.isel(lat=0, lon=0, drop=True)
STATIONS = GRID.isel(lat=0, drop=True).drop_vars("lon").rename(lon="station")
NUMBERED = POINT.drop_vars("member").rename(member="number")


def record(array, **settings):
    return Record.of(array, make(settings))


def marked(**attrs):
    return POINT.drop_vars("member").rename(member="k").assign_coords(k=("k", [4, 5, 6], attrs))


@pytest.mark.parametrize(
    "array",
    [
        GRID,
        STATIONS,
        POINT.rename(member="realization"),
        POINT.rename(member="Member_ID"),
        GRID.drop_vars("member").rename(member="number"),
        STATIONS.rename(member="number"),
        NUMBERED.assign_coords(lat=45.0, lon=3.0),
        marked(standard_name="realization"),
        marked(axis="E"),
        marked(long_name="ensemble member numerical id"),
        GRID.stack(sample=("time", "member")),
        POINT.assign_coords(lat=("member", [45.0] * 3)),
    ],
)
def test_members_are_recognised(array):
    assert record(array).time.size == 3 * 3 * 92


@pytest.mark.parametrize(
    ("array", "settings"),
    [
        (NUMBERED.assign_coords(lat=("number", [1, 2, 4]), lon=("number", [0, 5, 1])), {}),
        (NUMBERED.assign_coords(station_name=("number", list("abc"))), {}),
        (NUMBERED, {"member": "none"}),
    ],
)
def test_numbered_stations_stay_places(array, settings):
    assert record(array, **settings).values.shape == (3, 3 * 92)


@pytest.mark.parametrize(
    ("array", "settings", "words"),
    [
        (NUMBERED, {}, "members or places.*member='number'.*member='none'"),
        (marked(axis="E").assign_coords(lat=("k", [1, 2, 3])), {}, "members or places"),
        (POINT.expand_dims(ens=2), {}, "ens and member both hold members"),
        (GRID, {"member": "run"}, "member is 'run'.*one of member, lat, lon"),
        (GRID, {"member": "time"}, "member is 'time'"),
        (GRID.rename(member="k"), {}, "give member to pool"),
        (GRID.where(GRID.member != "r2"), {}, "no value in member r2"),
    ],
)
def test_what_cannot_be_pooled_is_refused(array, settings, words):
    with pytest.raises(XliftError, match=words):
        record(array, **settings)


def test_an_empty_member_of_lazy_data_is_refused_when_it_is_read():
    lazy = record(GRID.where(GRID.member != "r3").chunk(time=100))
    with pytest.raises(XliftError, match="no value in member r3"):
        lazy.values.compute()


@pytest.mark.parametrize("chunks", [None, {"time": 100, "k": 2}])
def test_any_layout_is_pooled_member_by_member_and_restored(chunks):
    array = GRID.rename(member="k").transpose("lat", "time", "k", "lon")
    array = array.assign_coords(model=("k", list("xyz")))
    pooled = record(array.chunk(chunks) if chunks else array, member="k")
    np.testing.assert_array_equal(pooled.values, GRID.values.reshape(-1, 4).T)
    xr.testing.assert_identical(pooled.restore(pooled.values, "tas", array.attrs), array)


def test_positions_repeated_for_each_member_are_kept():
    lat = (("member", "station"), [[1.0, 2.0]] * 3)
    assert record(STATIONS.assign_coords(lat=lat)).space.per_cell("lat").tolist() == [1, 2]


def test_no_episode_or_cluster_runs_into_the_next_member():
    days = pd.date_range("2001-01-01", "2001-12-31")
    noise = np.random.default_rng(0).normal(size=(2, 365))
    time = record(xr.DataArray(noise, {"member": [0, 1], "time": days})).time
    assert np.flatnonzero(~unbroken(time.day, 3)).tolist() == [363, 364, 728, 729]
    assert decluster(-np.abs(np.arange(730) - 364.4), time.day, 365).tolist() == [364, 365]
    assert time.per_year == 365.25
    np.testing.assert_allclose(time.decimal_year, np.tile(2001 + np.arange(0.5, 365) / 365, 2))


def test_members_joined_by_hand_are_kept_apart_too():
    joined = xr.concat([one.drop_vars("member") for one in POINT], "time")
    assert (np.diff(record(joined, dim="time", days_per_year=92).time.day) > 0).all()


def test_a_companion_with_its_members_in_another_order_is_refused():
    with pytest.raises(XliftError, match="other members"):
        with_companions(record(GRID), [GRID[::-1].rename("wind")], make({}))
