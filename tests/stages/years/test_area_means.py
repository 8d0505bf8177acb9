import json

import dask
import dask.array as da
import numpy as np
import pyogrio.raw
import pytest
import shapely
import xarray as xr

import xlift
from tests import truth
from xlift import XliftError, XliftWarning

# Cells are 8 km wide, and centred on 0, 8, 16 and 24 km.
WEST = shapely.box(-4000, -4000, 8000, 28000)  # a column of cells, and half of the next
EAST = shapely.box(12000, -4000, 28000, 12000)
NAMES = ["=Rhône", "007"]


@pytest.fixture(scope="module")
def rain():
    return truth.record("pr", 6, side=4).to_dataset()


@pytest.fixture(scope="module")
def years(rain):
    return rain.extremes.simulate_years("pr", n_years=60, seed=1)


def by_hand(fields):
    columns = fields.mean("y")
    west = (columns.isel(x=0) + columns.isel(x=1) / 2) / 1.5
    east = fields.isel(x=[2, 3], y=[0, 1]).mean(["x", "y"])
    return np.stack([west, east], axis=-1)


def written(path):
    shapes = shapely.to_wkb([WEST, shapely.Point(0, 0), EAST])
    columns = {
        "code": np.array([5, 6, 7]),
        "river": np.array(["Rhône"] * 3, object),
        "NOM_BV": np.array([NAMES[0], "outlet", NAMES[1]], object),
    }
    with pytest.warns(UserWarning, match="crs"):
        pyogrio.raw.write(
            path, shapes, list(columns.values()), list(columns), geometry_type="Unknown"
        )
    return str(path)


def test_each_feature_gives_its_area_mean_under_its_name(rain, tmp_path):
    means = rain.extremes.area_mean(region=written(tmp_path / "basins.gpkg"))
    assert means["region"].values.tolist() == NAMES
    assert means["pr"].attrs["units"] == "mm"
    np.testing.assert_allclose(means["pr"], by_hand(rain["pr"]), atol=1e-12)


def test_features_that_share_a_name_are_merged(rain, tmp_path):
    path = written(tmp_path / "basins.gpkg")
    merged = rain.extremes.area_mean(region=path, names="river")
    assert merged["region"].values.tolist() == ["Rhône"]
    np.testing.assert_allclose(merged["pr"][:, 0], by_hand(rain["pr"]) @ [0.6, 0.4], atol=1e-12)
    with pytest.raises(XliftError, match="no attribute 'basin'. They have code, river, NOM_BV"):
        rain.extremes.area_mean(region=path, names="basin")


def test_one_feature_of_a_file_can_decide_a_risk(rain, tmp_path):
    path = written(tmp_path / "basins#2.gpkg")
    asked = {"risk": "mean", "risk_scale": "physical", "n_events": 1}
    for choice in "007", "code=7":
        worst = rain.extremes.events(region=f"{path}#{choice}", **asked)
        assert worst["risk"].item() == pytest.approx(by_hand(rain["pr"])[:, 1].max())
    with pytest.raises(XliftError, match="no feature 'Var'.* =Rhône, 007"):
        rain.extremes.events(region=f"{path}#Var")


def test_cells_in_degrees_weigh_by_their_area(tmp_path):
    field = xr.DataArray([[0.0, 0], [1, 1]], {"lat": [15.0, 45], "lon": [0.0, 30]}, name="t")
    geometry = shapely.box(-15, 0, 45, 60).__geo_interface__
    path = tmp_path / "zone.geojson"
    feature = {"type": "Feature", "properties": {"name": "Isère"}, "geometry": geometry}
    path.write_bytes(json.dumps(feature, ensure_ascii=False).encode("cp1252"))
    mean = field.extremes.area_mean(region=path)["t"]
    assert mean.sel(region="Isère").item() == pytest.approx(1 - 0.5 / np.sin(np.pi / 3), rel=0.01)


