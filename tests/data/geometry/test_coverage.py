import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from shapely import Polygon, box

from xlift import XliftError
from xlift.data.geometry.space import Space
from xlift.errors import XliftWarning
from xlift.io.read.references import resolve
from xlift.settings import make
from xlift.stages.risk.weights import cell_weights, warn_of_empty_cells

POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
# What a box from 0.75 to 3 across, and from 1 to 2.25 up, holds of unit cells centred on 0, 1, ...
SHARES = np.outer([0, 0.5, 0.75, 0], [0, 0.75, 1, 0.5, 0])


class Table:
    """As much of a GeoDataFrame as is used."""

    def __init__(self, crs, *shapes):
        self.crs, self.geometry = crs, list(shapes)


def field(attrs=None, **axes):
    axes = {name: np.asarray(values) for name, values in axes.items()}
    return xr.DataArray(np.zeros([v.size for v in axes.values()]), axes, list(axes), attrs=attrs)


def weights(array, region, attrs=None, **settings):
    resolved = resolve(make({"region": region, **settings}), None)
    return cell_weights(Space.of(array), resolved, attrs).reshape(array.shape)


def moved(shape, source, target, piece):
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return shapely.transform(shape.segmentize(piece), transformer.transform, interleaved=False)


def band(south, north):
    return np.sin(np.radians(north)) - np.sin(np.radians(south))


PLANE = field(y=np.arange(4) * 1000.0, x=np.arange(5) * 1000.0)
DEGREES = field(lat=np.arange(40.0, 44), lon=np.arange(5.0))
BASIN = box(750, 1000, 3000, 2250)
# An equal-area projection, so that shares and areas are the same thing.
LAEA = "+proj=laea +lat_0=52 +lon_0=10 +x_0=4321000 +y_0=3210000 +datum=WGS84"
EUROPE = PLANE.assign_coords(x=PLANE.x * 8 + 4e6, y=PLANE.y * 8 + 2.3e6).assign_attrs(crs=LAEA)
IN_EUROPE = box(4_006_000, 2_308_000, 4_024_000, 2_318_000)


@pytest.mark.parametrize(
    ("region", "expected"),
    [
        (BASIN, SHARES),
        (shapely.force_3d(BASIN, 7), SHARES),
        (Table(None, box(750, 1000, 2200, 2250), box(1800, 1000, 3000, 2250), None), SHARES),
        (shapely.GeometryCollection([BASIN, shapely.Point(4000, 0)]), SHARES),
        (BASIN - box(1750, 1600, 2250, 2000), SHARES - 0.2 * np.outer([0, 0, 1, 0], np.eye(5)[2])),
        (Polygon([*BASIN.exterior.coords] * 2), SHARES),
        (box(1100, 2100, 1300, 2200), 0.02 * np.outer([0, 0, 1, 0], np.eye(5)[1])),
        (
            Polygon([(500, 500), (2500, 1500), (2500, 500), (500, 1500)]),
            np.outer([0, 1, 0, 0], [0, 0.5, 0.5, 0, 0]),
        ),
    ],
    ids=["box", "heights", "overlap", "outlet", "hole", "twice round", "small", "bow tie"],
)
def test_cells_count_by_their_share_inside(region, expected):
    np.testing.assert_allclose(weights(PLANE, region), expected, atol=1e-12)


def test_the_order_of_the_axes_does_not_matter():
    np.testing.assert_allclose(weights(PLANE[::-1].T, BASIN), SHARES[::-1].T)


def test_a_disc_has_its_area_on_many_cells():
    disc = shapely.Point(2000, 2100).buffer(1500, quad_segs=500)
    found = weights(field(y=np.arange(40) * 100.0, x=np.arange(40) * 100.0), disc)
    assert found.sum() == pytest.approx(np.pi * 15**2, rel=1e-5)


def test_uneven_cells_end_halfway_to_their_neighbours():
    found = weights(field(y=[0.0, 1000], x=[0.0, 1000, 2700, 5000]), box(0, -500, 4000, 500))[0]
    np.testing.assert_allclose(found / found.sum(), np.array([500, 1350, 2000, 150]) / 4000)


