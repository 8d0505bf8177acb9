"""The logarithm and the exponential that fill vector registers, against the C library's."""

import numba
import numpy as np

from xlift.core.margins import lanes


@numba.njit
def both(positive, any_sign):
    return [lanes.log(x) for x in positive], [lanes.exp(x) for x in any_sign]


def test_they_keep_their_precision_over_the_whole_range():
    rng = np.random.default_rng(0)
    powers = np.append(rng.uniform(-700, 700, 20_000), rng.normal(size=20_000))
    near_one = 1 + np.outer([-1, 1], 10.0 ** rng.uniform(-15, -1, 1000)).ravel()
    positive = np.concatenate([np.exp(powers), near_one, [1, 2, 0.5**0.5, 2**0.5]])
    logs, exps = both(positive, np.append(powers, -np.inf))
    np.testing.assert_allclose(logs, np.log(positive), rtol=2e-15)
    np.testing.assert_allclose(exps, np.exp(np.append(powers, -700)), rtol=1e-13)
