import dask.array
import numpy as np
import pytest
import xarray as xr

from tests import never_computes
from xlift import XliftError
from xlift.data import values
from xlift.data.values import checked

RNG = np.random.default_rng(0)
SHAPE = (6, 4000)
INCHES = ((RNG.random(SHAPE) < 0.35) * RNG.gamma(0.7, 0.45, SHAPE)).round(2)
RAIN = ((RNG.random(SHAPE) < 0.35) * RNG.pareto(4, SHAPE) * 40).round(1)
HEAT = (RNG.normal(12, 4, SHAPE) + 12 * np.sin(np.arange(4000) / 58)).round(1)
OFTEN = (2, slice(100, None, 700))


def holding(data, value, where=OFTEN):
    data = data.copy()
    data[where] = value
    return data


def verdicts(data):
    """What is said of the same values in memory, in another order, and in several chunkings."""
    with never_computes():
        lazy = [checked(dask.array.from_array(data, c), "v", 1) for c in [(1, -1), (4, 900)]]
    found = set()
    for work in (
        lambda: checked(data, "v", 1),
        lambda: checked(data.T, "v", 0).T,
        *(array.compute for array in lazy),
    ):
        try:
            np.testing.assert_array_equal(work(), data)
            found.add(None)
        except XliftError as error:
            found.add(str(error).partition("missing_value=")[2].removesuffix("."))
    return found


CODES = {
    "99.99": holding(INCHES, 99.99).astype("f4"),
    "-99": holding(HEAT, -99, (0, 5)),
    "99.9": holding(HEAT, 99.9, (slice(None), 5)),
    "-9": holding(RAIN, -9),
    "999.9": holding(RAIN, 999.9),
    "123.4": holding(HEAT, 123.4),
    "0": holding(HEAT + 273.15, 0),
    "1e+10": holding(HEAT, 1e10, (0, 5)),
    "-999,-88": holding(holding(HEAT, -88), -999, (0, 5)),
}
DATA = {
    "dry days below a wet threshold": np.where(RAIN > 0, RAIN + 1, 0),
    "saturated air": np.minimum(HEAT * 3 + 40, 100),
    "a frozen sea": np.where(HEAT > 0.5, HEAT + RNG.random(SHAPE), -1.8),
    "a gauge that overflows": np.minimum(RAIN, 99.9),
    "unlimited visibility": np.where(HEAT > 20, 9999, (HEAT.clip(0) * 4).round() * 100),
    "a storm over all cells": holding(RAIN, 4 * RAIN.max(), (slice(None), slice(7, 9))),
    "a storm that happens to be nines": holding(INCHES, 9.99, (0, 5)),
    "a storm in a repeated record": np.tile(holding(RAIN, 3 * RAIN.max(), (0, 5))[:, :800], 5),
    "scores of a desert": np.where(RAIN > 30, -RNG.random(SHAPE) / 20, -1),
    "a pressure of 999": holding(HEAT + 1013, 999),
    "nothing": np.full(SHAPE, np.nan),
}


@pytest.mark.parametrize("code", CODES)
def test_a_code_is_named_whatever_the_chunks(code):
    assert verdicts(CODES[code]) == {code}


@pytest.mark.parametrize("case", DATA)
def test_limits_and_storms_are_data_whatever_the_chunks(case):
    assert verdicts(DATA[case]) == {None}


def test_a_chunk_is_not_judged_alone():
    assert checked(dask.array.from_array(np.arange(990.0, 1010), 1), "v").sum().compute() == 19990


def test_a_large_record_streams_by_and_is_still_refused(monkeypatch):
    monkeypatch.setattr(values, "MAX_HELD_BYTES", 0)
    assert verdicts(CODES["99.99"]) == {"99.99"}
    lazy = checked(dask.array.from_array(CODES["99.99"], (2, 1000)), "v", 1)
    np.testing.assert_array_equal(lazy[:2, :1000], CODES["99.99"][:2, :1000])


def test_no_real_station_holds_a_code(real_data):
    for path in real_data.glob("aemet*.nc"):
        [array] = xr.load_dataset(path).data_vars.values()
        for series in array.values.T:
            assert checked(series, path.name, 0) is series
