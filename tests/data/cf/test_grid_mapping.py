import numpy as np
import pyproj
import pytest
import xarray as xr

from xlift.data.cf import axes
from xlift.data.geometry import places
from xlift.data.geometry.space import Space
from xlift.io.export import cf
from xlift.io.read import selection

PARIS = (2.35, 48.85)
HEIGHT = 35_786_000
ORIGIN = {"latitude_of_projection_origin": 40, "longitude_of_projection_origin": 10}
CONE = {"standard_parallel": np.array([45.0]), "longitude_of_central_meridian": 10}
CONE |= {"latitude_of_projection_origin": 40}
MAPPINGS = {
    "albers_conical_equal_area": (CONE, "aea +lat_1=45 +lat_2=45 +lat_0=40"),
    "azimuthal_equidistant": (ORIGIN, "aeqd +lat_0=40"),
    "geostationary": (
        {"longitude_of_projection_origin": 10, "perspective_point_height": HEIGHT}
        | {"fixed_angle_axis": "Y"},
        f"geos +h={HEIGHT} +sweep=x",
    ),
    "lambert_azimuthal_equal_area": (ORIGIN, "laea +lat_0=40"),
    "lambert_conformal_conic": (CONE, "lcc +lat_1=45 +lat_0=40"),
    "lambert_cylindrical_equal_area": (
        {"longitude_of_central_meridian": 10, "scale_factor_at_projection_origin": 0.8},
        "cea +k_0=0.8",
    ),
    "mercator": (ORIGIN | {"standard_parallel": "30"}, "merc +lat_ts=30"),
    "orthographic": (ORIGIN, "ortho +lat_0=40"),
    "polar_stereographic": (
        ORIGIN | {"latitude_of_projection_origin": 90, "standard_parallel": 60},
        "stere +lat_0=90 +lat_ts=60",
    ),
    "sinusoidal": ({"longitude_of_central_meridian": 10}, "sinu"),
    "stereographic": (ORIGIN | {"scale_factor_at_projection_origin": 0.9}, "stere +lat_0=40 +k=.9"),
    "transverse_mercator": (
        ORIGIN | {"scale_factor_at_central_meridian": 0.9},
        "tmerc +lat_0=40 +k=0.9",
    ),
    "vertical_perspective": (
        ORIGIN | {"perspective_point_height": HEIGHT},
        f"nsper +lat_0=40 +h={HEIGHT}",
    ),
}


def field(x, y, units, **mappings):
    coords = {name: ((), 0, attrs) for name, attrs in mappings.items()}
    coords |= {"x": ("x", [x, x + 1], {"units": units}), "y": ("y", [y], {"units": units})}
    return xr.DataArray(np.ones((1, 2)), coords, ("y", "x"), "v", {"grid_mapping": "crs"})


def corner(array):
    return pytest.approx([values[0] for values in Space.of(array).degrees], abs=1e-6)


def exported(array):
    dataset = array.to_dataset().assign_attrs(variable="v")
    return cf.as_cf(dataset, Space.of(array))[0]


@pytest.mark.parametrize("name", MAPPINGS)
def test_each_mapping_puts_paris_where_proj_does(name):
    terms, proj = MAPPINGS[name]
    x, y = pyproj.Proj(f"+proj={proj} +lon_0=10 +R=6371000 +x_0=3e5 +y_0=2e5")(*PARIS)
    units, metres = ("radian", HEIGHT) if name == "geostationary" else ("kilometres", 1000)
    crs = terms | {"grid_mapping_name": name, "semi_major_axis": 6371000, "inverse_flattening": 0}
    crs |= {"false_easting": 3e5 / metres, "false_northing": 2e5 / metres}
    array = field(x / metres, y / metres, units, crs=crs)
    assert corner(array) == list(PARIS)
    assert corner(axes.pick_variable(exported(array), "v").drop_vars(["lon", "lat"])) == list(PARIS)


@pytest.mark.parametrize(
    ("units", "metres", "code", "own", "origin"),
    [("feet", 0.3048, 27572, 1, 6e5), ("km", 1000, 2263, 1200 / 3937, 3e5)],
)
def test_an_export_is_in_the_unit_of_x(units, metres, code, own, origin):
    point = list(PARIS) if code == 27572 else [-74, 40.7]
    x, y = pyproj.Transformer.from_crs(4326, code, always_xy=True).transform(*point)
    x, y = x * own / metres, y * own / metres
    array = selection.with_crs(field(x, y, units).to_dataset(), f"EPSG:{code}")["v"]
    assert corner(array) == point
    attrs = exported(array)["crs"].attrs
    assert attrs["false_easting"] == pytest.approx(origin / metres)
    by_wkt = pyproj.Transformer.from_crs(attrs["crs_wkt"], 4326, always_xy=True)
    assert by_wkt.transform(x, y) == pytest.approx(point)


def test_an_origin_left_in_metres_is_not_put_off_the_earth():
    x, y = pyproj.Transformer.from_crs(4326, 3035, always_xy=True).transform(*PARIS)
    crs = {k: v for k, v in pyproj.CRS(3035).to_cf().items() if k != "crs_wkt"}
    assert corner(field(x / 1000, y / 1000, "km", crs=crs)) == list(PARIS)


@pytest.mark.parametrize("text", ["wgs: lat lon own: x y", "own:y x wgs:lat lon"])
def test_each_of_several_mappings_belongs_to_its_coordinates(text):
    array = field(0, 0, "m", wgs=pyproj.CRS(4326).to_cf(), own=pyproj.CRS(27700).to_cf())
    dataset = array.assign_attrs(grid_mapping=text).reset_coords()
    assert Space.of(axes.pick_variable(dataset, "v")).crs.to_epsg() == 27700


def test_distances_are_in_kilometres_from_any_unit():
    points, unit = places.positions(Space.of(field(0, 0, "hectometers")))
    assert (points[1].tolist(), unit) == ([0.1, 0], "km")
