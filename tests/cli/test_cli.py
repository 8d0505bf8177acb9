import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import xlift
from xlift.cli import main
from xlift.io.store.store import Store
from xlift.settings import TABLE

PAPER = Path(__file__).parents[2] / "workflows" / "paper_heatwaves.toml"


@pytest.fixture
def xlift_command(heat, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heat.to_netcdf("heat.nc")
    return lambda line, *more: CliRunner().invoke(
        main, [*line.split(), *map(str, more)], catch_exceptions=False
    )


def test_help_loads_no_heavy_library():
    probe = "import sys, xlift.cli; print({'numpy', 'xarray', 'dask', 'numba'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"


def test_the_accessor_is_there_when_xarray_is_imported_after_xlift():
    probe = "import xlift, xarray; print(hasattr(xarray.Dataset(), 'extremes'))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "True"


def test_every_setting_is_a_flag(xlift_command):
    shown = xlift_command("run --help").stdout
    assert [name for name in TABLE if f"--{name.replace('_', '-')} " not in shown] == []


def test_a_run_logs_plain_lines_and_ends_with_a_summary(xlift_command):
    result = xlift_command(
        "run heat.nc -o out.zarr --return-period 100 --n-realizations 3 --no-adjust --months 6-8"
    )
    assert result.exit_code == 0
    assert "Simulating: done" in result.stderr
    assert "warning: A return period of 100 years" in result.stderr
    assert "\x1b" not in result.stderr
    assert "status     complete" in result.stdout
    assert "months     6-8" in result.stdout
    stored = xlift.open_store("out.zarr")
    assert f"seed       {stored.attrs['settings']['seed']}" in result.stdout
    assert stored["scenarios"].attrs["adjusted"] == 0

    assert "far beyond the record" in xlift_command("info out.zarr").stdout
    with Store.at("out.zarr").claim() as store:
        store.save(stored.attrs | {"complete": False, "warnings": []})
    unfinished = xlift_command("info out.zarr")
    assert (unfinished.exit_code, "UNFINISHED" in unfinished.stdout) == (1, True)
    assert "far beyond the record" in unfinished.stdout


def test_flags_override_the_papers_settings(xlift_command):
    result = xlift_command("run heat.nc --n-realizations 2 --min-return-period 1 --config", PAPER)
    assert result.exit_code == 0
    stored = xlift.open_store("paper_heatwaves.zarr")
    assert stored.attrs["settings"]["estimator"] == "mle"
    assert stored["margins"]["shape"].max() <= 0
    assert stored["scenarios"].sizes["realization"] == 2
    assert (stored["scenarios"]["return_period"] >= 10).all()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("run heat.nc -o out.zarr --return-period 0.001", "no longer than 1 day"),
        ("run heat.nc -o out.zarr --return-period 100-10", "shorter period"),
        ("run heat.nc -o out.zarr --return-period 10 --n-events 9000", "Ask for fewer"),
        ("run heat.nc -o out.zarr --return-period 10 --variable [red]x", "'[red]x'"),
        ("run heat.nc -o out.zarr --return-period 10 --region nowhere.nc", "does not exist"),
        ("run heat.nc -o out.zarr", "Give a return_period"),
        ("run heat.nc --return-period 10", "Give the input and the output"),
        ("run nothing.nc -o out.zarr --return-period 10", "nothing.nc"),
        ("run --config heat.nc", "not a TOML file"),
        ("info heat.nc", "not an xlift store"),
    ],
)
def test_bad_input_ends_with_one_message_and_status_2(xlift_command, line, words):
    result = xlift_command(line)
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.count("error:") == 1
    assert words in result.stderr
    assert not Path("out.zarr").exists()


def test_fields_come_from_the_input_or_from_files(xlift_command, heat):
    (heat["altitude"] < 500).rename("low").to_dataset().assign(other=heat["altitude"]).to_netcdf(
        "mask.nc"
    )
    Path("warming.csv").write_text(
        "year;anomaly\n" + "".join(f"{2005 + k};{0.02 * k}\n" for k in range(30))
    )
    result = xlift_command(
        "run heat.nc -o out.zarr --return-period 10 --n-realizations 2 --region mask.nc:low "
        "--covariates altitude=0.2 --trend warming.csv --date 2020-07-15"
    )
    assert result.exit_code == 0
    weight = xlift.open_store("out.zarr")["risk"]["weight"]
    np.testing.assert_array_equal(weight > 0, heat["altitude"] < 500)


@pytest.mark.parametrize(
    ("line", "name"),
    [("demo", "demo.png"), ("demo", "demo.html"), ("validate heat.nc -o mine.nc", "mine.nc")],
)
def test_a_file_of_the_users_stops_a_command_before_its_work(xlift_command, line, name):
    Path(name).write_text("mine")
    result = xlift_command(line)
    assert (result.exit_code, f"{name} exists" in result.stderr) == (2, True)
    assert (Path(name).read_text(), Path("demo.zarr").exists()) == ("mine", False)


def test_real_heatwaves_run_end_to_end(xlift_command, real_data):
    line = "run -o out.zarr --variable tmax --months 6-9 --return-period 100 --seed 1"
    assert xlift_command(line, real_data / "safran_220cells_2017-2021.nc").exit_code == 0
    stored = xlift.open_store("out.zarr")
    scenarios = stored["scenarios"].to_dataset()
    uniform = scenarios.extremes.standardize("tmax", margins=stored["margins"].to_dataset())
    risk = -1 / (-1 / uniform).median("cell")
    np.testing.assert_allclose(risk, stored["lifted"]["risk"][0], rtol=1e-6)
    record = xlift.open_data(real_data / "safran_220cells_2017-2021.nc", months="6-9")["tmax"]
    judged = record.compute().extremes.return_period(field=scenarios["tmax"].compute())
    np.testing.assert_allclose(judged["return_period"], 100, rtol=1e-6)
    assert 42.1 < scenarios["tmax"].max() < 49  # from the record's own highest
    assert str(stored["events"].time.values[0]).startswith("2019-06-2")


def test_real_heatwaves_have_their_period_by_the_papers_formula(xlift_command, real_data):
    line = "run -o out.zarr --variable tmax --months 6-9 --return-period 100 --seed 1"
    file = real_data / "safran_220cells_2017-2021.nc"
    assert xlift_command(f"{line} --lifting pareto", file).exit_code == 0
    stored = xlift.open_store("out.zarr")
    scenarios = stored["scenarios"].to_dataset()
    uniform = scenarios.extremes.standardize("tmax", margins=stored["margins"].to_dataset())
    periods = (-1 / uniform).median("cell") / (122 * scenarios.attrs["extremal_coefficient"])
    np.testing.assert_allclose(periods, 100, rtol=1e-6)
