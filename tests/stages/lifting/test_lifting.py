import numpy as np
import pytest
import xarray as xr

from tests import grid, never_computes, smooth_noise
from xlift import XliftError, XliftWarning


@pytest.mark.parametrize("risk", ["median", "mean", "sum", "min", "max", 0.8, np.linalg.norm])
def test_lifted_fields_have_their_return_period(heat, margins, risk):
    lifted = heat.extremes.lift("tmax", margins=margins, risk=risk, return_period=30)
    again = heat.extremes.return_period("tmax", margins=margins, risk=risk, field=lifted["tmax"])
    np.testing.assert_allclose(again["return_period"], 30, rtol=1e-6)


def test_the_papers_level_follows_from_theta_and_the_days_of_the_season(heat, margins):
    lifted = heat.extremes.lift("tmax", margins=margins, return_period=10, lifting="pareto")
    risk = -1 / (-1 / lifted["uniform"]).median(["y", "x"])
    np.testing.assert_allclose(risk, -1 / (lifted.attrs["extremal_coefficient"] * 10 * 122))


def test_events_go_down_as_well_as_up(heat, margins):
    events = heat.extremes.events("tmax", margins=margins)
    period = float(events["return_period"][1:3].mean())
    change = (heat.extremes.lift("tmax", margins=margins, return_period=period) - events)["tmax"]
    assert change[0].max() < 0 < change[-1].min()


def test_each_event_draws_its_period_from_a_range(heat, margins):
    periods = heat.extremes.lift("tmax", margins=margins, return_period=(10, 20), seed=1)[
        "return_period"
    ]
    assert np.unique(periods).size == 6
    assert ((periods >= 10) & (periods <= 20)).all()


@pytest.mark.parametrize("estimator", ["predictive", "mle", "moment"])
def test_celsius_and_kelvin_give_the_same_events(heat, estimator):
    celsius = heat["tmax"].astype(float)
    kelvin = (celsius + 273.15).assign_attrs(units="K")
    a, b = (data.extremes.lift(return_period=50, estimator=estimator) for data in (celsius, kelvin))
    assert np.array_equal(a.time, b.time)
    np.testing.assert_allclose(a["tmax"] + 273.15, b["tmax"], atol=1e-4)


def test_the_lower_tail_mirrors_the_upper(heat):
    cold = (-heat["tmax"]).assign_attrs(heat["tmax"].attrs)
    settings = {"return_period": 50, "n_realizations": 2, "seed": 1}
    mirrored = cold.extremes.simulate(tail="lower", **settings)
    np.testing.assert_allclose(
        -mirrored["tmax"], heat.extremes.simulate("tmax", **settings)["tmax"]
    )


def test_holes_stay_in_lifted_events_and_are_filled_in_scenarios(heat, margins):
    record = heat["tmax"].copy()
    record.loc[record.extremes.events(margins=margins).time[0].values][9, 9] = np.nan
    lifted = record.extremes.lift(margins=margins, return_period=10)
    assert lifted["tmax"][:, 9, 9].isnull().values.tolist() == [True] + [False] * 5
    scenarios = record.extremes.simulate(margins=margins, return_period=10, n_realizations=5)
    assert (scenarios["tmax"].notnull() == heat["altitude"].notnull()).all()


def test_the_paper_keeps_dry_cells_dry_and_nothing_is_negative():
    latent = smooth_noise((1500, 8, 8), np.random.default_rng(0), reach=1)
    rain = grid(10 * np.maximum(latent - 0.3, 0) ** 1.5, name="pr", units="mm")
    events, lifted = (
        rain.extremes.events(risk="mean", lifting="pareto"),
        rain.extremes.lift(risk="mean", return_period=100, lifting="pareto"),
    )
    assert (events["pr"] == 0).any()
    assert np.array_equal(events["pr"] == 0, lifted["pr"] == 0)
    for lifting in "pareto", "conditional":
        asked = {"risk": "mean", "return_period": 100, "n_realizations": 5, "lifting": lifting}
        assert rain.extremes.simulate(**asked)["pr"].min() == 0


