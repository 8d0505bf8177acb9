import errno
import json
import os
import shutil
import warnings
from collections import Counter
from unittest.mock import Mock

import dask
import numpy as np
import pytest
import xarray as xr

import xlift
from tests import files_of
from xlift import XliftError, XliftWarning
from xlift.core.margins import fitting
from xlift.io.store.store import Store
from xlift.pipeline.source import _fits
from xlift.pipeline.summary import summary

SETTINGS = {"variable": "tmax", "return_period": (10, np.inf), "n_realizations": 30, "seed": 1}


@pytest.fixture(scope="module")
def source(heat, tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "heat.nc"
    heat.to_netcdf(path)
    return path


@pytest.fixture(scope="module")
def clean(source, tmp_path_factory):
    path = tmp_path_factory.mktemp("clean") / "out.zarr"
    xlift.run(source, path, **SETTINGS)
    return path


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def existing(clean, out):
    return shutil.copytree(clean, out)


@pytest.fixture
def too_large(monkeypatch):
    """As if the record did not fit in memory."""
    monkeypatch.setattr("xlift.pipeline.source.HELD", 0)


def fail_at(monkeypatch, method, call, error):
    """Make one call of a method of the store fail."""
    original, calls = getattr(Store, method), []

    def failing(*arguments):
        calls.append(None)
        if len(calls) == call:
            raise error
        return original(*arguments)

    monkeypatch.setattr(Store, method, failing)


def test_the_store_holds_what_the_accessor_returns_and_plain_xarray_opens_it(heat, clean):
    settings = {k: v for k, v in SETTINGS.items() if k != "n_realizations"}
    expected = {
        "margins": heat.extremes.fit("tmax"),
        "events": heat.extremes.events("tmax"),
        "lifted": heat.extremes.lift(**settings),
        "scenarios": heat.extremes.simulate(**SETTINGS),
    }
    for group, dataset in expected.items():
        with warnings.catch_warnings(action="error"):
            xr.testing.assert_equal(xr.open_zarr(clean, group=group), dataset)
    root = xr.open_zarr(clean).attrs
    assert (root["xlift_format_version"], root["xlift_version"]) == (3, xlift.__version__)
    assert root["settings"]["n_neighbours"] == 20
    assert root["input"]["files"][0]["name"].endswith("heat.nc")
    assert not [name for name in files_of(clean) if name.startswith(".")]


def test_a_finished_run_is_not_repeated(source, existing, monkeypatch):
    monkeypatch.setattr(Store, "claim", None)
    assert xlift.run(source, existing, **SETTINGS | {"seed": None, "n_realizations": 5}).attrs[
        "complete"
    ]


def test_more_realizations_are_added_without_reading_the_input(source, clean, out, monkeypatch):
    xlift.run(source, out, **SETTINGS | {"n_realizations": 7})
    monkeypatch.setattr("xlift.io.read.reading.read", None)
    xlift.run(source, out, **SETTINGS)
    assert files_of(out) == files_of(clean)


@pytest.mark.parametrize("call", [1, 2, 4, 7, 12, 14])
@pytest.mark.long
def test_an_interrupted_run_resumes_to_the_clean_store(source, clean, out, monkeypatch, call):
    with monkeypatch.context() as patch:
        fail_at(patch, "save", call, KeyboardInterrupt())
        with pytest.raises(KeyboardInterrupt):
            xlift.run(source, out, **SETTINGS)
    with pytest.raises(XliftError, match="unfinished|not an xlift store|does not exist"):
        xlift.open_store(out)
    xlift.run(source, out, **SETTINGS)
    assert files_of(out) == files_of(clean)


def test_a_copy_on_disk_gives_the_same_store_and_serves_a_resumed_run(
    source, clean, out, monkeypatch, too_large
):
    monkeypatch.setattr("xlift.data.record.CHUNK_VALUES", 30_000)
    with monkeypatch.context() as patch:
        fail_at(patch, "write", 2, KeyboardInterrupt())
        with pytest.raises(KeyboardInterrupt):
            xlift.run(source, out, **SETTINGS)
    monkeypatch.setattr("xlift.io.read.reading.read", None)
    xlift.run(source, out, **SETTINGS)
    assert files_of(out) == files_of(clean)


def test_a_record_is_not_held_in_a_container_that_is_too_small(monkeypatch):
    monkeypatch.setattr("distributed.system.MEMORY_LIMIT", 2**30)
    assert (_fits(2**28), _fits(2**28 + 1)) == (True, False)
    with dask.config.set(scheduler="processes"):
        assert not _fits(1)


def test_files_that_overlap_are_another_input_in_another_order(heat, out, tmp_path):
    files = [tmp_path / "b.nc", tmp_path / "a.nc"]
    for file, shift in zip(files, (0, 1), strict=True):
        (heat["tmax"][:250] + shift).to_netcdf(file)
    asked = SETTINGS | {"overlap": "last", "n_realizations": 1}
    xlift.run(files, out, **asked)
    with pytest.raises(XliftError, match="input holds other values"):
        xlift.run(files[::-1], out, **asked)


def test_a_full_disk_is_named_and_the_store_resumes(source, clean, out, monkeypatch):
    with monkeypatch.context() as patch:
        fail_at(patch, "fill", 4, OSError(errno.ENOSPC, "No space left on device"))
        with pytest.raises(OSError, match="disk is full.*carries on"):
            xlift.run(source, out, **SETTINGS)
    assert "UNFINISHED" in summary(out)
    xlift.run(source, out, **SETTINGS)
    assert files_of(out) == files_of(clean)


def test_other_settings_are_refused_by_name(source, clean, existing):
    with pytest.raises(XliftError, match="n_events was 6 and is now 4.*overwrite=True"):
        xlift.run(source, existing, **SETTINGS, n_events=4)
    assert files_of(existing) == files_of(clean)


def test_changed_values_are_refused_and_a_mere_copy_is_not(heat, source, clean, existing, tmp_path):
    copy = shutil.copy(source, tmp_path / "copy.nc")
    xlift.run(copy, existing, **SETTINGS)
    changed = heat.copy(deep=True)
    changed["tmax"][300, 9, 9] += 0.1
    changed.to_netcdf(copy)
    with pytest.raises(XliftError, match="input holds other values.*copy.nc"):
        xlift.run(copy, existing, **SETTINGS)
    assert files_of(existing) == files_of(clean)


def test_a_changed_field_or_function_is_refused(heat, out, tmp_path):
    def weighted(power):
        return lambda pareto: np.mean(pareto**power) ** (1 / power)

    (heat["altitude"] < 500).to_netcdf(tmp_path / "region.nc")
    settings = SETTINGS | {"region": tmp_path / "region.nc", "n_realizations": 1}
    xlift.run(heat, out, **settings, risk=weighted(1))
    with pytest.raises(XliftError, match="risk"):
        xlift.run(heat, out, **settings, risk=weighted(2))
    (heat["altitude"] < 300).to_netcdf(tmp_path / "region.nc")
    with pytest.raises(XliftError, match="region holds other values"):
        xlift.run(heat, out, **settings, risk=weighted(1))


def test_overwriting_gives_the_clean_store(source, clean, out):
    xlift.run(source, out, **SETTINGS | {"n_realizations": 60}, duration=2, keep_sources=True)
    xlift.run(source, out, **SETTINGS, overwrite=True)
    assert files_of(out) == files_of(clean)


@pytest.mark.parametrize("value", [np.inf, np.nan])
def test_bad_input_leaves_a_store_whole_even_when_overwriting(
    heat, clean, existing, tmp_path, value
):
    heat.assign(tmax=heat["tmax"].where(False, value)).to_netcdf(tmp_path / "bad.nc")
    with pytest.raises(XliftError, match="bad.nc"):
        xlift.run(tmp_path / "bad.nc", existing, **SETTINGS, overwrite=True)
    assert files_of(existing) == files_of(clean)


def test_a_refused_first_run_leaves_nothing_in_the_way(source, out):
    with pytest.raises(XliftError, match="the longest is"):
        xlift.run(source, out, **SETTINGS, min_return_period=1e6)
    assert not out.exists()


@pytest.mark.parametrize("kind", ["folder", "file", "zarr"])
def test_what_is_not_an_xlift_store_is_never_overwritten(heat, source, out, kind):
    if kind == "zarr":
        heat[["altitude"]].to_zarr(out, consolidated=False)
    else:
        thesis = out / "thesis.tex" if kind == "folder" else out
        thesis.parent.mkdir(exist_ok=True)
        thesis.write_text("years of work")
    before = files_of(out.parent)
    with pytest.raises(XliftError, match="not an xlift store"):
        xlift.run(source, out, **SETTINGS, overwrite=True)
    assert files_of(out.parent) == before


def test_a_second_run_on_a_busy_store_is_refused(source, existing):
    with Store.at(existing).claim(), pytest.raises(XliftError, match="[Aa]nother run"):
        xlift.run(source, existing, **SETTINGS | {"n_realizations": 40})


def test_a_later_format_is_refused(source, existing):
    root = json.loads((existing / "zarr.json").read_text())
    root["attributes"]["xlift_format_version"] = 99
    (existing / "zarr.json").write_text(json.dumps(root))
    for attempt in (
        xlift.open_store,
        lambda store: xlift.run(source, store, **SETTINGS, overwrite=True),
    ):
        with pytest.raises(XliftError, match="format 99.*Upgrade"):
            attempt(existing)


def test_stations_get_lifted_events_and_keep_their_names(heat, out):
    names = ["Évian", "<b>", "a,b"]
    stations = (
        heat["tmax"][:, 9, 7:10].drop_vars("y").rename(x="station").assign_coords(station=names)
    )
    with warnings.catch_warnings(action="error"), pytest.warns(XliftWarning) as caught:
        result = xlift.run(stations, out, return_period=10, lifting="pareto")
    assert {warning.category for warning in caught} == {XliftWarning}
    assert result["lifted"]["station"].values.tolist() == names
    assert "scenarios" not in result
    assert any("lattice" in warning for warning in result.attrs["warnings"])
    result = xlift.run(stations, out, return_period=10, n_realizations=4, overwrite=True)
    assert result["scenarios"]["tmax"].sizes == {"realization": 4, "station": 3}


def test_the_margins_of_one_store_serve_another(source, clean, out):
    result = xlift.run(source, out, **SETTINGS, margins=clean)
    xr.testing.assert_equal(
        result["scenarios"].dataset, xlift.open_store(clean)["scenarios"].dataset
    )


def test_episodes_with_season_and_trend_resume(heat, out):
    settings = SETTINGS | {"duration": 3, "harmonics": 1, "trend": "time", "date": "2016-07-20"}
    xlift.run(heat, out, **settings | {"n_realizations": 2})
    stored = xlift.run(heat, out, **settings | {"n_realizations": 5})["scenarios"]
    xr.testing.assert_equal(
        stored.to_dataset(), heat.extremes.simulate(**settings | {"n_realizations": 5})
    )


@pytest.mark.parametrize("days", [0, slice(3)])
def test_the_naive_method_stores_what_the_accessor_returns(heat, out, days):
    data = heat["tmax"][days]
    stored = xlift.run(data, out, method="naive", n_realizations=2, seed=1, tail_probability=0.2)
    expected = data.extremes.naive_resample(n_realizations=2, seed=1, tail_probability=0.2)
    xr.testing.assert_allclose(stored["scenarios"].to_dataset(), expected)


@pytest.mark.long
def test_input_and_output_on_s3_keep_credentials_out(source, clean, s3, caplog, too_large):
    secret = os.environ["AWS_SECRET_ACCESS_KEY"]
    options = {"key": os.environ["AWS_ACCESS_KEY_ID"], "secret": secret}
    store = Store.at(f"{s3}/out.zarr", options)
    store.fs.put_file(str(source), f"{s3}/heat.nc")
    caplog.set_level("INFO", "xlift")
    for count in 3, 30:
        result = xlift.run(
            f"{s3}/heat.nc",
            store.url,
            storage_options=options,
            **SETTINGS | {"n_realizations": count},
        )
    xr.testing.assert_equal(
        result["scenarios"].dataset, xlift.open_store(clean)["scenarios"].dataset
    )
    stored = store.fs.cat(store.fs.find(store.path()))
    assert len(stored) == len(files_of(clean))
    assert not any(secret.encode() in content for content in stored.values())
    assert secret not in caplog.text + summary(store.url)


def test_the_input_is_read_each_cell_fitted_and_each_chunk_written_once(heat, out, monkeypatch):
    monkeypatch.setattr("xlift.data.record.CHUNK_VALUES", 50_000)
    read, fitted, describe = [], [], fitting.fit_bulks

    def reading(block):
        read.append(block.size)
        return block

    def counting(values, *rest):
        fitted.append(np.count_nonzero(~np.isnan(values).all(axis=1)))
        return describe(values, *rest)

    def filling(store, path, region, values):
        length = store.array(path).chunks[0]
        written.update({(path, index // length) for index in range(region.start, region.stop)})
        fill(store, path, region, values)

    written, fill = Counter(), Store.fill
    monkeypatch.setattr(Store, "fill", filling)
    monkeypatch.setattr(fitting, "fit_bulks", counting)
    by_year = heat["tmax"].chunk(time=122)
    by_year = by_year.copy(data=by_year.data.map_blocks(reading, meta=by_year.data._meta))
    xlift.run(by_year, out, **SETTINGS)
    assert (sum(read), sum(fitted)) == (by_year.size, heat["tmax"][0].count())
    assert ("scenarios/uniform", 1) in written
    assert set(written.values()) == {1}


def test_a_bucket_that_does_not_exist_is_named(source, s3):
    with pytest.raises(XliftError, match="cannot be reached"):
        xlift.run(source, f"{s3}-mistyped/out.zarr", **SETTINGS)


def test_the_inputs_credit_reaches_the_store_and_the_report(heat, out, tmp_path, quick):
    xlift.run(
        heat.assign_attrs(Institution="A <b>lab</b>"), out, **SETTINGS | {"n_realizations": 2}
    )
    assert xlift.open_store(out).attrs["input"]["credit"] == {"institution": "A <b>lab</b>"}
    xlift.write_report(out, tmp_path / "page.html")
    assert "Its institution: A &lt;b&gt;lab" in (tmp_path / "page.html").read_text("utf-8")


def test_giving_up_on_more_realizations_leaves_no_empty_ones(source, clean, existing, monkeypatch):
    for method, count in ("fill", 60), ("resize", 30):
        with monkeypatch.context() as patch:
            patch.setattr(Store, method, Mock(side_effect=KeyboardInterrupt))
            with pytest.raises(KeyboardInterrupt):
                xlift.run(source, existing, **SETTINGS | {"n_realizations": count})
    xlift.run(source, existing, **SETTINGS)
    assert files_of(existing) == files_of(clean)


def test_a_validation_is_repeated_only_for_other_intervals(source, existing, monkeypatch):
    validate = Mock(side_effect=lambda *given: xr.Dataset({"size": given[-1].n_bootstrap}))
    monkeypatch.setattr("xlift.model.fit.validate", validate)
    for more, size in [
        ({"n_bootstrap": 20}, 20),
        ({"n_realizations": 31}, 20),
        ({"n_bootstrap": 40}, 40),
    ]:
        stored = xlift.run(source, existing, **SETTINGS | more, validate=True)
        assert stored["validation"]["size"] == stored.attrs["settings"]["n_bootstrap"] == size
    assert validate.call_count == 2


def test_a_full_disk_elsewhere_is_not_blamed_on_the_store(source, out, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device", "/elsewhere/spill")

    monkeypatch.setattr("xlift.pipeline.running.carry_out", full)
    with pytest.raises(OSError, match="The disk is full at /elsewhere/spill"):
        xlift.run(source, out, **SETTINGS)
