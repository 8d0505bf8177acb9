import dataclasses
import json
import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests import grid, never_computes, smooth_noise
from xlift.core.margins import pooling
from xlift.data.geometry.space import Space
from xlift.data.record import Record
from xlift.errors import XliftError, XliftWarning
from xlift.settings import make
from xlift.stages.margins import Margins, fit
from xlift.stages.margins.review import reviewed


def fitted(array, **given):
    settings = make(given)
    record = Record.of(array, settings, lone=True)
    return record, fit(record, settings)


def same(first, second):
    first, second = dask.compute(first.arrays, second.arrays)
    assert first.keys() == second.keys()
    for name, array in first.items():
        np.testing.assert_array_equal(array, second[name], err_msg=name, strict=True)


@pytest.fixture(scope="module")
def field():
    """Three years on 5 × 4 cells, with an empty row, gaps, a constant cell and a rainy one."""
    random = np.random.default_rng(0)
    values = 20 + 4 * smooth_noise((1095, 5, 4), random, 1.0)
    values[random.random(values.shape) < np.linspace(0, 0.3, 4)] = np.nan
    values[:, 1], values[:, 0, 0] = np.nan, 3.0
    values[:, 4, 0] = np.maximum(values[:, 4, 0] - 20, 0)
    return grid(values, units="index")


CHOICES = [
    {},
    {"estimator": "mle", "threshold": "kernel"},
    {"estimator": "moment", "tail": "lower"},
    {"pool": 1},
    {"pool": 2, "estimator": "hill"},
    {"pool": "domain", "harmonics": 1},
    {"harmonics": 2, "trend": "time", "physical_limit": 60},
]


@pytest.mark.parametrize("given", CHOICES, ids=str)
def test_chunks_change_no_bit_and_building_computes_nothing(field, given):
    record, eager = fitted(field, **given)
    when = record.time.decimal_year
    uniform = eager.to_uniform(record.values, when)
    assert isinstance(uniform, np.ndarray)
    assert (np.isnan(uniform) == (np.isnan(record.values) | ~eager.fitted[:, None])).all()
    cells = field.stack(cell=["y", "x"]).reset_index("cell")
    uneven = cells.chunk(cell=(1, 12, 7)).assign_coords(cells.coords)
    for chunked in field.chunk(time=400, y=1, x=3), uneven:
        with never_computes():
            lazy_record, lazy = fitted(chunked, **given)
            lazy_uniform = lazy.to_uniform(lazy_record.values, when)
            back = lazy.from_uniform(lazy_uniform, when)
            lazy.to_dataset()
        assert lazy_uniform.chunks == lazy_record.values.chunks
        same(lazy, eager)
        computed = dask.compute(lazy_uniform, back)
        np.testing.assert_array_equal(computed[0], uniform)
        np.testing.assert_allclose(computed[1], record.values + 0 * uniform, atol=1e-9)


@pytest.mark.parametrize("given", [CHOICES[0], CHOICES[2], CHOICES[-1]], ids=str)
@pytest.mark.parametrize("kind", ["nc", "zarr"])
def test_margins_survive_a_file(field, tmp_path, kind, given):
    attrs = {"long_name": "Chaleur à 2 m", "levels": np.float32([1, 2]), "odd": {"a": None}}
    record, margins = fitted(field.assign_attrs(attrs).chunk(y=(1, 3, 1)), **given)
    json.dumps(margins.attrs, allow_nan=False)
    path, dataset = tmp_path / f"margins.{kind}", margins.to_dataset()
    dataset.to_netcdf(path) if kind == "nc" else dataset.to_zarr(path, consolidated=False)
    options = {} if kind == "nc" else {"engine": "zarr", "consolidated": False}
    for chunks in None, {}:
        with xr.open_dataset(path, chunks=chunks, **options) as stored:
            reopened = Margins.from_dataset(stored, record)
            same(reopened, margins)
            assert reopened.attrs == margins.attrs
            assert reopened.variable_attrs["long_name"] == "Chaleur à 2 m"


def test_the_dataset_is_small_and_in_the_users_layout_and_sign(field):
    _, margins = fitted(field, tail="lower")
    dataset, good = margins.to_dataset(), {"y": 2, "x": 0}
    assert dataset["threshold"].dims == ("y", "x")
    assert dataset["threshold"][good] == pytest.approx(field[good].quantile(0.05).item())
    xr.testing.assert_equal(dataset["most_extreme"], field.min("time"))
    assert dataset["scale"].attrs["units"] == "index"
    assert (
        dataset["status"].attrs["flag_meanings"].split()[dataset["status"][1, 0].item()] == "empty"
    )
    assert sum(array[0].nbytes for array in margins.arrays.values()) < 1000
    same(pickle.loads(pickle.dumps(margins)), margins)


