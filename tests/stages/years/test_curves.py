import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import xlift
from tests import truth
from xlift import XliftError, XliftWarning
from xlift.core.risk.annual import AnnualCurve, Grouping
from xlift.stages.years.sources import source_seasons


@pytest.fixture(scope="module")
def years():
    return truth.record("pr", 10).extremes.simulate_years(n_years=500, seed=1).compute()


@pytest.fixture(scope="module")
def events(years):
    return years.extremes.catalogue(threshold=80)


def damage(rain):
    return ((rain - 80).clip(0) ** 2).sum(["y", "x"]).rename("loss")


def test_a_level_is_reached_in_one_year_of_its_period_and_the_tail_mean_lies_beyond(years):
    values = np.random.default_rng(0).permutation(500) + 1
    with pytest.warns(XliftWarning, match="from 200 years on .* NaN beyond 500"):
        curve = years.extremes.exceedance_curve(values, return_periods=[1, 10, 200, 1000])
    np.testing.assert_array_equal(curve["return_level"], [1, 451, 498, np.nan])
    beyond = [250.5, 475.5, (500 + 499 + 498 / 2) / 2.5, np.nan]
    np.testing.assert_allclose(curve["tail_mean"], beyond)
    np.testing.assert_allclose(curve["value_return_period"], 500 / (501 - values))
    assert curve["too_thin"].values.tolist() == [False, False, True, True]


@pytest.mark.parametrize("annual", ["max", "sum"])
def test_days_years_and_events_give_one_curve_with_one_interval(years, events, annual):
    daily = damage(years["pr"])
    names = ["return_level", "return_level_lower", "return_level_upper", "tail_mean", "value"]
    direct = years.extremes.exceedance_curve(getattr(daily.astype(float), annual)("time"))
    by_day = years.extremes.exceedance_curve(daily, annual=annual)
    by_event = events.extremes.exceedance_curve(damage(events["pr"]), annual=annual)
    assert (direct["value"] == 0).any()
    xr.testing.assert_allclose(by_day[names], direct[names])
    xr.testing.assert_allclose(by_event[names], direct[names])
    assert by_event["annual_mean"] == pytest.approx(daily.sum().item() / 500, rel=1e-5)
    assert (direct["return_level_lower"] <= direct["return_level"]).all()
    assert (direct["return_level"] < direct["return_level_upper"])[-3:].all()


