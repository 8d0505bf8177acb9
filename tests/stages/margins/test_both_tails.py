import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests import grid, never_computes, smooth_noise
from xlift.core.normal import from_normal, to_normal
from xlift.errors import XliftError, XliftWarning
from xlift.stages.margins import Margins

PERIODS = [1, 10, 100]


def student(shape, seed=0):
    return grid(np.random.default_rng(seed).standard_t(4, shape), name="index", units="1")


def levels(array, **given):
    return array.extremes.return_level(return_periods=PERIODS, **given)["return_level"]


@pytest.fixture(scope="module")
def heavy():
    return student((1095, 3, 4))


@pytest.fixture(scope="module")
def both(heavy):
    return heavy.extremes.fit(tail="both")


@pytest.fixture(scope="module")
def weather():
    return grid(10 + 4 * smooth_noise((730, 6, 6), np.random.default_rng(1), 1.0))


def test_both_ends_of_students_t_match_the_closed_form_as_one_tail_does():
    record = student((10957, 4, 5))
    found = levels(record, tail="both", shape_prior=(0.2, 0.2))
    truth = stats.t(4).isf(1 / (365.25 * np.array(PERIODS)))
    assert found.dims == ("tail", "return_period", "y", "x")
    for tail, sign in ("lower", -1), ("upper", 1):
        alone = levels(record, tail=tail, shape_prior=(0.2, 0.2))
        error, usual = (
            np.median(abs(x.values.T / (sign * truth) - 1), axis=(0, 1))
            for x in (found.sel(tail=tail), alone)
        )
        assert (error <= usual + 1e-9).all()
        assert (error[:2] < 0.1).all()  # the periods that thirty years hold


@pytest.mark.parametrize(
    "given",
    [
        {"estimator": "mle", "threshold": "kernel", "pool": 1},
        {"estimator": "hill", "pool": "domain"},
        {"harmonics": 1, "trend": "time"},
    ],
)
def test_each_end_is_its_own_fit_and_the_whole_is_one_distribution(heavy, given):
    dataset = heavy.extremes.fit(tail="both", **given)
    date = {"date": "2002-03-01"} if "trend" in given else {}
    found = levels(heavy, margins=dataset, **date)
    for tail in "lower", "upper":
        alone = levels(heavy, tail=tail, **given, **date)
        np.testing.assert_allclose(found.sel(tail=tail), alone, rtol=1e-9)

    margins, uniform = Margins.from_dataset(dataset), np.tile(np.linspace(-1, 0, 2001), (12, 1))
    when = np.array([2002.2]) if date else None
    values = margins.from_uniform(uniform[:, 1:-1], when)
    assert (np.diff(values) > 0).all()
    np.testing.assert_allclose(margins.to_uniform(values, when), uniform[:, 1:-1], atol=1e-9)
    joint = margins.from_uniform(np.tile([-0.95 - 1e-9, -0.95 + 1e-9], (12, 1)), when)
    np.testing.assert_allclose(joint[:, 0], joint[:, 1], atol=1e-6)
    turned = margins.oriented("lower").to_uniform(values, when)
    np.testing.assert_allclose(turned, -1 - uniform[:, 1:-1], atol=1e-3)


def test_the_low_end_keeps_its_digits_through_the_normal_scale(both):
    margins, scores = Margins.from_dataset(both), np.tile([-7.5, -7.0, -6.5, -5.0], (12, 1))
    values = margins.from_uniform(from_normal(scores))
    np.testing.assert_allclose(to_normal(margins.to_uniform(values)), scores, atol=1e-3)
    assert (margins.to_uniform(np.full((12, 1), -1e200)) > -1).all()
    assert np.isfinite(margins.from_uniform(np.full((12, 1), -1.0))).all()


def test_a_lazy_fit_is_the_same(heavy, both):
    with never_computes():
        scores = heavy.chunk(y=2).extremes.standardize(tail="both")
    xr.testing.assert_equal(scores.compute(), heavy.extremes.standardize(margins=both))


def test_scores_come_back_from_the_end_that_made_them(heavy, both):
    scores = heavy.extremes.standardize(margins=both, tail="lower")
    np.testing.assert_allclose(scores.extremes.backtransform(margins=both), heavy, atol=1e-6)
    bare = scores.drop_attrs(deep=False).extremes.backtransform(margins=both, tail="lower")
    np.testing.assert_allclose(bare, heavy, atol=1e-6)
    with pytest.raises(XliftError, match="made with tail='lower'"):
        scores.extremes.backtransform(margins=both, tail="upper")


