"""GRIB, GeoTIFF and Parquet files, each written by its own library, and regions' formats."""

import os
import pickle
import shutil
import sys

import numpy as np
import pandas as pd
import pyogrio.raw
import pytest
import shapely
import xarray as xr

from xlift import XliftError, open_data
from xlift.io.read.references import resolve
from xlift.settings import make

VALUES = np.random.default_rng(0).integers(0, 200, (48, 2, 3)) / 8
DAYS = pd.date_range("2001-01-30", periods=4)


def write_grib(path, messages):
    """Each message is its values, its start, and its keys."""
    eccodes = pytest.importorskip("eccodes")
    grid = {"Ni": 3, "Nj": 2, "iDirectionIncrementInDegrees": 1, "jDirectionIncrementInDegrees": 1}
    for end, (north, east) in {"First": (46, 0), "Last": (45, 2)}.items():
        grid[f"latitudeOf{end}GridPointInDegrees"] = north
        grid[f"longitudeOf{end}GridPointInDegrees"] = east
    with path.open("wb") as file:
        for values, start, keys in messages:
            message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
            when = {"dataDate": int(f"{start:%Y%m%d}"), "dataTime": 100 * start.hour}
            for key, value in (grid | when | keys | {"bitsPerValue": 16}).items():
                eccodes.codes_set(message, key, value)
            eccodes.codes_set_values(message, values.ravel())
            eccodes.codes_write(message, file)
            eccodes.codes_release(message)
    return path


@pytest.mark.long
def test_grib_as_era5_has_it_with_rain_by_start_and_step(tmp_path):
    messages = []
    for hour, values in enumerate(VALUES):
        messages.append((values, DAYS[0] + pd.Timedelta(hours=hour), {"paramId": 167}))
        step = (hour + 6) % 12 + 1  # from 06 and 18 UTC
        keys = {"paramId": 228, "stepType": "accum", "stepRange": f"{step - 1}-{step}"}
        messages.append((values, DAYS[0] + pd.Timedelta(hours=hour + 1 - step), keys))
    path = write_grib(tmp_path / "era5.grib", messages)
    found = pickle.loads(pickle.dumps(open_data(path))).sel(time=DAYS[:2])
    np.testing.assert_allclose(found["t2m"], VALUES.reshape(2, 24, 2, 3).max(1))
    np.testing.assert_allclose(found["tp"], VALUES.reshape(2, 24, 2, 3).sum(1))
    assert found["latitude"].values.tolist() == [46, 45]
    assert [file.name for file in tmp_path.iterdir()] == ["era5.grib"]
    os.truncate(path, path.stat().st_size - 30)
    with pytest.raises(XliftError, match="cannot be read.*truncated or damaged"):
        open_data(path)


