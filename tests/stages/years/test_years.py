"""Synthetic years, against the record that they come from and against known truth."""

import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import xlift
from tests import grid, never_computes, smooth_noise, truth
from xlift import XliftError
from xlift.core.years import dependence, latent
from xlift.core.years.schedule import Schedule, match_years
from xlift.stages.years import simulating, tiles


def summers(values, name="tmax", units="degC"):
    return grid(values, name=name, units=units).assign_coords(time=truth.dates(len(values) // 122))


def persistent(n_years, side, seed=0, memory=0.7):
    noise = smooth_noise((n_years * 122, side, side), np.random.default_rng(seed), 1.5)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)


@pytest.fixture(scope="module")
def record():
    return summers(25 + 4 * persistent(20, 8))


@pytest.fixture(scope="module")
def model(record):
    return record.extremes.model()


@pytest.fixture(scope="module")
def years(model):
    return model.simulate_years(n_years=1000, seed=1).compute()


def test_each_cell_passes_its_return_levels_as_often_as_they_say(model):
    levels = model.return_level(return_periods=[1, 10, 100])["return_level"]
    years = model.simulate_years(n_years=5000, seed=1)["tmax"]
    rate = (years > levels).sum(["realization", "time"]).mean(["y", "x"]).compute() / 5000
    np.testing.assert_allclose(rate * levels["return_period"], 1, rtol=0.15)


def test_areas_and_spells_beyond_the_record_are_those_of_the_true_process(years):
    true = 25 + 4 * persistent(1000, 8, seed=1).reshape(1000, 122, 8, 8)

    def level(fields, side, days):
        means = fields[..., :side, :side].mean(axis=(-2, -1))
        spells = np.lib.stride_tricks.sliding_window_view(means, days, axis=1).mean(axis=-1)
        return np.quantile(spells.max(axis=1), 0.98) - 25

    for side, days in (4, 1), (8, 1), (4, 5):
        made = level(years["tmax"].values, side, days)
        assert made == pytest.approx(level(true, side, days), rel=0.1)


def test_persistence_and_roughness_are_the_records(record, years):
    made, observed = years["tmax"].values[:200], record.values.reshape(20, 122, 8, 8)
    for axis, lag in (1, 1), (1, 5), (2, 1), (3, 3):
        found, wanted = (
            np.var(x.swapaxes(0, axis)[lag:] - x.swapaxes(0, axis)[:-lag]) for x in (made, observed)
        )
        assert found == pytest.approx(wanted, rel=0.08)


def test_a_year_says_where_it_came_from_and_is_no_copy(record, years):
    anomalies = (record.values - 25).reshape(20, -1)
    for year in range(40):
        own, sources = years["tmax"][year].values - 25, years["source_date"][year]
        assert np.unique(sources.dt.year).size == 3
        assert np.corrcoef(own.ravel(), anomalies)[0, 1:].max() < 0.65
        assert np.corrcoef(own.ravel(), record.sel(time=sources).values.ravel())[0, 1] > 0.75


def test_sets_of_margins_differ_by_their_posterior(model, years):
    assert years["margins_draw"].groupby("margins_draw").count().values.tolist() == [50] * 20
    margins = model._fit.margins
    shapes = [simulating.plausible_margins(margins, n, 0).arrays["shape"] for n in range(20)]
    np.testing.assert_allclose(np.std(shapes, axis=0), margins.arrays["shape_sd"], rtol=0.05)


def test_a_year_depends_on_the_seed_and_its_index_alone(record, model, years, monkeypatch):
    monkeypatch.setattr(tiles, "TILE_CELLS", 12)
    for data in record, record.chunk(time=500, x=3):
        other = data.extremes.simulate_years(n_years=37, seed=1)
        assert other["tmax"].data.numblocks[2:] > (1, 1)
        xr.testing.assert_equal(other.compute(), years.isel(realization=slice(37)))
    assert not model.simulate_years(n_years=5, seed=2)["tmax"].equals(years["tmax"][:5])


def test_a_selection_computes_its_own_tiles_and_the_model_enters_the_graph_once(
    record, monkeypatch
):
    monkeypatch.setattr(tiles, "TILE_CELLS", 16)
    model, made, draw = record.extremes.model(), [], latent.draw_fields
    sizes = [len(pickle.dumps(model.simulate_years(n_years=n)["tmax"].data)) for n in (100, 10_000)]
    assert sizes[1] < 2 * sizes[0] < 4 * record.size + 400_000
    monkeypatch.setattr(latent, "draw_fields", lambda *given: made.append(1) or draw(*given))
    with never_computes():
        many = model.simulate_years(n_years=100_000, seed=1)["tmax"]
    many[99_999, :, 0, 0].compute()
    assert len(made) == 1


@pytest.mark.parametrize("threshold", [0, 1])
def test_rain_keeps_its_dry_days_and_its_spells(threshold):
    chance = stats.norm.sf(persistent(20, 6, memory=0.5))
    rain = summers(stats.gamma(0.8, scale=8).isf(np.minimum(chance / 0.35, 1)), "pr", "mm")
    years = rain.extremes.simulate_years(n_years=200, seed=1, dry_threshold=threshold)
    made, observed = years["pr"].values, rain.values.reshape(20, 122, 6, 6)
    assert ((made == 0) | (made > threshold)).all()
    for statistic in np.mean, lambda wet: np.mean(wet[:, 1:] & ~wet[:, :-1]):
        assert statistic(made > threshold) == pytest.approx(
            statistic(observed > threshold), rel=0.06
        )


def test_storms_that_keep_their_extent_get_a_scale_and_gaussian_ones_none():
    rng, fields = np.random.default_rng(0), persistent(30, 8, memory=0)
    student = fields / np.sqrt(rng.chisquare(4, (len(fields), 1, 1)) / 4)
    scores = stats.norm.ppf(stats.t(4).cdf(student))
    gaussian, stormy = (
        dependence.choose(x.reshape(30, 122, -1).astype("f4"), np.zeros((122, 64), "f4"))
        for x in (fields, scores)
    )
    assert gaussian.bandwidth >= 0.4
    assert gaussian.scale_sd < 0.08 < 0.2 < stormy.scale_sd


def test_every_observed_day_is_as_likely_as_any_other_and_joins_match():
    rng = np.random.default_rng(0)
    anomalies = 2 * rng.standard_normal((12, 1, 1)) + rng.standard_normal((12, 40, 5))
    successor = match_years(anomalies)
    means = anomalies.mean(axis=(1, 2))
    assert np.corrcoef(np.tile(means, 40), means[successor].ravel())[0, 1] > 0.5
    schedule = Schedule(successor, 0.3, 0.1, 0.5)
    draws = [schedule.draw(np.arange(25) + 25 * n, seed=1) for n in range(240)]
    uses = np.bincount(np.concatenate([draw.sources[:, 0] for draw in draws]).ravel())
    np.testing.assert_allclose(uses, 500, rtol=0.2)


def test_the_compiled_loop_is_the_equation_and_its_table_gives_normal_scores():
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((10 * 50, 4)) + np.tile(np.linspace(-1, 1, 50), 10)[:, None]
    anomalies = latent.split(latent.encode(scores), 50)
    schedule = Schedule(match_years(anomalies.values(50)), 0.4, 0.2, 0.3)
    draws = [schedule.draw(np.arange(25) + 25 * n, seed=1) for n in range(80)]
    knots, flat = latent.knots(6, 0.4, 0.2), anomalies.values(50).reshape(-1, 4)
    sources, weights, scale = draws[0]
    mixed = np.einsum("yj,yjdc->ydc", weights, flat[sources]) + anomalies.seasonal_mean(50)
    found = latent.draw_fields(anomalies, draws[0], np.tile(knots, (4, 1)))
    np.testing.assert_allclose(found, scale[..., None] * mixed, atol=1e-4)
    table = latent.normal_scores(anomalies, 50, 6, 0.4, 0.2).T
    normal = np.concatenate([latent.draw_fields(anomalies, draw, table) for draw in draws])
    levels = [0.001, 0.1, 0.5, 0.9, 0.999]
    np.testing.assert_allclose(np.quantile(normal, levels), stats.norm.ppf(levels), atol=0.05)


def test_a_companion_comes_on_the_same_days(record):
    wind = 8 - (record - 25) / 4 + persistent(20, 8, seed=3)
    data = xr.Dataset({"tmax": record, "wind": wind.assign_attrs(units="m s-1")})
    years = data.extremes.simulate_years("tmax", companions="wind", n_years=100, seed=1).compute()
    observed = xr.corr(data["tmax"], data["wind"]).item()
    assert xr.corr(years["tmax"], years["wind"]).item() == pytest.approx(observed, abs=0.03)
    assert years["wind"].attrs["units"] == "m s-1"


@pytest.mark.parametrize("tail", ["lower", "both"])
def test_either_end_follows_its_margin(record, tail):
    model = record[:, :4, :4].extremes.model(tail=tail)
    levels = model.return_level(return_periods=10)["return_level"].squeeze()
    low = levels.sel(tail="lower") if tail == "both" else levels
    below = model.simulate_years(n_years=1000, seed=1)["tmax"] < low
    assert float(below.sum() / 16 / 100) == pytest.approx(1, rel=0.2)


def test_years_are_in_the_climate_asked_with_the_records_season():
    time = xr.date_range("1991", "2010-12-31")
    cycle = -8 * np.cos(2 * np.pi * time.day_of_year.values / 365) + 0.1 * (time.year.values - 2000)
    noise = np.random.default_rng(0).standard_normal((time.size, 2, 2))
    record = grid(cycle[:, None, None] + noise, "1991-01-01", "tmax")
    model = record.extremes.model(harmonics=1, trend="time")
    for asked, year in ({"climate": 1995.5}, 1995), ({"date": "2020-07-01"}, 2020), ({}, 2010.5):
        years = model.simulate_years(n_years=25, seed=1, **asked)["tmax"].compute()
        assert years.mean() == pytest.approx(0.1 * (year - 2000), abs=0.1)
        assert xr.infer_freq(years["time"]) == "D"
        assert years.sizes["time"] == 365
    assert years[:, 0].mean() - years[:, 182].mean() == pytest.approx(-16, abs=0.5)
    unmodelled = record.extremes.simulate_years(n_years=25, seed=1)["tmax"].compute()
    assert unmodelled[:, 0].mean() - unmodelled[:, 182].mean() == pytest.approx(-16, abs=1)


@pytest.mark.parametrize(
    ("calendar", "n_days"), [("standard", 90), ("360_day", 90), ("all_leap", 91)]
)
def test_a_winter_keeps_its_calendar_and_its_order(calendar, n_days):
    time = xr.date_range("2001-01-01", "2008-12-30", calendar=calendar, use_cftime=True)
    time = time[np.isin(time.month, [12, 1, 2])]
    values = np.random.default_rng(0).standard_normal((time.size, 3))
    years = xr.DataArray(values, {"time": time}, ("time", "cell"), "tas").extremes.simulate_years(
        n_years=2
    )
    assert years["time"].dt.calendar == years["source_date"].compute().dt.calendar == calendar
    assert years["time"].dt.month.values[[0, -1]].tolist() == [12, 2]
    assert years.sizes["time"] == n_days
    assert years.indexes["time"].is_monotonic_increasing
    assert "[seasons-left-out]" in years.attrs["xlift_notes"]


def test_gappy_stations_of_an_ensemble_get_whole_years(record):
    rng = np.random.default_rng(0)
    values = record.values[:, 0, :5].reshape(4, 5 * 122, 5).copy()
    values[rng.random(values.shape) < 0.05] = np.nan
    values[0, 10:15] = values[..., 4] = np.nan
    coords = {
        "member": list("abcd"),
        "time": truth.dates(5),
        "lon": ("station", rng.random(5)),
        "lat": ("station", rng.random(5)),
    }
    stations = xr.DataArray(values, coords, ("member", "time", "station"), "tmax")
    years = stations.extremes.simulate_years(n_years=50, seed=1).compute()
    assert np.isfinite(years["tmax"][..., :4]).all()
    assert np.isnan(years["tmax"][..., 4]).all()
    assert set(years["source_member"].values.ravel()) == set("abcd")
    assert years.attrs["observed_years"] == 20
    assert "[gaps-filled]" in years.attrs["xlift_notes"]


def test_replicates_give_replicates():
    law = stats.gumbel_r(50, 12)
    maxima = law.ppf(stats.norm.cdf(smooth_noise((60, 8, 8), np.random.default_rng(0), 1)))
    record = grid(maxima, name="pr", units="mm").drop_vars("time").rename(time="winter")
    made = record.extremes.simulate_years(dim="winter", n_years=2000, seed=1)["pr"]
    assert made.dims == ("realization", "y", "x")
    assert np.quantile(made.values, 0.99) == pytest.approx(law.isf(0.01), rel=0.06)


def test_a_saved_model_gives_the_same_years(model, years, tmp_path):
    model.save(tmp_path / "model.zarr")
    again = xlift.open_model(tmp_path / "model.zarr").simulate_years(n_years=30, seed=1)
    xr.testing.assert_identical(again.compute(), years.isel(realization=slice(30)))


def test_what_cannot_give_years_is_refused(record):
    with pytest.raises(XliftError, match="at least 3 whole years.*the record has 2"):
        record[:244].extremes.simulate_years()
    halves = record.isel(time=(record.time.dt.year % 2 == 0) == (record.time.dt.month < 8))
    with pytest.raises(XliftError, match="the record has 0"):
        halves.extremes.simulate_years()
    for n_years in 0, 10**9, 2.5:
        with pytest.raises(XliftError, match="n_years must be"):
            record.extremes.simulate_years(n_years=n_years)


def test_validation_passes_sound_years_and_doubts_those_that_are_too_mild(record, monkeypatch):
    from xlift.stages.validation import findings, synthetic
    from xlift.stages.validation.samples import Sample

    monkeypatch.setattr(synthetic, "N_YEARS", 200)
    fit = record[:, :5, :5].extremes.model()._fit
    sample = Sample.of(fit.record, fit.margins, np.arange(25))

    def outcome():
        with dask.config.set(scheduler="sync"):
            result = synthetic.annual_maxima(sample, seed=1).assign_attrs(period_units="years")
        return findings(result)[0]

    assert outcome().outcome == "passed"
    draw = latent.draw_fields
    monkeypatch.setattr(latent, "draw_fields", lambda *given: draw(*given) - 2)
    assert "understate the extremes of: a cell" in outcome().doubt
