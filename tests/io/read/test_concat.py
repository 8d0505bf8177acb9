"""Files as they are downloaded: rounded, revised, split, zipped and oddly named."""

import subprocess
import sys
import unicodedata
import warnings
import zipfile

import numpy as np
import pytest
import xarray as xr

import xlift
from tests import grid
from xlift import XliftError, XliftWarning, open_data
from xlift.data.cf import axes
from xlift.data.geometry import places
from xlift.data.geometry.space import Space
from xlift.io.read.reading import read
from xlift.settings import make

HEAT = grid(np.random.default_rng(0).normal(20, 5, (20, 2, 3)))
STATIONS = (
    HEAT[:, 0]
    .drop_vars(["x", "y"])
    .rename(x="station")
    .assign_coords(station=["Sète", "Pau", "Gap"], lat=("station", [43.4, 43.3, 44.56]))
)


def saved(folder, *arrays):
    paths = [folder / f"{9 - number}.nc" for number in range(len(arrays))]
    for path, array in zip(paths, arrays, strict=True):
        array.to_netcdf(path)
    return paths


def apart(text):
    return unicodedata.normalize("NFD", text)


@pytest.mark.parametrize("winner", ["first", "last"])
def test_overlap_says_which_of_the_files_as_given_wins(tmp_path, winner):
    revised = HEAT[10:] + 1
    revised[0, 0, 0] = np.nan
    paths = saved(tmp_path, HEAT[:15], revised)
    with pytest.raises(XliftError, match="overlap='last'"):
        open_data(paths)
    order = (HEAT[:15], revised) if winner == "first" else (revised, HEAT[:15])
    found = open_data(paths, overlap=winner)["heat"]
    xr.testing.assert_equal(found, order[0].combine_first(order[1]))
    assert f"the {winner} one wins" in found.attrs["xlift_notes"]


def test_overlap_does_not_settle_duplicates_within_a_file(tmp_path):
    twice = xr.concat([HEAT, HEAT[-1:] + 1], "time")
    with pytest.raises(XliftError, match="Keep one of the duplicates"):
        open_data(saved(tmp_path, HEAT[:5], twice), overlap="last")


def test_a_rounded_grid_is_the_same_and_a_shifted_one_is_not(tmp_path):
    exact = HEAT.rename(x="lon").assign_coords(lon=np.array([1, 2, 3]) / 24)
    rounded = exact.assign_coords(lon=exact.lon.round(3).astype("f4"))
    np.testing.assert_array_equal(open_data(saved(tmp_path, exact[:9], rounded[9:]))["heat"], HEAT)
    with pytest.raises(XliftError, match="lon values differ"):
        open_data(saved(tmp_path, exact[:9], rounded[9:].assign_coords(lon=rounded.lon + 0.01)))


def test_a_station_may_be_revised_and_respelled_but_not_replaced(tmp_path):
    later = STATIONS[9:].assign_coords(station=[apart("Sète"), "Pau", "Gap"])
    paths = saved(tmp_path, STATIONS[:9], later.assign_coords(lat=later.lat + 0.03))
    found = open_data(paths)["heat"]
    np.testing.assert_array_equal(found, STATIONS)
    assert "same stations" in found.attrs["xlift_notes"]
    assert places.nearest(Space.of(STATIONS[:, ::-1], ["time"]), {"station": apart("Sète")}) == 2
    with pytest.raises(XliftError, match="lat values differ"):
        open_data(saved(tmp_path, STATIONS[:9], later.assign_coords(lat=later.lat + 1)))


def test_names_match_in_either_unicode_form(tmp_path):
    named = HEAT.rename("été").rename(y="côte")
    [path] = saved(tmp_path, named[:9])
    later = named[9:].rename(apart("été")).rename({"côte": apart("côte")})
    later.to_zarr(tmp_path / "later.zarr", consolidated=False)
    for name in "été", apart("été"):
        np.testing.assert_array_equal(
            open_data([path, tmp_path / "later.zarr"], variable=name)[name], HEAT
        )
        np.testing.assert_array_equal(axes.pick_variable(named.to_dataset(), name), HEAT)


def test_era5_versions_merge_with_the_final_one_first(tmp_path):
    day = HEAT.time.dt.day
    split = xr.concat([HEAT.where(day > 12) + (day == 13), HEAT.where(day <= 13)], "expver")
    split = split.assign_coords(expver=[5, 1]).rename("heat").assign_attrs(HEAT.attrs)
    xr.testing.assert_equal(open_data(saved(tmp_path, HEAT[:9], split[:, 9:]))["heat"], HEAT)
    xr.testing.assert_equal(axes.unpacked(split), HEAT)


def test_an_archive_of_netcdf_files_is_read_under_any_name(tmp_path):
    with zipfile.ZipFile(tmp_path / "download.nc", "w") as archive:
        archive.writestr("provenance.json", "{}")
        for path in saved(tmp_path, HEAT[:9], HEAT[9:], (HEAT + 1).rename("other")):
            archive.write(path, path.name)
    found = open_data(tmp_path / "download.nc")
    xr.testing.assert_equal(found.compute(), xr.Dataset({"heat": HEAT, "other": HEAT + 1}))


def test_a_file_of_strings_may_be_open_elsewhere(tmp_path):
    [path] = saved(tmp_path, STATIONS)
    script = (
        "import sys, xarray, xlift; held = xarray.open_dataset(sys.argv[1])\n"
        "for _ in range(3): print(float(xlift.open_data(sys.argv[1]).heat.max()))\n"
        "print(float(held.heat.max()))"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, check=True)
    assert list(map(float, done.stdout.split())) == [STATIONS.max()] * 4


def test_a_name_with_a_slash_survives_a_run_and_an_export(tmp_path):
    name = "heat in/out"
    data = grid(np.random.default_rng(0).normal(20, 5, (400, 1, 1)), name=name)[:, 0, 0]
    settings = {"return_period": 10, "n_events": 2, "estimator": "moment"}
    run = xlift.run(data, tmp_path / "out.zarr", variable=name, **settings)
    assert any("'heat in_out'" in line for line in run.attrs["notes"])
    xlift.export(tmp_path / "out.zarr", tmp_path / "out.nc", group="lifted")
    found = xr.load_dataset(tmp_path / "out.nc")["heat_in_out"]
    np.testing.assert_allclose(found, data.extremes.lift(**settings)[name])


def test_settings_for_tables_bring_a_warning_on_grids(tmp_path):
    with pytest.warns(XliftWarning, match="decimal has no effect on gridded"):
        found = open_data(saved(tmp_path, HEAT), decimal=",")
    assert "decimal has no effect" in found["heat"].attrs["xlift_warnings"]
    with pytest.warns(XliftWarning, match="overlap has no effect on an xarray"):
        read(HEAT, make({"overlap": "last"}))


def test_a_pair_of_years_or_months_is_no_range():
    with pytest.warns(XliftWarning, match="not a range.*'2010-2013'"):
        assert make({"years": (2010, 2013)}).years == (2010, 2013)
    with pytest.warns(XliftWarning, match="'12-2'"):
        assert make({"months": [12, 2]}).months == (2, 12)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert make({"years": "2010,2013", "months": (12, 1)}).months == (1, 12)
