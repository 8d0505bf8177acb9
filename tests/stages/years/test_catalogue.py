import itertools

import numpy as np
import pytest
import xarray as xr

from tests import truth
from xlift import XliftError, XliftWarning
from xlift.core.years.windows import window_starts


@pytest.fixture(scope="module")
def lazy():
    return truth.record("pr", 8).extremes.simulate_years(n_years=100, seed=1)


@pytest.fixture(scope="module")
def years(lazy):
    return lazy.compute()


def test_the_windows_are_the_best_of_all_that_do_not_overlap():
    rng = np.random.default_rng(0)
    severity = rng.exponential(size=(30, 11)) ** 3 * (rng.random((30, 11)) < 0.6)
    choices = [
        starts
        for count in range(4)
        for starts in itertools.combinations(range(9), count)
        if (np.diff(starts) >= 3).all()
    ]
    for days, found in zip(severity, window_starts(severity, 3), strict=True):
        worth = {starts: sum(days[s : s + 3].sum() ** 1.5 for s in starts) for starts in choices}
        assert worth[tuple(np.flatnonzero(found))] == pytest.approx(max(worth.values()), rel=1e-3)


def test_events_of_one_day_are_exactly_the_days_on_which_a_cell_passes(years):
    events = years.extremes.catalogue(threshold=60)
    extreme = (years["pr"] > 60).any(["y", "x"]).values
    np.testing.assert_array_equal(events["pr"], years["pr"].values[extreme])
    assert events["frequency"].sum() == pytest.approx(extreme.sum() / 100)
    assert f"leaves out {1 - extreme.mean():.0%} of the days" in events.attrs["xlift_notes"]


def test_an_event_holds_the_days_of_its_year_and_date_and_no_day_counts_twice(lazy, years):
    events = lazy.extremes.catalogue("pr", duration=3)
    assert events["pr"].chunks
    events = events.compute()
    days = events["date"] + events["day"] * np.timedelta64(1, "D")
    same = years.sel(realization=events["year"].variable, time=days.variable)
    np.testing.assert_array_equal(events["pr"], same["pr"])
    np.testing.assert_array_equal(events["source_date"], same["source_date"][:, 0])
    assert np.diff(events["event"]).min() >= 3
    assert (events["pr"] > years["event_threshold"]).any(["day", "y", "x"]).all()

    def loss(rain):
        return ((rain - years["event_threshold"]).clip(0) ** 2).sum().item()

    assert 0.99 < loss(events["pr"]) / loss(years["pr"]) <= 1 + 1e-6


def test_a_years_events_depend_neither_on_the_chunks_nor_on_the_other_years(years, tmp_path):
    whole = years.extremes.catalogue(duration=4).drop_vars("frequency")
    some = years.isel(realization=slice(30, 41)).chunk(realization=3, time=50, x=2)
    found = some.extremes.catalogue(duration=4).drop_vars("frequency")
    found.to_zarr(tmp_path / "events.zarr", consolidated=False)
    expected = whole.sel(event=slice(30_000, 41_000), realization=slice(30, 40))
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "events.zarr", consolidated=False), expected)


@pytest.mark.parametrize(
    "settings", [{}, {"tail": "lower"}, {"tail": "both"}, {"harmonics": 1, "tail": "lower"}]
)
def test_a_cell_passes_the_default_threshold_on_one_day_in_fifty(settings):
    heat = truth.record("tmax", 8, side=2)
    heat = heat + 8 * np.cos(2 * np.pi * (heat["time"].dt.dayofyear - 200) / 365)
    years = heat.rename("tmax").extremes.simulate_years(n_years=200, seed=1, **settings).compute()
    sign = -1 if settings.get("tail") == "lower" else 1
    extreme = sign * years["tmax"] > sign * years["event_threshold"]
    assert extreme.mean() == pytest.approx(0.02, rel=0.2)
    if settings.get("tail") == "both":
        cold = years["tmax"] < years["event_threshold_low"]
        assert cold.mean() == pytest.approx(0.02, rel=0.2)
        extreme |= cold
    assert years.extremes.catalogue().sizes["event"] == extreme.any(["y", "x"]).sum()


def test_companions_come_along_and_have_events_of_their_own_at_their_high_end():
    record = xr.merge([truth.record(name, 5, side=2) for name in ("tmax", "wind")])
    asked = {"companions": ["wind"], "tail": "lower", "n_years": 25, "seed": 1}
    years = record.extremes.simulate_years("tmax", **asked).compute()
    cold = (years["tmax"] < 18).any(["y", "x"]).values
    frosts = years.extremes.catalogue(threshold=18)
    np.testing.assert_array_equal(frosts["wind"], years["wind"].values[cold])
    gales = years.extremes.catalogue("wind", threshold=10)
    assert gales.sizes["event"] == (years["wind"] > 10).any(["y", "x"]).sum()


def test_replicates_are_years_of_one_day():
    fields = truth.labelled("wind", truth.student(3, 0).reshape(-1, 9), "storm")
    years = fields.extremes.simulate_years(dim="storm", n_years=300, seed=1).compute()
    events = years.extremes.catalogue(threshold=8)
    np.testing.assert_array_equal(events["year"], np.flatnonzero(years["wind"].max(["y", "x"]) > 8))


def test_a_threshold_that_nothing_passes_gives_no_events_and_says_so(lazy):
    with pytest.warns(XliftWarning, match="leaves out 100%"):
        events = lazy.extremes.catalogue(threshold=1e6)
    assert (events.sizes["event"], events.sizes["realization"]) == (0, 100)


def test_bad_requests_are_refused(years):
    for data, asked, words in [
        (truth.record("pr"), {}, "whole Dataset that simulate_years returned"),
        (years, {"duration": 200}, "these years have 122"),
        (years, {"threshold": "wet"}, "threshold must be a number"),
        (years.drop_vars("event_threshold"), {}, "carry no threshold for pr"),
        (years.isel(realization=0), {}, "no years along realization"),
        (years.isel(realization=[0, 0]), {}, "would count twice"),
    ]:
        with pytest.raises(XliftError, match=words):
            data.extremes.catalogue(**asked)