def test_no_cell_stretches_over_a_gap_in_the_grid():
    apart = field(y=[0.0, 1000], x=[0.0, 1000, 50_000, 51_000])
    np.testing.assert_allclose(weights(apart, box(1000, -500, 9000, 500))[0], [0, 0.5, 0, 0])


def test_a_single_row_has_square_cells():
    np.testing.assert_allclose(weights(PLANE[1:2], BASIN), SHARES[1:2])


@pytest.mark.parametrize("settings", [{}, {"weights": "area"}])
def test_weights_on_degrees_go_with_the_area_on_the_sphere(settings):
    coarse = field(lat=[70.0, 50, 30, 10], lon=[0.0, 20, 40])
    found = weights(coarse, box(5, 25, 30, 80), **settings)
    areas = np.outer([band(60, 80), band(40, 60), band(25, 40), 0], [5, 20, 0])
    np.testing.assert_allclose(found / found.sum(), areas / areas.sum(), atol=1e-12)
    assert found.sum() == pytest.approx(1.25 * (2 + band(25, 40) / band(20, 40)))


def test_a_slanting_edge_is_straight_in_the_polygons_own_system():
    coarse = field(lat=[15.0, 45], lon=[15.0, 45])
    found = weights(coarse, Polygon([(0, 0), (60, 0), (60, 60)]))
    # The integral of sin(longitude) from 0 to 30°, over that from 0 to 60°.
    assert found[0, 0] / found.sum() == pytest.approx((1 - np.sqrt(3) / 2) / 0.5, rel=1e-6)


@pytest.mark.parametrize(
    ("lon", "region", "expected"),
    [
        (np.arange(0.0, 360, 10), box(-12, 0, 5, 9), {350: 0.7, 0: 1}),
        (np.arange(-180.0, 180, 10), box(172, 0, 190, 9), {170: 0.3, -180: 1, -170: 0.5}),
        ([170.0, -180, -170], box(172, 0, 180, 9) | box(-180, 0, -175, 9), {170: 0.3, -180: 1}),
        (np.arange(-20.0, 20, 10), box(345, 0, 357, 9), {-10: 1, 0: 0.2}),
    ],
)
def test_longitudes_wrap(lon, region, expected):
    found = weights(field(lat=[4.5, 13.5], lon=lon), region)
    np.testing.assert_allclose(found, [[expected.get(x, 0) for x in lon], np.zeros(len(lon))])


def test_the_whole_globe_has_half_cells_at_the_poles():
    found = weights(field(lat=[-90.0, 0, 90], lon=[0.0, 90, 180, 270]), box(-180, -90, 180, 90))
    np.testing.assert_allclose(found[:, 2] / 1.5, [band(45, 90), band(-45, 45), band(45, 90)])


@pytest.mark.parametrize("crs", [None, LAEA, 4326, 32631, 4807])
def test_a_polygon_may_be_in_any_system(crs):
    region = Table(crs, moved(IN_EUROPE, LAEA, crs, 200)) if crs else IN_EUROPE
    found = weights(EUROPE, region)
    np.testing.assert_allclose(found, SHARES, atol=1e-4)
    np.testing.assert_array_equal(found > 0, SHARES > 0)


def test_edges_along_those_of_cells_leave_no_slivers():
    region = Table(LAEA, box(4_004_000, 2_304_000, 4_020_000, 2_312_000))
    assert np.count_nonzero(weights(EUROPE, region)) == 2


def test_a_table_of_points_in_hectometres_has_cells():
    table = EUROPE.assign_coords(
        {name: (name, EUROPE[name].values / 100, {"units": "hm"}) for name in "xy"}
    )
    kept = [1, 2, 3, 6, 7, 10, 11, 13, 19]  # 13 and 19 have no neighbour in their row
    table = table.stack(cell=["y", "x"]).reset_index("cell")[kept]
    np.testing.assert_allclose(weights(table, Table(LAEA, IN_EUROPE)), SHARES.flat[kept], atol=1e-4)


