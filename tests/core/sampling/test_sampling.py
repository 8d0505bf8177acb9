"""What holds of every draw, whatever the lattice and the search."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.core.sampling.sampling_fields import draws, gaussian, uniform
from xlift.core.sampling.options import Sampling
from xlift.core.sampling.sampler import Sampler
from xlift.core.sampling.scores import copied_share, variogram
from xlift.errors import XliftError

SIDE = st.integers(1, 14)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(
    shape=st.tuples(st.integers(1, 4), st.integers(1, 3), SIDE, SIDE),
    target_shape=st.tuples(SIDE, st.integers(1, 40)),
    filled=st.sampled_from([0.02, 0.5, 1]),
    values=st.sampled_from(["smooth", "constant", "dry", "stray"]),
    options=st.builds(
        Sampling,
        n_neighbours=st.sampled_from([1, 3, 20, 100]),
        coordinate_weight=st.sampled_from([0, 0.1, 0.99]),
        distance_threshold=st.sampled_from([None, 0.3]),
        scan_budget=st.sampled_from([None, 1e-9, 1, 2, 7.5, 1e12]),
        search=st.sampled_from(["guided", "plain"]),
    ),
    origin=st.tuples(st.integers(-50, 50), st.integers(-50, 50)),
    extras=st.sets(st.sampled_from(["covariate", "known"])),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_value_is_known_or_comes_from_the_same_day(
    shape, target_shape, filled, values, options, origin, extras
):
    rng = np.random.default_rng(0)
    training = np.full(shape, -0.01) if values == "constant" else -rng.uniform(1e-3, 1, shape)
    if values == "dry":
        training[rng.random(shape) < 0.9] = -1
    holes = rng.random(shape) > filled
    holes[0, :, -1, 0] = False
    training[holes] = np.nan
    if values == "stray":
        training[0, 0, -1, 0] = -1e-300
    target = rng.random(target_shape) < filled
    target[0, -1] = True
    covariate = (0.005, rng.integers(3, size=shape[2:]), rng.integers(5, size=target_shape))
    known = np.full((shape[1], *target_shape), np.nan)
    if "known" in extras:
        known[:] = rng.choice([np.nan, np.nan, -1, -0.1, -1e-200], known.shape)

    (field,), (source,) = draws(
        training,
        1,
        target,
        options,
        known if "known" in extras else None,
        origin=origin,
        covariates=[covariate] * ("covariate" in extras),
    )
    free = target & np.isnan(known)
    assert (np.isfinite(field) == target).all()
    assert ((field[:, target] >= -1) & (field[:, target] < 0)).all()
    np.testing.assert_array_equal(field[target & ~free], known[target & ~free])
    np.testing.assert_array_equal(source >= 0, free)
    assert not holes.flat[source[free]].any()
    np.testing.assert_array_equal(np.unravel_index(source[free], shape)[1], np.nonzero(free)[0])
    if "known" not in extras:
        np.testing.assert_array_equal(field[free], training.flat[source[free]])


@pytest.mark.parametrize("search", ["guided", "plain"])
def test_a_draw_depends_on_its_arguments_alone(search):
    training, options = uniform(gaussian((3, 2, 20, 20))), Sampling(search=search)
    alone = draws(training, 6, options=options)[1]
    assert np.mean(alone[0] == alone[1]) < 0.1
    sampler = Sampler(np.isfinite(training), np.ones((20, 20), bool), options)
    sampler.draw_uniform(training**2 * -1, np.random.default_rng(9))
    with ThreadPoolExecutor(3) as pool:
        shared = pool.map(
            lambda i: sampler.draw_uniform(training, np.random.default_rng(i))[1], range(6)
        )
    np.testing.assert_array_equal(list(shared), alone)


def test_the_memory_layout_of_the_input_does_not_matter():
    training = uniform(gaussian((3, 2, 9, 12)))
    known = np.where(gaussian((2, 9, 12), seed=1) > 1.5, -0.001, np.nan)
    expected = draws(training, 2, known=known)
    target = np.ones((9, 12), bool, order="F")
    found = draws(np.asfortranarray(training), 2, target, known=np.asfortranarray(known))
    np.testing.assert_array_equal(found, expected)


MASK, ONES = np.ones((2, 1, 4, 5), bool), np.ones((4, 5))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"training_mask": MASK[0]}, r"\(image, day, y, x\)"),
        ({"training_mask": ~MASK}, "a training value on every day"),
        ({"target_mask": ONES < 0}, "a cell to simulate"),
        ({"options": Sampling(scan_budget=0)}, "above 0"),
        ({"options": Sampling(search="quick")}, "'guided' or 'plain'"),
        ({"covariates": [(0.9, ONES, ONES)]}, "sum to less than 1"),
        ({"covariates": [(0.2, ONES, ONES * np.nan)]}, "every cell of the target"),
        ({"covariates": [(0.2, ONES.T, ONES)]}, "every cell of the training"),
    ],
)
def test_unusable_geometry_is_refused(arguments, words):
    with pytest.raises(XliftError, match=words):
        Sampler(**{"training_mask": MASK, "target_mask": ONES, "options": Sampling()} | arguments)


@pytest.mark.parametrize(
    ("training", "known", "words"),
    [
        (MASK * 0.0, None, "uniform scale"),
        (MASK * -1.5, None, "uniform scale"),
        (MASK * np.nan, None, "uniform scale"),
        (MASK[0] * -0.5, None, "shape"),
        (MASK * -0.5, MASK[0] * 30.0, "known values must lie"),
        (MASK * -0.5, ONES * -0.5, "known values must have the shape"),
    ],
)
def test_unusable_values_are_refused(training, known, words):
    with pytest.raises(XliftError, match=words):
        Sampler(MASK, ONES, Sampling()).draw_uniform(training, np.random.default_rng(0), known)


def test_the_variogram_of_a_plane_is_its_closed_form():
    plane = uniform(np.add.outer(0.3 * np.arange(8), 0.1 * np.arange(8)))
    plane[0, 0] = np.nan
    assert variogram(plane, 2) == pytest.approx((0.6**2 + 0.2**2) / 4)
    assert variogram(plane[1:2], 3) == pytest.approx(0.3**2 / 2)
    assert np.isnan(variogram(plane, 8))


def test_the_copied_share_counts_pairs_that_stay_side_by_side():
    shape = (2, 1, 3, 4)
    whole = np.arange(24).reshape(shape)
    assert copied_share(whole, shape) == 1
    assert copied_share(whole[..., ::-1, ::-1], shape) == 0
    assert copied_share(np.array([[2, 3, 4, -1]]), shape) == 0.5  # 3 ends a row
    assert copied_share(np.array([[4], [8], [12]]), shape) == 0.5  # 8 ends an image
    assert np.isnan(copied_share(np.array([[0, -1, 2]]), shape))
