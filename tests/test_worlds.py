"""The benchmarks' counted truth, against the closed form that one cell has."""

import numpy as np
import pytest

from benchmarks import worlds
from tests import truth


@pytest.mark.parametrize("world", [worlds.World("tmax", 7), worlds.World("pr", 10, 6)])
def test_the_counted_period_of_a_site_is_that_of_its_distribution(world, monkeypatch):
    for name, value in {"YEARS": 100, "LEVELS": 2**16}.items():
        monkeypatch.setattr(worlds, name, value)
    periods = np.array([0.1, 0.5])
    plain = truth.return_level(world.variable, periods)[:, None, None]
    levels = world.measures()["site"](world._ground + world._gain * plain)
    np.testing.assert_allclose(world.period("site", levels), periods, rtol=0.2)
