import datetime
import struct

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from click.testing import CliRunner

import xlift
from tests import truth
from xlift import XliftError
from xlift.cli import main

N_YEARS = 50


@pytest.fixture(scope="module")
def years():
    rain = truth.record("pr", 6).assign_attrs(crs="EPSG:27572")
    rain = rain.assign_coords(x=rain["x"] + 8e5, y=rain["y"] + 1.85e6)
    return rain.extremes.simulate_years(n_years=N_YEARS, seed=1)


@pytest.fixture(scope="module")
def events(years):
    return years.extremes.catalogue(duration=2, threshold=90).compute()


def placed(events, lon, lat):
    """The same events, with their nine cells at some positions."""
    dims = ("y", "x") if np.ndim(lon) == 2 else ("station",)
    moved = events.drop_vars(["x", "y", "event_threshold"])
    values = events["pr"].values.reshape(events.sizes["event"], 2, *np.shape(lon))
    moved = moved.assign(pr=(("event", "day", *dims), values))
    return moved.assign_coords(lon=(dims, lon), lat=(dims, lat))


def looked_up(folder, lon, lat):
    table = pd.read_parquet(folder / "areaperil_dict.parquet")
    inside = shapely.contains_xy(shapely.from_wkb(table["geometry"].values)[:, None], lon, lat)
    assert inside.sum(axis=0).max() == 1
    return table["area_peril_id"].values @ inside


def test_a_year_loss_table_gives_the_curve_back(events, tmp_path):
    loss = (events["pr"] - 90).clip(0).sum(["day", "y", "x"])
    said = xlift.export(events.assign(loss=loss), tmp_path / "ylt.csv", format="csv")
    rows = pd.read_csv(tmp_path / "ylt.csv")
    assert list(rows)[:4] == ["year", "event", "date", "frequency"]
    assert rows["date"].tolist() == events["date"].dt.strftime("%Y-%m-%d").values.tolist()
    assert f"all 50 years, of which {N_YEARS - rows['year'].nunique()} have no row" in said
    curve = events.extremes.exceedance_curve(rows[["event", "loss"]][::-1], annual="sum")
    assert curve["annual_mean"].item() == pytest.approx(rows["frequency"] @ rows["loss"])


def test_years_give_a_row_each(years, tmp_path):
    total = years["pr"].sum(["time", "y", "x"])
    xlift.export(years.assign(total=total), tmp_path / "years.csv", format="csv")
    rows = pd.read_csv(tmp_path / "years.csv", index_col="year")
    np.testing.assert_allclose(rows["total"].loc[range(N_YEARS)], total)


def test_a_catalogue_survives_netcdf(events, tmp_path):
    xlift.export(events, tmp_path / "events.nc")
    again = xr.load_dataset(tmp_path / "events.nc")
    np.testing.assert_array_equal(again["pr"], events["pr"])
    curves = (
        each.extremes.exceedance_curve(each["pr"].max(["day", "y", "x"]))["return_level_upper"]
        for each in (events, again)
    )
    np.testing.assert_array_equal(*curves)


def test_climada_gets_each_events_year_and_date(events, tmp_path):
    xlift.export(events, tmp_path / "hazard.nc", format="climada")
    hazard = xr.load_dataset(tmp_path / "hazard.nc")
    dates = [datetime.date.fromordinal(day) for day in hazard["date"].values]
    days = events["date"].dt
    expected = zip(events["year"].values + 1, days.month.values, days.day.values, strict=True)
    assert dates == [datetime.date(*day) for day in expected]
    np.testing.assert_array_equal(hazard["event_id"], events["event"])
    np.testing.assert_allclose(hazard["frequency"], 1 / N_YEARS)
    assert hazard.attrs["n_years"] == N_YEARS


