"""The NetCDF library itself is the reference."""

import os

import netCDF4
import numpy as np
import pytest
import xarray as xr

from tests import grid
from xlift import XliftError, open_data
from xlift.io.read import inflating

SHAPE = (50, 41, 67)


def write(path, dtype="f4", chunk=(20, 30, 30), seed=0, days=slice(None), **how):
    values = np.random.default_rng(seed).uniform(0, 120, SHAPE).astype(dtype)
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in zip("tyx", (None, *SHAPE[1:]), strict=True):
            file.createDimension(dim, size)
        file.createVariable("t", "i4", "t")[:] = np.arange(SHAPE[0])
        how = {"zlib": True, "endian": "big" if dtype[0] == ">" else "native"} | how
        file.createVariable("v", dtype, tuple("tyx"), chunksizes=chunk, **how)[days] = values[days]
    return path


def both(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        return inflating.faster(file["v"], path), file["v"][:]


@pytest.mark.parametrize("shuffle", [True, False])
@pytest.mark.parametrize("dtype", ["f4", "f8", ">f4", "i2", ">i2", "u1"])
def test_any_part_is_what_the_library_reads(tmp_path, dtype, shuffle):
    deflated, values = both(write(tmp_path / "v.nc", dtype, shuffle=shuffle))
    rng = np.random.default_rng(1)
    parts = [[slice(*np.sort(rng.integers(0, n + 5, 2))) for n in SHAPE] for _ in range(20)]
    for key in [(slice(None),) * 3, *map(tuple, parts)]:
        np.testing.assert_array_equal(deflated[key], values[key], strict=True)


@pytest.mark.parametrize(
    "how",
    [
        {"zlib": False},
        {"fletcher32": True},
        {"chunk": (1, 5, 5)},
        {"days": slice(25, None)},  # the first chunks are never written
        {"days": slice(45)},  # it stops short of its dimension
    ],
    ids=str,
)
def test_other_layouts_are_left_to_the_library(tmp_path, how):
    assert both(write(tmp_path / "v.nc", **how))[0] is None


def test_a_file_that_is_written_again_is_listed_again(tmp_path):
    both(path := write(tmp_path / "v.nc"))
    deflated, values = both(write(path, seed=1, complevel=1))
    np.testing.assert_array_equal(deflated[(slice(None),) * 3], values)


@pytest.fixture
def packed(tmp_path):
    heat = grid(np.random.default_rng(0).normal(20, 5, SHAPE))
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
