import math

import numpy as np
import pytest

from tests.core.sampling.sampling_fields import draws, gaussian, uniform
from tests.core.sampling.slow_sampling import direct_sampling
from xlift.core.sampling import search
from xlift.core.sampling.geometry import Layout
from xlift.core.sampling.options import Sampling
from xlift.core.sampling.scores import copied_share


@pytest.mark.parametrize(
    ("training_shape", "shape", "settings", "origin", "weight"),
    [
        ((3, 1, 11, 12), (11, 12), {}, (0, 0), 0),
        ((2, 1, 9, 8), (9, 8), {"distance_threshold": 0.15, "scan_budget": 1}, (0, 0), 0),
        ((2, 1, 9, 8), (7, 7), {"distance_threshold": 0, "scan_budget": 45}, (1, 0), 0.3),
        ((3, 3, 7, 8), (7, 8), {"n_neighbours": 6, "coordinate_weight": 0.4}, (0, 0), 0),
        ((4, 1, 5, 6), (13, 15), {"n_neighbours": 9}, (-4, 3), 0),
        ((3, 1, 1, 40), (1, 90), {"n_neighbours": 4}, (0, 0), 0),
    ],
    ids=["default", "threshold", "covariate", "episodes", "larger", "one row"],
)
def test_the_plain_search_picks_the_sources_of_a_slow_direct_sampling(
    monkeypatch, training_shape, shape, settings, origin, weight
):
    rng = np.random.default_rng(1)
    training = uniform(gaussian(training_shape, 1.5))
    training[rng.random(training_shape) < 0.1] = np.nan
    target = rng.random(shape) < 0.85
    altitude = gaussian(training_shape[2:], 1, seed=2)
    covariates = [(weight, altitude, altitude[1:8, :7].clip(-1, 1))] if weight else []
    options = Sampling(search="plain", **settings)

    # The twin needs the kernel's random orders, and its rounding of the values.
    calls, fill = [], search.fill
    monkeypatch.setattr(search, "fill", lambda *given: calls.append(given) or fill(*given))
    _, sources = draws(training, 1, target, options, origin=origin, covariates=covariates)
    images, route = calls[0][:2]
    layout = Layout(np.isfinite(training), shape)
    rounded = np.full(training_shape, np.nan)
    rounded.flat[layout.indices] = images.levels[layout.places] / search.SPREAD
    valid = np.isfinite(training)
    assert np.corrcoef(rounded[valid], -np.log(-training[valid]))[0, 1] > 0.999999
    assert sorted(route.path.tolist()) == np.argwhere(target).tolist()

    counts = valid.sum(axis=(0, 2, 3))
    budget = options.limits[1]
    budget = math.ceil(budget * counts.max() if budget <= 1 else budget)

    def scans(step, day):
        order = layout.index(images.places[2 * counts[:day].sum() :][: counts[day]])
        return np.roll(order, -(int(route.random_bits[step, day]) * int(counts[day]) >> 32))[
            :budget
        ]

    path = route.path.tolist()
    expected = direct_sampling(rounded, shape, path, scans, options, origin, *covariates)
    np.testing.assert_array_equal(sources[0], expected)


def test_a_full_scan_without_a_threshold_copies_and_the_default_does_not():
    training = uniform(gaussian((4, 1, 20, 20)))
    full = Sampling(search="plain", scan_budget=1, distance_threshold=0)
    assert copied_share(draws(training, 5, options=full)[1], training.shape) > 0.8
    default = Sampling(search="plain")
    assert copied_share(draws(training, 5, options=default)[1], training.shape) < 0.3
