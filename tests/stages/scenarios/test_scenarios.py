from functools import partial

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from xlift import XliftError, XliftWarning
from xlift.core.scenarios import Simulation
from xlift.stages.scenarios.simulating import REVIEWED


@pytest.fixture(scope="module")
def simulate(heat, margins):
    def simulate(**settings):
        defaults = {"margins": margins, "return_period": 20, "n_realizations": 4, "seed": 1}
        return heat.extremes.simulate("tmax", **defaults | settings)

    return simulate


@pytest.fixture(scope="module")
def periods_of(heat, margins):
    def periods_of(scenarios, on=margins):
        """From the values alone: by the paper's formula, or by a line through the record's days."""
        uniform = scenarios.extremes.standardize("tmax", margins=on)
        median = (-1 / uniform).median([dim for dim in uniform.dims if dim != "realization"])
        if scenarios.attrs["lifting"] == "pareto":
            return median / (scenarios.attrs["extremal_coefficient"] * 122)
        days = heat.extremes.return_period(margins=margins, duration=scenarios.attrs["duration"])
        scores, rates = stats.norm.isf([-days["risk"], 1 / 122 / days["return_period"]])
        top = np.argsort(-np.nan_to_num(scores))[:3]
        line = np.polyfit(scores[top], rates[top], 1)
        return median.copy(
            data=1 / 122 / stats.norm.sf(np.polyval(line, stats.norm.isf(1 / median)))
        )

    return periods_of


both = pytest.mark.parametrize("lifting", ["conditional", "pareto"])


def roughness(fields, dim):
    return float((np.log(-fields["uniform"]).diff(dim) ** 2).mean())


@both
def test_scenarios_have_their_stated_return_period(simulate, periods_of, lifting):
    simulate = partial(simulate, lifting=lifting)
    scenarios = simulate(n_realizations=30)
    np.testing.assert_allclose(periods_of(scenarios), 20, rtol=1e-6)
    assert np.unique(scenarios["tmax"][:, 9, 9]).size == 30
    assert isinstance(scenarios["tmax"].data, np.ndarray)


@both
def test_a_lower_bound_gives_pareto_periods(simulate, periods_of, lifting):
    simulate = partial(simulate, lifting=lifting)
    scenarios = simulate(return_period=(10, np.inf), n_realizations=200)
    periods = periods_of(scenarios)
    np.testing.assert_allclose(periods, scenarios["return_period"], rtol=1e-5)
    assert stats.kstest(10 / periods, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "risk", [{"risk": "mean"}, {"risk": "max"}, {"risk": "min"}, {"site": {"x": 5e5, "y": 5e5}}]
)
def test_scenarios_reach_their_period_for_other_risks(heat, simulate, margins, risk):
    periods = heat.extremes.return_period(
        "tmax", margins=margins, field=simulate(**risk)["tmax"], **risk
    )
    np.testing.assert_allclose(periods["return_period"], 20, rtol=1e-6)


def test_the_papers_unadjusted_scenarios_are_copies_and_report_what_they_achieved(
    heat, simulate, margins, periods_of
):
    scenarios = simulate(adjust=False, keep_sources=True, lifting="pareto")
    np.testing.assert_allclose(scenarios["return_period"], periods_of(scenarios), rtol=1e-6)
    assert not np.allclose(scenarios["return_period"], 20)
    lifted = heat.extremes.lift("tmax", margins=margins, return_period=20, lifting="pareto")[
        "uniform"
    ].values.reshape(6, -1)
    event, cell = scenarios["source_event"].values, scenarios["source_cell"].values
    np.testing.assert_array_equal(
        np.where(event < 0, np.nan, lifted[event, cell]), scenarios["uniform"]
    )


def test_a_realization_depends_on_the_seed_and_its_number_alone(heat, simulate):
    few = simulate(return_period=(10, 100), n_realizations=3)
    lazy = heat.chunk(time=100, y=7).extremes.simulate(
        "tmax", return_period=(10, 100), n_realizations=30, seed=1
    )
    assert lazy["tmax"].chunks is not None
    for scheduler in "sync", "threads":
        with dask.config.set(scheduler=scheduler):
            first = lazy.isel(realization=slice(3)).compute()
            xr.testing.assert_allclose(first["frequency"] * 10, few["frequency"])
            xr.testing.assert_equal(first.drop_vars("frequency"), few.drop_vars("frequency"))
    assert not simulate(return_period=(10, 100), n_realizations=3, seed=2).equals(few)


