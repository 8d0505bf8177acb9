"""No label is dropped, and none is taken for another."""

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

from xlift import XliftError, XliftWarning, open_data
from xlift.data.geometry.outline import Outline
from xlift.data.geometry.space import Space
from xlift.data.record import Record
from xlift.data.scenario_values import per_scenario
from xlift.settings import make
from xlift.stages.risk.weights import cell_weights

LON, LAT = np.meshgrid(10 + np.arange(4.0), 40 + np.arange(3.0))
GRID = xr.DataArray(LON, {"lat": LAT[:, 0], "lon": LON[0]})
TIME = pd.date_range("2001", periods=9)


def weights(space=None, **settings):
    settings = make(settings)
    if hasattr(settings.region, "__geo_interface__") or isinstance(settings.region, dict):
        object.__setattr__(settings, "region", Outline.of(settings.region))
    return cell_weights(space or Space.of(GRID), settings)


def wrf(drift=0.0):
    dims, ones = ("Time", "south_north", "west_east"), np.ones((9, 1, 1))
    moving = drift * np.arange(9)[:, None, None]
    fields = {"T2": (dims, LON * ones), "XLONG": (dims, LON + moving), "XLAT": (dims, LAT * ones)}
    return xr.Dataset(fields, {"XTIME": ("Time", TIME)})


def test_positions_that_are_repeated_at_every_step_are_kept(tmp_path):
    wrf().to_netcdf(tmp_path / "a.nc")
    found = open_data(tmp_path / "a.nc", bbox="10.5,40.5,12.5,50")
    np.testing.assert_array_equal(found["T2"][0], LON[1:, 1:3])
    record = Record.of(wrf().set_coords(["XLONG", "XLAT"])["T2"], make({}))
    np.testing.assert_array_equal(record.space.degrees, [LON.ravel(), LAT.ravel()])


def test_a_moving_nest_is_refused_and_a_box_is_no_range_of_indices():
    with pytest.raises(XliftError, match="XLONG changes with time"):
        open_data(wrf(drift=0.1))
    with pytest.raises(XliftError, match="A box needs positions"):
        open_data(wrf()[["T2"]], bbox="0,0,2,2")


@pytest.mark.parametrize(
    ("coords", "cause"),
    [
        ({"lead": None}, "it holds leads"),
        ({"z": ("z", [500, 850], {"units": "hPa"})}, "it holds levels"),
        ({"model": ["a", "b"], "k": [1, 2, 3]}, "it holds variants"),
        ({"k": [1, 2], "station": ["a", "b"]}, "the places lie along station"),
    ],
)
def test_a_dimension_is_places_only_if_it_may_be(coords, cause):
    array = xr.DataArray(np.arange(9.0), {"time": TIME})
    for dim, labels in coords.items():
        array = array.expand_dims({dim: len(labels) if isinstance(labels, list) else 2})
        array = array if labels is None else array.assign_coords({dim: labels})
    with pytest.raises(XliftError, match=f"not one of places: {cause}"):
        Record.of(array, make({}))
    assert Record.of(array, make({"member": "none"})).space.size == array.size // 9


@pytest.mark.parametrize("labels", [[13054001, 13054003], ["13054001", "13054003"]])
def test_a_station_is_found_by_its_number_and_by_no_other(labels):
    space = Space.of(xr.DataArray([0, 0], {"station": labels}))
    assert weights(space, site={"station": 13054003}).tolist() == [0, 1]
    with pytest.raises(XliftError, match="no cell at or near"):
        weights(space, site={"station": 13054004})


def test_region_0_of_a_mask_is_not_lost_in_silence():
    mask = GRID.copy(data=np.tile([0, 0, 1, np.nan], (3, 1)))
    with pytest.warns(XliftWarning, match="zeros of the mask"):
        assert weights(region=mask).sum() == 3
    for numbered in mask.assign_attrs(standard_name="region"), mask.where(mask == 0):
        with pytest.raises(XliftError, match="numbers its regions from 0"):
            weights(region=numbered)
        assert weights(region=numbered == 0).sum() == 6


def test_geojson_may_have_altitudes_and_its_empty_features_are_named():
    ring = [[9.5, 39.5], [11.5, 39.5, 120], [11.5, 42.5, 0, 0], [9.5, 42.5], [9.5, 39.5]]
    shapes = {"type": "Polygon", "coordinates": [ring]}, None
    features = [{"type": "Feature", "geometry": shape} for shape in shapes]
    with pytest.warns(XliftWarning, match="1 of the region's features have no geometry"):
        found = weights(region={"type": "FeatureCollection", "features": features})
    np.testing.assert_array_equal(found > 0, LON.ravel() < 12)


@pytest.mark.parametrize(("srid", "east"), [(4326, 1e9), (3857, 1e13)])
def test_a_polygon_that_goes_round_and_round_the_earth_is_refused(srid, east):
    with pytest.raises(XliftError, match="outside its reference system"):
        weights(region=shapely.set_srid(shapely.box(0, 2, east, 6), srid))


SCENARIOS = xr.Dataset(coords={"realization": [0, 1, 2]})
LOSSES = pd.DataFrame({"realization": [2, 0, 1], "loss": [30.0, 10, 20]})


@pytest.mark.parametrize(
    "table",
    [
        LOSSES,
        LOSSES.rename(columns={"realization": "Realisation"}),
        LOSSES.assign(event_id=[3, 1, 2]),
        LOSSES.assign(peril="flood").set_index(["peril", "realization"])["loss"],
    ],
)
def test_losses_meet_their_own_scenarios(table):
    assert per_scenario(table, SCENARIOS).values.ravel().tolist() == [10, 20, 30]


def test_losses_under_other_labels_are_refused():
    with pytest.raises(XliftError, match="a column event_id, and none named realization"):
        per_scenario(LOSSES.rename(columns={"realization": "event_id"}), SCENARIOS)


@pytest.mark.parametrize("value", [7, np.arange(3.0), b"text"])
def test_attributes_that_should_be_text_may_be_anything(value):
    wrong = dict.fromkeys(
        ("units", "standard_name", "grid_mapping", "coordinates", "bounds"), value
    )
    array = GRID.expand_dims(time=TIME).assign_attrs(wrong)
    array = array.assign_coords(lon=("lon", LON[0], wrong))
    for each in array, open_data(array)["values"]:
        np.testing.assert_array_equal(Record.of(each, make({})).values[:, 0], LON.ravel())
