import warnings

import numpy as np
import pytest
import xarray as xr

from tests.ensembles import persistent, summer_days
from xlift.data.record import Record
from xlift.settings import make

SHAPE = 8, 12, 92  # members, seasons, days


def noise(seed, shape=SHAPE):
    return persistent(np.random.default_rng(seed), shape)


def said(values):
    coords = {"member": np.arange(len(values)), "time": summer_days(values.shape[1])}
    array = xr.DataArray(values.reshape(len(values), -1), coords)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return Record.of(array, make({})).remarks.get("xlift_warnings", "")


@pytest.mark.parametrize(
    "change",
    [
        lambda x: x,
        lambda x: x + 3 * np.sin(np.arange(92) / 30) + 0.2 * np.arange(12)[:, None],
        lambda x: np.round(np.maximum(x - 1, 0), 1),
        lambda x: np.where(np.arange(92) < 3 * np.arange(8)[:, None, None], np.nan, x),
        lambda x: x[:2, :1],
    ],
    ids=["plain", "season and trend", "mostly dry", "lagged starts", "two short"],
)
def test_independent_members_raise_no_doubt(change):
    assert [said(change(noise(seed))) for seed in range(3)] == [""] * 3


def test_copies_are_named():
    values = noise(0)
    values[5] = values[2]
    assert "2 and 5 hold the same values" in said(values)


def test_members_of_a_reanalysis_follow_the_same_weather():
    assert "correlation of 0.80" in said(2 * noise(1, SHAPE[1:]) + noise(0))


@pytest.mark.parametrize("n_seasons", [1, 12])
def test_a_forecasts_first_days_are_counted(n_seasons):
    shape = 30, n_seasons, 92
    values = np.where(
        np.arange(92) < 6, noise(1, shape[1:]) + 0.1 * noise(2, shape), noise(0, shape)
    )
    assert int(said(values).partition("share about ")[2][:2]) == pytest.approx(6, abs=1)


def test_a_shared_signal_is_measured():
    values, signal = noise(0, (8, 60, 92)), np.tile([1, -1], 30)[:, None]
    words = said(values + values.mean(axis=2).std() * signal)
    assert float(words.partition("they share ")[2][:2]) == pytest.approx(50, abs=10)


def test_a_biased_member_is_named():
    assert "the mean of 3 lies" in said(noise(0) + (np.arange(8) == 3)[:, None, None])