@pytest.mark.parametrize("stated", [True, False], ids=["rotated", "curvilinear"])
def test_a_turned_grid_counts_its_own_cells(stated):
    crs = pyproj.CRS.from_cf(POLE)
    array = field(rlat=np.arange(4) / 10, rlon=np.arange(5) / 10 - 20)
    if stated:
        array = array.assign_coords(pole=((), 0, POLE)).assign_attrs(grid_mapping="pole")
    else:
        to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True)
        lon, lat = to_degrees.transform(*np.meshgrid(array.rlon, array.rlat))
        array = xr.DataArray(
            array.values, {"lon": (("j", "i"), lon % 360), "lat": (("j", "i"), lat)}, ("j", "i")
        )
    region = moved(box(-19.925, 0.1, -19.7, 0.225), crs, 4326, 0.005)
    np.testing.assert_allclose(weights(array, region), SHARES, atol=1e-4)


def test_a_polygon_and_a_cell_may_hold_the_pole():
    steps = np.arange(-2, 3) * 1e5
    found = weights(field({"crs": 6931}, y=steps, x=steps), Table(6931, box(-1e5, -1e5, 1e5, 1e5)))
    sides = [0, 0.5, 1, 0.5, 0]
    np.testing.assert_allclose(found, np.outer(sides, sides), atol=2e-3)


def test_stations_count_if_they_are_inside():
    places = {"lon": ("station", [359.2, 1.37, 3.1, 0.9]), "lat": ("station", [41, 42.3, 41.1, 47])}
    stations = xr.DataArray(np.zeros(4), places, "station")
    assert weights(stations, box(-1, 40, 2, 43)).tolist() == [1, 1, 0, 0]
    with pytest.raises(XliftError, match="holds none of the stations"):
        weights(stations, Table(4326, box(10, 40, 12, 43)))


def test_a_polygon_largely_off_the_data_warns_by_how_much():
    attrs = {}
    with pytest.warns(XliftWarning, match="25% of the region's polygon lies off the data"):
        weights(DEGREES, box(1.5, 41, 5.5, 42), attrs)
    assert "25%" in attrs["xlift_warnings"]
    settings = resolve(make({"region": BASIN}), None)
    with pytest.warns(XliftWarning, match="40% .* in cells without data"):
        warn_of_empty_cells({}, SHARES.ravel(), np.arange(20) >= 10, settings)


def test_an_edge_the_long_way_round_warns():
    with pytest.warns(XliftWarning, match="long way round"):
        weights(field(lat=[0.0, 10], lon=np.arange(0.0, 360, 10)), box(170, 0, -170, 9))


@pytest.mark.parametrize(
    ("array", "region", "message"),
    [
        (DEGREES, Table(4326, box(41, 1, 42, 2)), "off the grid.*longitude 41 to 42.* 0 to 4"),
        (DEGREES, Table(4326, box(4.5, 41, 6, 42)), "off the grid"),
        (DEGREES, IN_EUROPE, "states no reference system"),
        (DEGREES, Table(4326, IN_EUROPE), "outside its reference system"),
        (DEGREES, Table("EPSG:99", BASIN), "PROJ does not know"),
        (PLANE, Table(4326, box(1, 41, 2, 42)), "the data have no reference system"),
        (PLANE, box(1, 41, 2, 42), "states no reference system"),
        (
            DEGREES.assign_coords(x=("lon", np.arange(5.0) + 1), y=("lat", np.arange(41.0, 45))),
            box(1, 41, 2, 42),
            "both in longitude and latitude and in the data's x and y",
        ),
        (field(a=[1, 2], b=[1, 2]), BASIN, "needs positions"),
        (PLANE, BASIN.exterior, "only lines or points"),
        (PLANE, Polygon(), "is empty"),
        (PLANE, Polygon([(0, 0), (1, 1), (2, 2)]), "has no area"),
        (PLANE, Polygon([(0, 0), (1, np.inf), (2, 0)]), "not finite"),
    ],
)
def test_a_polygon_that_cannot_be_placed_is_refused(array, region, message):
    with pytest.raises(XliftError, match=message):
        weights(array, region)
