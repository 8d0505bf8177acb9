"""Reading settings reach each variable by its own kind, and can be given for each."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xlift
from xlift import XliftError, XliftWarning, open_data
from xlift.data.companions import with_companions
from xlift.data.record import Record
from xlift.io.read.reading import read
from xlift.settings import describe, make

RNG = np.random.default_rng(0)
HOURS = {name: RNG.gamma(4, 2, (20, 24, 2)).round(2) for name in ("tas", "pr", "wind")}
UNITS = {"tas": "degC", "pr": "mm", "wind": "m/s"}
WEATHER = xr.Dataset(
    {n: (("time", "station"), v.reshape(-1, 2), {"units": UNITS[n]}) for n, v in HOURS.items()},
    {"time": pd.date_range("2001-01-01", periods=480, freq="h"), "station": ["A", "B"]},
)


def in_memory(data, main, **given):
    settings = make(given | {"companions": [name for name in HOURS if name != main]})
    others = [data[name] for name in settings.companions]
    record = with_companions(Record.of(data[main], settings), others, settings)
    return {each.name: each.values.T for each in (record, *record.companions)}


def from_file(path, main, **given):
    return read(
        path, make({"variable": main, "companions": [n for n in HOURS if n != main]} | given)
    )


@pytest.mark.parametrize(
    ("main", "given", "rules"),
    [
        ("tas", {"daily": "mean"}, "mean sum max"),
        ("pr", {"daily": "sum"}, "max sum max"),
        ("tas", {"tail": "lower"}, "min sum max"),
        ("tas", {"daily": {"wind": "mean", "pr": "max"}}, "max max mean"),
        ("tas", {"daily": "min,wind=mean"}, "min sum mean"),
    ],
)
def test_each_variable_makes_its_days_by_its_own_rule(tmp_path, main, given, rules):
    WEATHER.to_netcdf(path := tmp_path / "a.nc")
    for found in in_memory(WEATHER, main, **given), from_file(path, main, **given):
        for name, rule in zip(HOURS, rules.split(), strict=True):
            np.testing.assert_allclose(found[name], getattr(HOURS[name], rule)(1))


def test_without_a_main_variable_a_rule_reaches_those_that_it_suits():
    with pytest.warns(XliftWarning, match="daily='mean' does not suit pr"):
        found = open_data(WEATHER, daily="mean")
    np.testing.assert_allclose(found["tas"], HOURS["tas"].mean(1))
    np.testing.assert_allclose(found["pr"], HOURS["pr"].sum(1))


def test_accumulation_reaches_the_rain_among_them():
    data = WEATHER.assign(pr=WEATHER["pr"].copy(data=WEATHER["pr"].values.cumsum(0)))
    found = in_memory(data.isel(time=slice(-23)), "tas", accumulation="running")
    np.testing.assert_allclose(found["tas"][:-1], HOURS["tas"].max(1)[:-1])
    from_one_to_midnight = WEATHER["pr"].values[1:-23].reshape(-1, 24, 2)
    np.testing.assert_allclose(found["pr"][:-1], from_one_to_midnight.sum(1))


@pytest.mark.parametrize("suffix", ["nc", "csv"])
@pytest.mark.parametrize("missing", [(-1, -2), {"wind": -2, "pr": [-1, -3]}, "-5,pr=-1,wind=-2"])
def test_missing_values_and_units_reach_companions(tmp_path, suffix, missing):
    data = WEATHER.isel(time=slice(None, None, 24)).drop_attrs().copy(deep=True)
    data["pr"][3, 0] = -1
    data["wind"][4, 1] = -2
    path = tmp_path / f"a.{suffix}"
    data.to_netcdf(path) if suffix == "nc" else data.to_dataframe().to_csv(path)
    found = from_file(path, "tas", missing_value=missing, units="degC,pr=mm")
    xr.testing.assert_allclose(found.compute(), data.where(data > 0))
    assert [found[name].attrs.get("units") for name in HOURS] == ["degC", "mm", None]


def test_a_companion_may_have_a_table_of_its_own(tmp_path):
    data = WEATHER.isel(time=slice(None, None, 24))
    for name in HOURS:
        data[name].to_dataframe().to_csv(tmp_path / f"{name}.csv")
    xr.testing.assert_allclose(from_file(tmp_path / "*.csv", "tas").compute(), data)
    with pytest.raises(XliftError, match="no variable 'rain'. Choose one of: pr, tas, wind"):
        from_file(tmp_path / "*.csv", "tas", companions="pr,wind,rain")


@pytest.mark.parametrize(
    ("rain", "cause"),
    [
        (WEATHER["pr"].assign_coords(station=["A", "C"]), "companion pr is on another grid"),
        (WEATHER["pr"][::24], "every 1 hours, and pr every 24"),
    ],
)
def test_a_companion_that_does_not_fit_is_refused_for_that(tmp_path, rain, cause):
    WEATHER.drop_vars("pr").to_netcdf(tmp_path / "a.nc")
    rain.to_netcdf(tmp_path / "b.nc")
    with pytest.raises(XliftError, match=cause):
        from_file(tmp_path / "*.nc", "tas")


def test_a_setting_that_names_no_variable_is_refused():
    with pytest.raises(XliftError, match="daily names 'rain'.*tas, pr, wind"):
        open_data(WEATHER, daily={"rain": "sum"})
    with pytest.raises(XliftError, match="daily names 'ts'"):
        WEATHER.extremes.fit("tas", daily={"ts": "mean"})
    with pytest.raises(XliftError, match="daily must be one of"):
        xlift.open_data(WEATHER, daily="pr=total")


def test_settings_by_variable_are_stored_as_their_flags_take_them():
    given = {"daily": {"tp": "sum", "t2m": "mean"}, "missing_value": {"tp": [-1, -2]}}
    stored = describe(make(given), given)
    assert stored == {"daily": "t2m=mean,tp=sum", "missing_value": "tp=-1.0,-2.0"}
    assert describe(make(stored), given) == stored
