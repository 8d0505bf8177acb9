"""Synthetic years in a store."""

import json
import logging
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import shapely
import xarray as xr

import xlift
from tests import files_of
from xlift import XliftError
from xlift.io.store.store import Store
from xlift.pipeline import years
from xlift.pipeline.summary import summary

BOX = (3e5, 3e5, 7e5, 6e5)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "heat.nc"
    xlift.demo_data(n_years=4, resolution=120).to_netcdf(path)
    return path


@pytest.fixture(scope="module")
def expected(source):
    return xlift.open_data(source).extremes.simulate_years(n_years=80, seed=1).compute()


@pytest.fixture(autouse=True)
def short_waves(monkeypatch):
    monkeypatch.setattr(years, "LONGEST_WAVE", 25)


def test_a_run_stores_the_accessors_years_and_extends_them_without_its_input(
    source, expected, tmp_path, monkeypatch, caplog
):
    out = tmp_path / "years.zarr"
    with caplog.at_level(logging.INFO, "xlift"):
        stored = xlift.run(source, out, n_years=30, seed=1)
    assert "30 synthetic years will take up to" in caplog.text
    assert set(stored) == {"margins", "risk", "generator", "years"}
    monkeypatch.setattr("xlift.pipeline.source.Source.copy_to", None)
    stored = xlift.run(source, out, n_years=80)
    xr.testing.assert_equal(stored["years"].to_dataset().compute(), expected)
    assert stored["years"].attrs == expected.attrs
    assert xlift.run(source, out, n_years=10)["years"].sizes["realization"] == 80
    assert "80 years, of which it keeps the fields" in summary(out)
    model = xlift.open_model(out)
    xr.testing.assert_equal(model.simulate_years(n_years=80, seed=1).compute(), expected)
    with pytest.raises(XliftError, match="fitted no lifting"):
        _ = model.lifting


@pytest.mark.parametrize("kept", ["fields", "events"])
def test_a_run_that_is_interrupted_within_a_wave_resumes_to_the_clean_store(
    source, tmp_path, monkeypatch, kept
):
    asked = {"n_years": 80, "seed": 1, "keep_years": kept}
    xlift.run(source, tmp_path / "clean.zarr", **asked)
    append = Store.append

    def interrupted(*given):
        append(*given)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Store, "append", interrupted)
        with pytest.raises(KeyboardInterrupt):
            xlift.run(source, tmp_path / "run.zarr", **asked)
    assert "25 of 80 years" in summary(tmp_path / "run.zarr")
    xlift.run(source, tmp_path / "run.zarr", **asked)
    assert files_of(tmp_path / "run.zarr") == files_of(tmp_path / "clean.zarr")


def test_years_are_added_to_scenarios_and_may_keep_a_box_alone(source, expected, tmp_path):
    asked = {"return_period": 10, "n_realizations": 2, "seed": 1, "region": BOX}
    before = xlift.run(source, out := tmp_path / "run.zarr", **asked)["scenarios"]["tmax"].values
    stored = xlift.run(source, out, n_years=60, keep_years="region", **asked)
    box = expected["tmax"][:60].sel(x=slice(*BOX[::2]), y=slice(*BOX[1::2]))
    xr.testing.assert_equal(stored["years"]["tmax"].compute(), box)
    np.testing.assert_array_equal(stored["scenarios"]["tmax"], before)
    with pytest.raises(XliftError, match='keep_years was "region" and is now "fields"'):
        xlift.run(source, out, n_years=60, **asked)


def test_of_a_list_of_cells_a_run_may_keep_those_in_the_region(source, tmp_path):
    cells = xr.load_dataset(source)["tmax"].stack(cell=["y", "x"]).reset_index("cell")
    asked = {"n_years": 60, "seed": 1}
    stored = xlift.run(cells, tmp_path / "run.zarr", region=BOX, keep_years="region", **asked)
    kept = stored["years"]["tmax"]
    assert 0 < kept.sizes["cell"] < 20
    whole = cells.extremes.simulate_years(**asked)["tmax"].set_index(cell=["y", "x"])
    places = list(zip(kept["y"].values, kept["x"].values, strict=True))
    np.testing.assert_array_equal(kept, whole.sel(cell=places))


def test_a_run_may_keep_the_catalogue_alone(source, expected, tmp_path):
    asked = {"seed": 1, "keep_years": "events", "duration": 3}
    xlift.run(source, out := tmp_path / "run.zarr", n_years=30, **asked)
    stored = xlift.run(source, out, n_years=80, **asked)["years"].to_dataset().compute()
    xr.testing.assert_equal(stored, expected.extremes.catalogue(duration=3))


def test_a_run_may_keep_the_means_of_a_files_basins_alone(source, expected, tmp_path):
    features = [
        {
            "type": "Feature",
            "properties": {"name": name},
            "geometry": shapely.box(west, 3e5, west + 2e5, 6e5).__geo_interface__,
        }
        for name, west in (("West", 3e5), ("East", 5e5))
    ]
    basins = tmp_path / "basins.geojson"
    basins.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    asked = {"n_years": 80, "seed": 1, "keep_years": "means"}
    for name, region in ("basins", basins), ("box", BOX):
        stored = xlift.run(source, tmp_path / f"{name}.zarr", region=region, **asked)["years"]
        means = expected.extremes.area_mean(region=region)["tmax"]
        xr.testing.assert_allclose(stored["tmax"].compute(), means)


def test_what_the_disk_has_no_room_for_is_refused_before_it_is_written(
    source, tmp_path, monkeypatch
):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1e6))
    with pytest.raises(
        XliftError, match=r"10,000 synthetic years take up to \d+ MB.*has 1 MB free"
    ):
        xlift.run(source, tmp_path / "run.zarr", n_years=10_000)
    assert not (tmp_path / "run.zarr" / "years").exists()


def test_a_catalogues_remarks_are_given_once_and_are_those_that_it_keeps(source, tmp_path, caplog):
    """The first years are catalogued to learn their size, and then each wave is."""
    with caplog.at_level(logging.INFO, "xlift"):
        stored = xlift.run(source, tmp_path / "run.zarr", n_years=80, keep_years="events", seed=1)
    [said] = (line for line in caplog.messages if "[event-threshold]" in line)
    assert said in stored["years"].attrs["xlift_notes"]
