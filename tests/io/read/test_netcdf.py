import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from tests import grid
from xlift import XliftError, open_data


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
    xr.testing.assert_equal(open_data(packed)["heat"].compute(), xr.load_dataarray(packed))


def test_a_damaged_chunk_is_refused(packed):
    with packed.open("r+b") as file:
        file.seek(-50_000, os.SEEK_END)
        file.write(bytes(range(8)))
    with pytest.raises(XliftError, match="heat.nc cannot be read"):
        open_data(packed).compute()
