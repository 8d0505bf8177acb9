import csv
import shutil
from pathlib import Path

import fsspec
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import xlift
from tests.event_sets import event_set
from xlift import XliftError
from xlift.cli import main

SET = event_set(7, stratified=True)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(result, **options):
    said = xlift.export(result, "events.csv", format="csv", overwrite=True, **options)
    return pd.read_csv("events.csv"), said


def texts(result):
    table(result)
    with Path("events.csv").open(encoding="utf-8-sig", newline="") as file:
        return {name: values for name, *values in zip(*csv.reader(file), strict=True)}


def test_numbers_read_back_exactly_with_what_they_mean():
    scenarios = SET.assign(loss=(-SET["risk"] / 3e20).astype("f4"), seed=SET.realization + 2**60)
    columns = texts(scenarios)
    rows, said = table(scenarios.chunk(realization=3))
    assert list(rows)[:5] == ["realization", "frequency", "return_period", "risk", "source_date"]
    for name in "realization", "frequency", "return_period", "risk", "loss", "seed":
        exact = scenarios[name].values.tolist()
        assert list(map(type(exact[0]), columns[name])) == exact
    meaning = rows[["return_period_units", "counting", "risk_units", "risk_scale"]]
    assert meaning.drop_duplicates().values.tolist() == [["years", "spells", "mm", "physical"]]
    assert "sum to 1 a year" in said
    assert Path("events.csv").read_bytes().startswith(b"realization,")


def test_text_stays_text():
    written = {
        "=1+1": "'=1+1",
        " @SUM(A1)": "' @SUM(A1)",
        "a;-b": "a;'-b",
        "007": "'007",
        "1E5": "'1E5",
        "r1i1p1": "r1i1p1",
        'Crête, "haute"\nest': 'Crête, "haute"\nest',
    }
    scenarios = SET.assign_coords({"+member": ("realization", list(written))})
    scenarios = scenarios.rename(pr="=pr").assign_attrs(variable="=pr")
    scenarios["risk"] = SET["risk"].assign_attrs(units="-°C")
    columns = texts(scenarios)
    assert columns["'+member"] == list(written.values())
    assert (columns["variable"][0], columns["risk_units"][0]) == ("'=pr", "'-°C")
    assert Path("events.csv").read_bytes().startswith(b"\xef\xbb\xbf")


@pytest.mark.parametrize(
    ("calendar", "third"),
    [("proleptic_gregorian", "03-02"), ("360_day", "02-30"), ("all_leap", "03-01")],
)
def test_dates_keep_their_calendar(calendar, third):
    days = xr.date_range("2001-02-28T12", periods=7, calendar=calendar)
    columns = texts(SET.assign(source_date=("realization", days), start=("realization", days)))
    assert columns["source_date"][2] == f"2001-{third}"
    assert columns["start"][2] == f"2001-{third}T12:00:00"
    assert columns["calendar"][0] == calendar


def test_a_users_column_is_never_replaced():
    rows, _ = table(SET.assign(duration=SET["risk"]))
    np.testing.assert_allclose(rows["duration"], SET["risk"])
    assert set(rows["xlift_duration"]) == {1}


def test_one_period_has_no_frequency_and_a_subset_keeps_its_own():
    rows, said = table(SET.drop_vars("frequency").assign_attrs(return_period=[50, 50]))
    assert rows["frequency"].isna().all()
    assert "have no frequency" in said
    rows, said = table(SET.isel(realization=[5, 2]).assign_attrs(xlift_warnings="Too short."))
    np.testing.assert_allclose(rows["frequency"], SET["frequency"][[5, 2]])
    assert "were left out" in said
    assert said.endswith("Too short.")


@pytest.mark.parametrize("version", [1, 2])
def test_old_stores_give_tables_and_curves(version):
    shutil.unpack_archive(Path(__file__).parents[2] / "stores" / f"format_{version}.zip")
    run = xlift.open_store("run.zarr")
    done = CliRunner().invoke(main, "export run.zarr -o old.csv --format csv")
    assert done.exit_code == 0, done.output
    rows, scenarios = pd.read_csv("old.csv"), run["scenarios"].to_dataset()
    np.testing.assert_allclose(rows["frequency"], 0.09 / len(rows))
    np.testing.assert_allclose(rows["return_period"], scenarios["return_period"])
    assert set(rows["counting"]) == {"days"}
    assert rows["source_date"].isna().all() == (version == 1)
    curve = scenarios.extremes.exceedance_curve(np.ones(len(rows)))
    assert curve["annual_mean"] == pytest.approx(0.09)

    for group, rate in ("lifted", 0.09), ("events", None):
        rows, _ = table(run, group=group)
        assert list(rows["source_date"]) == list(run[group]["time"].dt.strftime("%F").values)
        np.testing.assert_allclose(rows["risk"], run[group]["risk"])
        years = len(set(xr.load_dataset("record.nc")["time"].dt.year.values))
        assert rows["frequency"].sum() == pytest.approx(rate or len(rows) / years)


def test_a_table_replaces_nothing_unasked_and_appears_only_whole(monkeypatch):
    Path("events.csv").write_text("mine")
    with pytest.raises(XliftError, match="exists, and is left alone"):
        xlift.export(SET, "events.csv", format="csv")

    def fill_the_disk(path, _):
        path.write_text("half")
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(XliftError, match="No space"):  # noqa: PT012
        patch.setattr(Path, "write_bytes", fill_the_disk)
        table(SET)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"events.csv": "mine"}
    xlift.export(SET, "memory://tables/events[1].csv", format="csv", overwrite=True)
    assert fsspec.filesystem("memory").cat_file("tables/events[1].csv").count(b"\r\n") == 8


@pytest.mark.parametrize(
    ("result", "name", "format", "message"),
    [
        (SET, "events.nc", "csv", "CSV file, not .nc"),
        (SET, "events.csv.gz", "csv", "CSV file, not .gz"),
        (SET, "events.csv", "netcdf", "format='csv'"),
        (SET.assign_attrs(ranks="record"), "events.csv", "csv", "no events to list"),
        (SET.where(SET["pr"] > 0), "events.csv", "csv", "mask the field alone"),
    ],
)
def test_what_makes_no_table_is_refused(result, name, format, message):
    with pytest.raises(XliftError, match=message):
        xlift.export(result, name, format=format)
    assert not list(Path().iterdir())
