import numpy as np
import pytest

from xlift.core.risk.exceedance import Curves


def test_rates_and_levels_equal_plain_counting_among_ties():
    rng = np.random.default_rng(0)
    values, frequency = rng.integers(-2, 6, (20, 30)).astype(float), rng.uniform(0.01, 0.1, 30)
    curves = Curves.of(values, frequency, rng.uniform(1, 100, 30))
    rates = ((values[:, None] >= values[..., None]) * frequency).sum(-1)
    np.testing.assert_allclose(curves.own_periods(), 1 / rates)
    for period in 1, 2.5, 10:
        reached = np.where(rates >= 1 / period, values, -np.inf).max(1)
        np.testing.assert_array_equal(curves.level(period), reached)


def test_equal_scenarios_count_one_each_and_unequal_ones_less():
    values = np.arange(100.0)[None]
    equal = Curves.of(values, np.full(100, 0.01), values[0] + 1)
    assert equal.effective(8) == pytest.approx(12.5)
    # Weights that halve have (Σf)² / Σf² = 3.
    halving = Curves.of(values, 0.5 ** np.arange(1, 101), values[0] + 1)
    assert halving.effective(8) == pytest.approx(3)