def test_either_extreme_is_lifted_from_one_fit(weather):
    margins = weather.extremes.fit(tail="both")
    asked = {"return_period": 20, "n_events": 3, "seed": 0}
    cold = weather.extremes.lift(margins=margins, tail="lower", **asked)
    mirrored = weather.copy(data=-weather.values).extremes.lift(tail="both", **asked)
    np.testing.assert_allclose(cold["heat"], -mirrored["heat"], atol=1e-4)
    assert (cold["heat"].mean(["y", "x"]) < weather.mean(["y", "x"]).min()).all()
    back = cold["uniform"].extremes.backtransform(margins=margins)
    np.testing.assert_allclose(back, cold["heat"], atol=1e-4)


def test_dry_days_stay_the_lower_end(heavy):
    rain = np.maximum(heavy, 0).rename("pr").assign_attrs(units="mm")
    margins = rain.extremes.fit(tail="both")
    scores = rain.extremes.standardize(margins=margins)
    np.testing.assert_array_equal(scores, rain.extremes.standardize())
    assert (levels(rain, margins=margins).sel(tail="lower") == 0).all()
    with pytest.raises(XliftError, match="lower end of pr is its dry days"):
        levels(rain, margins=margins, tail="lower")


def test_a_cell_without_a_lower_tail_keeps_its_upper_one(heavy):
    mixed = heavy.copy()
    mixed[:, 0, 0], mixed[:, 0, 1] = np.maximum(heavy[:, 0, 0], 0), np.maximum(heavy[:, 0, 1], -1)
    margins = mixed.extremes.fit(tail="both")
    np.testing.assert_array_equal(margins["status"][0], 0)
    np.testing.assert_array_equal(margins["opposite_status"][0], [4, 4, 0, 0])
    with pytest.warns(XliftWarning, match="2 with too many tied"):
        lower = levels(mixed, margins=margins, tail="lower")
    np.testing.assert_array_equal(lower[0, 0].isnull(), [True, True, False, False])


def test_each_end_has_its_own_physical_limit(heavy):
    low, high = float(heavy.min()) - 1, float(heavy.max()) + 2
    margins = heavy.extremes.fit(tail="both", physical_limit=(low, high))
    found = levels(heavy, margins=margins, physical_limit=(low, high))
    for tail, limit in ("lower", low), ("upper", high):
        alone = levels(heavy, tail=tail, physical_limit=limit)
        np.testing.assert_allclose(found.sel(tail=tail), alone, rtol=1e-9)
    np.testing.assert_array_equal(levels(heavy, margins=margins, tail="upper"), alone)
    turned = levels(heavy, margins=margins, tail="lower", physical_limit=low)
    np.testing.assert_allclose(turned, found.sel(tail="lower"), rtol=1e-9)


def test_intervals_hold_each_end_within_its_limit():
    record = student((1826, 1, 2))
    low = float(record.min()) - 0.1
    found = record.extremes.return_level(
        tail="both", physical_limit=(low, np.inf), n_bootstrap=20, seed=0
    )
    assert (found["return_level_lower"] >= low).all()
    assert (found["return_level_upper"].sel(tail="lower") < 0).all()
    assert (found["return_level_lower"].sel(tail="upper") > 0).all()


def test_hours_need_a_rule_which_the_margins_keep():
    hours = student((1200, 1, 2)).assign_coords(time=xr.date_range("2001", periods=1200, freq="6h"))
    with pytest.raises(XliftError, match="Give daily="):
        hours.extremes.fit(tail="both")
    margins = hours.extremes.fit(tail="both", daily="mean")
    expected = levels(hours.resample(time="D").mean(), tail="lower")
    np.testing.assert_allclose(levels(hours, margins=margins, tail="lower"), expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"tail": "both", "tail_probability": 0.5}, "leave no bulk"),
        ({"tail": "both", "physical_limit": -99}, "a pair gives both"),
        ({"tail": "lower", "physical_limit": (-99, 99)}, "needs tail='both'"),
    ],
)
def test_impossible_settings_are_refused(heavy, given, message):
    with pytest.raises(XliftError, match=message):
        heavy.extremes.fit(**given)


def test_one_tail_cannot_serve_for_both(heavy):
    margins = heavy.extremes.fit()
    assert not [name for name in (*margins, *margins.attrs) if "opposite" in name or "both" in name]
    with pytest.raises(XliftError, match="tail has no effect"):
        levels(heavy, margins=margins, tail="both")


def test_margins_stored_for_one_end_still_hold_the_other(both):
    stored = Margins.from_dataset(both).oriented("lower").to_dataset()
    xr.testing.assert_equal(stored["threshold"], both["opposite_threshold"])
    xr.testing.assert_identical(Margins.from_dataset(stored).oriented("both").to_dataset(), both)