def test_a_loss_table_is_matched_by_label_and_absent_events_count_only_when_told(events):
    loss = damage(events["pr"]).to_series()
    large = loss[loss > 100].sample(frac=1, random_state=0)
    table = pd.DataFrame(
        {"EventId": large.index, "year": large.index // 1000, "loss": large.values}
    )
    with pytest.raises(XliftError, match="absent_as_zero=True"):
        events.extremes.exceedance_curve(table)
    found = events.extremes.exceedance_curve(table, annual="sum", absent_as_zero=True)
    expected = table.groupby("year")["loss"].sum().reindex(range(500), fill_value=0)
    np.testing.assert_allclose(found["value"].squeeze(), expected, rtol=1e-6)
    assert f"{loss.size - large.size:,} of the {loss.size:,} events" in found.attrs["xlift_notes"]
    for wrong, words in [
        (table.assign(EventId=table["EventId"] + 500), "no event is labelled"),
        (pd.concat([table, table]), "some labels repeat"),
        (large.to_numpy(), "absent_as_zero needs labels"),
        (-large, "must not be negative"),
    ]:
        with pytest.raises(XliftError, match=words):
            events.extremes.exceedance_curve(wrong, absent_as_zero=True)


def test_scenarios_take_a_sparse_table_and_give_the_mean_beyond_a_period():
    periods = 1 / np.linspace(0.95, 0.05, 10)
    scenarios = xr.Dataset(
        {"return_period": ("realization", periods), "frequency": ("realization", [0.1] * 10)},
        {"realization": np.arange(10)},
        {"return_period": [1, 0]},
    )
    table = pd.DataFrame({"realization": [9, 7, 8], "loss": [90.0, 10, 30]})
    curve = scenarios.extremes.exceedance_curve(table, return_periods=[2, 4], absent_as_zero=True)
    np.testing.assert_allclose(curve["tail_mean"].squeeze(), [130 / 5, (90 + 30 + 5) / 2.5])
    with pytest.raises(XliftError, match="need synthetic years"):
        scenarios.extremes.exceedance_curve(table, annual="sum")


def test_durations_give_each_years_deepest_window_and_its_date(years):
    basin = years.chunk(realization=100).extremes.area_mean(region=(0, 0, 9000, 9000))
    curve = basin.extremes.exceedance_curve("pr", durations=[1, 5]).isel(region=0)
    rain = basin["pr"].isel(region=0).compute()
    for days in 1, 5:
        totals = rain.rolling(time=days).sum().shift(time=1 - days)
        found = curve.sel(duration=days)
        np.testing.assert_allclose(found["value"], totals.max("time"), rtol=1e-4)
        at_date = totals.sel(time=found["value_date"])
        np.testing.assert_allclose(at_date, found["value"], rtol=1e-4)
    flux = (rain / 86400).assign_attrs(units="kg m-2 s-1")
    depth = years.extremes.exceedance_curve(flux, durations=[1, 5])["return_level"]
    assert depth.attrs["units"] == "mm"
    np.testing.assert_allclose(depth, curve["return_level"], rtol=1e-5)


def test_a_cold_spell_is_the_lowest_mean_of_its_days():
    years = truth.record("tmax", 5, side=2).extremes.simulate_years(n_years=100, tail="lower")
    cell = years["tmax"][..., 0, 0].compute()
    curve = years.extremes.exceedance_curve(cell, durations=3, return_periods=10).squeeze()
    coldest = np.sort(cell.rolling(time=3).mean().min("time"))
    assert curve["return_level"] == pytest.approx(coldest[9], abs=1e-3)
    assert curve["return_level_lower"] < curve["return_level"] < curve["return_level_upper"]


@pytest.mark.parametrize("n_years", [2000, 100_000])
def test_the_margins_interval_is_the_spread_of_their_sets_at_any_number_of_years(n_years):
    """Each set shifts a Gumbel distribution, and so its levels, by a known amount."""
    draws = np.arange(n_years) // 25 % 20
    shifts = 0.5 * stats.norm.ppf((np.arange(20) + 0.5) / 20)
    values = shifts[draws] + np.random.default_rng(0).gumbel(size=n_years)
    lower, upper = AnnualCurve(values, (Grouping.of_margins(draws),)).level_interval(20, 0.9)
    assert upper - lower == pytest.approx(2 * 1.645 * shifts.std(), rel=0.25)


def test_monte_carlo_noise_alone_gives_an_interval_that_closes():
    rng = np.random.default_rng(0)
    draws, values = np.arange(100_000) // 25 % 20, rng.gumbel(size=100_000)
    groupings = Grouping.of_margins(draws), Grouping.of_seasons(rng.integers(30, size=(100_000, 3)))
    lower, upper = AnnualCurve(values, groupings).level_interval(100, 0.9)
    assert lower < stats.gumbel_r.isf(0.01) < upper < lower + 0.3


def test_the_seasons_variance_is_that_of_a_bayesian_bootstrap():
    rng = np.random.default_rng(0)
    seasons = np.argsort(rng.random((20_000, 100)))[:, :3]
    values = rng.normal(size=100)[seasons].sum(axis=1) + rng.normal(size=20_000)
    weights = (rng.exponential(size=100)[seasons].prod(axis=1) for _ in range(400))
    resampled = np.std([np.average(values, weights=each) for each in weights])
    variance = Grouping.of_seasons(seasons).between_variance(values - values.mean())
    assert np.sqrt(variance) == pytest.approx(resampled, rel=0.1)


def test_a_winter_is_one_season_across_the_new_year():
    days = xr.date_range("2001-01-01", "2007-12-31")
    days = days[days.month.isin([12, 1, 2])]
    values = np.random.default_rng(0).normal(size=(days.size, 2))
    record = xr.DataArray(values, {"time": days}, ("time", "cell"), "t")
    years = record.extremes.simulate_years(n_years=50, seed=1)
    dates = years["source_date"].compute().dt
    winters = (dates.year - (dates.month < 12)).values
    for found, every in zip(source_seasons(years).values, winters, strict=True):
        assert set(found) <= set(every)
        assert (found[0], found[-1]) == (every[0], every[-1])


def test_each_members_seasons_count_apart():
    members = [truth.record("pr", 4, seed, side=2) for seed in range(2)]
    record = xr.concat(members, pd.Index(["a", "b"], name="member"))
    years = record.extremes.simulate_years(member="member", n_years=50, seed=1)
    assert np.unique(source_seasons(years)).size == 8


def test_an_interval_says_what_it_leaves_out(years):
    peak = years["pr"].max(["time", "y", "x"])
    for name, words in ("margins_draw", "margins' uncertainty"), ("source_date", "sampling error"):
        with pytest.warns(XliftWarning, match=f"leaves out .*{words}"):
            years.drop_vars(name).extremes.exceedance_curve(peak)


def test_bad_requests_are_refused(years, events):
    daily = years["pr"][..., 0, 0]
    for data, values, asked, words in [
        (years, daily, {"return_periods": 0.5}, "no period under 1 year"),
        (years, daily, {"annual": "mean"}, "annual must be one of"),
        (years, daily, {"confidence": 90}, "confidence must be"),
        (years, daily, {"durations": 1.5}, "whole numbers of days"),
        (years, daily, {"durations": 123}, "longer than these years"),
        (years, daily[:, ::2], {"durations": 2}, "consecutive days"),
        (years, daily.max("time"), {"durations": 2}, "a value for each day"),
        (years, daily.max("time"), {"annual": "sum"}, "one a year already"),
        (years, daily.where(daily < 100), {}, "NaN or infinite"),
        (events.isel(realization=slice(9)), "frequency", {}, "no longer lists"),
    ]:
        with pytest.raises(XliftError, match=words):
            data.extremes.exceedance_curve(values, **asked)


def test_the_plots_show_the_intervals(years):
    daily = years["pr"][..., 0, 0]
    for asked, n_bands in ({}, 1), ({"durations": [1, 3]}, 2):
        curve = years.extremes.exceedance_curve(daily, confidence=0.8, **asked)
        figure = xlift.plot.exceedance_curve(curve)
        [panel] = figure.axes
        heights = np.concatenate([band.get_paths()[0].vertices[:, 1] for band in panel.collections])
        assert len(panel.collections) == n_bands
        assert heights.max() == curve["return_level_upper"].max()
        assert heights.min() == curve["return_level_lower"].min()
        assert "80% interval" in [text.get_text() for text in figure.legends[0].get_texts()]