@pytest.mark.long
@pytest.mark.parametrize("n_files", [1, 2])
def test_grib_forecasts_that_overlap_become_members(tmp_path, n_files):
    messages = [
        (VALUES[4 * start + lead], DAYS[start], {"paramId": 167, "step": 24 * (lead + 1)})
        for start in (0, 1)
        for lead in range(4)
    ]
    for number in range(n_files):
        write_grib(tmp_path / f"{number}.grib", messages[4 * number :][: 8 // n_files])
    found = open_data(tmp_path / "*.grib")["t2m"]
    assert found["time"][0] == DAYS[1]
    np.testing.assert_allclose(found[0, :4], VALUES[:4])
    np.testing.assert_allclose(found[1, 1:], VALUES[4:8])


def write_tiff(path, values, descriptions=(), crs="EPSG:4326"):
    """Packed, with the first cell missing."""
    rasterio = pytest.importorskip("rasterio")
    packed = (8 * values).astype("i2")
    packed[:, 0, 0] = -1
    corner = rasterio.Affine(1, 0, -0.5, 0, -1, 46.5)
    with rasterio.open(path, "w", "GTiff", 3, 2, len(values), crs, corner, "int16", -1) as file:
        file.write(packed)
        file.scales = [1 / 8] * len(values)
        for band, text in enumerate(descriptions, 1):
            file.set_band_description(band, text)
    return path


@pytest.mark.long
@pytest.mark.parametrize("name", ["stack", "v2.0.%Y.%m.%d", "rain_%Y%m%d_1km", "A%Y%j"])
def test_geotiffs_are_dated_by_their_bands_or_their_names(tmp_path, name):
    if name == "stack":
        write_tiff(tmp_path / "a.tif", VALUES[:4], DAYS.strftime("%Y%m%d_rain"))
    else:
        for day, values in zip(DAYS, VALUES, strict=False):
            write_tiff(tmp_path / f"{day.strftime(name)}.tif", values[None])
    found = open_data(tmp_path / "*.tif", variable="pr", units="mm")["pr"]
    expected = xr.DataArray(VALUES[:4].copy(), {"time": DAYS, "lat": [46, 45], "lon": [0, 1, 2]})
    expected[:, 0, 0] = np.nan
    xr.testing.assert_equal(pickle.loads(pickle.dumps(found)).reset_coords(drop=True), expected)
    assert "WGS 84" in found[found.attrs["grid_mapping"]].attrs["crs_wkt"]


@pytest.mark.long
def test_bands_may_be_variables_or_numbered_days(tmp_path):
    path = write_tiff(tmp_path / "2001-01-30.tif", VALUES[:2], ["tmax", "tmin"], "EPSG:32631")
    assert open_data(path)["tmin"].sel(time=DAYS[0], x=2, y=45) == VALUES[1, 1, 2]
    for name in "ab":
        write_tiff(tmp_path / f"{name}.tiff", VALUES)
    assert open_data(tmp_path / "a.tiff")["time"].values.tolist() == list(range(48))
    with pytest.raises(XliftError, match="no dates"):
        open_data(tmp_path / "*.tiff")


@pytest.mark.long
def test_a_geotiff_may_hold_weights(tmp_path):
    path = write_tiff(tmp_path / "people.tif", VALUES[:1])
    assert (
        resolve(make({"weights": path}), xr.Dataset).weights.sel(lat=45, lon=1) == VALUES[0, 1, 1]
    )


@pytest.mark.parametrize(
    ("start", "library", "extra"),
    [(b"GRIB\0\0\0\2", "cfgrib", "grib"), (b"II*\0", "rioxarray", "geotiff")],
)
def test_a_lacking_extra_is_named(tmp_path, monkeypatch, start, library, extra):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / "a").write_bytes(start + bytes(99))
    with pytest.raises(XliftError, match=rf"needs {library}.*\[{extra}\]"):
        open_data(tmp_path / "a")


@pytest.mark.parametrize("dates", [DAYS, DAYS.date, DAYS.tz_localize("Asia/Tokyo")])
def test_parquet_keeps_every_digit_and_the_day_as_written(tmp_path, dates):
    values = [1 / 3, None, 1.234, 1e-7]
    table = pd.DataFrame({"station": pd.Categorical(['Saint "A", Var'] * 4), "pr (mm)": values})
    table.assign(geometry=b"\0\1").set_axis(dates).to_parquet(tmp_path / "a.parquet")
    found = open_data(tmp_path / "a.parquet")["pr"].sel(station='Saint "A", Var')
    np.testing.assert_array_equal(found, np.array(values, float))
    np.testing.assert_array_equal(found["time"], DAYS)
    assert found.attrs["units"] == "mm"


def write_region(path, driver=None):
    boxes = shapely.to_wkb([shapely.box(x, 45, x + 1, 46) for x in range(4)])
    how = {"driver": driver, "crs": "EPSG:4326", "geometry_type": "Polygon"}
    pyogrio.raw.write(path, boxes, [np.arange(4.0)], ["number"], **how)
    return path


def region(path):
    return resolve(make({"region": path}), xr.Dataset).region


@pytest.mark.parametrize(
    ("name", "driver"), [("a.kml", "KML"), ("a.gdb", "OpenFileGDB"), ("a.fgb", "FlatGeobuf")]
)
def test_regions_are_read_from_further_formats_and_their_archives(tmp_path, name, driver):
    assert region(write_region(tmp_path / name, driver)).geometry.area == pytest.approx(4)
    archive = shutil.make_archive(str(tmp_path / "b"), "zip", tmp_path, name)
    assert region(archive).geometry.area == pytest.approx(4)


@pytest.mark.parametrize("part", ["a.shp", "a.shx", "a.dbf", "a.prj", "a.gpkg", "a.fgb", "a.kml"])
def test_a_region_that_was_cut_short_is_refused(tmp_path, part):
    path = write_region(
        tmp_path / (part if part[2:] in ("gpkg", "fgb", "kml") else "a.shp"),
        "KML" if part == "a.kml" else None,
    )
    os.truncate(tmp_path / part, (tmp_path / part).stat().st_size * 7 // 8)
    with pytest.raises(XliftError, match="truncated"):
        region(path)


def test_a_shapefile_with_a_damaged_feature_is_refused(tmp_path):
    path = write_region(tmp_path / "a.shp")
    path.write_bytes(path.read_bytes()[:-136] + bytes(136))
    with pytest.raises(XliftError, match="1 features that cannot be read"):
        region(path)


def test_what_is_no_region_is_refused_for_what_it_is(tmp_path):
    (tmp_path / "a.txt").write_text("POLYGON")
    with pytest.raises(XliftError, match="none of the formats.*GeoJSON"):
        region(tmp_path / "a.txt")
    with pytest.raises(XliftError, match="a folder, and not a Zarr store"):
        region(tmp_path)


@pytest.mark.long
def test_a_geotiff_that_has_lost_its_scale_is_refused(tmp_path):
    path = write_tiff(tmp_path / "a.tif", VALUES, pd.date_range("2001", periods=48).astype(str))
    os.truncate(path, path.stat().st_size - 100)
    with pytest.raises(XliftError, match="truncated"):
        open_data(path)


@pytest.mark.long
def test_a_grib_message_may_come_twice_but_not_with_other_values(tmp_path):
    messages = [(VALUES[day], DAYS[day], {"paramId": 167}) for day in (0, 1, 1)]
    np.testing.assert_allclose(open_data(write_grib(tmp_path / "a", messages))["t2m"], VALUES[:2])
    messages.append((VALUES[2], DAYS[0], {"paramId": 167}))
    with pytest.raises(XliftError, match="different values of 2t for 20010130 0000"):
        open_data(write_grib(tmp_path / "a", messages))