def test_lazy_scenarios_are_made_when_they_are_read(heat, monkeypatch):
    made, run = [], Simulation.run
    monkeypatch.setattr(Simulation, "run", lambda *given: made.extend(given[-1]) or run(*given))
    lazy = heat.chunk(time=100).extremes.simulate("tmax", return_period=20, n_realizations=1000)
    assert made == list(range(REVIEWED))
    lazy["tmax"][-1].compute()
    assert made[REVIEWED:] == list(range(975, 1000))


def test_a_drawn_seed_is_kept_and_reproduces_the_result(simulate):
    first = simulate(seed=None)
    xr.testing.assert_identical(simulate(seed=first.attrs["seed"]), first)


def test_a_table_of_cells_gives_what_its_grid_gives(heat, simulate):
    table = heat["tmax"].stack(cell=["y", "x"]).reset_index("cell")
    shuffled = table.isel(cell=np.random.default_rng(0).permutation(table.sizes["cell"]))
    result = shuffled.extremes.simulate(return_period=20, n_realizations=4, seed=1)
    assert result["tmax"].dims == ("realization", "cell")
    np.testing.assert_allclose(result["tmax"], simulate()["tmax"].sel(x=result.x, y=result.y))


def test_the_order_and_direction_of_axes_do_not_matter(heat, simulate):
    turned = heat["tmax"].transpose("x", "time", "y").isel(y=slice(None, None, -1))
    result = turned.extremes.simulate(return_period=20, n_realizations=4, seed=1)["tmax"]
    assert result.dims == ("realization", "x", "y")
    xr.testing.assert_allclose(result.sortby("y").transpose(..., "y", "x"), simulate()["tmax"])


def test_scattered_points_lift_but_do_not_resample(heat):
    rng = np.random.default_rng(0)
    stations = heat["tmax"][:, 9, 5:12].drop_vars(["x", "y"]).rename(x="station")
    stations = stations.assign_coords(
        lon=("station", rng.random(7)), lat=("station", rng.random(7))
    )
    assert stations.extremes.lift(return_period=20)["tmax"].dims == ("event", "station")
    for needing in {"lifting": "pareto"}, {"conditioning": stations[0]}:
        with pytest.raises(XliftError, match="needs a lattice"):
            stations.extremes.simulate(return_period=20, **needing)


def test_resampling_alone_copies_scores(heat, margins):
    training = heat.extremes.lift("tmax", margins=margins, return_period=20)["uniform"]
    for images in training, training[0], training.chunk(event=1):
        result = images.extremes.resample(n_realizations=3, seed=1)
        assert list(result.data_vars) == ["uniform"]
        assert np.isin(result["uniform"].fillna(0), images.fillna(0)).all()
    with pytest.raises(XliftError, match="uniform scale"):
        heat["tmax"][:3].extremes.resample()


@both
def test_episodes_keep_their_return_period_over_the_whole_window(
    heat, simulate, margins, periods_of, lifting
):
    simulate = partial(simulate, lifting=lifting)
    scenarios = simulate(duration=3)
    assert scenarios["tmax"].dims == ("realization", "day", "y", "x")
    np.testing.assert_allclose(periods_of(scenarios), 20, rtol=1e-6)
    again = heat.extremes.return_period(
        "tmax", margins=margins, duration=3, lifting=lifting, field=scenarios["tmax"]
    )
    np.testing.assert_allclose(again["return_period"], [20] * 4, rtol=1e-6)


def test_real_episodes_keep_their_day_to_day_variogram(safran):
    settings = {"return_period": 100, "duration": 3}
    scenarios = safran.extremes.simulate(n_realizations=100, seed=1, **settings)
    parents = safran.extremes.lift(n_events=30, **settings)
    assert 0.7 < roughness(scenarios, "day") / roughness(parents, "day") < 1.4


def test_a_covariate_draws_sources_from_like_places(heat, simulate):
    def mismatch(**settings):
        cell = simulate(keep_sources=True, n_realizations=10, **settings)["source_cell"]
        return float(
            abs(heat["altitude"] - cell.copy(data=heat["altitude"].values.ravel()[cell])).mean()
        )

    assert mismatch(covariates={"altitude": 0.5}) < 0.7 * mismatch()
    with pytest.raises(XliftError, match="no value in"):
        simulate(covariates=[(heat["altitude"].where(heat.x < 5e5), 0.2)])


def shifted(heat, columns):
    land = heat["altitude"].notnull()
    return land.assign_coords(x=land.x + columns * 60_000)


