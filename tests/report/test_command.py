"""The command in a report asks for the run that the store holds."""

import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xlift
from tests.report.helpers import Page
from xlift import cli
from xlift.cli.options import read_config
from xlift.io.sources import as_typed
from xlift.pipeline.identity import differences
from xlift.report.command import Command
from xlift.settings import TABLE, describe, make


def command(settings, files=("in.nc",)):
    state = {"settings": describe(make(settings)), "input": {"files": [{"name": f} for f in files]}}
    return Command.of(state, "out.zarr")


@pytest.mark.parametrize(
    "settings",
    [
        {"return_period": (10, np.inf), "months": "12-2", "years": "2003,2011-2016", "seed": 2**62},
        {"return_period": (0.5, 1e6), "bbox": (-5.25, 41, 10, 51.123456789), "tail": "lower"},
        {"site": "lon=-5.4,lat=43.3", "adjust": False, "keep_sources": True, "decimal": ","},
        {"risk": 0.9, "region": "mask one.nc:land", "weights": "area", "min_return_period": 1e-5},
        {"covariates": [("altitude", 0.1), ("a=b.nc:slope", 0.05)], "dry_threshold": -np.inf},
        {"shape_bounds": (-1, 0), "missing_value": (-999, 1e20), "date_format": "%d/%m/%Y"},
        {"method": "naive", "pool": 0, "variable": "-x; rm *"},
    ],
)
def test_the_command_line_reads_back_the_same_settings(settings):
    words = shlex.split(command(settings).text.replace("\\\n", ""))
    flags = cli.run.make_context("run", words[2:]).params
    given = read_config(None, {k: v for k, v in flags.items() if k not in ("config", "overwrite")})
    assert (given.pop("input"), given.pop("output")) == (["in.nc"], "out.zarr")
    assert describe(make(given)) == describe(make(settings))
    assert given.keys() - {"risk"} == settings.keys() - {"risk"}  # a site brings its risk


def test_a_shell_takes_names_literally():
    names = ["it's $HOME.nc", "`echo a` *.nc", "two\nlines.nc"]
    text = command({"units": '"°C"'}, names).text.replace("xlift run", r"printf '%s\0'")
    words = subprocess.run(["sh", "-c", text], capture_output=True, text=True, check=True).stdout
    assert words.split("\0")[:-1] == [*names, "-o", "out.zarr", "--units", '"°C"']


def test_what_was_only_in_memory_is_named():
    field = xr.DataArray([1.0], dims="cell", name="height")
    made = command({"region": field, "covariates": [(field, 0.1)], "risk": np.mean}, files=())
    assert made.stand_ins == {"region": "REGION.nc", "covariate_1": "COVARIATE_1.nc"}
    assert made.functions == ["risk"]
    for part in "run INPUT.nc", "--region REGION.nc", "--covariates COVARIATE_1.nc=0.1":
        assert part in made.text


@pytest.mark.parametrize("given", ["'in/t_*.nc'", "in/t_*.nc"], ids=["quoted", "expanded"])
def test_a_glob_comes_back_as_it_was_typed(record, tmp_path, monkeypatch, quick, given):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    for year, days in record["tmax"].groupby("time.year"):
        days.to_netcdf(f"in/t_{year}.nc")
    files = subprocess.check_output(f"printf '%s ' {given}", shell=True, text=True).split()
    xlift.run(files, "out.zarr", return_period=5, n_realizations=1)
    xlift.write_report("out.zarr", "out.html")
    page = Page(Path("out.html").read_text("utf-8"))
    assert page.command.startswith("xlift run 'in/t_*.nc' \\\n    -o ")
    assert f"from the folder {tmp_path}." in page.text


def test_files_that_no_pattern_fits_exactly_are_listed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [f"t_{year}.nc" for year in (*range(1998, 2000), *range(2001, 2007))]
    for name in names:
        Path(name).touch()
    assert as_typed(names[2:]) == ["t_200*.nc"]
    assert as_typed(names[1:]) == names[1:]
    assert as_typed(names[::-1]) == names[::-1]
    assert as_typed("https://me:hunter2@127.0.0.1/*.nc") == ["https://127.0.0.1/*.nc"]


@pytest.mark.parametrize(
    "given",
    [
        {"site": {"station": "Paris, Orly"}},
        {"site": {"station": "a,b=c"}},
        {"site": {"station": " Évian\x1b"}},
        {"site": {"lon": 5.4, "lat": 43.0}},
        {"covariates": [("maps/a,b.nc:height", 0.1)]},
        {"variable": "[1]"},
    ],
    ids=ascii,
)
def test_awkward_names_come_back_from_the_command_as_the_same_run(given):
    stored = {
        "settings": describe(make(given)),
        "fingerprints": {},
        "input": {"files": []},
        "groups": [],
    }
    words = shlex.split(Command.of(stored, "out.zarr").text.replace("\\\n", ""))[2:]
    flags = cli.main.commands["run"].make_context("run", words).params
    again = read_config(None, {name: flags[name] for name in TABLE})
    assert not differences(stored, stored | {"settings": describe(make(again))})


def test_control_characters_in_a_command_are_written_out():
    stored = {"settings": describe(make({"variable": "it's\x1b"})), "input": {"files": []}}
    assert Command.of(stored, "out.zarr").text.endswith(r"--variable $'it\x27s\x1b'")
