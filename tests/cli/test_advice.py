"""Advice is in the caller's own terms, and what is printed is safe for a terminal."""

import ast
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

import xlift
from xlift.cli import main
from xlift.cli.advice import with_flags
from xlift.cli.terminal import FLAGS


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("Replace it with overwrite=True.", "Replace it with --overwrite."),
        ("or set adjust=False.", "or set --no-adjust."),
        ("Take risk='mean' or 'max', or more.", "Take --risk mean or 'max', or more."),
        (
            "as return_period='1-inf' with stratified=True.",
            "as --return-period 1-inf with --stratified.",
        ),
        ("Give return_period=(10, inf).", "Give --return-period 10-inf."),
        ("With tail_probability=0.05, fit", "With --tail-probability 0.05, fit"),
        ("with dry_threshold=-inf. [code]", "with --dry-threshold -inf. [code]"),
        ("with missing_value=-999,9999.", "with --missing-value -999,9999."),
        ("give site=lon=5.4,lat=43.3 alone", "give --site lon=5.4,lat=43.3 alone"),
        ("(or variable='air temperature')", "(or --variable 'air temperature')"),
    ],
)
def test_keywords_become_flags(python, command):
    assert with_flags(python, FLAGS) == command


@pytest.mark.parametrize(
    "text",
    [
        "Draw one, such as .sel(tail='lower').",
        "hazard = Hazard.from_xarray_raster(path, 'mm', crs=crs)",
        "/data/seed=1/a.nc and seed=1/a.nc do not exist.",
        "such as lon=5.4,lat=43.3 or scale='uniform'.",
    ],
)
def test_code_paths_and_other_keywords_stay(text):
    assert with_flags(text, FLAGS) == text


def test_no_message_of_the_library_names_a_flag():
    flag = re.compile(rf"--({'|'.join(FLAGS).replace('_', '-')})\b")
    package = Path(xlift.__file__).parent
    found = [
        (path.name, node.value)
        for path in package.rglob("*.py")
        if path.parent.name != "cli" and "--" in (source := path.read_text("utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Constant) and flag.search(str(node.value))
    ]
    assert not found


def test_the_command_prints_flags_and_no_control_characters(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record = xlift.demo_data(n_years=3, resolution=200)["tmax"].rename("t\x1b]0;title\x07\x9b")
    xlift.run(record, "a.zarr", return_period=5, n_realizations=2, seed=1)
    exporting = "export a.zarr -o a.nc --format climada"
    info, written, refused = (
        CliRunner().invoke(main, line) for line in ("info a.zarr", exporting, exporting)
    )
    for shown in info.stdout, written.stdout:
        assert r"t\x1b]0;title\x07\x9b" in shown
    assert "such as --return-period 5-inf." in written.stdout
    assert refused.stderr.endswith("replace it with --overwrite.\n")
    with pytest.raises(xlift.XliftError, match=r"^[^\x1b]*\\x1b[^\x1b]*$"):
        xlift.open_store("\x1b.zarr")