@both
def test_a_smaller_mask_uses_the_datas_margins(heat, simulate, periods_of, lifting):
    simulate = partial(simulate, lifting=lifting)
    support = heat["altitude"].notnull() & (heat.x > 2e5)
    scenarios = simulate(support=support)
    assert (scenarios["tmax"].notnull() == support).all()
    np.testing.assert_allclose(periods_of(scenarios), 20, rtol=1e-6)


def test_scores_need_nothing_more_on_a_larger_lattice(heat, margins):
    training = heat.extremes.lift("tmax", margins=margins, return_period=20)["uniform"]
    axis = np.arange(-5, 25) * 60_000 + 30_000
    support = xr.DataArray(np.ones((30, 30), bool), {"y": axis, "x": axis})
    result = training.extremes.resample(support=support, n_realizations=2)["uniform"]
    assert result.shape == (2, 30, 30)
    assert result.notnull().all()
    pooled = heat.extremes.fit("tmax", pool="domain")
    values = result.extremes.backtransform(margins=pooled)
    assert stats.spearmanr(values.values.ravel(), result.values.ravel()).statistic == pytest.approx(
        1
    )
    with pytest.raises(XliftError, match="the data's step"):
        training.extremes.resample(support=support[::2, ::2])


@both
def test_values_on_another_lattice_need_margins_there(heat, simulate, margins, periods_of, lifting):
    simulate = partial(simulate, lifting=lifting)
    support = shifted(heat, 40)
    with pytest.raises(XliftError, match="pool='domain', give support_margins"):
        simulate(support=support)
    with pytest.warns(XliftWarning, match="does not cover the data"):
        pooled = simulate(support=support, margins=None, pool="domain")
    assert (pooled["tmax"].notnull() == support).all()
    there = margins.assign_coords(x=support.x)
    np.testing.assert_allclose(
        periods_of(simulate(support=support, support_margins=there), there), 20, rtol=1e-6
    )


def pinned(heat, values):
    field = xr.full_like(heat["tmax"][0], np.nan, float).drop_vars("time")
    for cell, value in values.items():
        field[cell] = value
    return field


@pytest.mark.parametrize("offset", [-4, 0, 1.5])
@both
def test_conditioning_is_honoured_without_a_spike(heat, simulate, offset, lifting):
    # Each lifting takes its own default margins.
    margins = heat.extremes.fit("tmax", pool=0 if lifting == "pareto" else "auto")
    simulate = partial(simulate, lifting=lifting, margins=margins)
    free = simulate(n_realizations=20)
    value = float(free["tmax"][:, 9, 7].median()) + offset
    scenarios = simulate(n_realizations=20, conditioning=pinned(heat, {(9, 7): value}))
    assert (scenarios["tmax"][:, 9, 7] == value).all()
    judged = heat.extremes.return_period(
        "tmax", margins=margins, lifting=lifting, field=scenarios["tmax"]
    )
    np.testing.assert_allclose(judged["return_period"], 20, rtol=1e-6)
    around = scenarios.isel(y=9, x=slice(6, 9))
    assert roughness(around, "x") < 2.5 * roughness(free, "x")


def test_conditioning_that_rules_out_the_period_is_a_conflict(heat, simulate):
    cool = heat["tmax"].median("time").where(heat.x < 8e5)
    with pytest.raises(XliftError, match="conflict.*at most"):
        simulate(conditioning=cool)
    assert (simulate(conditioning=cool, adjust=False)["return_period"] < 1).all()


@pytest.mark.parametrize(
    ("values", "words"), [({(9, 7): 305.0}, "impossible"), ({(0, 0): 30.0}, "not simulated")]
)
def test_unusable_conditioning_is_refused(heat, simulate, values, words):
    with pytest.raises(XliftError, match=words):
        simulate(conditioning=pinned(heat, values))


@pytest.mark.parametrize("as_dimension", [False, True])
def test_a_lone_members_label_does_not_get_in_the_way(heat, simulate, as_dimension):
    member = heat["tmax"].assign_coords(realization=7)
    member = member.expand_dims("realization") if as_dimension else member
    result = member.extremes.simulate(return_period=20, n_realizations=4, seed=1)
    xr.testing.assert_equal(result, simulate())


def test_conditioning_in_another_unit_is_refused(heat, simulate):
    with pytest.raises(XliftError, match="conditioning is in degF"):
        simulate(conditioning=pinned(heat, {(9, 7): 30.0}).assign_attrs(units="degF"))
