import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import xlift
from tests.test_public_api import callables
from xlift.settings import TABLE

FUNCTIONS = {name: value for name, value in callables() if inspect.isfunction(value)}
SCRIPT = """
import xarray as xr
import xlift

data: xr.Dataset = xlift.open_data("*.nc", months=range(6, 10), variable="tmax")
data.extremes.simulate(return_period=(10, 100), n_realizations=3, region=data["land"])
data.extremes.simulate(return_period=100, n_realisations=3)  # wrong
data["tmax"].extremes.fit(return_period=100)  # wrong
xlift.Extremes(data).lift("tmax", return_period=100, n_events="six")  # wrong
xlift.run(data, "heat.zarr", return_period="10-inf", n_realisations=3)  # wrong
"""


def test_help_gives_the_commonest_settings_first_with_their_types(heat):
    parameters = inspect.signature(heat.extremes.simulate).parameters
    assert list(parameters)[:3] == ["variable", "return_period", "n_realizations"]
    assert (parameters["n_events"].default, parameters["n_events"].annotation) == (6, "int")
    assert TABLE["seed"].metadata["help"][:30] in xlift.run.__doc__


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_has_each_argument_what_is_returned_and_an_example(name):
    doc = inspect.getdoc(FUNCTIONS[name])
    headings = [h for h in re.findall(r"^(.*)\n-+$", doc, re.M) if h != "Other Parameters"]
    assert headings == ["Parameters", "Returns", "Examples"]
    described = ", ".join(re.findall(r"^([\w, ]+?)(?: : .*)?$", doc, re.M)).split(", ")
    assert set(inspect.signature(FUNCTIONS[name]).parameters) - {"self"} <= set(described)


@pytest.mark.long
def test_mypy_rejects_a_misspelt_keyword_in_a_users_script(tmp_path):
    """It shares the project's own settings and cache, which spares it reading xarray again."""
    script = tmp_path / "script.py"
    script.write_text(SCRIPT)
    command = [sys.executable, "-m", "mypy", script]
    said = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    wrong = [n for n, line in enumerate(SCRIPT.splitlines(), 1) if line.endswith("# wrong")]
    assert [int(n) for n in re.findall(r"script.py:(\d+): error", said.stdout)] == wrong
    assert 'did you mean "n_realizations"' in said.stdout
