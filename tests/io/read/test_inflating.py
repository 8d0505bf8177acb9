"""The NetCDF library itself is the reference."""

from pathlib import Path

import netCDF4
import numpy as np
import pyfive
import pytest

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


def test_a_type_that_is_not_numpys_is_left_to_the_library():
    assert both(Path(__file__).with_name("twelve_bits.nc"))[0] is None


def test_a_float_of_another_make_is_left_to_the_library(tmp_path):
    """The same bytes, with the exponent's bias at 126 and not 127, are numbers twice as large."""
    path = write(tmp_path / "v.nc")
    with path.open("rb") as file:
        properties = inflating._type_properties(pyfive.File(file), "v")
    assert inflating._is_standard(properties, np.dtype("f4"))
    assert not inflating._is_standard(properties.replace(b"\x7f", b"\x7e"), np.dtype("f4"))
