"""Stores written by earlier releases must open whole, and be extended.

Each archive in stores/ holds `record.nc`, a synthetic input; `run.zarr`, as that release wrote it
with the settings below; and `values.npz`, which holds what that release read from the store.
"""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xlift
from xlift.io.store import FORMAT_VERSION
from xlift.pipeline.summary import summary

ARCHIVES = sorted(Path(__file__).with_name("stores").glob("format_*.zip"))
SETTINGS = {"return_period": (10, 100), "seed": 1, "keep_sources": True, "validate": True}


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.stem)
def kept(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    return dict(np.load("values.npz"))


def test_there_is_a_store_of_every_format():
    assert [path.stem for path in ARCHIVES] == [f"format_{n + 1}" for n in range(FORMAT_VERSION)]


def test_an_old_store_opens_whole(kept):
    stored = xlift.open_store("run.zarr")
    for path, values in kept.items():
        np.testing.assert_array_equal(stored[path], values)
    margins, scenarios = stored["margins"].to_dataset(), stored["scenarios"].to_dataset()
    xr.testing.assert_allclose(
        scenarios["uniform"].extremes.backtransform(margins=margins), scenarios["tmax"]
    )
    assert "validation Hold-out: " in summary("run.zarr")
    xlift.export("run.zarr", "scenarios.nc")
    xlift.write_report("run.zarr", "report.html")
    np.testing.assert_allclose(
        xr.load_dataset("scenarios.nc")["tmax"], kept["scenarios/tmax"], rtol=1e-6
    )


def test_an_old_store_is_extended(kept):
    stored = xlift.run("record.nc", "run.zarr", n_realizations=30, **SETTINGS)
    scenarios = stored["scenarios"].to_dataset()
    np.testing.assert_array_equal(scenarios["tmax"][:3], kept["scenarios/tmax"])
    record = xr.load_dataset("record.nc")
    found = record.extremes.return_period(
        margins=stored["margins"].to_dataset(), field=scenarios["tmax"]
    )
    assert found.sizes["realization"] == 30
    np.testing.assert_allclose(found["return_period"], scenarios["return_period"], rtol=1e-6)
