"""Maps show where they are: coasts and borders where the data say so, and the region."""

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

from tests.report.helpers import as_events, maps_of
from xlift.report import plot

# Longitudes and latitudes from an atlas.
CAPE_ST_VINCENT, MADRID, DEZHNEV = (-8.996, 37.023), (-3.70, 40.42), (190.34, 66.08)
MOUTH_OF_THE_GUADIANA = -7.41, 37.2  # where Spain meets Portugal
ROTATED = "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +R=6371229"


def points(panel, label):
    [line] = [line for line in panel.lines if line.get_label() == label]
    return line.get_xydata()


def distance(panel, label, place):
    return np.nanmin(np.hypot(*(points(panel, label) - place).T))


def only_map(field, **options):
    [panel] = maps_of(plot.fields(as_events(field), **options))
    return panel


def in_degrees(west, south):
    coords = {"lat": south + np.arange(8.0), "lon": (west + np.arange(12.0))}
    return xr.DataArray(np.arange(96.0).reshape(8, 12), coords)


@pytest.mark.parametrize("turn", [0, 360])
def test_coasts_and_borders_lie_where_an_atlas_has_them(turn):
    panel = only_map(in_degrees(turn - 11, 36))
    shift = np.array([panel.get_xlim()[0] + 11.5, 0])
    assert distance(panel, "coasts", CAPE_ST_VINCENT + shift) < 0.05
    assert distance(panel, "borders", MOUTH_OF_THE_GUADIANA + shift) < 0.1
    assert distance(panel, "borders", MADRID + shift) > 2
    assert np.ptp(panel.get_xlim()) == 12


def test_the_date_line_is_no_coast():
    panel = only_map(in_degrees(179.5, 62.5))
    west = panel.get_xlim()[0] - 179
    assert distance(panel, "coasts", np.add(DEZHNEV, [west, 0])) < 0.1
    assert np.nanmax(np.abs(np.diff(points(panel, "coasts")[:, 1]))) < 1


@pytest.mark.parametrize(
    ("crs", "stated", "units", "step"),
    [
        ("EPSG:25830", True, "m", 5e4),
        ("EPSG:25830", False, "m", 5e4),
        (ROTATED, True, "degrees", 0.5),
    ],
    ids=["projected", "with longitudes and no system", "rotated"],
)
def test_coasts_follow_the_data_s_own_coordinates(crs, stated, units, step):
    there = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    cape, steps = np.array(there.transform(*CAPE_ST_VINCENT)), step * np.arange(-2, 6)
    x, y = cape[:, None] + steps
    coords = {"y": ("y", y, {"units": units}), "x": ("x", x, {"units": units})}
    field = xr.DataArray(np.eye(8), coords, ("y", "x"), attrs={"crs": crs} if stated else {})
    if not stated:
        east, north = there.transform(*np.meshgrid(x, y), direction="INVERSE")
        field = field.assign_coords(lon=(("y", "x"), east), lat=(("y", "x"), north))
    scale = 1e-3 if units == "m" else 1  # maps are in kilometres
    assert distance(only_map(field), "coasts", scale * cape) < 0.1 * scale * step


def test_stations_stand_on_land_beside_the_sea():
    coords = {"lon": ("at", [-3.7, -8.6, 2.2]), "lat": ("at", [40.4, 42.9, 41.4])}
    panel = only_map(xr.DataArray([1.0, 2, 3], coords, "at"))
    land = panel.patches[0].get_path()
    assert land.contains_point(MADRID)
    assert not land.contains_point((-4, 44.2))  # in the Bay of Biscay


def test_data_that_are_nowhere_on_earth_get_no_coast(run):
    assert not any(panel.lines for panel in maps_of(plot.fields(run["events"], n=1)))


def test_a_region_is_outlined_along_the_sides_of_its_cells():
    panel = only_map(in_degrees(-11, 36), region=(-8.2, 37.8, -5.8, 39.2))
    sides = points(panel, "region").reshape(-1, 3, 2)[:, :2]
    [enclosed] = shapely.polygonize(shapely.linestrings(sides)).geoms
    assert enclosed.equals(shapely.box(-8.5, 37.5, -5.5, 39.5))


def test_a_store_s_groups_bring_their_region_and_stations_get_rings(run):
    weight = run["risk"]["weight"]
    store = run.copy()
    store["risk/weight"] = weight.where((weight.x == 540_000) & (weight.y == 420_000), 0)
    for figure in plot.fields(store["lifted"], n=1), plot.margins(store["margins"]):
        for panel in maps_of(figure):
            np.testing.assert_array_equal(np.nanmean(points(panel, "region"), axis=0), [540, 420])

    coords = {"x": ("at", [0.0, 7.3, 2.1]), "y": ("at", [0.0, 1.9, 9.7])}
    stations = xr.DataArray([1.0, 2, 3], coords, "at")
    assert points(only_map(stations, region=stations == 2), "region").tolist() == [[7.3, 1.9]]
