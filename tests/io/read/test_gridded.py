import gzip
import pickle
import subprocess
import sys

import numpy as np
import pyproj
import pytest
import xarray as xr

from tests import grid, never_computes
from xlift import XliftError, open_data
from xlift.io.read import concat
from xlift.io.read.netcdf import OnDisk
from xlift.io.read.reading import read
from xlift.settings import make

HEAT = grid(np.random.default_rng(0).normal(20, 5, (800, 4, 5)).round(2))
SHORT = HEAT[:30]
PACKED = {"heat": {"dtype": "int16", "scale_factor": 0.01, "add_offset": 20, "_FillValue": -32767}}


@pytest.fixture
def saved(tmp_path):
    """Write each array to a file of its own, and return the glob of them all."""

    def save(*arrays, **how):
        for number, array in enumerate(arrays):
            array.to_netcdf(tmp_path / f"part{number}.nc", **how)
        return str(tmp_path / "part*.nc")

    return save


def degrees(longitudes):
    return SHORT.rename(y="lat", x="lon").assign_coords(lat=[46.0, 45, 44, 43], lon=longitudes)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_files_join_lazily_in_order_of_time(saved, format):
    source = saved(
        HEAT[500:], HEAT[:200][::-1], HEAT[200:500].transpose("x", "time", "y"), format=format
    )
    with never_computes():
        found = open_data(source)["heat"]
    xr.testing.assert_identical(found.compute(), HEAT)
    xr.testing.assert_identical(found[700:3:-7, 2, 1::2].compute(), HEAT[700:3:-7, 2, 1::2])


@pytest.mark.filterwarnings("ignore:Consolidated")
@pytest.mark.parametrize("version", [2, 3])
def test_zarr_stores_open(tmp_path, version):
    SHORT[:10].to_zarr(tmp_path / "a.zarr", zarr_format=version, consolidated=False)
    SHORT[10:].to_zarr(tmp_path / "b.zarr", zarr_format=version, encoding=PACKED)
    found = open_data(tmp_path / "*.zarr")
    xr.testing.assert_allclose(pickle.loads(pickle.dumps(found))["heat"], SHORT)
    assert "xlift_local" not in found.encoding


def test_a_gzipped_netcdf_file_is_read_from_a_copy(tmp_path):
    (tmp_path / "heat.nc.gz").write_bytes(gzip.compress(SHORT.to_netcdf(engine="scipy")))
    found = open_data(tmp_path / "heat.nc.gz")
    xr.testing.assert_equal(found["heat"], SHORT)
    assert found.encoding["xlift_local"]


def test_a_file_for_each_day_may_have_a_scalar_time(saved):
    xr.testing.assert_equal(open_data(saved(*SHORT[:3]))["heat"], SHORT[:3])


def test_overlaps_merge_and_fill_each_others_gaps(saved):
    holed = SHORT[:20].copy()
    holed[15, 0, 0] = np.nan
    noon = SHORT[10:].assign_coords(time=SHORT.time[10:] + np.timedelta64(12, "h"))
    xr.testing.assert_equal(open_data(saved(holed, noon))["heat"], SHORT)


def test_overlaps_agree_to_the_precision_of_their_packing(saved, tmp_path):
    (SHORT + 0.004).to_netcdf(tmp_path / "part9.nc", encoding=PACKED)
    assert open_data(saved(SHORT + 0.004)).sizes["time"] == 30


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (SHORT[19:] + 1, r"part0.nc and .*part1.nc give conflicting values of heat for 2001-01-20"),
        (SHORT[20:, 1:], r"part1.nc: Its grid is not that of .*part0.nc: it has y: 3"),
        (SHORT[20:].assign_coords(x=SHORT.x + 1), r"part1.nc: Its grid .* its x values differ"),
        (SHORT[20:].assign_attrs(units="K"), r"part1.nc: heat is in K here, and in degC"),
        (SHORT[20:].convert_calendar("noleap"), r"part1.nc: Its calendar is noleap"),
        (SHORT[20:22].assign_coords(time=np.array(["2002", "NaT"], "M8[ns]")), "missing dates"),
        (SHORT[20:].rename("tas"), r"part1.nc has no variable 'heat'"),
    ],
)
def test_files_that_do_not_belong_together_are_refused(saved, other, message):
    with pytest.raises(XliftError, match=message):
        open_data(saved(SHORT[:20], other), variable="heat")


