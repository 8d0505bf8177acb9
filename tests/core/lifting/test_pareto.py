import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from xlift.core.lifting.interface import OutOfReach
from xlift.core.lifting.pareto import lift, lift_to
from xlift.core.risk.functional import RiskFunctional

FUNCTIONS = ["median", "mean", "sum", "min", "max", 0.1, 0.95, np.linalg.norm, stats.gmean]


def event(seed, severity):
    return -stats.norm.sf(severity + 0.7 * np.random.default_rng(seed).standard_normal((1, 60)))


@pytest.mark.parametrize("factor", [0.01, 0.5, 1, 2])
def test_the_map_is_algorithm_4(factor):
    scores, bulk = -np.linspace(1e-3, 1, 500), -0.2
    by_the_book = [
        factor * u if u > bulk else -1 + (1 + factor * bulk) / (1 + bulk) * (1 + u) for u in scores
    ]
    np.testing.assert_allclose(lift(scores, factor, bulk), by_the_book, rtol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(
    st.sampled_from(FUNCTIONS),
    st.integers(0, 99),
    st.floats(0.5, 3),
    st.floats(-7, 0.1),
    st.booleans(),
)
def test_lifting_reaches_its_target_for_every_risk(function, seed, severity, decades, weighted):
    scores = event(seed, severity)
    risk = RiskFunctional(function, np.linspace(1, 2, 60) if weighted else np.ones(60))
    target = risk(scores) * 10 ** (decades if severity > 2.5 else min(decades, 0))
    lifted, _ = lift_to(scores, target, risk, -0.05)
    assert risk(lifted) == pytest.approx(target, rel=1e-9, abs=0)
    assert ((lifted >= -1) & (lifted < 0)).all()
    assert (np.diff(lifted[0, np.argsort(scores[0])]) >= 0).all()


def test_the_factor_is_the_papers_when_the_deciding_cells_are_in_the_tail():
    scores, risk = event(0, 2.5), RiskFunctional("median", np.ones(60))
    assert lift_to(scores, -1e-4, risk, -0.05)[1] == pytest.approx(-1e-4 / risk(scores))


def test_downlifting_below_the_support_is_refused():
    with pytest.raises(OutOfReach, match="brought down"):
        lift_to(event(0, 4), -0.04, RiskFunctional("median", np.ones(60)), -0.05)


def test_dry_cells_and_holes_stay_as_they_are():
    scores = event(0, 2)
    scores[0, :5], scores[0, 5] = -1, np.nan
    lifted, _ = lift_to(scores, -1e-5, RiskFunctional("mean", np.ones(60)), -0.05)
    assert (lifted[0, :5] == -1).all()
    assert np.isnan(lifted[0]).nonzero()[0].tolist() == [5]


def test_a_risk_decided_by_dry_cells_cannot_be_lifted():
    scores = event(0, 2)
    scores[0, 0] = -1
    with pytest.raises(OutOfReach, match="dry"):
        lift_to(scores, -1e-3, RiskFunctional("min", np.ones(60)), -0.05)


def test_no_score_reaches_zero():
    assert lift(np.array([-1e-299]), 1e-30, -0.05)[0] < 0


def test_cells_without_freedom_do_not_move():
    scores, risk = event(1, 2.5), RiskFunctional("median", np.ones(60))
    lifted, _ = lift_to(scores, -1e-3, risk, -0.05, np.minimum(np.arange(60) / 10, 1)[None])
    assert lifted[0, 0] == scores[0, 0]
    assert risk(lifted) == pytest.approx(-1e-3)
