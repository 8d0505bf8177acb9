"""The same values under other labels are another input."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import xlift
from tests import files_of

SETTINGS = {"return_period": 5, "n_realizations": 2, "seed": 1}
CORRECTIONS = {
    "station": lambda data: data.assign_coords(station=["C", "B", "A"]),
    "height": lambda data: data.assign_coords(height=("station", [1, 2, 4])),
    "the reference system": lambda data: data.assign_attrs(crs="EPSG:32633"),
    "x": lambda data: data.assign_coords(x=data["x"].assign_attrs(units="km")),
    "time": lambda data: data.assign_coords(time=data["time"] + np.timedelta64(6, "h")),
    "the attributes of tmax": lambda data: data.assign_attrs(long_name="corrected"),
}


@pytest.fixture(scope="module")
def stations(heat):
    coords = {
        "time": heat["time"].values,
        "station": ["A", "B", "C"],
        "height": ("station", [1, 2, 3]),
        "x": ("station", [0.0, 900, 2500], {"units": "m"}),
        "y": ("station", [0.0, 700, 300], {"units": "m"}),
    }
    attrs = {"units": "degC", "crs": "EPSG:32631"}
    return xr.DataArray(heat["tmax"].values[:, 9, 7:10], coords, ("time", "station"), "tmax", attrs)


@pytest.fixture(scope="module")
def first(stations, tmp_path_factory):
    path = tmp_path_factory.mktemp("first") / "out.zarr"
    xlift.run(stations, path, **SETTINGS)
    return path


@pytest.fixture
def out(first, tmp_path):
    return shutil.copytree(first, tmp_path / "out.zarr")


@pytest.mark.parametrize("label", CORRECTIONS)
def test_a_corrected_label_is_refused_by_name(stations, first, out, label):
    with pytest.raises(xlift.XliftError, match=rf"other labels \({label}\).*overwrite=True"):
        xlift.run(CORRECTIONS[label](stations), out, **SETTINGS)
    assert files_of(out) == files_of(first)


def test_another_download_in_another_format_is_no_change(stations, first, out, tmp_path):
    again = stations.assign_coords(height=stations["height"].astype("f4"))
    again.assign_attrs(history="downloaded today").to_netcdf(tmp_path / "again.nc")
    xlift.run(tmp_path / "again.nc", out, **SETTINGS)
    assert files_of(out) == files_of(first)


def test_a_store_without_fingerprints_is_compared_by_its_margins(stations, out):
    root = json.loads((out / "zarr.json").read_text())
    del root["attributes"]["input"]["labels"]
    (out / "zarr.json").write_text(json.dumps(root))
    assert xlift.run(stations, out, **SETTINGS).attrs["complete"]
    for label in "station", "the reference system":
        with pytest.raises(xlift.XliftError, match=rf"other labels \({label}\)"):
            xlift.run(CORRECTIONS[label](stations), out, **SETTINGS)