def test_only_the_named_variable_and_fields_without_time_are_kept(saved):
    altitude = SHORT[0].drop_vars("time").rename("altitude").astype(int)
    source = saved(SHORT.to_dataset().assign(wind=SHORT), SHORT.rename("rain"), altitude)
    assert set(open_data(source)) == {"heat", "wind", "rain", "altitude"}
    found = open_data(source, variable="heat")
    assert set(found) == {"heat", "altitude"}
    xr.testing.assert_identical(found["altitude"].compute(), altitude)
    with pytest.raises(
        XliftError, match="part0.nc and 2 more: .*'tmax'. Choose one of: heat, wind"
    ):
        open_data(source, variable="tmax")


@pytest.mark.parametrize(
    "format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
@pytest.mark.parametrize("unlimited", [[], ["time"]])
def test_a_truncated_file_is_refused(tmp_path, format, unlimited):
    path = tmp_path / "heat.nc"
    SHORT.to_netcdf(path, format=format, engine="netcdf4", unlimited_dims=unlimited)
    xr.testing.assert_equal(open_data(path)["heat"], SHORT)
    whole = path.read_bytes()
    for size in len(whole) - 1, 50:
        path.write_bytes(whole[:size])
        with pytest.raises(XliftError, match=r"heat.nc .*truncated"):
            open_data(path)


def test_winters_and_years_are_selected(saved):
    found = open_data(saved(HEAT), months="12-2", years="2001-2002")["heat"]
    keep = HEAT.time.dt.month.isin([12, 1, 2]) & (HEAT.time.dt.year < 2003)
    xr.testing.assert_equal(found, HEAT[keep])


@pytest.mark.parametrize(
    ("selection", "message"),
    [
        ({"years": 1990}, "2001-01-01 to 2001-01-30"),
        ({"bbox": (1e5, 1e5, 2e5, 2e5)}, "x 0 to 32000"),
    ],
)
def test_an_empty_selection_says_what_there_is(saved, selection, message):
    with pytest.raises(XliftError, match=f"part0.nc: The selection is empty: .*{message}"):
        open_data(saved(SHORT), **selection)


@pytest.mark.parametrize(
    ("longitudes", "box", "columns", "labels"),
    [
        ([0, 1, 2, 3, 4], (1, 44, 2, 45), [1, 2], [1, 2]),
        ([0, 90, 180, 270, 350], (-100, 44, 5, 45), [3, 4, 0], [-90, -10, 0]),
        ([-179, -90, 0, 90, 179], (170, 44, -170, 45), [4, 0], [179, 181]),
    ],
)
def test_a_box_is_cut_out_whatever_the_longitudes(saved, longitudes, box, columns, labels):
    found = open_data(saved(degrees(longitudes)), bbox=box)["heat"]
    np.testing.assert_array_equal(found, SHORT[:, 1:3, columns])
    assert found.lon.values.tolist() == labels


def test_a_box_in_degrees_masks_a_projected_grid(saved):
    array = SHORT.assign_coords(x=SHORT.x * 10 + 5e4, y=SHORT.y * 10 + 2.3e6)
    found = open_data(saved(array), crs="EPSG:27572", bbox=(-3.9, 48.32, 9, 60))["heat"]
    assert found.attrs["grid_mapping"] == "crs"
    to_degrees = pyproj.Transformer.from_crs(27572, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(array.x, array.y))
    inside = xr.DataArray((lon >= -3.9) & (lat >= 48.32), dims=("y", "x"))
    xr.testing.assert_equal(found.drop_vars("crs"), array.where(inside, drop=True))
    assert found.isnull().any()


def test_missing_values_and_units_can_be_declared(saved):
    array = SHORT.astype("f4").drop_attrs()
    array[0, 0, :2] = [-999.9, 9.969209968386869e36]
    found = open_data(saved(array), missing_value=[-999.9, 9.96921e36], units="degC")["heat"]
    assert (found.isnull().sum(), found.attrs["units"]) == (2, "degC")
    with pytest.raises(XliftError, match="heat is in degC, and units says K"):
        open_data(saved(SHORT), units="K")


def test_packing_and_other_encoding_are_left_behind(saved):
    found = open_data(saved(SHORT, encoding=PACKED))
    xr.testing.assert_allclose(found["heat"], SHORT)
    assert not any(variable.encoding for variable in found.variables.values())
    assert found["heat"].attrs == {"units": "degC"}


def test_hours_are_reduced_across_files(saved):
    hours = HEAT[:96].assign_coords(time=xr.date_range("2001-01-01", periods=96, freq="h"))
    found = open_data(saved(hours[:30], hours[30:]), daily="mean")["heat"]
    xr.testing.assert_allclose(found, hours.resample(time="D").mean())


def test_files_on_both_sides_of_2262_join(saved):
    time = xr.date_range("2262-04-01", periods=30, use_cftime=True)
    late = SHORT.assign_coords(time=time)
    found = open_data(saved(late[:5], late[5:]))
    assert found.time.dt.day.values.tolist() == list(range(1, 31))


def test_a_field_and_replicates_open_without_time(saved):
    field = SHORT[0].drop_vars("time")
    xr.testing.assert_equal(open_data(saved(field))["heat"], field)
    with pytest.raises(XliftError, match="no time to join several files along"):
        open_data(saved(field, field))
    runs = SHORT.rename(time="run").drop_vars("run")
    found = read(saved(runs[:10], runs[10:]), make({"dim": "run"}))["heat"]
    np.testing.assert_array_equal(found, runs)


def test_an_object_in_memory_gets_the_same_selection(saved):
    settings = make(
        {"months": 2, "bbox": (0, 0, 9000, 9000), "missing_value": HEAT[40, 0, 0].item()}
    )
    before = HEAT.copy(deep=True)
    xr.testing.assert_identical(read(HEAT, settings), read(saved(HEAT), settings))
    xr.testing.assert_identical(HEAT, before)


def test_a_record_stored_by_year_reads_each_file_once(saved, monkeypatch):
    monkeypatch.setattr(concat, "CHUNK_VALUES", 500 * 20)
    found = open_data(saved(*(year for _, year in HEAT.groupby("time.year"))))["heat"]
    reads, get = [], OnDisk.read
    monkeypatch.setattr(OnDisk, "read", lambda s, *how: reads.append(s.path) or get(s, *how))
    xr.testing.assert_equal(found.compute(), HEAT)
    assert found.chunks[0] == (365, 435)
    assert len(reads) == len(set(reads)) == 3


@pytest.mark.parametrize("stored", [(1, 4, 5), (800, 1, 2), (800, 4, 5)])
def test_chunks_stay_small_however_the_file_is_chunked(saved, monkeypatch, stored):
    monkeypatch.setattr(concat, "CHUNK_VALUES", 2000)
    found = open_data(saved(HEAT, encoding={"heat": {"chunksizes": stored}}))["heat"]
    assert 1000 < np.prod(found.data.chunksize) <= 2000
    xr.testing.assert_equal(found, HEAT)


def test_the_graph_holds_no_values(saved):
    found = open_data(saved(grid(np.zeros((3000, 20, 20)))))["heat"]
    assert len(pickle.dumps(found.data)) < 40_000


@pytest.mark.long
def test_many_files_read_safely_under_threads_and_processes(saved, monkeypatch):
    monkeypatch.setattr(concat, "CHUNK_VALUES", 40)
    source = saved(*(HEAT[i : i + 5] for i in range(0, 200, 5)))
    with xr.set_options(file_cache_maxsize=2):
        found = open_data(source)["heat"]
        xr.testing.assert_equal(found.compute(scheduler="threads", num_workers=16), HEAT[:200])
    child = "import pickle, sys; print(pickle.load(sys.stdin.buffer).sum().compute())"
    done = subprocess.run(
        [sys.executable, "-c", child],
        input=pickle.dumps(found.data),
        capture_output=True,
        check=True,
    )
    assert float(done.stdout) == pytest.approx(HEAT[:200].sum())
