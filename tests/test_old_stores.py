"""Stores written by earlier releases must open whole, and be extended.

Each archive in stores/ holds `record.nc`, a synthetic input; `run.zarr`, as that release wrote it
with the settings below; and `values.npz`, which holds what that release read from the store.
From format 3, the run has three synthetic years, and `model.zarr` is its model, saved.
"""

import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xlift
from xlift.io.store.store import FORMAT_VERSION
from xlift.pipeline.summary import summary

ARCHIVES = sorted(Path(__file__).with_name("stores").glob("format_*.zip"))


def settings(first):
    """Those of format 1, and of the later ones."""
    usual = {"return_period": (10, 100), "seed": 1, "keep_sources": True, "validate": True}
    return usual if first else usual | {"parents": "wide"}


@pytest.fixture(params=ARCHIVES, ids=lambda path: path.stem)
def kept(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    return dict(np.load("values.npz"))


def test_there_is_a_store_of_every_format():
    assert [path.stem for path in ARCHIVES] == [f"format_{n + 1}" for n in range(FORMAT_VERSION)]


def test_an_old_store_opens_whole(kept, unpainted):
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
    first = xlift.open_store("run.zarr").attrs["xlift_format_version"] == 1
    for size in 20, 30:  # the second time, it has been written to by this version
        with warnings.catch_warnings(record=True, action="always") as caught:
            stored = xlift.run("record.nc", "run.zarr", n_realizations=size, **settings(first))
        for said in str([warning.message for warning in caught]), str(stored.attrs["warnings"]):
            assert ("begun with the paper's lifting" in said) == first
    scenarios = stored["scenarios"].to_dataset()
    np.testing.assert_array_equal(scenarios["tmax"][:3], kept["scenarios/tmax"])
    record = xr.load_dataset("record.nc")
    found = record.extremes.return_period(
        margins=stored["margins"].to_dataset(),
        field=scenarios["tmax"],
        lifting="pareto" if first else "conditional",
    )
    assert found.sizes["realization"] == 30
    np.testing.assert_allclose(found["return_period"], scenarios["return_period"], rtol=1e-6)


@pytest.mark.parametrize("kept", ARCHIVES[2:], indirect=True, ids=lambda path: path.stem)
def test_old_years_are_extended_and_an_old_model_answers(kept):
    stored = xlift.run("record.nc", "run.zarr", n_realizations=3, n_years=30, **settings(False))
    years = stored["years"]["tmax"]
    np.testing.assert_array_equal(years[:3], kept["years/tmax"])
    model = xlift.open_model("model.zarr")
    np.testing.assert_array_equal(model.margins["shape"], kept["margins/shape"])
    np.testing.assert_array_equal(model.simulate_years(n_years=30, seed=1)["tmax"][3:], years[3:])
    scenarios = model.simulate(return_period=50, n_realizations=2, seed=1)
    found = model.return_period(field=scenarios["tmax"])["return_period"]
    np.testing.assert_allclose(found, 50, rtol=1e-6)


@pytest.mark.parametrize("kept", ARCHIVES[1:2], indirect=True, ids=lambda path: path.stem)
def test_years_are_added_to_a_store_that_had_none(kept):
    stored = xlift.run("record.nc", "run.zarr", n_realizations=3, n_years=5, **settings(False))
    np.testing.assert_array_equal(stored["scenarios"]["tmax"], kept["scenarios/tmax"])
    assert stored["years"].sizes["realization"] == 5
    assert "[certain-margins]" in stored["years"].attrs["xlift_notes"]


def test_the_papers_lifting_gives_the_numbers_of_the_first_release(tmp_path):
    shutil.unpack_archive(ARCHIVES[0], tmp_path)
    kept, record = np.load(tmp_path / "values.npz"), xr.load_dataset(tmp_path / "record.nc")
    asked = {"return_period": (10, 100), "seed": 1, "n_realizations": 3}
    for choice in {"lifting": "pareto"}, {"bulk_probability": 0.05}:
        scenarios = record.extremes.simulate(**asked, **choice)
        np.testing.assert_allclose(scenarios["tmax"], kept["scenarios/tmax"], rtol=1e-9)


def test_a_store_of_format_1_is_replaced_by_the_default_method(tmp_path, monkeypatch):
    shutil.unpack_archive(ARCHIVES[0], tmp_path)
    monkeypatch.chdir(tmp_path)
    asked = {"return_period": (10, 100), "seed": 1, "n_realizations": 1}
    with pytest.raises(xlift.XliftError, match='lifting was "pareto"'):
        xlift.run("record.nc", "run.zarr", lifting="conditional", **settings(True))
    stored = xlift.run("record.nc", "run.zarr", overwrite=True, **asked)
    assert stored["scenarios"].attrs["lifting"] == "conditional"