@pytest.mark.parametrize(
    ("variable", "settings", "words"),
    [
        ("tmax", {}, "Give a return_period"),
        ("tmax", {"return_period": 0.005}, "no longer than 1 day"),
        ("tmax", {"return_period": (100, 10)}, "shorter period"),
        ("tmax", {"return_period": 10, "n_events": 400}, "at most 305 events"),
        ("tmax", {"return_period": 10, "date": "2050-07-15"}, "date has no effect"),
        ("tmin", {"return_period": 10}, "no variable 'tmin'.*tmax"),
    ],
)
def test_impossible_settings_are_refused_before_any_work(heat, variable, settings, words):
    with never_computes(), pytest.raises(XliftError, match=words):
        heat.chunk().extremes.simulate(variable, **settings)


def test_fitting_settings_are_refused_beside_fitted_margins(heat, margins):
    with pytest.raises(XliftError, match="tail has no effect"):
        heat.extremes.lift("tmax", margins=margins, tail="lower", return_period=10)


def test_a_period_far_beyond_the_record_is_warned_of(heat, margins):
    with pytest.warns(XliftWarning, match="far beyond the record") as caught:
        lifted = heat.extremes.lift("tmax", margins=margins, return_period=1000)
    assert {warning.filename for warning in caught} == {__file__}
    assert "far beyond the record" in lifted.attrs["xlift_warnings"]
    near = heat.extremes.lift("tmax", margins=margins, return_period=10)
    assert "far beyond" not in near.attrs.get("xlift_warnings", "")


def test_a_value_far_beyond_the_record_is_warned_of(heat):
    heavy = {"estimator": "mle", "shape_bounds": (0.5, 1), "n_realizations": 2}
    with pytest.warns(XliftWarning, match="far beyond the most extreme one"):
        said = heat.extremes.simulate("tmax", return_period=40, **heavy).attrs["xlift_warnings"]
    assert "A simulated value reaches" in said
    del heavy["n_realizations"]
    said = heat.extremes.lift("tmax", return_period=40, **heavy).attrs["xlift_warnings"]
    assert "A lifted value reaches" in said


def test_a_drifting_theta_is_warned_of():
    independent = grid(np.random.default_rng(0).normal(size=(3000, 3, 3)))
    with pytest.warns(XliftWarning, match="drifts.*rarer"):
        independent.extremes.events(lifting="pareto")
    assert "xlift_warnings" not in independent.extremes.events().attrs
    together = independent.copy(data=independent.values[:, :1, :1] + 0.01 * independent.values)
    assert "drifts" not in together.extremes.events(lifting="pareto").attrs.get(
        "xlift_warnings", ""
    )


def test_the_climate_of_a_later_year_is_warmer_by_the_trend():
    noise = grid(smooth_noise((7300, 3, 3), np.random.default_rng(0)))
    years = noise.time.dt.year + noise.time.dt.dayofyear / 365.25
    record = noise.copy(data=(noise + 0.1 * (years - 2001) + 5 * np.sin(2 * np.pi * years)).values)
    margins = record.extremes.fit(harmonics=1, trend="time")

    def simulated(date):
        return record.extremes.simulate(
            margins=margins, return_period=20, n_realizations=3, seed=1, date=date
        )

    spring, later, autumn = map(simulated, ["2010-04-01", "2030-04-01", "2010-10-01"])
    assert (later - spring)["heat"].mean() == pytest.approx(2, abs=0.5)
    assert (spring - autumn)["heat"].mean() == pytest.approx(10, abs=0.7)
    periods = record.extremes.return_period(margins=margins, field=later["heat"])["return_period"]
    np.testing.assert_allclose(periods, 20, rtol=1e-6)
    lifted = record.extremes.lift(margins=margins, return_period=20, duration=2)
    xr.testing.assert_allclose(
        lifted["uniform"].extremes.backtransform(margins=margins), lifted["heat"]
    )


