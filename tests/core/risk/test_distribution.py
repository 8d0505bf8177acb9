import numpy as np
import pytest
from scipy import stats

from xlift.core.risk.declustering import decluster, unbroken
from xlift.core.risk.distribution import Counting, GaussianTail, ParetoTail
from xlift.core.risk.draws import draw_period
from xlift.errors import XliftError


def slow_decluster(risk, day, apart):
    chosen = []
    for position in sorted(np.flatnonzero(~np.isnan(risk)), key=lambda i: -risk[i]):
        if all(abs(day[position] - day[other]) >= apart for other in chosen):
            chosen.append(position)
    return chosen


@pytest.mark.parametrize("apart", [1, 2, 5, 40])
def test_declustering_equals_its_slow_twin(apart):
    rng = np.random.default_rng(apart)
    day, risk = np.cumsum(rng.choice([1, 1, 1, 2, 30], 200)), -rng.random(200)
    risk[::17] = np.nan
    assert decluster(risk, day, apart).tolist() == slow_decluster(risk, day, apart)


def test_runs_of_days_do_not_cross_gaps():
    assert unbroken(np.array([1, 2, 3, 4, 9, 10]), 3).tolist() == [1, 1, 0, 0, 0, 0]
    assert not unbroken(np.array([1, 2]), 5).any()


def test_theta_of_the_maximum_of_independent_cells_is_their_number():
    risk = -np.random.default_rng(0).random((200_000, 8)).min(axis=1)
    frequency = ParetoTail.estimate(risk, np.arange(risk.size), Counting(100, 0.01))
    assert frequency.theta == pytest.approx(8, rel=0.08)
    assert frequency.level(10) == pytest.approx(-1 / (frequency.theta * 10 * 100))


def test_ordinary_days_get_the_rate_counted_in_the_record():
    risk = -np.random.default_rng(0).random((20_000, 8)).min(axis=1)
    frequency = ParetoTail.estimate(risk, np.arange(risk.size), Counting(100, 0.05))
    assert frequency.period(np.median(risk)) * 100 == pytest.approx(2, rel=1e-3)
    periods = np.geomspace(0.011, 1e4, 50)
    np.testing.assert_allclose(frequency.period(frequency.level(periods)), periods)


def test_episodes_come_at_their_stated_rate():
    """Spells of five equal days: each spell is one episode, though three windows lie in it."""
    rng = np.random.default_rng(0)

    def windows(n):
        days = -rng.random(n // 5).repeat(5)
        return np.append(
            np.lib.stride_tricks.sliding_window_view(days, 3).min(axis=1), [np.nan] * 2
        )

    record = windows(50_000)
    frequency = ParetoTail.estimate(record, np.arange(record.size), Counting(100, 0.05, duration=3))
    assert frequency.theta == pytest.approx(1 / 5, rel=0.12)
    future = windows(500_000)
    episodes = future[decluster(future, np.arange(future.size), 3)]
    assert np.sum(episodes > frequency.level(10)) == pytest.approx(5000 / 10, rel=0.2)


def test_a_record_without_order_is_refused():
    with pytest.raises(XliftError, match="same risk"):
        ParetoTail.estimate(np.full(500, -1.0), np.arange(500), Counting(100, 0.05))


@pytest.mark.parametrize("longest", [50, np.inf])
def test_a_range_is_uniform_in_the_rate(longest):
    rng = np.random.default_rng(0)
    rates = [1 / draw_period(10, longest, rng) for _ in range(3000)]
    assert stats.kstest(rates, stats.uniform(1 / longest, 1 / 10 - 1 / longest).cdf).pvalue > 0.01


def test_dry_days_do_not_set_the_threshold():
    """One cell, wet on 2% of its days: a score of -v is passed with chance v, so θ is 1."""
    risk = -np.random.default_rng(0).random(50_000)
    risk[risk < -0.02] = -1
    frequency = ParetoTail.estimate(risk, np.arange(risk.size), Counting(365, 0.05))
    assert frequency.theta == pytest.approx(1, rel=0.1)


def normal_law(risk, unit=1.0):
    return GaussianTail.estimate(risk, np.arange(risk.size), Counting(100, 0.05, unit=unit))


@pytest.mark.parametrize("deviation", [0.4, 0.7, 1.0])
def test_the_normal_law_finds_the_levels_of_a_gaussian_risk(deviation):
    """Its 1,000-year level lies far beyond the 200 years that it has seen."""
    scores = stats.norm(0.3, deviation)
    law = normal_law(-stats.norm.sf(scores.rvs(20_000, random_state=0)))
    true = -stats.norm.sf(scores.isf(1e-5))
    assert law.period(true) == pytest.approx(1000, rel=0.4)


def test_the_maximum_of_a_smooth_gaussian_field_keeps_its_period_far_out():
    """Its tail is θ · (1 - Φ(R)), with θ ∝ R² in the plane. A straight line falls short of it."""
    scores = np.linspace(1.5, 8, 2000)
    rates = 5 * scores**2 * stats.norm.sf(scores)
    ranks = (np.arange(3660) + 0.5) / 3660
    risk = -stats.norm.sf(np.interp(-ranks, -rates, scores))
    true = -stats.norm.sf(np.interp(-1e-4, -rates, scores))
    assert normal_law(risk).period(true) == pytest.approx(100, rel=0.25)
    straight = GaussianTail.estimate(risk, np.arange(3660), Counting(100, 0.05, bends=False))
    assert straight.period(true) > 130


def test_the_normal_law_rises_without_a_break_and_has_an_exact_inverse():
    risk = -np.random.default_rng(0).random((700, 8)).min(axis=1)
    law, periods = normal_law(risk), np.geomspace(0.011, 1e9, 2000)
    levels = law.level(periods)
    assert (np.diff(levels) > 0).all()
    np.testing.assert_allclose(law.period(levels), periods)
    # A sum is a mean in another unit, and has the same periods.
    np.testing.assert_allclose(normal_law(risk / 50, unit=1 / 50).level(periods), levels / 50)
