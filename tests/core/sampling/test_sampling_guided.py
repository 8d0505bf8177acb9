"""What guided draws share with their training images, and what they do not."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xlift  # noqa: F401 (registers the accessor)
from tests.core.sampling.sampling_fields import draws, gaussian, logs, uniform
from xlift.core.sampling.options import Sampling
from xlift.core.sampling.scores import copied_share, variogram

SIDE = 48
EVERYWHERE = np.ones((SIDE, SIDE), bool)


def ratios(fields, training, lags=(1, 2, 4, 8, 16)):
    return np.array([variogram(fields, lag) / variogram(training, lag) for lag in lags])


def squared_step(fields, axis):
    return np.nanmean(np.diff(logs(fields), axis=axis) ** 2)


def correlations(fields, others):
    a, b = (logs(f[..., np.isfinite(fields[0, 0])]).reshape(len(f), -1) for f in (fields, others))
    return np.corrcoef(a, b)[: len(a), len(a) :]


@pytest.fixture(scope="module")
def events():
    """Skewed fields with one median, on a coast with an island, as lifted events are."""
    values = gaussian((6, 1, SIDE, SIDE), 5) + gaussian((6, 1, SIDE, SIDE), 1, seed=1) / 5
    values -= np.maximum(-values, 0)
    y, x = np.ogrid[:SIDE, :SIDE]
    values[..., (np.hypot(y - 22, x - 22) > 23) & (np.hypot(y - 45, x - 45) > 2)] = np.nan
    return uniform(values - np.nanmedian(values, axis=(2, 3), keepdims=True) + 2)


@pytest.fixture(scope="module")
def drawn(events):
    return draws(events, 50)


def test_draws_keep_the_variogram(events, drawn):
    np.testing.assert_allclose(ratios(drawn[0], events), 1, atol=0.2)


def test_draws_keep_the_histogram_and_each_keeps_the_median(events, drawn):
    shares = [0.02, 0.1, 0.5, 0.9, 0.98]
    found, wanted = (np.nanquantile(logs(fields), shares) for fields in (drawn[0], events))
    np.testing.assert_allclose(found, wanted, atol=0.4)
    np.testing.assert_allclose(np.nanmedian(logs(drawn[0]), axis=(1, 2, 3)), 2, atol=np.log(2))


def test_draws_are_new(events, drawn):
    assert np.median(correlations(drawn[0], events).max(axis=1)) < 0.7
    assert copied_share(drawn[1], events.shape) < 0.15


def test_draws_have_no_specks(events, drawn):
    def sharpest(fields):
        z = logs(fields)
        around = z[..., 2:, 1:-1] + z[..., :-2, 1:-1] + z[..., 1:-1, 2:] + z[..., 1:-1, :-2]
        return np.nanquantile(abs(z[..., 1:-1, 1:-1] - around / 4), 0.999)

    assert sharpest(drawn[0]) < 1.4 * sharpest(events)


def test_a_stray_value_does_not_blur_the_others(events):
    training = events.copy()
    training[0, 0, 22, 22] = -1e-300
    fields, _ = draws(training, 20)
    fields[fields > -1e-100] = np.nan
    np.testing.assert_allclose(ratios(fields, events, (1, 2, 4)), 1, atol=0.3)


def test_dry_areas_keep_their_share_and_stay_whole():
    training = -np.exp(-3 * np.maximum(gaussian((6, 1, SIDE, SIDE)) - 0.6, 0))
    dry, wanted = draws(training, 30)[0] == -1, training == -1
    assert dry.mean() == pytest.approx(wanted.mean(), abs=0.04)
    assert np.diff(dry).mean() == pytest.approx(np.diff(wanted).mean(), rel=0.3)


def test_images_at_different_levels_are_not_mixed_in_one_draw():
    training = uniform(gaussian((6, 1, SIDE, SIDE)) + 6 * (np.arange(6) % 2)[:, None, None, None])
    fields = logs(draws(training, 20)[0])
    assert fields.std(axis=(1, 2, 3)).max() < 1.5
    assert set(np.round(fields.mean(axis=(1, 2, 3)) / 3)) == {0, 2}


def test_draws_keep_the_grain():
    training = uniform(gaussian((6, 1, SIDE, SIDE), (1.5, 4.5), noise=0.05))
    fields, _ = draws(training, 10)
    for axis in (2, 3):
        assert squared_step(fields, axis) == pytest.approx(squared_step(training, axis), rel=0.5)


@pytest.mark.parametrize(("side", "origin"), [(16, (10, 20)), (120, (-30, 70))])
def test_another_lattice_gets_the_same_texture(side, origin):
    training = uniform(gaussian((6, 1, SIDE, SIDE), 2))
    fields, _ = draws(training, 20_000 // side**2, np.ones((side, side), bool), origin=origin)
    np.testing.assert_allclose(ratios(fields, training, (1, 2, 4)), 1, atol=0.25)


def test_the_coordinate_weight_draws_sources_from_near_the_cell():
    training = uniform(gaussian((6, 1, SIDE, SIDE)))

    def away(weight):
        options = Sampling(coordinate_weight=weight)
        _, sources = draws(training, 5, EVERYWHERE[:, :20], options, origin=(0, 25))
        return np.mean(abs(sources % SIDE - np.arange(25, 45)))

    assert 3 * away(0.9) < 1.3 * away(0.5) < away(0)


@pytest.mark.parametrize(("weight", "low", "high"), [(0, -0.3, 0.3), (0.3, 0.7, 1)])
def test_draws_follow_a_covariate_to_new_places(weight, low, high):
    here, there = (gaussian((SIDE, SIDE), seed=seed) for seed in (1, 2))
    training = uniform(here + gaussian((6, 1, SIDE, SIDE), 2) / 2)
    fields, _ = draws(training, 10, covariates=[(weight, 500 * here, 500 * there)])
    assert low < correlations(fields, uniform(there)[None, None]).mean() < high


def test_a_target_that_is_all_highland_gets_highland_values():
    altitude = gaussian((SIDE, SIDE), seed=1)
    training = uniform(altitude + gaussian((6, 1, SIDE, SIDE), 2) / 2)
    fields, _ = draws(training, 5, covariates=[(0.3, altitude, EVERYWHERE * 1.2)])
    assert logs(fields).mean() == pytest.approx(1.2, abs=0.3)


@pytest.mark.parametrize("persistence", [0, 0.7, 0.95, 0.999])
def test_episodes_keep_their_persistence(persistence):
    values = gaussian((6, 4, 32, 32), 2)
    for day in range(1, 4):
        values[:, day] *= np.sqrt(1 - persistence**2)
        values[:, day] += persistence * values[:, day - 1]
    training = uniform(values)
    fields, _ = draws(training, 10)
    assert 0.7 < squared_step(fields, 1) / squared_step(training, 1) < 1.4
    np.testing.assert_allclose(ratios(fields, training, (1, 2)), 1, atol=0.2)


@pytest.mark.parametrize("value", [-6, -1, 2, 9])
def test_one_known_value_makes_no_spike_even_beyond_the_training_range(value):
    training = uniform(gaussian((6, 1, SIDE, SIDE)))
    known = np.full((1, SIDE, SIDE), np.nan)
    known[0, 20, 20] = uniform(value)
    fields, sources = draws(training, 20, known=known)
    assert (fields[:, 0, 20, 20] == uniform(value)).all()
    steps = logs(fields[:, 0, [19, 21, 20, 20], [20, 20, 19, 21]]) - value
    assert np.mean(steps**2) < 3 * squared_step(training, 3)
    if abs(value) <= 2:
        np.testing.assert_array_equal(fields[..., 30:], training.flat[sources[..., 30:]])


@pytest.mark.parametrize("offset", [0, 4])
@pytest.mark.parametrize("where", ["half", "scattered"])
def test_many_known_values_leave_no_seam(where, offset):
    training = uniform(gaussian((6, 1, SIDE, SIDE)))
    chance = np.random.default_rng(0).random((SIDE, SIDE))
    given = EVERYWHERE & (np.arange(SIDE) < 24) if where == "half" else chance < 0.5
    known = np.where(given, uniform(gaussian((1, SIDE, SIDE), seed=1) + offset), np.nan)
    fields, _ = draws(training, 10, known=known)
    across = np.diff(logs(fields))[..., np.diff(given)]
    assert np.mean(across**2) < 1.5 * squared_step(training, 3)


def test_a_known_value_reaches_the_days_on_either_side():
    training = uniform(gaussian((6, 1, 32, 32)) + gaussian((6, 3, 32, 32), seed=1) / 5)
    known = np.full((3, 32, 32), np.nan)
    known[1, 10, 10] = uniform(2)
    fields, _ = draws(training, 20, known=known)
    np.testing.assert_allclose(logs(fields[:, :, 10, 10]).mean(axis=0), 2, atol=0.5)


def test_lifted_sea_surface_events_keep_their_patterns(real_data):
    with xr.open_dataset(real_data / "oisst_tasmania_1982-2016.nc") as sea:
        lifted = sea.sel(time=slice("2007", None)).load().extremes.lift(return_period=10)
    training = lifted["uniform"].transpose("event", ...).values[:, None]
    fields, sources = draws(training, 100)
    np.testing.assert_allclose(ratios(fields, training), 1, atol=0.2)
    assert copied_share(sources, training.shape) < 0.3
    pooled = [np.ravel(stack[np.isfinite(stack)]) for stack in (fields, training)]
    assert stats.ks_2samp(*pooled, method="asymp").statistic < 0.05


def test_large_images_are_thinned_without_losing_rare_levels_or_showing_tiles():
    training = uniform(gaussian((4, 1, 200, 200), 2))
    fields, _ = draws(training, 4)
    np.testing.assert_allclose(ratios(fields, training, (1, 2, 4, 8)), 1, atol=0.25)
    by_column = np.mean(np.diff(logs(fields)) ** 2, axis=2)
    assert by_column.max() < 2 * by_column.mean()
    tails = [np.quantile(logs(stack), [0.001, 0.999]) for stack in (fields, training)]
    np.testing.assert_allclose(*tails, atol=0.4)