@pytest.mark.parametrize("writer", ["to_zarr", "to_netcdf"])
def test_open_subset_lift_and_save_keeps_no_packing(heat, tmp_path, writer):
    top = float(heat["tmax"].max())
    packing = {
        "dtype": "int16",
        "scale_factor": top / 32000,
        "_FillValue": -32767,
        "chunksizes": (50, 9, 9),
    }
    heat.to_netcdf(tmp_path / "packed.nc", encoding={"tmax": packing})
    subset = xr.open_dataset(tmp_path / "packed.nc", chunks={}).isel(x=slice(2, None))
    lifted = subset.extremes.lift("tmax", return_period=1e5)
    getattr(lifted, writer)(
        tmp_path / "out", **({"consolidated": False} if "zarr" in writer else {})
    )
    kind = {"engine": "zarr", "consolidated": False} if "zarr" in writer else {"engine": "netcdf4"}
    assert lifted["tmax"].max() > top * 32767 / 32000
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out", **kind), lifted.compute())


def test_a_trend_carried_far_is_warned_of(heat):
    settings = {"return_period": 10, "margins": heat.extremes.fit("tmax", trend="time")}
    with pytest.warns(XliftWarning, match="carried to 2050"):
        heat.extremes.lift("tmax", date="2050-07-15", **settings)
    near = heat.extremes.lift("tmax", date="2016-07-15", **settings)
    assert "carried" not in near.attrs.get("xlift_warnings", "")


def test_numbered_days_are_not_lifted_to_a_date(heat):
    numbered = heat["tmax"].assign_coords(time=np.arange(610))
    with pytest.raises(XliftError, match="only numbered"):
        numbered.extremes.lift(return_period=10, days_per_year=122, trend="time", date="2050-07-15")


def test_a_warmer_climate_makes_the_records_days_more_ordinary(heat):
    warming = heat["tmax"].copy(data=heat["tmax"] + heat.time.dt.year - 2010)
    then, later = (
        warming.extremes.return_period(trend="time", climate=year) for year in (2010, 2015)
    )
    assert (later["return_period"] < then["return_period"]).mean() > 0.95


def test_margins_know_their_season():
    year = grid(smooth_noise((1095, 2, 2), np.random.default_rng(0)))
    summer, winter = (year[year.time.dt.month.isin(months)] for months in ([6, 7, 8], [1, 2]))
    margins = summer.extremes.fit(estimator="moment")
    xr.testing.assert_equal(*(d.extremes.return_level(margins=margins) for d in (year, summer)))
    with pytest.warns(
        XliftWarning, match=r"months \[6, 7, 8\], and are used on \[1, 2, 3, 4, 5, 9"
    ):
        year.extremes.events(margins=margins)
    with pytest.raises(XliftError, match=r"used on \[1, 2\]"):
        winter.extremes.events(margins=margins)
    with pytest.raises(XliftError, match=r"used on \[1\]"):
        summer.extremes.return_period(margins=margins, field=winter[0])
    assert winter.extremes.standardize(margins=margins).notnull().all()
    with pytest.raises(XliftError, match="say nothing about 2050-01-15"):
        summer.extremes.lift(return_period=10, trend="time", date="2050-01-15")


def test_results_are_named_after_the_data_and_not_their_margins(heat, margins):
    data = heat["tmax"].rename("tasmax").drop_attrs(deep=False).assign_attrs(long_name="model")
    found = data.extremes.simulate(margins=margins, return_period=10, n_realizations=1)
    assert found["tasmax"].attrs == {"long_name": "model", "units": "degC"}


def test_a_field_in_an_unstated_other_unit_is_warned_of(heat, margins):
    kelvin = (heat["tmax"] + 273.15).drop_attrs(deep=False)
    with pytest.warns(XliftWarning, match="Check that they are in the units"):
        heat.extremes.return_period("tmax", margins=margins, field=kelvin[0])
    mixed = heat["tmax"].where(heat.time != heat.time[0], kelvin)
    with pytest.warns(XliftWarning, match="Check that they are in the units"):
        mixed.extremes.events(margins=margins)


def test_periods_that_the_record_contradicts_are_warned_of_with_a_remedy_that_works():
    independent = grid(np.random.default_rng(0).normal(size=(3000, 3, 3)))
    said = independent.extremes.events(lifting="pareto").attrs["xlift_warnings"]
    [line] = (line for line in said.splitlines() if line.endswith("[periods-contradicted]"))
    assert "15 of its events should pass" in line
    assert "such as 0.005" in line
    mended = independent.extremes.events(lifting="pareto", risk_probability=0.005)
    assert "contradicts" not in mended.attrs.get("xlift_warnings", "")
