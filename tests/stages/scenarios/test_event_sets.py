"""Scenarios from a range of periods, each with its frequency."""

import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import xlift
from tests import gaussian
from xlift import XliftError
from xlift.core.normal import from_normal, to_normal
from xlift.core.risk.declustering import spells
from xlift.core.risk.distribution import Counting, GaussianTail
from xlift.core.risk.draws import drawing


@pytest.fixture(scope="module")
def stations():
    rng = np.random.default_rng(0)
    values = gaussian(0.6, n_days=20_000, side=3).stack(station=["y", "x"], create_index=False)
    places = {name: ("station", rng.random(9)) for name in ("lon", "lat")}
    values = values.assign_attrs(units="degC")
    return values.drop_vars(["y", "x"]).assign_coords(places).where(rng.random((20_000, 9)) > 0.03)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("size", "longest"), [(400, np.inf), (137, np.inf), (400, 500)])
def test_stratified_frequencies_add_up_to_the_rate_of_each_period(seed, size, longest):
    draws = drawing((1, longest), True, seed)
    periods = np.array([draws.period(index, None) for index in range(size)])
    frequencies = draws.frequencies(size)
    assert frequencies.sum() == pytest.approx(1 - 1 / longest)
    for period in 2, 10, 100:
        beyond = frequencies[periods > period].sum()
        assert beyond == pytest.approx(1 / period - 1 / longest, rel=0.1)
    assert (periods > 100).mean() > 0.2


def test_stations_get_whole_scenarios_from_many_events(stations):
    settings = {"risk": "mean", "risk_scale": "physical", "stratified": True, "seed": 1}
    result = stations.extremes.simulate(return_period="1-inf", n_realizations=100, **settings)
    assert result["heat"].notnull().all()
    assert np.unique(result["parent"]).size >= 30
    np.testing.assert_allclose(result["heat"].mean("station"), result["risk"], rtol=1e-9)
    for period in 2, 100:
        level = stats.norm(0, np.sqrt(0.6 + 0.4 / 9)).isf(1 / 365.25 / period)
        assert 0.4 < result["frequency"][result["risk"] > level].sum() * period < 2.5


@pytest.mark.parametrize("stratified", [False, True])
def test_adding_scenarios_to_a_store_keeps_the_frequencies_right(stations, tmp_path, stratified):
    settings = {"return_period": "2-inf", "stratified": stratified, "seed": 1}
    for size in 10, 35:
        stored = xlift.run(stations[:1500], tmp_path / "run.zarr", n_realizations=size, **settings)
        assert float(stored["scenarios"]["frequency"].sum()) == pytest.approx(0.5)
    direct = stations[:1500].extremes.simulate(n_realizations=35, **settings)
    for name in "frequency", "return_period":
        np.testing.assert_allclose(stored["scenarios"][name], direct[name])


def test_one_period_has_no_frequency(stations):
    assert "frequency" not in stations.extremes.simulate(return_period=10, n_realizations=1)
    with pytest.raises(XliftError, match="spreads a range"):
        stations.extremes.simulate(return_period=10, stratified=True)


def runs_past(values, level):
    above = np.flatnonzero(values > level)
    return 1 + np.count_nonzero(np.diff(above) > 3)


@pytest.mark.parametrize("memory", [0, 0.85])
def test_a_period_of_spells_is_the_time_between_runs_past_its_level(memory):
    noise = np.random.default_rng(0).standard_normal(1_220_000)
    series = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
    laws = [
        GaussianTail.estimate(from_normal(part), np.arange(3660), Counting(122, 0.05, gap=3))
        for part in series[: 30 * 3660].reshape(30, -1)
    ]
    for period in 1, 10, 100:
        level = np.median([to_normal(law.level(period)) for law in laws])
        assert 10_000 / runs_past(series, level) == pytest.approx(period, rel=0.3)
        assert laws[0].period(laws[0].level(period)) == pytest.approx(period)


def test_each_run_has_one_peak_and_a_gap_in_the_calendar_ends_it():
    rng = np.random.default_rng(0)
    values, day = rng.random(500), np.arange(500) + 100 * (np.arange(500) // 50)
    calendar = np.zeros(day[-1] + 1)
    calendar[day] = values
    assert np.count_nonzero(values[spells(values, day, 3, 0.8)] > 0.8) == runs_past(calendar, 0.8)


def test_weather_that_lasts_three_days_has_three_times_the_period_in_spells():
    values = gaussian(0.6, n_days=1500, side=3)
    slow = values.isel(time=np.arange(4500) // 3)
    slow["time"] = xr.date_range("2000", periods=4500)
    days, runs = (slow.extremes.return_period(counting=what) for what in ("days", "spells"))
    assert (days.attrs["counting"], runs.attrs["counting"]) == ("days", "spells")
    ratio, period = runs["return_period"] / days["return_period"], days["return_period"]
    np.testing.assert_allclose(ratio[(period > 0.03) & (period < 0.07)], 3, rtol=0.3)
    assert (ratio[period > 0.07] > 1.5).all()  # beyond, spells are taken to shorten
    with pytest.raises(XliftError, match="a spell every"):
        slow.extremes.lift(return_period=0.01, counting="spells")
