import numpy as np
import pandas as pd
import pytest

from xlift.core.lattice import from_points, unwrap


def test_the_safran_points_keep_their_empty_column(real_data):
    points = pd.read_csv(real_data / "safran_grid.csv", sep=";").to_numpy()[:, :2].astype(float)
    lattice = from_points(*points.T)
    assert lattice.shape == (134, 143)
    assert 1 not in lattice.columns


def test_single_precision_degrees_lie_on_a_lattice():
    y, x = np.indices((40, 300)).reshape(2, -1)
    lattice = from_points((170 + 0.1 * x).astype("f4"), (-60 + 0.1 * y).astype("f4"))
    assert np.array_equal(lattice.columns, x)
    assert np.array_equal(lattice.rows, y)


@pytest.mark.parametrize(
    ("x", "y"),
    [
        np.random.default_rng(0).random((2, 50)),
        ([0, 3, 7, 12], [5, 1, 9, 2]),  # stations at round coordinates
        ([0, 1, 0, 1, 1e7], [0, 0, 1, 1, 1e7]),  # one stray point
        ([0, 1, 0, 1, 1], [0, 0, 1, 1, 1]),  # one point twice
        ([0, 1, 0, np.nan], [0, 0, 1, 1]),
    ],
)
def test_other_points_have_no_lattice(x, y):
    assert from_points(np.array(x, float), np.array(y, float)) is None


def test_longitudes_are_cut_at_their_widest_gap():
    assert unwrap(np.array([358.0, 359, 0, 1])).tolist() == [358, 359, 360, 361]
    whole = np.arange(0.0, 360, 2.5)
    assert np.array_equal(unwrap(whole), whole)
