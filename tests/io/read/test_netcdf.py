import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests import grid
from xlift import XliftError, open_data
from xlift.io.read import inflating


def test_integers_of_twelve_bits_keep_their_sign():
    """The file's one deflated chunk holds -4 to 3, a value a day, with HDF5's precision at 12."""
    found = open_data(Path(__file__).with_name("twelve_bits.nc"))["v"]
    np.testing.assert_array_equal(found[:, 5, 7], np.arange(-4, 4))


@pytest.fixture
def packed(tmp_path):
    heat = grid(np.random.default_rng(0).normal(20, 5, (50, 41, 67)))
    how = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32767, "zlib": True}
    heat.where(heat < 30).to_netcdf(tmp_path / "heat.nc", encoding={"heat": how})
    return tmp_path / "heat.nc"


def test_packed_values_and_gaps_are_decoded(packed):
    inflating._listed.cache_clear()
    xr.testing.assert_equal(open_data(packed)["heat"].compute(), xr.load_dataarray(packed))
    assert inflating._listed.cache_info().misses == 1


def test_a_damaged_chunk_is_refused(packed):
    with packed.open("r+b") as file:
        file.seek(-50_000, os.SEEK_END)
        file.write(bytes(range(8)))
    with pytest.raises(XliftError, match="heat.nc cannot be read"):
        open_data(packed).compute()


def test_a_user_block_may_stand_before_the_data(packed):
    expected = xr.load_dataarray(packed)
    packed.write_bytes(b"made by a model".ljust(2048, b"\0") + packed.read_bytes())
    xr.testing.assert_equal(open_data(packed)["heat"].compute(), expected)


def test_a_path_goes_up_from_the_target_of_a_link(packed, tmp_path):
    (tmp_path / "year").mkdir()
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "elsewhere/latest").symlink_to(tmp_path / "year")
    assert open_data(tmp_path / "elsewhere/latest/../heat.nc").sizes["time"] == 50


def replaced(path, new):
    """By a file of the same size and time."""
    new.to_netcdf(draft := path.with_name("draft"))
    os.utime(draft, ns=(path.stat().st_atime_ns, path.stat().st_mtime_ns))
    draft.replace(path)


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("a.nc", replaced, "has changed since it was opened"),
        ("a.nc", lambda path, new: path.write_bytes(b""), "has changed since it was opened"),
        ("a.nc", lambda path, new: path.unlink(), "moved or removed"),
        ("a.zarr", lambda path, new: new.to_zarr(path, mode="w"), "has changed since"),
        ("a.zarr", lambda path, new: shutil.rmtree(path), "moved or removed"),
    ],
)
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_file_that_changes_after_it_was_opened_is_refused(tmp_path, name, change, cause):
    heat = grid(np.random.default_rng(0).normal(20, 5, (30, 2, 2)))
    path = tmp_path / name
    (heat[:20].to_netcdf if name == "a.nc" else heat[:20].to_zarr)(path)
    opened = open_data(path)
    change(path, heat[10:])
    with pytest.raises(XliftError, match=cause):
        opened.compute()


def test_a_file_is_never_mapped_unless_it_is_large_and_open_already(packed, monkeypatch):
    """The system ends a process whose mapped file is cut short, as cp does to its target."""
    monkeypatch.setattr("mmap.mmap", None)
    xr.load_dataset(packed).assign(label=("y", ["row"] * 41)).to_netcdf(packed.with_name("a.nc"))
    with xr.open_dataset(packed.with_name("a.nc")) as held:
        xr.testing.assert_equal(
            open_data(packed.with_name("a.nc"))["heat"].variable, held["heat"].variable
        )
    monkeypatch.setattr("xlift.io.read.netcdf.MAX_COPIED_BYTES", 0)
    assert open_data(packed.with_name("a.nc"))["heat"].max() <= 30
