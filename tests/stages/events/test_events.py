import numpy as np
import pytest
import xarray as xr

from tests import grid, smooth_noise
from xlift import XliftError, XliftWarning


@pytest.fixture
def noise():
    return grid(smooth_noise((730, 5, 6), np.random.default_rng(0)))


def test_events_are_the_days_with_the_highest_median(heat, margins):
    events = heat.extremes.events("tmax", margins=margins, separation=1)
    pareto = -1 / heat.extremes.standardize("tmax", margins=margins)
    expected = pareto.time[np.argsort(-pareto.median(["y", "x"]).values)[:6]]
    assert np.array_equal(events.time, expected)
    np.testing.assert_array_equal(events["tmax"], heat["tmax"].sel(time=expected))
    assert events["tmax"].attrs["units"] == "degC"


def test_the_end_of_a_summer_is_not_next_to_the_start_of_the_next(heat):
    record = heat["tmax"].copy()
    for day, boost in ("2010-09-29", 25), ("2010-09-30", 27), ("2011-06-01", 26):
        record.loc[day] += boost
    dates = record.extremes.events(n_events=3, separation=5).time.dt.strftime("%F").values
    assert "2011-06-01" in dates
    assert len({"2010-09-29", "2010-09-30"} & set(dates)) == 1


def test_above_takes_all_events_past_a_level(heat, margins):
    many = heat.extremes.events("tmax", margins=margins, n_events=40)
    above = heat.extremes.events("tmax", margins=margins, min_return_period=0.5)
    assert 1 < above.sizes["event"] == (many["return_period"] > 0.5).sum() < 40
    with pytest.raises(XliftError, match="the longest is"):
        heat.extremes.events("tmax", margins=margins, min_return_period=1e6)


def test_a_day_with_few_cells_does_not_win(noise):
    noise[100] = np.nan
    noise[100, 0, :2] = 9
    assert noise.time.values[100] not in noise.extremes.events().time.values
    assert noise.time[100] == noise.extremes.events(min_coverage=0.01).time[0]


def test_rates_follow_the_days_observed(noise):
    """Whole missing days count as absent: they neither dilute nor shorten the year."""
    gappy = noise.where(noise.time.dt.day > 10)
    # The regional model's jackknife cuts the two into slightly different blocks.
    for pool, tolerance in (0, 1e-7), ("auto", 0.01):
        with pytest.warns(XliftWarning, match="lack too many cells"):
            blank = gappy.extremes.events(pool=pool)
        dropped = gappy.dropna("time", how="all").extremes.events(pool=pool)
        np.testing.assert_allclose(blank["return_period"], dropped["return_period"], rtol=tolerance)


def test_a_site_or_a_region_decides_the_risk(noise):
    at_site = noise.extremes.events(site={"x": 8100, "y": 16000}, n_events=1)
    assert at_site.time == noise.sel(x=8000, y=16000).idxmax()
    by_mask = noise.extremes.events(region=noise.x < 10_000, pool=0)
    by_box = noise.extremes.events(region=(0, 0, 9000, 40_000), pool=0)
    alone = noise.isel(x=[0, 1]).extremes.events(pool=0)
    np.testing.assert_allclose(by_mask["return_period"], alone["return_period"])
    np.testing.assert_allclose(by_box["return_period"], alone["return_period"])


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"site": {"x": 9e5, "y": 0}}, "no cell at or near"),
        ({"site": {"x": 0}}, "both coordinates"),
        ({"site": {"depth": 0}}, "have only"),
        ({"region": (1e6, 1e6, 2e6, 2e6)}, "No cell is left"),
        ({"region": xr.DataArray(np.ones((2, 2)), dims=("y", "x"))}, "another grid"),
        ({"weights": xr.DataArray(-np.ones(6), dims="x")}, "not negative"),
        ({"region": xr.DataArray(np.arange(6), dims="x")}, "True and False"),
    ],
)
def test_bad_places_are_refused(noise, settings, words):
    with pytest.raises(XliftError, match=words):
        noise.extremes.events(**settings)


def test_areas_shrink_with_the_cosine_of_latitude(noise):
    globe = noise.rename(y="lat", x="lon").assign_coords(
        lat=[80, 70, 60, 50, 40], lon=np.arange(6.0)
    )
    by_area = globe.extremes.events(risk="mean", weights="area")
    by_cosine = globe.extremes.events(risk="mean", weights=np.cos(np.radians(globe.lat)))
    np.testing.assert_allclose(by_area["risk"], by_cosine["risk"], rtol=1e-6)
    assert not np.allclose(by_area["risk"], globe.extremes.events(risk="mean")["risk"], rtol=1e-2)


