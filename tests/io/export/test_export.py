import datetime
import socket

import distributed
import fsspec
import netCDF4
import numpy as np
import pyproj
import pytest
import xarray as xr

import xlift
from tests import files_of, grid, smooth_noise
from xlift import XliftError
from xlift.io import projection

HEAT = grid(smooth_noise((730, 5, 6), np.random.default_rng(0)) * 3 + 20)
HEAT[:, 0, 0] = np.nan
HEAT = HEAT.assign_coords(x=HEAT.x + 6e5, y=HEAT.y + 2.2e6).assign_attrs(crs="EPSG:27572")
PLAIN = HEAT.drop_attrs().assign_attrs(units="°C", cell_methods="time: maximum", flagged=True)
POLE = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
STATIONS = (
    PLAIN[:, 2]
    .rename(x="station")
    .drop_vars("y")
    .assign_coords(
        station=list("ABCDEÉ"),
        lon=("station", [1, 2.3, 7.1, 4.9, 355.2, 3]),
        lat=("station", [45, 41.2, 47.7, 43, 44.1, 49.3]),
    )
)
RUNS = {
    "grid": (HEAT.to_dataset().assign_attrs(institution="A lab", source="a model"), {}),
    "cells": (HEAT.stack(cell=["y", "x"]).reset_index("cell")[:, 1:], {"return_period": "10-100"}),
    "stations": (STATIONS.rename("daily max"), {"lifting": "pareto"}),
    "rotated pole": (
        PLAIN.rename(y="rlat", x="rlon")
        .assign_coords(rlat=np.arange(5.0), rlon=np.arange(6.0))
        .assign_coords(pole=((), 0, POLE | {"grid_mapping_name": "rotated_latitude_longitude"}))
        .assign_attrs(grid_mapping="pole"),
        {"return_period": 50},
    ),
    "date line, 360 days": (
        PLAIN.rename(y="lat", x="lon").assign_coords(
            time=xr.date_range("2001-01-01", periods=730, calendar="360_day"),
            lat=[5, 4, 3, 2, 1],
            lon=[177, 178, 179, -180, -179, -178],
        ),
        {},
    ),
    "episodes, foreign mapping": (
        PLAIN.assign_coords(
            map=((), 0, {"grid_mapping_name": "lambert_conformal_conic_1SP", "epsg": "27572"})
        ).assign_attrs(grid_mapping="map"),
        {"duration": 3, "tail": "lower"},
    ),
    "replicates": (
        PLAIN.rename(time="run").drop_vars("run"),
        {"dim": "run", "return_period": "10000-inf"},
    ),
    "naive": (HEAT, {"method": "naive", "return_period": None}),
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """The store of one of RUNS, which is made when it is first asked for."""
    folder = tmp_path_factory.mktemp("stores")

    def made(name):
        path, (data, settings) = folder / f"{list(RUNS).index(name)}.zarr", RUNS[name]
        if not path.exists():
            defaults = {"return_period": "10-inf", "n_realizations": 4, "estimator": "moment"}
            xlift.run(data, path, seed=1, **defaults | settings)
        return path

    return made


@pytest.fixture
def exported(store, tmp_path):
    def export(name, **how):
        summary = xlift.export(store(name), tmp_path / "out.nc", overwrite=True, **how)
        # CLIMADA asks for these chunks, which xarray cannot give to every kind of text.
        return xr.load_dataset(tmp_path / "out.nc", chunks="auto", decode_timedelta=False), summary

    return export


@pytest.fixture
def cf_faults(tmp_path, monkeypatch):
    """What the IOOS checker holds against the export, at its usual strictness and offline."""
    suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
    suite.checkers = {"cf": pytest.importorskip("compliance_checker.cf.cf").CF1_8Check}

    def faults():
        with monkeypatch.context() as patch, netCDF4.Dataset(tmp_path / "out.nc") as file:
            patch.setattr(socket.socket, "connect", lambda *_: pytest.fail("a download"))
            results, crashes = suite.run_all(file, ["cf"], skip_checks=[])["cf"]
        failed = [r for r in results if r.weight > 1 and r.value[0] < r.value[1]]
        return [(r.name, r.msgs) for r in failed] + list(crashes.items())

    return faults


@pytest.mark.parametrize("name", RUNS)
def test_netcdf_passes_the_cf_checker_with_the_values_of_the_store(
    name, store, exported, cf_faults
):
    run = xlift.open_store(store(name))
    groups = {
        "grid": ["scenarios", "events"],
        "stations": ["lifted"],
        "date line, 360 days": ["lifted"],
    }
    for group in groups.get(name, ["scenarios"]):
        found, _ = exported(name, group=group)
        assert cf_faults() == []
        stored = run[group][run[group].attrs["variable"]]
        written = found[stored.name.replace(" ", "_")]
        assert written.dims == stored.dims
        np.testing.assert_array_equal(written, stored)


def test_the_checker_finds_fault_with_a_plain_dump(tmp_path, cf_faults):
    PLAIN.drop_attrs().to_netcdf(tmp_path / "out.nc")
    assert cf_faults()


@pytest.mark.parametrize("name", ["grid", "cells", "episodes, foreign mapping"])
def test_a_projection_becomes_a_grid_mapping_with_degrees_beside_it(exported, name):
    found, _ = exported(name)
    mapping = found[found["heat"].attrs["grid_mapping"]].attrs
    assert pyproj.CRS.from_cf(mapping).to_epsg() == 27572
    assert (found["heat"].attrs["units"], found.x.attrs["units"]) == ("degC", "m")
    # The cone touches at 46.8 north on the meridian of Paris, which is the first cell.
    assert found.lat.min() == pytest.approx(46.8, abs=0.01)
    assert found.lon.min() == pytest.approx(2.337, abs=0.01)


def test_the_terms_of_safrans_projection_hold_without_its_wkt():
    crs = pyproj.CRS(27572)
    terms = projection.mapping(crs).attrs
    # IGN publishes the secant form of Lambert II.
    assert terms["standard_parallel"] == pytest.approx([45.898918964, 47.696014502])
    numbers = {k: v for k, v in terms.items() if k == "grid_mapping_name" or not isinstance(v, str)}
    again = pyproj.Transformer.from_crs(crs, pyproj.CRS.from_cf(numbers), always_xy=True)
    assert again.transform(6e4, 2.401e6) == pytest.approx((6e4, 2.401e6), abs=0.01)


@pytest.mark.parametrize("format", ["netcdf", "climada"])
def test_the_input_keeps_its_credit(exported, format):
    attrs = exported("grid", format=format)[0].attrs
    assert (attrs["input_institution"], attrs["input_source"]) == ("A lab", "a model")


def test_station_names_and_calendars_survive(exported):
    assert "".join(exported("stations", group="events")[0].station_label.values) == "ABCDEÉ"
    assert exported("date line, 360 days", group="events")[0].time.dt.calendar == "360_day"


@pytest.mark.parametrize(
    ("name", "group", "rate"),
    [
        ("grid", "scenarios", 1 / 10),
        ("cells", "scenarios", 1 / 10 - 1 / 100),
        ("stations", "lifted", 1 / 10),
        ("grid", "events", 6 / 2),
    ],
)
def test_frequencies_sum_to_the_yearly_rate(exported, name, group, rate):
    found, _ = exported(name, format="climada", group=group)
    assert found["frequency"].sum() == pytest.approx(rate, rel=1e-3 if group == "events" else 1e-12)
    assert found["frequency"].std() == pytest.approx(0)
    assert np.abs(found.longitude).max() < 10


def test_an_exact_level_has_no_frequency_and_says_so(exported):
    found, summary = exported("rotated pole", format="climada")
    assert found["frequency"].isnull().all()
    assert "exactly 50 years have no frequency" in summary
    assert "exactly 50 years have no frequency" in found.attrs["comment"]


def test_the_event_set_has_the_form_that_climada_reads(store, exported):
    found, _ = exported("grid", format="climada", group="events")
    events = xlift.open_store(store("grid"))["events"]
    assert found["intensity"].dims == (*found.time.dims, *found.latitude.dims)
    assert "event" not in found.variables  # the reader makes a dimension of that name
    # The sea is left out, since its NaN would be read as 0.
    np.testing.assert_array_equal(found["intensity"], events["heat"].values.reshape(6, -1)[:, 1:])
    assert found["event_id"].values.tolist() == [1, 2, 3, 4, 5, 6]
    days = [datetime.date.fromordinal(day) for day in found["date"].values]
    assert days == events.time.dt.date.values.tolist()


def test_an_episode_is_one_event_with_its_most_extreme_day(store, exported):
    found, summary = exported("episodes, foreign mapping", format="climada")
    fields = xlift.open_store(store("episodes, foreign mapping"))["scenarios"]["heat"].values
    fields = fields.reshape(4, 3, -1)[..., 1:]
    np.testing.assert_array_equal(found["intensity"], fields.min(axis=1))
    np.testing.assert_allclose(found["intensity_sum"], fields.sum(axis=1))
    assert "3 days" in summary


def test_replicates_and_unknown_projections_come_with_caveats(exported):
    _, summary = exported("replicates", format="climada")
    assert "0.0001 a replicate" in summary
    assert "not degrees" in summary


@pytest.mark.parametrize(
    ("name", "how", "message"),
    [
        ("stations", {}, "holds no scenarios.*group='lifted'"),
        ("naive", {"format": "climada"}, "no events with frequencies"),
        ("grid", {"format": "tiff"}, "format must be one of"),
    ],
)
def test_what_cannot_be_exported_is_refused(exported, name, how, message):
    with pytest.raises(XliftError, match=message):
        exported(name, **how)


def test_a_name_that_promises_another_format_is_refused(store, tmp_path):
    with pytest.raises(XliftError, match="NetCDF file, not .CSV"):
        xlift.export(store("grid"), tmp_path / "heat.CSV")


def test_nothing_is_damaged_by_a_refusal_or_a_failure(store, tmp_path, monkeypatch):
    source, before = store("grid"), files_of(store("grid"))
    (tmp_path / "out.nc").write_bytes(b"mine")
    with pytest.raises(XliftError, match="exists.*overwrite=True"):
        xlift.export(source, tmp_path / "out.nc")
    with pytest.raises(XliftError, match="lies in the store"):
        xlift.export(source, source / "zarr.json", overwrite=True)

    def fail(_, path, **__):
        path.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    with pytest.raises(XliftError, match="out.nc cannot be written: .*No space left"):
        xlift.export(source, tmp_path / "out.nc", overwrite=True)
    assert (files_of(tmp_path), files_of(source)) == ({"out.nc": b"mine"}, before)


@pytest.mark.parametrize(
    ("name", "group", "format"),
    [
        ("grid", "scenarios", "climada"),
        ("grid", "events", "netcdf"),
        ("stations", "lifted", "netcdf"),
        ("naive", "scenarios", "netcdf"),
    ],
)
@pytest.mark.filterwarnings("error:endian")
def test_an_opened_store_or_a_lone_result_exports_as_its_store(
    store, exported, tmp_path, name, group, format
):
    expected, run = exported(name, group=group, format=format)[0], xlift.open_store(store(name))
    alone = run[group].to_dataset().compute()
    opened = [(run, {"group": group}), (run[group], {})] if group == "events" else []
    for number, (given, how) in enumerate([*opened, (alone, {})]):
        xlift.export(given, tmp_path / f"{number}.nc", format=format, **how)
        found = xr.load_dataset(tmp_path / f"{number}.nc", decode_timedelta=False)
        xr.testing.assert_identical(found.drop_attrs(deep=False), expected.drop_attrs(deep=False))
    assert found.attrs["title"] == expected.attrs["title"]


def test_what_simulate_returns_is_exported_in_any_order_of_dimensions(tmp_path):
    made = HEAT.extremes.simulate(
        return_period="10-inf", n_realizations=4, duration=2, estimator="moment"
    )
    (tmp_path / "empty.nc").touch()
    said = xlift.export(made.transpose("y", "x", ...), tmp_path / "empty.nc", format="climada")
    found = xr.load_dataset(tmp_path / "empty.nc")
    np.testing.assert_allclose(found["frequency"], [1 / 40] * 4)
    np.testing.assert_array_equal(
        found["intensity"], made["heat"].max("day").values.reshape(4, -1)[:, 1:]
    )
    assert "ignores any conditioning" in said


def test_a_result_that_a_cluster_holds_is_exported(store, tmp_path):
    fields = xlift.open_store(store("grid"))["scenarios"].to_dataset().compute()
    where = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(processes=False, n_workers=1, **where):
        xlift.export(fields.chunk().persist(), tmp_path / "out.nc")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "out.nc")["heat"], fields["heat"])


def test_what_is_no_whole_result_is_refused(store, tmp_path):
    run = xlift.open_store(store("grid"))
    scenarios, unfinished = run["scenarios"].to_dataset(), run.copy()
    unfinished.attrs = run.attrs | {"complete": False}
    for given, group, words in [
        (scenarios["heat"], "scenarios", "A DataArray is not a result"),
        (HEAT.to_dataset(), "scenarios", "lack the variables"),
        (scenarios.isel(realization=0), "scenarios", "select it with a list"),
        (scenarios, "events", "These are scenarios, not observed events"),
        (unfinished["scenarios"], "scenarios", "unfinished"),
    ]:
        with pytest.raises(XliftError, match=words):
            xlift.export(given, tmp_path / "out.nc", group=group)
    assert not files_of(tmp_path)


def test_the_output_may_be_a_url(store, exported):
    xlift.export(store("grid"), "memory://exports/out.nc")
    memory = fsspec.filesystem("memory")
    found = xr.load_dataset(memory.cat("exports/out.nc"), engine="netcdf4", decode_timedelta=False)
    memory.rm("exports", recursive=True)
    xr.testing.assert_identical(found, exported("grid")[0])