def test_margins_follow_a_transposed_record_and_any_spelling_of_its_unit(field):
    dataset = fitted(field.assign_attrs(units="degC"))[1].to_dataset()
    for units in "°C", "degree_Celsius", "deg_C":
        turned = field.transpose("x", "time", "y").assign_attrs(units=units)
        record, expected = fitted(turned)
        # A regional mean is summed in the order of the cells.
        for name, array in Margins.from_dataset(dataset, record).arrays.items():
            np.testing.assert_allclose(array, expected.arrays[name], rtol=1e-12, err_msg=name)


def test_margins_that_do_not_suit_are_refused(field):
    record, margins = fitted(field)
    dataset = margins.to_dataset()
    for given, other, message in [
        (dataset, fitted(field.assign_attrs(units="K"))[0], "fitted in index.*is in K"),
        (dataset.isel(x=slice(2)), record, "another grid"),
        (dataset.assign_coords(x=dataset.x + 1), record, "x values differ"),
        (field.to_dataset(), None, "Dataset that fit returns"),
        (dataset["shape"], None, "Dataset that fit returns"),
        (dataset.drop_vars("bulk_knot"), None, "lack bulk_knot"),
        (dataset.isel(bulk_point=slice(9)), None, "only part of bulk_knot"),
        (dataset.assign_attrs(margins_format=2), None, "format 2"),
    ]:
        with pytest.raises(XliftError, match=message):
            Margins.from_dataset(given, other)


def test_masked_margins_have_empty_cells(field):
    dataset = fitted(field)[1].to_dataset()
    masked = Margins.from_dataset(dataset.where(dataset.x > 0))
    assert masked.fitted.sum() == (dataset["status"][:, 1:] == 0).sum()


def test_too_few_days_are_refused_at_once(field):
    with never_computes(), pytest.raises(XliftError, match="at least 500 days, and heat has 499"):
        fitted(field[:499].chunk(), tail_probability=0.01)


@pytest.mark.parametrize(
    ("name", "attrs", "prior", "highest", "dry"),
    [
        ("a", {"units": "K"}, -0.1, 0, "-inf"),
        ("a", {"standard_name": "sea_surface_temperature"}, -0.1, 0, "-inf"),
        ("a", {"standard_name": "precipitation_flux"}, 0.1, 5, 0),
        ("tp", {"units": "m", "standard_name": "unknown"}, 0.1, 5, 0),
        ("a", {"units": "m s**-1"}, -0.2, 5, "automatic"),
        ("u10", {"units": "m/s"}, 0, 5, "automatic"),
        ("zos", {"units": "mm"}, 0, 5, "automatic"),
    ],
)
def test_the_variable_decides_the_defaults(field, name, attrs, prior, highest, dry):
    array = field.drop_attrs().assign_attrs(attrs).rename(name)
    chosen = fitted(array)[1].attrs
    assert (chosen["shape_prior"][0], chosen["shape_bounds"][1]) == (prior, highest)
    assert chosen["dry_threshold"] == dry
    assert ("at or below 0. Give shape_bounds" in chosen.get("xlift_notes", "")) == (highest == 0)
    for given in {"estimator": "mle"}, {"shape_bounds": (-1, 5)}:
        assert fitted(array, **given)[1].attrs["shape_bounds"] == [-1, 5]


@pytest.mark.parametrize("given", [{}, {"tail": "lower"}, {"harmonics": 1}], ids=str)
def test_a_wind_speed_never_comes_back_negative(given):
    speeds = np.random.default_rng(1).weibull(1.5, (730, 2, 2))
    _, margins = fitted(grid(speeds, name="wind", units="m s-1"), **given)
    uniform = np.tile([-1, -0.9999, -0.5, -1e-9], (4, 1))
    assert margins.from_uniform(uniform, np.full(4, 2001.5)).min() == 0


def test_dry_days_cannot_be_the_extreme_ones(field):
    with pytest.raises(XliftError, match="needs tail='upper'"):
        fitted(field, tail="lower", dry_threshold=0)


def test_only_values_past_an_endpoint_are_marked():
    values = np.random.default_rng(2).beta(2, 2, (900, 1, 1))
    past = np.array([[0.5, values.max(), 50, np.nan]])
    for given, expected in ({"estimator": "mle"}, True), ({}, False), ({"physical_limit": 1}, True):
        _, margins = fitted(grid(values), **given)
        marked = margins.beyond_endpoint(margins.to_uniform(past))
        assert marked.tolist() == [[False, False, expected, False]]


def test_review_counts_failed_cells_but_not_empty_ones(field):
    with pytest.warns(XliftWarning, match="1 of the 16 cells with data failed.*1 with one const"):
        remarks = reviewed(fitted(field.chunk(y=2))[1]).attrs
    assert "piles up at 0 in 1 cells" in remarks["xlift_notes"]
    assert "xlift_warnings" not in reviewed(fitted(field[:, 1:])[1]).attrs
    with pytest.raises(XliftError, match=r"No cell of heat could be fitted.*physical_limit"):
        reviewed(fitted(field, physical_limit=10)[1])
    with pytest.raises(XliftError, match="all its values are missing"):
        reviewed(fitted(field * np.nan, pool="domain")[1])


