import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from xlift.core.normal import from_normal
from xlift.core.risk.functional import RiskFunctional, weighted_quantile
from xlift.core.risk.named import RISKS
from xlift.errors import XliftError

SCORES = -np.random.default_rng(0).uniform(1e-4, 1, 40)
EVEN = np.ones(40)


@pytest.mark.parametrize(
    ("function", "reference"),
    [
        ("median", np.median),
        ("mean", np.mean),
        ("sum", np.sum),
        ("min", np.min),
        ("max", np.max),
        (0.9, lambda pareto: np.quantile(pareto, 0.9)),
        (np.linalg.norm, np.linalg.norm),
    ],
)
def test_risk_is_the_function_on_the_pareto_scale(function, reference):
    assert RiskFunctional(function, EVEN)(SCORES) == pytest.approx(-1 / reference(-1 / SCORES))


def test_cells_without_weight_have_no_say():
    weights = (np.arange(40) < 10).astype(float)
    assert RiskFunctional("max", weights)(SCORES) == pytest.approx(SCORES[:10].max())


def test_a_weighted_mean_is_numpys():
    weights = np.linspace(1, 3, 40)
    assert RiskFunctional("mean", weights)(SCORES) == pytest.approx(
        -1 / np.average(-1 / SCORES, weights=weights)
    )


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(0, 1))
def test_equal_weights_give_the_plain_quantile(level):
    assert weighted_quantile(SCORES, 2 * EVEN, level) == pytest.approx(np.quantile(SCORES, level))


def test_a_weighted_median_is_that_of_repeated_values():
    rng = np.random.default_rng(1)
    values, counts = rng.random(2000), rng.integers(1, 4, 2000)
    counts[values > 0.5] *= 3
    assert weighted_quantile(values, counts, 0.5) == pytest.approx(
        np.median(values.repeat(counts)), abs=2e-3
    )


def test_a_day_with_few_cells_has_no_risk():
    few = np.where(np.arange(40) < 3, -1e-6, np.nan)
    assert np.isnan(RiskFunctional("median", EVEN)(few))
    assert RiskFunctional("median", EVEN, min_coverage=0.05)(few) == pytest.approx(-1e-6)


def test_a_gap_does_not_lower_a_sum():
    full = np.full(40, -0.1)
    assert RiskFunctional("sum", EVEN)(np.where(np.arange(40) < 4, np.nan, full)) == pytest.approx(
        RiskFunctional("sum", EVEN)(full)
    )


def test_an_episode_needs_enough_cells_on_each_of_its_days():
    episode = np.tile(SCORES, (5, 1))
    assert RiskFunctional("mean", EVEN)(episode) == pytest.approx(
        RiskFunctional("mean", EVEN)(SCORES)
    )
    episode[2, :20] = np.nan
    assert np.isnan(RiskFunctional("mean", EVEN)(episode))


@pytest.mark.parametrize(
    "function", [np.var, lambda x: x.mean() + 1, lambda x: -x.mean(), lambda x: x[99]]
)
def test_a_function_that_is_not_homogeneous_is_refused(function):
    with pytest.raises(XliftError, match="risk function"):
        RiskFunctional(function, EVEN).probe(1)


@pytest.mark.parametrize("function", ["median", 0.9, "min", "max", "mean"])
@pytest.mark.parametrize("weights", [np.ones(10), np.arange(10.0) > 2, np.arange(10.0)])
@pytest.mark.parametrize("hole", [False, True])
def test_the_short_cut_through_a_rising_function_changes_nothing(function, weights, hole):
    scores = np.random.default_rng(0).normal(2, 1, (4, 10))
    scores[0, 3] = np.nan if hole else scores[0, 3]
    risk = RiskFunctional(function, weights.astype(float), layers=2)
    assert risk.of_transformed(from_normal, scores) == risk(from_normal(scores))


@pytest.mark.parametrize("name", RISKS)
def test_every_named_risk_is_homogeneous_and_rises_with_its_cells(name):
    risk = RiskFunctional(name, np.linspace(1, 2, 40))
    assert risk(SCORES / 7) == pytest.approx(risk(SCORES) / 7)
    assert all(risk(SCORES / (1 + cell)) >= risk(SCORES) for cell in np.eye(40))
