"""The printed call, carried out as CLIMADA would. The benchmarks run CLIMADA itself."""

from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
import xarray as xr
from scipy.spatial import KDTree

import xlift
from xlift.data.geometry.places import on_sphere

FREQUENCY = np.array([0.07, 0.02, 0.01])
STATIONS = {"lon": ("station", [1, 2.3, 357.1]), "lat": ("station", [45, 41.2, 47.7])}


def scenarios(cells):
    """Three fields, in each of which a cell holds its own number."""
    values = cells.copy(data=np.arange(1.0, cells.size + 1).reshape(cells.shape))
    values = values.expand_dims(realization=[0, 1, 2])
    return xr.Dataset(
        {
            "pr": values.assign_attrs(units="mm"),
            "uniform": -1 / values,
            "return_period": ("realization", [12.0, 40, 300], {"units": "years"}),
            "frequency": ("realization", FREQUENCY),
        },
        attrs={"variable": "pr", "tail": "upper", "return_period": [10.0, -1.0]},
    )


def exported(fields, tmp_path):
    summary = xlift.export(fields, tmp_path / "out.nc", format="climada")
    return xr.load_dataset(tmp_path / "out.nc"), summary


def intensity_at(file, lon, lat):
    """What the call in a file gives to assets at some places; 0 for those that it drops."""
    state = SimpleNamespace(points=np.array([lon, lat]))

    def read(path, haz_type, unit, crs=4326, coordinate_vars=None):
        names = [(coordinate_vars or {}).get(role, role) for role in ("longitude", "latitude")]
        centroids = SimpleNamespace(crs=crs, points=np.array([file[name] for name in names]))
        return SimpleNamespace(centroids=centroids)

    def to_crs(crs):
        transformer = pyproj.Transformer.from_crs(4326, crs, always_xy=True)
        state.points = np.array(transformer.transform(*state.points))
        return SimpleNamespace(assign_centroids=assign)

    def assign(hazard, distance, threshold):
        place = {"euclidean": np.transpose, "haversine": lambda p: np.degrees(on_sphere(p))}[
            distance
        ]
        apart, nearest = KDTree(place(hazard.centroids.points)).query(place(state.points))
        state.found = np.where(apart <= threshold, file["intensity"].values[0, nearest], 0)

    names = dict.fromkeys(["path", "haz_type", "impfset"]) | {
        "xarray": SimpleNamespace(open_dataset=lambda _: file),
        "Hazard": SimpleNamespace(from_xarray_raster=read),
        "exposures": SimpleNamespace(to_crs=to_crs),
        "ImpactCalc": lambda *_: SimpleNamespace(impact=lambda assign_centroids: state.found),
    }
    exec(file.attrs["climada_call"], names)
    return names["impact"]


@pytest.mark.parametrize(
    ("crs", "origin", "step", "unit"),
    [
        ("EPSG:27572", (8.2e5, 1.8e6), 8000, "km"),
        ("+proj=laea +lat_0=52 +lon_0=10 +ellps=GRS80", (-1.5e6, 1e6), 5000, "m"),
        ("EPSG:4326", (5, 43), 0.25, "degrees"),
    ],
)
def test_the_printed_call_finds_the_cell_of_an_asset_in_any_corner(
    tmp_path, crs, origin, step, unit
):
    x, y = origin[0] + step * np.arange(4.0), origin[1] + step * np.arange(3.0)
    scale, attrs = 1000 if unit == "km" else 1, {"units": unit}
    coords = {"y": ("y", y / scale, attrs), "x": ("x", x / scale, attrs)}
    cells = xr.DataArray(np.zeros((3, 4)), coords, ("y", "x"), attrs={"crs": crs})
    file, summary = exported(scenarios(cells), tmp_path)
    assert file.attrs["climada_call"] in summary

    to_degrees = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform
    east, north = (values.ravel() for values in np.meshgrid(x, y))
    for dx, dy in np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]) * 0.499 * step:
        assert intensity_at(file, *to_degrees(east + dx, north + dy)).tolist() == [*range(1, 13)]
    assert not intensity_at(file, *to_degrees(east + 5 * step, north)).any()


def test_scenarios_at_stations_keep_their_own_frequencies(tmp_path):
    file, summary = exported(scenarios(xr.DataArray(np.zeros(3), STATIONS, "station")), tmp_path)
    np.testing.assert_array_equal(file["frequency"], FREQUENCY)
    assert "sum to 0.1 a year, the rate of events of at least 10 years" in summary
    assert intensity_at(file, [-2.8, 1.2, 40], [47.6, 45, 45]).tolist() == [3, 1, 0]


def test_part_of_an_event_set_is_not_scaled_up_to_the_whole(tmp_path):
    fields = scenarios(xr.DataArray(np.zeros(3), STATIONS, "station"))
    file, summary = exported(fields.isel(realization=[1, 2]), tmp_path)
    np.testing.assert_array_equal(file["frequency"], FREQUENCY[1:])
    assert "sum to 0.03 a year, although" in summary
