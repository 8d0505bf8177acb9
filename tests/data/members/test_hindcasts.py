import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xlift
from tests import never_computes
from xlift import XliftError, open_data
from xlift.data.record import Record
from xlift.settings import make

DAY = np.timedelta64(1, "D")
STARTS = pd.to_datetime(["2001-11-01", "2001-12-01", "2002-11-01", "2002-12-01"])
FORECASTS = xr.DataArray(
    np.random.default_rng(0).gamma(2, 2, (4, 60, 2, 2, 3)),
    {
        "init": STARTS,
        "lead": ("lead", np.arange(1, 61), {"units": "days"}),
        "member": [0, 1],
        "lat": [45.0, 46],
        "lon": [0.0, 1, 2],
    },
    name="pr",
    attrs={"units": "mm"},
)


def assert_dated(found, first_lead=1):
    """Each forecast is whole and on its own dates, and there is nothing else."""
    kept = FORECASTS.sel(lead=slice(first_lead, None))
    found = found.compute()
    for start in STARTS:
        for member in 0, 1:
            label = f"{member} from 2001-{start.month}-01"
            own = found.sel(member=label, time=start.to_numpy() + kept["lead"].values * DAY)
            np.testing.assert_allclose(own, kept.sel(init=start, member=member))
    assert found.count() == kept.size


def test_overlapping_starts_become_members_and_stay_lazy():
    with never_computes():
        found = open_data(FORECASTS.chunk(init=1, lead=25))
    assert_dated(found["pr"])


@pytest.mark.parametrize("layout", ["one file", "a file a start", "with valid times"])
@pytest.mark.parametrize("min_lead", [None, 10])
def test_files_are_read_by_start_and_lead(tmp_path, layout, min_lead):
    parts = [FORECASTS] if layout == "one file" else list(FORECASTS)
    for number, part in enumerate(parts):
        if layout == "with valid times":
            part = part.assign_coords(
                valid_time=("lead", part["init"].values + part["lead"].values * DAY)
            )
        part.to_netcdf(tmp_path / f"{number}.nc")
    assert_dated(open_data(tmp_path / "*.nc", min_lead=min_lead)["pr"], min_lead or 1)


def test_months_choose_among_the_valid_dates(tmp_path):
    FORECASTS.to_netcdf(tmp_path / "a.nc")
    found = open_data(tmp_path / "a.nc", months=1)["pr"]
    assert found.sizes["time"] == 2 * 30


def test_totals_run_from_each_start():
    totals = FORECASTS.copy(data=FORECASTS.values.cumsum(1))
    assert_dated(open_data(totals, accumulation="running", min_lead=5)["pr"], 5)
    assert_dated(open_data(totals, accumulation="running")["pr"])
    with pytest.raises(XliftError, match="running total"):
        Record.of(totals, make({}))


def test_the_accessor_and_a_run_find_the_largest_day(tmp_path):
    data = FORECASTS.rename(init="time", lead="step").assign_coords(step=np.arange(1, 61) * DAY)
    data = xr.Dataset({"pr": data, "other": data + 1})
    asked = {"risk": "max", "risk_scale": "physical", "n_events": 1, "companions": "other"}
    event = data.extremes.events("pr", **asked)
    peak = data["pr"].isel(data["pr"].argmax(...))
    assert event["time"].values[0] == peak["time"].values + peak["step"].values
    assert event["other"].max() == peak + 1
    run = xlift.run(
        data, tmp_path / "a.zarr", variable="pr", return_period=5, n_realizations=1, **asked
    )
    assert run["events"]["time"].values[0] == event["time"].values[0]


def test_forecasts_of_one_lead_are_dated_by_their_valid_time():
    found = open_data(FORECASTS.sel(lead=3).assign_coords(init=pd.date_range("2001", periods=4)))
    np.testing.assert_array_equal(found["init"], pd.date_range("2001-01-04", periods=4))


@pytest.mark.parametrize(
    ("data", "settings", "cause"),
    [
        (FORECASTS.assign_coords(lead=np.arange(60)), {}, "does not say how long"),
        (FORECASTS.assign_coords(lead=("lead", np.arange(60), {"units": "months"})), {}, "months"),
        (FORECASTS, {"min_lead": 61}, "longest lead is 60 days"),
        (FORECASTS[:, 0].drop_vars("lead"), {"min_lead": 1}, "needs forecasts"),
    ],
)
def test_what_cannot_be_dated_is_refused(data, settings, cause):
    with pytest.raises(XliftError, match=cause):
        open_data(data, **settings)