def test_the_oasis_files_hold_each_events_bins_and_period(events, tmp_path):
    edges = [40, 80, 90]  # every event passes the last
    shuffled = events.isel(event=slice(None, None, -1)).chunk(event=7)
    said = xlift.export(shuffled, tmp_path, format="oasis", intensity_bins=edges)
    peaks = events["pr"].max("day").values.reshape(-1, 9)
    assert f"{(peaks >= 90).sum()} values lie beyond the bins" in said

    footprint = (tmp_path / "footprint.bin").read_bytes()
    assert struct.unpack_from("<ii", footprint) == (2, 0)
    index = struct.iter_unpack("<iqq", (tmp_path / "footprint.idx").read_bytes())
    found = [
        (event, *row)
        for event, offset, size in index
        for row in struct.iter_unpack("<Iif", footprint[offset : offset + size])
    ]
    expected = [
        (event, cell + 1, 1 if peak < 80 else 2, 1)
        for event, field in zip(events["event"].values, peaks, strict=True)
        for cell, peak in enumerate(field)
        if peak >= 40
    ]
    assert found == expected
    assert list(pd.read_csv(tmp_path / "footprint.csv").itertuples(index=False)) == expected

    header, rows = np.split(np.fromfile(tmp_path / "occurrence.bin", "<i4"), [2])
    number, period, day = rows.reshape(-1, 3).T
    assert header.tolist() == [1, N_YEARS]
    np.testing.assert_array_equal(number, np.fromfile(tmp_path / "events.bin", "<i4"))
    np.testing.assert_array_equal(period, events["year"] + 1)
    # Day 306 after 1 March of year 0 is 1 January of year 1.
    first = datetime.date.min + datetime.timedelta(int(day[0]) - 306)
    assert first == events["date"].to_index()[0].date().replace(year=period[0])


def test_the_command_exports_a_run_that_kept_its_events(tmp_path):
    rain = truth.record("pr", 5, side=2).assign_attrs(crs="EPSG:27572")
    run = xlift.run(rain, tmp_path / "run.zarr", n_years=25, keep_years="events", seed=1)
    asked = "--format", "oasis", "--intensity-bins", "50,100,1000"
    command = ["export", str(tmp_path / "run.zarr"), "-o", str(tmp_path / "model"), *asked]
    done = CliRunner().invoke(main, command)
    assert done.exit_code == 0, done.output
    footprint = pd.read_csv(tmp_path / "model" / "footprint.csv")
    assert len(footprint) == (run["years"]["pr"] >= 50).sum().compute() > 0


def test_the_usual_bins_reach_from_the_threshold_past_every_value(events, tmp_path):
    said = xlift.export(events, tmp_path, format="oasis")
    bins = pd.read_csv(tmp_path / "intensity_bin_dict.csv")
    assert bins["bin_from"].iloc[0] <= 90 < bins["bin_to"].iloc[0]
    assert bins["bin_from"].iloc[-1] <= events["pr"].max() < bins["bin_to"].iloc[-1]
    assert "beyond the bins" not in said

    x, y = np.random.default_rng(0).uniform(-3900, 3900, (2, 9))
    x, y = x + np.tile(events["x"], 3), y + np.repeat(events["y"].values, 3)
    lon, lat = pyproj.Transformer.from_crs(27572, 4326, always_xy=True).transform(x, y)
    assert looked_up(tmp_path, lon, lat).tolist() == list(range(1, 10))


def test_assets_find_their_cell_on_both_sides_of_the_date_line(events, tmp_path):
    grid = placed(events, *np.meshgrid([179.0, 180, 181], [-18.0, -17, -16]))
    xlift.export(grid, tmp_path, format="oasis")
    found = looked_up(tmp_path, [179.4, 179.6, -179.6, -179.4, -178.4], [-17] * 5)
    assert found.tolist() == [4, 5, 5, 6, 0]


def test_assets_find_their_nearest_station(events, tmp_path):
    rng = np.random.default_rng(1)
    lon, lat = rng.uniform([4, 43], [6, 45], (9, 2)).T
    xlift.export(placed(events, lon, lat), tmp_path, format="oasis")
    east, north = rng.uniform([4.5, 43.5], [5.5, 44.5], (40, 2)).T
    pairs = np.broadcast_arrays(lon[:, None], lat[:, None], east, north)
    nearest = pyproj.Geod(ellps="WGS84").inv(*pairs)[2].argmin(axis=0)
    np.testing.assert_array_equal(looked_up(tmp_path, east, north), nearest + 1)


def test_a_refused_export_writes_nothing_and_harms_nothing(years, events, tmp_path):
    nowhere = events.drop_vars("event_threshold").assign(pr=events["pr"].drop_attrs())
    for data, asked, words in [
        (years, {}, "Export the catalogue"),
        (nowhere, {}, "longitude and latitude"),
        (events, {"intensity_bins": [3, 2]}, "in rising order"),
        (events, {"intensity_bins": "1e6,2e6"}, "No value of these events"),
        (events.isel(realization=slice(3)), {}, "no longer lists"),
    ]:
        with pytest.raises(XliftError, match=words):
            xlift.export(data, tmp_path, format="oasis", **asked)
        assert list(tmp_path.iterdir()) == []
    (tmp_path / "occurrence.csv").write_text("mine")
    with pytest.raises(XliftError, match="occurrence.csv exists"):
        xlift.export(events, tmp_path, format="oasis")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
