"""The command in a report asks for the run that the store holds."""

import shlex
import subprocess

import numpy as np
import pytest
import xarray as xr

from xlift import cli
from xlift.cli.options import read_config
from xlift.report.command import Command
from xlift.settings import describe, make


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
