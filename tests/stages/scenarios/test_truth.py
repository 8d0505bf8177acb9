"""Scenarios against worlds whose rare events are known in closed form.

These are small guards. `python -m benchmarks.lifting` makes the long comparisons.
"""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xlift
from tests import gaussian, grid, smooth_noise

DAYS = 365.25
SITE = {"x": 16_000, "y": 16_000}


@pytest.fixture(scope="module")
def smooth():
    """Standard normal cells, with the correlation exp(-h² / 16) around a torus."""
    return grid(smooth_noise((5000, 12, 12), np.random.default_rng(0)))


@pytest.fixture(scope="module")
def simulate(smooth):
    usual = {"margins": smooth.extremes.fit(), "return_period": 50, "seed": 1}
    return lambda **settings: smooth.extremes.simulate(**usual | settings)


@pytest.mark.parametrize(
    ("lifting", "low", "high"), [("conditional", 50, 200), ("pareto", 1e4, 1e30)]
)
def test_a_hundred_year_field_is_one_where_the_papers_is_far_rarer(lifting, low, high):
    """The median of 64 cells is their common part, and a little of their own."""
    record, deviation = gaussian(0.5, n_days=7000, side=8), np.sqrt(0.5 + 0.5 * np.pi / 2 / 64)
    fields = record.extremes.simulate(return_period=100, n_realizations=10, lifting=lifting, seed=1)
    true = 1 / DAYS / stats.norm(0, deviation).sf(fields["heat"].median(["y", "x"]))
    assert low < np.median(true) < high


def test_a_sites_heat_stays_at_the_site_and_fades_as_it_should(simulate):
    heat = simulate(site=SITE, n_realizations=90)["heat"]
    level = stats.norm.isf(1 / (50 * DAYS))
    np.testing.assert_allclose(heat.sel(SITE), level, rtol=0.1)
    apart = np.minimum(*(np.arange(12) - 2) * np.array([[1], [-1]]) % 12)
    correlation = np.exp(-(apart[:, None] ** 2 + apart**2) / 16)
    error = heat.mean("realization").values - level * correlation
    assert np.sqrt(np.mean(error**2)) < 0.35
    assert np.abs(error).max() < 0.8
    assert heat.std("realization").values[correlation < 0.1].mean() == pytest.approx(1, rel=0.2)


def test_a_coast_that_takes_no_part_in_heatwaves_stays_mild():
    record = gaussian(0.8, n_days=3000, side=8)
    record[:, :, :2] = np.random.default_rng(1).standard_normal((3000, 8, 2))
    heat = record.extremes.simulate(return_period=100, n_realizations=30, seed=1)["heat"]
    assert abs(heat[:, :, :2].mean()) < 0.5
    assert heat[:, :, 2:].mean("realization").min() > 3


def test_rain_spreads_from_its_edge_and_leaves_far_cells_dry(smooth):
    rain = (10 * np.maximum(smooth - 0.3, 0) ** 1.5).rename("pr").assign_attrs(units="mm")
    settings = {"margins": rain.extremes.fit(), "n_events": 30}
    before = rain.extremes.events(**settings)["pr"]
    lifted = rain.extremes.lift(return_period=100, **settings)
    wet, was_dry = lifted["pr"] > 0, before == 0
    beside = before.rolling(x=3, y=3, center=True, min_periods=1).max() > 0
    assert wet.where(was_dry & beside).mean() > 2 * wet.where(was_dry & ~beside).mean()
    xr.testing.assert_equal(wet.rename("uniform"), lifted["uniform"] > -1)
    again = rain.extremes.return_period(field=lifted["pr"], margins=settings["margins"])
    np.testing.assert_allclose(again["return_period"], 100, rtol=1e-6)


def test_each_scenario_names_its_day_and_the_days_take_turns(smooth, simulate):
    scenarios = simulate(n_realizations=80)
    events = smooth.extremes.events(n_events=40)  # one for every 122 days
    np.testing.assert_array_equal(np.bincount(scenarios["parent"]), [2] * 40)
    np.testing.assert_array_equal(
        scenarios["source_date"], events["time"][scenarios["parent"].values]
    )


def test_a_program_that_follows_the_sources_finds_them(smooth, simulate):
    with pytest.warns(xlift.XliftWarning, match="parents='wide'"):
        few = simulate(n_realizations=12, keep_sources=True)
    wide = simulate(n_realizations=12, keep_sources=True, parents="wide")
    xr.testing.assert_equal(wide["heat"], simulate(n_realizations=12)["heat"])
    for scenarios, more in (few, {}), (wide, {"n_events": 40}):
        lifted = smooth.extremes.lift(return_period=50, **more)["heat"].values.reshape(-1, 144)
        sources = lifted[scenarios["source_event"], scenarios["source_cell"]]
        assert (scenarios["source_event"] == scenarios["parent"]).all()
        assert np.corrcoef(sources.ravel(), scenarios["heat"].values.ravel())[0, 1] > 0.85


def test_an_event_lifted_to_its_own_period_is_itself(smooth):
    event = smooth.extremes.events(n_events=1)
    lifted = smooth.extremes.lift(n_events=1, return_period=event["return_period"].item())
    np.testing.assert_allclose(lifted["heat"], event["heat"], atol=1e-6)


def test_an_event_that_is_mostly_holes_is_no_parent(smooth):
    strongest = smooth.sel(SITE).idxmax()
    holed = smooth.where((smooth.time != strongest) | (smooth.x == SITE["x"]))
    scenarios = holed.extremes.simulate(return_period=50, site=SITE, n_events=3, n_realizations=4)
    assert set(scenarios["parent"].values) == {1, 2}


def test_learning_reads_the_record_no_more_often_than_the_papers_method(smooth, monkeypatch):
    monkeypatch.setattr("xlift.model.answers.KEPT_IN_MEMORY", 0)
    read = []

    def reading(block):
        read.append(block.size)
        return block

    lazy = smooth[:1500].chunk(time=250)
    lazy = lazy.copy(data=lazy.data.map_blocks(reading, meta=lazy.data._meta))
    lazy.extremes.simulate(return_period=50, n_realizations=2).compute()
    assert sum(read) == 3 * lazy.size  # for the margins, the risk and the strong days