def test_the_t_year_level_is_passed_at_the_right_rate():
    """Four independent groups of equal cells: the maximum has θ = 4, and the median θ near 0."""
    rng = np.random.default_rng(0)

    def record(days):
        return grid(rng.exponential(size=(days, 2, 2)).repeat(2, axis=1), "1700-01-01", units="1")

    past, future = record(15_000), record(60_000)
    assert past.extremes.extremal_coefficient(risk="max")["extremal_coefficient"] == pytest.approx(
        4, rel=0.1
    )
    periods = past.extremes.return_period(risk="max", field=future)["return_period"]
    assert (periods > 1).sum() == pytest.approx(60_000 / 365.25, rel=0.25)


def test_episodes_are_consecutive_days_that_neither_overlap_nor_cross_gaps(heat, margins):
    episodes = heat.extremes.events("tmax", margins=margins, duration=3, n_events=60, separation=1)
    assert episodes["tmax"].dims == ("event", "day", "y", "x")
    days = episodes.time.values[:, None] + np.arange(3) * np.timedelta64(1, "D")
    assert np.unique(days).size == days.size
    np.testing.assert_array_equal(
        episodes["tmax"].values.reshape(180, 18, 18), heat["tmax"].sel(time=days.ravel())
    )
    np.testing.assert_allclose(
        episodes["risk"], -1 / (-1 / episodes["uniform"]).median(["day", "y", "x"])
    )


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 97, "x": 5}, {"y": 2}])
@pytest.mark.parametrize("duration", [1, 4])
def test_chunked_equals_eager(noise, chunks, duration, monkeypatch):
    monkeypatch.setattr("xlift.data.record.CHUNK_VALUES", 2000)
    noise = noise[:200]
    lazy = noise.chunk(chunks).extremes.lift(return_period=5, duration=duration)
    assert lazy["heat"].chunks is not None
    xr.testing.assert_identical(
        lazy.compute(), noise.extremes.lift(return_period=5, duration=duration)
    )


def test_replicates_along_any_dimension_count_their_own_periods(noise):
    members = noise.drop_vars("time").rename(time="member")
    events = members.extremes.events(dim="member", estimator="mle")
    assert events["return_period"].attrs["units"] == "replicates"
    by_days = noise.extremes.events(separation=1, estimator="mle")
    np.testing.assert_allclose(events["return_period"], by_days["return_period"] * 365.25)
    with pytest.raises(XliftError, match="Give dim"):
        members.extremes.events()


def test_one_large_field_is_cut_into_blocks():
    field = grid(smooth_noise((1, 163, 160), np.random.default_rng(0)))[0]
    field[16:24, 8:16] += 3
    events = field.extremes.events(blocks=8)
    assert events["block"][0] == 2 * 20 + 1
    np.testing.assert_array_equal(events["heat"][0], field[16:24, 8:16])
    assert "480 cells" in events.attrs["xlift_notes"]
    scenarios = field.extremes.simulate(blocks=8, return_period=5000, n_realizations=2, seed=1)
    assert scenarios["heat"].shape == (2, 8, 8)


@pytest.mark.parametrize("method", ["events", "return_level"])
def test_a_season_that_the_dates_overstate_is_not_passed_over(method):
    years = grid(smooth_noise((1461, 2, 2), np.random.default_rng(0)))
    summer = years.time.dt.month.isin([6, 7, 8, 9])

    def call(data, **settings):
        return getattr(data.extremes, method)(estimator="moment", **settings)

    with pytest.raises(XliftError, match="365.25 days of the year, but only 122"):
        call(years.where(summer))
    xr.testing.assert_allclose(call(years.where(summer), days_per_year=122), call(years[summer]))
    stray = years[summer | ((years.time.dt.year == 2002) & (years.time.dt.month == 5))]
    with pytest.warns(XliftWarning, match="as 153 days, but only 122"):
        call(stray)
    assert "days_per_year" not in call(years[200:900]).attrs.get("xlift_warnings", "")


def test_episodes_are_counted_over_the_days_on_which_one_could_be_seen(noise):
    """Of each nine days, four are in a row, and the other two stand alone."""
    gappy = noise[:729][np.tile([1, 1, 1, 1, 0, 1, 0, 1, 0], 81) > 0]
    with pytest.warns(XliftWarning, match="Gaps cut"):
        events = gappy.extremes.events(duration=3, estimator="moment")
    assert events.attrs["days_observed"] == 4 * 81


def test_a_field_that_runs_the_other_way_is_refused_under_any_name(noise):
    latitude = (noise.y / 1e5 + noise.x / 1e6).variable
    data = noise.drop_vars(["x", "y"]).assign_coords(lat=latitude)
    region = (data["lat"] > 0.2).rename(lat="latitude")
    with pytest.raises(XliftError, match="its lat values differ"):
        data.extremes.events(region=region[::-1])
    with pytest.raises(XliftError, match="its y values run opposite"):
        noise.extremes.events(weights=noise.y[::-1])
    weights = noise[0] ** 2
    xr.testing.assert_equal(*(noise.extremes.events(weights=w) for w in (weights, weights.T)))