def test_masks_may_be_numbered_named_or_stacked(rain):
    pr = rain["pr"]
    numbers = xr.zeros_like(pr[0], int).drop_vars("time") + xr.DataArray([0, 3, 3, 9], dims="x")
    expected = np.stack([pr[..., 1:3].mean(["x", "y"]), pr[..., 3].mean("y")], axis=-1)
    flagged = numbers.assign_attrs(flag_values=[3, 9], flag_meanings="Arc Var")
    stacked = numbers == xr.DataArray([3, 9], {"basin": ["a", "b"]})
    for mask, names in (numbers, [3, 9]), (flagged, ["Arc", "Var"]), (stacked, ["a", "b"]):
        means = pr.extremes.area_mean(region=mask)
        assert means["region"].values.tolist() == names
        np.testing.assert_allclose(means["pr"], expected, atol=1e-12)
    from_zero = pr.extremes.area_mean(region=numbers.where(numbers < 9))
    assert from_zero["region"].values.tolist() == [0, 3]
    box = pr.extremes.area_mean(region=(7000, 0, 17000, 24000))
    np.testing.assert_allclose(box["pr"][:, 0], expected[:, 0], atol=1e-12)


def test_a_gap_is_never_a_zero_and_too_many_give_no_mean():
    values = np.array([[1.0] * 5 + [np.nan], [np.nan, 2, 2, 2, 2, np.nan], [np.nan] * 6])
    values = np.vstack([values, [3, 3, *[np.nan] * 4]])
    gauges = xr.DataArray(values, {"time": truth.dates(1)[:4]}, ("time", "gauge"), "pr")
    everywhere = xr.DataArray(np.ones(6, bool), dims="gauge")
    with pytest.warns(XliftWarning, match="17% of region 0 lies in cells without data"):
        means = gauges.extremes.area_mean(region=everywhere)
    np.testing.assert_allclose(means["pr"][:, 0], [1, 2, np.nan, np.nan])
    np.testing.assert_allclose(means["coverage"][:, 0], np.array([5, 4, 0, 2]) / 6, rtol=1e-6)


def test_a_years_means_depend_neither_on_the_chunks_nor_on_the_other_years(years):
    basins = {"west": WEST, "east": EAST}
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        lazy = years.extremes.area_mean(region=basins)
    whole = lazy.compute()
    assert whole["pr"].dims == ("realization", "time", "region")
    assert {"source_date", "margins_draw"} <= set(whole.variables)
    np.testing.assert_allclose(whole["pr"], by_hand(years["pr"].compute()), rtol=1e-5)
    some = years.isel(realization=slice(20, 31))
    for other in some.compute(), some.chunk(x=1, y=3, time=50):
        found = other.extremes.area_mean(region=basins).compute()
        xr.testing.assert_equal(found, whole.isel(realization=slice(20, 31)))


def test_chunks_outside_every_region_are_never_computed(rain):
    def only_the_east(block, block_id=None):
        assert block_id[1:] == (0, 1)
        return block

    chunked = da.from_array(rain["pr"].values, (-1, 2, 2))
    guarded = rain["pr"].copy(data=chunked.map_blocks(only_the_east, meta=chunked._meta))
    means = guarded.extremes.area_mean(region=EAST)["pr"]
    np.testing.assert_allclose(means[:, 0], by_hand(rain["pr"])[:, 1], atol=1e-12)


def test_scenarios_keep_their_frequencies_and_have_the_depth_that_they_were_lifted_to(rain):
    asked = {"region": WEST, "risk": "mean", "risk_scale": "physical", "n_realizations": 4}
    storms = rain.extremes.simulate(return_period="2-inf", stratified=True, seed=1, **asked)
    means = storms.extremes.area_mean(region=WEST)
    np.testing.assert_allclose(means["pr"][:, 0], storms["risk"], rtol=1e-3)
    xr.testing.assert_equal(means["frequency"], storms["frequency"])


@pytest.mark.parametrize(
    ("region", "words"),
    [
        ({"far": shapely.box(9e5, 9e5, 1e6, 1e6)}, "For region 'far'.*lies off the grid"),
        ((9e5, 9e5, 1e6, 1e6), "holds none of the data's cells"),
        (xr.DataArray([0.5, 1, 2, 3], dims="x"), "whole number of each cell's region"),
        (xr.DataArray([0, 0, 0, 0], dims="x"), "marks no cell"),
        (None, "region must be"),
    ],
)
def test_a_bad_region_is_refused(rain, region, words):
    with pytest.raises(xlift.XliftError, match=words):
        rain.extremes.area_mean(region=region)
