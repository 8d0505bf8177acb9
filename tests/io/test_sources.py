import functools
import http.server
import os
import threading
import traceback

import fsspec
import numpy as np
import pytest
import xarray as xr
import zarr

from tests import grid
from tests.s3 import SECRET_KEY
from xlift import XliftError, open_data, open_store, run
from xlift.io.sources import find_files, guard, safe_name, secrets_of, stamps

HEAT = grid(np.arange(120.0).reshape(20, 2, 3))


@pytest.fixture
def web(tmp_path, monkeypatch):
    """A server for the temporary folder, on this machine."""
    monkeypatch.setattr(http.server.SimpleHTTPRequestHandler, "log_message", lambda *_: None)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def write_all(folder):
    HEAT.to_netcdf(folder / "heat.nc")
    HEAT.to_zarr(folder / "heat.zarr", zarr_format=2)
    HEAT.to_dataframe().to_csv(folder / "heat.csv.gz")
    return ["heat.nc", "heat.zarr", "heat.csv.gz"]


@pytest.mark.parametrize(
    ("given", "shown"),
    [
        ("s3://key:se/cr+et@bucket/a.nc", "s3://bucket/a.nc"),
        ("https://me:p@ss@host:8080/a.nc?sig=1#part", "https://host:8080/a.nc"),
        ("zip://a.csv::https://me:pw@host/a.zip?token", "zip://a.csv::https://host/a.zip"),
        ("az://box/a.nc?sv=1&sig=2", "az://box/a.nc"),
        ("s3://bucket/run@2/201?.nc", "s3://bucket/run@2/201?.nc"),
        ("/data/me@lab/201?.nc", "/data/me@lab/201?.nc"),
    ],
)
def test_names_lose_their_credentials_and_nothing_else(given, shown):
    assert safe_name(given) == shown


def test_stamps_are_sorted_absolute_and_follow_changes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_all(tmp_path)
    before = stamps(["heat.zarr", "*.nc", "./heat.nc"])
    assert [s["name"] for s in before] == [str(tmp_path / "heat.nc"), str(tmp_path / "heat.zarr")]
    assert before[0]["size"] == (tmp_path / "heat.nc").stat().st_size
    assert stamps(["heat.nc", "heat.zarr/"]) == before
    os.utime(tmp_path / "heat.zarr/heat/0.0.0", (0, 1))
    after = stamps(["heat.nc", "heat.zarr"])
    assert (after[0] == before[0], after[1] == before[1]) == (True, False)


def test_a_name_that_looks_like_a_pattern_is_taken_as_it_is(tmp_path):
    HEAT.to_netcdf(tmp_path / "heat [1].nc")
    xr.testing.assert_equal(open_data(tmp_path / "heat [1].nc")["heat"], HEAT)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("absent.nc", None, "absent.nc does not exist"),
        ("*.nc", None, "No file matches"),
        ("", None, "is a folder, and not a Zarr store"),
        ("a.nc", b"", "a.nc is empty"),
        ("a.nc", b"<!DOCTYPE html>Log in", "a.nc is a web page"),
        ("a.grb", b"BUFR....", "a.grb is a BUFR file"),
        ("a.bin", bytes(range(256)), "a.bin: It is neither text, NetCDF nor Zarr"),
    ],
)
def test_what_cannot_be_input_is_named(tmp_path, name, content, message):
    if content is not None:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(XliftError, match=message):
        open_data(tmp_path / name)


def test_tables_and_grids_do_not_mix(tmp_path):
    write_all(tmp_path)
    with pytest.raises(XliftError, match="tables or gridded files, not both"):
        open_data(tmp_path / "heat.*")


def test_every_format_opens_from_s3(tmp_path, s3):
    for name in write_all(tmp_path):
        fsspec.filesystem("s3").put(str(tmp_path / name), f"{s3}/{name}", recursive=True)
        found = open_data(
            f"{s3}/*{name[4:]}", storage_options={"secret": SECRET_KEY, "key": "dummy"}
        )
        np.testing.assert_array_equal(found["heat"], HEAT)
        [stamp] = stamps(f"{s3}/{name}")
        assert (stamp["name"], bool(stamp["stamp"])) == (f"{s3}/{name}", True)


def test_every_format_opens_from_the_web_without_showing_credentials(tmp_path, web):
    for name in write_all(tmp_path):
        url = f"http://me:hunter2@{web}/{name}" + ("" if "zarr" in name else "?token=hunter3")
        found = open_data(url)
        np.testing.assert_array_equal(found["heat"], HEAT)
        assert stamps(url)[0]["name"] == f"http://{web}/{name}"
        assert "hunter" not in f"{stamps(url)} {found} {found['heat']} {found.encoding}"


@pytest.mark.parametrize("name", ["absent.nc", "cut.nc"])
def test_a_failure_shows_no_credentials_even_in_its_traceback(tmp_path, web, name):
    (tmp_path / "cut.nc").write_bytes(HEAT.to_netcdf(engine="netcdf4")[:900])
    url = f"http://me:hunter2@{web}/{name}?token=hunter3"
    with pytest.raises(XliftError, match=f"http://{web}/{name}") as caught:
        open_data(url)
    assert "hunter" not in "".join(traceback.format_exception(caught.value))


def test_a_web_store_needs_no_listing_and_a_changed_input_is_noticed(tmp_path, web, monkeypatch):
    monkeypatch.setattr(
        http.server.SimpleHTTPRequestHandler, "list_directory", lambda self, _: self.send_error(403)
    )
    heat = grid(np.random.default_rng(0).normal(size=(400, 2, 2)))
    heat.to_zarr(tmp_path / "bare.zarr", consolidated=False)
    with pytest.raises(XliftError, match="no consolidated metadata"):
        open_data(f"http://{web}/bare.zarr")

    heat.to_zarr(tmp_path / "in.zarr", zarr_format=2)
    again = functools.partial(
        run, f"http://{web}/in.zarr", tmp_path / "out.zarr", method="naive", n_realizations=1
    )
    made = again()
    xr.testing.assert_identical(open_store(f"http://{web}/out.zarr"), made)
    xr.testing.assert_identical(again(), made)
    zarr.open_array(tmp_path / "in.zarr/heat", mode="r+")[0] = 10
    with pytest.raises(XliftError, match="the input holds other values"):
        again()


def test_a_zarr_input_on_s3_shows_what_another_process_added(s3):
    other = fsspec.filesystem("s3", skip_instance_cache=True)
    other.call_s3("put_object", Bucket=s3.removeprefix("s3://"), Key="in.zarr/")
    for names in ["heat"], ["heat", "more"]:
        written = {}
        xr.Dataset({name: ("x", [1.0]) for name in names}).to_zarr(written, consolidated=False)
        other.pipe({f"{s3}/in.zarr/{key}": value.to_bytes() for key, value in written.items()})
        [file] = find_files(f"{s3}/in.zarr")
        assert sorted(xr.open_zarr(file.zarr(), consolidated=False)) == names


def test_a_library_that_repeats_a_secret_is_not_quoted():
    secrets = secrets_of("s3://bucket/a.nc", {"client_kwargs": {"secret": "hunter2"}})
    with pytest.raises(XliftError, match=r"key \*\*\* refused"), guard("s3://bucket/a.nc", secrets):
        raise RuntimeError("key hunter2 refused")