@pytest.mark.parametrize("estimator", ["predictive", "mle", "moment"])
def test_pooling_steadies_the_shape_and_keeps_each_cells_level(estimator):
    random = np.random.default_rng(3)
    level, spread = random.uniform(0, 30, (8, 8)), random.uniform(1, 3, (8, 8))
    array = grid(level + spread * random.exponential(size=(854, 8, 8)), units="index")
    alone, pooled = (fitted(array, estimator=estimator, pool=pool)[1].arrays for pool in (0, 2))
    assert np.mean(pooled["shape"] ** 2) < np.mean(alone["shape"] ** 2) / 3
    np.testing.assert_array_equal(pooled["threshold"], alone["threshold"])
    assert np.median(pooled["scale"] / spread.ravel()) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("pool", [1, "domain"])
def test_copies_of_a_cell_add_no_certainty(pool):
    independent = np.random.default_rng(4).exponential(size=(860, 3, 3))
    copies = np.broadcast_to(independent[:, 1:2, 1:2], independent.shape)
    alone, copied, pooled = (
        fitted(grid(values, units="index"), pool=p, cluster_gap=0)[1].from_uniform(
            np.full((9, 1), -1e-6)
        )[4, 0]
        for values, p in ((copies, 0), (copies, pool), (independent, pool))
    )
    assert copied == pytest.approx(alone, rel=0.02)
    assert abs(pooled - np.log(1e6)) < abs(alone - np.log(1e6)) / 2


def test_scattered_stations_pool_with_the_nearest():
    random = np.random.default_rng(5)
    values = np.hstack([random.random((900, 9)), random.pareto(2, (900, 9))])
    places = {
        "lon": ("station", np.repeat([179.5, 20], 9) + random.random(18)),
        "lat": ("station", random.random(18)),
    }
    array = xr.DataArray(values, {"time": xr.date_range("2001", periods=900)}, ("time", "station"))
    shape = fitted(array.assign_coords(places), pool=1, estimator="hill")[1].arrays["shape"]
    assert np.ptp(shape.reshape(2, 9), axis=1) == pytest.approx(0, abs=1e-12)
    assert shape[0] < 0.1 < 0.4 < shape[-1]
    with pytest.raises(XliftError, match="needs the position of every cell"):
        fitted(array, pool=1)


@pytest.mark.parametrize("lazy", [False, True])
def test_one_field_gives_margins_for_any_support(lazy):
    image = grid(smooth_noise((1, 120, 120), np.random.default_rng(6)), units="1")[0]
    image = image.drop_vars("time").where(image.x > 0)
    _, margins = fitted(image.chunk(y=50) if lazy else image, pool="domain")
    assert margins.fitted.sum() == 120 * 119
    with never_computes():
        other = margins.pooled_onto(Space.of(image[:2, :3]))
    chance = np.array([0.9, 0.5, 0.05, 0.01])
    levels = np.asarray(other.from_uniform(np.tile(-chance, (6, 1))))
    np.testing.assert_allclose(levels - stats.norm.isf(chance, image.mean()), 0, atol=0.15)
    with pytest.raises(XliftError, match="pool='domain'"):
        dataclasses.replace(margins, attrs=margins.attrs | {"pool": 1}).pooled_onto(other.space)


def test_a_large_domain_is_sampled_alike_in_any_chunks_and_keeps_its_record(monkeypatch):
    monkeypatch.setattr(pooling, "SAMPLE", 4000)
    array = grid(np.random.default_rng(7).beta(2, 2, (1000, 6, 5)))
    array[1, 0, 0] = 1.2
    record, margins = fitted(array, pool="domain", estimator="mle")
    same(fitted(array.chunk(y=1), pool="domain", estimator="mle")[1], margins)
    assert margins.arrays["threshold"] == pytest.approx(stats.beta(2, 2).ppf(0.95), abs=0.01)
    assert not margins.beyond_endpoint(margins.to_uniform(record.values)).any()


def test_the_likelihood_estimator_agrees_with_the_authors_code(safran, real_data):
    arrays = fitted(safran.sel(time=slice("2011", "2016")), estimator="mle")[1].arrays
    authors = np.genfromtxt(real_data / "authors_margins_tmax.csv", delimiter=",", names=True)
    for name in "bandwidth", "threshold":
        np.testing.assert_allclose(arrays[name], authors[name], rtol=1e-6)
    np.testing.assert_allclose(arrays["scale"], authors["scale"], rtol=0.01)
    np.testing.assert_allclose(arrays["shape"], authors["shape"], atol=0.01)
