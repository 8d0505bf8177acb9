import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests import never_computes
from xlift import XliftError, XliftWarning, open_data
from xlift.data.record import Record
from xlift.data.time import deaccumulate
from xlift.settings import make


def rain(n_steps, wet=0.4, n_cells=6, seed=0):
    rng = np.random.default_rng(seed)
    storms = rng.gamma(0.7, 5, (n_steps, 1)) * (rng.random((n_steps, 1)) < wet)
    return storms * rng.lognormal(0, 0.4, (n_steps, n_cells))


def totals(amounts, restarts):
    return np.concatenate([part.cumsum(0) for part in np.split(amounts, restarts)])


def dated(values, hours=24, name="pr", **attrs):
    """Each step is stamped at its end."""
    time = pd.date_range("2001-01-01", periods=len(values) + 1, freq=f"{hours}h")[1:]
    return xr.DataArray(values, {"time": time}, ("time", "cell"), name, {"units": "mm"} | attrs)


def days(array, **settings):
    return np.asarray(Record.of(array, make(settings)).values).T


# The hours in a step, and the steps at which totals start again.
RESTARTS = {
    "never": (24, []),
    "each forecast": (24, range(90, 1440, 90)),
    "each week": (24, range(7, 1440, 7)),
    "every other day": (24, range(2, 1440, 2)),
    "when emptied": (24, [100, 170, 400, 430, 900]),
    "six-hour buckets": (3, range(2, 1440, 2)),
    "hourly in buckets": (1, range(6, 1440, 6)),
    "ten-day forecasts": (6, range(40, 1440, 40)),
    "two-day forecasts": (3, range(16, 1440, 16)),
    "once": (6, [1000]),
}


@pytest.mark.parametrize("chunks", [None, {"time": 500, "cell": 4}])
@pytest.mark.parametrize("case", RESTARTS)
def test_totals_are_refused_until_the_setting_makes_amounts_of_them(case, chunks):
    hours, restarts = RESTARTS[case]
    amounts = rain(1440)
    array = dated(totals(amounts, list(restarts)), hours)
    array = array.chunk(chunks) if chunks else array
    with pytest.raises(XliftError, match="running total.*accumulation='running'"):
        days(array)
    with never_computes():
        record = Record.of(array, make({"accumulation": "running"}))
    expected = amounts.reshape(-1, 24 // hours, 6).sum(1)
    np.testing.assert_allclose(np.asarray(record.values).T[1:], expected[1:], atol=1e-9)


def test_totals_in_a_part_of_the_record_are_found():
    amounts = rain(6000)
    amounts[4000:] = amounts[4000:].cumsum(0)
    with pytest.raises(XliftError, match="running total"):
        days(dated(amounts))
    with pytest.raises(XliftError, match="falls as steadily"):
        days(dated(amounts), accumulation="running")


def test_packing_makes_no_negative_rain_and_no_restart():
    amounts = rain(400)
    noise = np.random.default_rng(1).uniform(-0.005, 0.005, amounts.shape)
    array = dated(amounts.cumsum(0) + 5 + noise)
    with pytest.raises(XliftError, match="running total"):
        days(array)
    found = days(array, accumulation="running")[1:]
    assert found.min() == 0
    np.testing.assert_allclose(found, amounts[1:], atol=0.011)


@pytest.mark.parametrize("wet", [0.05, 0.3, 1])
def test_amounts_are_never_taken_for_totals(wet):
    series = (rain(n, wet, 1, seed) for seed in range(100) for n in (90, 400, 3000))
    assert not any(deaccumulate.look_like_totals(np.round(each, 1)) for each in series)


def test_the_user_has_the_last_word_and_it_holds_once_the_file_is_open(tmp_path):
    amounts = rain(400)
    dated(amounts.cumsum(0)).to_netcdf(path := tmp_path / "a.nc")
    as_written = open_data(path, accumulation="step")["pr"]
    np.testing.assert_array_equal(days(as_written), amounts.cumsum(0))
    differenced = open_data(path, accumulation="running")["pr"]
    np.testing.assert_allclose(
        days(differenced, accumulation="running")[1:], amounts[1:], atol=1e-9
    )


def test_the_step_after_a_gap_is_missing():
    amounts = rain(400)
    found = days(dated(amounts.cumsum(0)).drop_isel(time=range(50, 60)), accumulation="running")
    assert np.isnan(found[50]).all()
    np.testing.assert_allclose(found[51:], amounts[61:], atol=1e-9)


def test_thinned_hours_of_era5_bring_a_warning_and_can_be_scaled():
    hourly = rain(240)
    thinned = dated(hourly[5::6], 6, "tp", units="m")
    with pytest.warns(XliftWarning, match="each covers one hour.*accumulation='1h'"):
        days(thinned)
    with pytest.warns(XliftWarning, match="extremes too high"):
        found = days(thinned, accumulation="1h")
    np.testing.assert_allclose(found, 24 * hourly[5::6].reshape(-1, 4, 6).mean(1))


@pytest.mark.parametrize(("step", "window"), [(6, 1), (24, 1), (1, 24)])
def test_bounds_that_do_not_match_the_step_are_refused(step, window):
    dataset = dated(rain(240), step).to_dataset()
    ends = dataset["time"].values
    dataset["edges"] = ("time", "nv"), np.column_stack([ends - np.timedelta64(window, "h"), ends])
    dataset["time"].attrs["bounds"] = "edges"
    with pytest.raises(XliftError, match=f"Give accumulation='{window}h'"):
        open_data(dataset)
    assert open_data(dataset, accumulation=f"{window}h").sizes["time"] == 10 * step


def test_of_moving_sums_only_those_that_follow_on_count():
    hourly = rain(240)
    moving = pd.DataFrame(hourly).rolling(6, min_periods=1).sum().to_numpy()
    found = days(dated(moving, 1), accumulation="6h")
    np.testing.assert_allclose(found, hourly.reshape(-1, 24, 6).sum(1), atol=1e-9)


def test_a_depth_under_any_name_is_checked():
    with pytest.raises(XliftError, match="running total"):
        days(dated(rain(400).cumsum(0), name="Marignane"))


def test_real_totals_of_evaporation_are_read(real_data):
    """Dew takes back a part of them every night."""
    data = open_data(real_data / "layouts/era5_land_hourly_packed.nc", variable="pev").compute()
    assert data["pev"].notnull().any()
