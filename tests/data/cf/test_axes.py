import numpy as np
import pytest
import xarray as xr

from tests import grid
from xlift import XliftError
from xlift.data.cf import axes

HEAT = grid(np.ones((4, 2, 3)))


def test_attributes_outrank_names():
    array = HEAT.rename(x="a").assign_coords(a=("a", [1, 2, 3], {"units": "degrees_east"}))
    assert axes.find(array.assign_coords(lon=("y", [0, 1])), "longitude") == "a"


def test_a_rotated_axis_is_no_longitude_even_in_degrees_east():
    array = HEAT.rename(x="rlon").assign_coords(rlon=("rlon", [1, 2, 3], {"units": "degrees_east"}))
    assert (axes.find(array, "x"), axes.find(array, "longitude")) == ("rlon", None)


def test_a_projected_x_outranks_a_longitude_that_claims_the_axis():
    array = HEAT.assign_coords(lon=(("y", "x"), np.ones((2, 3)), {"axis": "X"}))
    assert axes.find(array, "x") == "x"


def test_time_is_found_under_any_name_even_undecoded():
    array = HEAT.rename(time="n").assign_coords(
        n=("n", range(4), {"units": "days since 2001-01-01"})
    )
    assert axes.time_coordinate(array) == "n"


def test_the_only_record_is_chosen_among_bounds_and_stray_variables():
    dataset = HEAT.to_dataset().assign(
        time_bnds=(("time", "nv"), np.ones((4, 2))), altitude=HEAT[0], index=HEAT[:, 0, 0]
    )
    assert axes.pick_variable(dataset, None).name == "heat"
    with pytest.raises(XliftError, match="Name the variable to use. The data hold: heat, cold"):
        axes.pick_variable(dataset.assign(cold=HEAT), None)
    with pytest.raises(XliftError, match="no variable 'rain'. Choose one of: heat, altitude"):
        axes.pick_variable(dataset, "rain")


def test_positions_and_the_grid_mapping_come_with_the_variable():
    dataset = xr.Dataset({"heat": HEAT.assign_attrs(grid_mapping="map"), "LAT": HEAT[0], "map": 0})
    assert {"LAT", "map"} <= set(axes.pick_variable(dataset, None).coords)


def test_undecoded_values_are_unpacked():
    packing = {"scale_factor": 0.5, "add_offset": 10.0, "_FillValue": -1}
    dataset = xr.Dataset({"heat": ("time", np.int16([2, -1]), packing)})
    found = axes.pick_variable(dataset, None)
    np.testing.assert_array_equal(found, [11, np.nan])
    assert not found.attrs
