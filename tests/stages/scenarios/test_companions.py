"""Variables that go with the main one, in a world where their ties are known."""

import numpy as np
import pytest
import xarray as xr

import xlift
from tests import grid, smooth_noise
from xlift import XliftError

SHAPE, ASKED = (3000, 10, 10), {"return_period": 100, "seed": 1}


@pytest.fixture(scope="module")
def world():
    """`wind` has the correlation 0.7 with `heat`, and `pr` falls as it rises."""
    rng = np.random.default_rng(0)
    heat, other, third = (grid(smooth_noise(SHAPE, rng)) for _ in range(3))
    rain = 8 * np.maximum(0.87 * third - 0.5 * heat, 0)
    wind = 10 + 2 * (0.7 * heat + np.sqrt(0.51) * other)
    return xr.Dataset(
        {"heat": heat, "wind": wind.assign_attrs(units="m/s"), "pr": rain.assign_attrs(units="mm")}
    )


@pytest.fixture(scope="module")
def small(world):
    return world.isel(time=slice(700), x=slice(4), y=slice(4))


@pytest.fixture(scope="module")
def made(world):
    return world.extremes.simulate("heat", companions=["wind", "pr"], n_realizations=60, **ASKED)


def steps(fields):
    return np.concatenate([fields.diff(dim).values.ravel() for dim in "xy"])


def test_a_companion_is_lifted_by_its_correlation(made):
    assert (made["wind"].mean() - 10) / 2 / made["heat"].mean() == pytest.approx(0.7, abs=0.1)
    assert made["wind"].attrs["units"] == "m/s"


def test_it_keeps_its_tie_and_its_roughness_between_neighbours(world, made):
    heat, wind = steps(made["heat"]), steps(made["wind"])
    assert np.corrcoef(heat, wind)[0, 1] == pytest.approx(0.7, abs=0.1)
    lifted = world.extremes.lift("heat", companions="wind", n_events=30, **ASKED)
    assert wind.var() == pytest.approx(steps(lifted["wind"]).var(), rel=0.25)


def test_rain_that_shuns_heat_dries_out(world, made):
    assert made["pr"].min() == 0
    assert (made["pr"] > 0).mean() < 0.3 * (world["pr"] > 0).mean()


def test_companions_change_nothing_in_the_main_variable_and_are_the_days_own(small):
    alone, both = (small.extremes.lift("heat", companions=n, **ASKED) for n in (None, "wind"))
    np.testing.assert_allclose(both["heat"], alone["heat"])
    events = small.extremes.events("heat", companions="wind", duration=2)
    np.testing.assert_array_equal(
        events["wind"][:, 0], small["wind"].sel(time=events["time"].values)
    )


@pytest.mark.parametrize(
    "index",
    [
        lambda heat, wind, pr: (2 * heat + wind - pr / 8).mean(),
        lambda day: (2 * day["heat"] + day["wind"] - day["pr"] / 8).mean(["y", "x"]),
    ],
)
def test_a_physical_risk_takes_several_variables_by_name(small, index):
    short = small.isel(time=slice(250))
    settings = {"companions": "wind,pr", "risk": index, "risk_scale": "physical"}
    made = short.extremes.simulate("heat", n_realizations=2, **settings, **ASKED)
    found = (2 * made["heat"] + made["wind"] - made["pr"] / 8).mean(["y", "x"])
    np.testing.assert_allclose(found, made["risk"], rtol=1e-8)


def test_a_store_its_export_and_its_plots_hold_them(small, tmp_path):
    small.to_netcdf(source := tmp_path / "in.nc")
    settings = ASKED | {"variable": "heat", "companions": "wind"}
    for size in 2, 4:
        store = xlift.run(source, tmp_path / "run.zarr", n_realizations=size, **settings)
    direct = small.extremes.simulate(n_realizations=4, **settings)
    np.testing.assert_allclose(store["scenarios"]["wind"], direct["wind"])
    xlift.export(tmp_path / "run.zarr", tmp_path / "out.nc")
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "out.nc")["wind"], direct["wind"], 1e-6)
    figure = xlift.plot.fields(store["scenarios"], variable="wind")
    assert any("m/s" in panel.get_ylabel() for panel in figure.axes)
    small.assign(wind=small["wind"] + 1).to_netcdf(source)
    with pytest.raises(XliftError, match="holds other values"):
        xlift.run(source, tmp_path / "run.zarr", n_realizations=5, **settings)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda wind: wind.rename(x="column"), "another grid"),
        (lambda wind: wind[5:].rename(time="date"), "other days"),
        (lambda wind: wind.where(wind.x == 0), "no margins in 12 of the 16 cells"),
        (lambda wind: wind.where(wind.time < wind.time[250]), "strong days"),
    ],
)
def test_a_companion_on_other_dates_or_cells_is_refused(small, change, words):
    with pytest.raises(XliftError, match=words):
        small.assign(wind=change(small["wind"])).extremes.lift("heat", companions="wind", **ASKED)


def test_a_companion_keeps_its_parents_contrasts(world):
    """Its scales vary widely from day to day. Blended with another day's, they would be lost."""
    record = world.isel(time=slice(1500))
    sizes = np.exp(0.6 * np.random.default_rng(1).standard_normal((1500, 1, 1)))
    record["other"] = grid(sizes * smooth_noise((1500, 10, 10), np.random.default_rng(2), 0.7))
    made = record.extremes.simulate("heat", companions="other", n_realizations=90, **ASKED)
    contrast = np.log(made["other"].std(["y", "x"])).to_series()
    by_parent = contrast.groupby(made["source_date"].values)
    assert by_parent.std().mean() < 0.25 * contrast.std()
