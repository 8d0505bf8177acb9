"""A model is fitted once, and answers as the accessor does: in memory, and from a store."""

import pickle
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xlift
from tests import files_of
from xlift import XliftError
from xlift.model import fit
from xlift.stages.lifting import fitting

ASKED = {"return_period": (10, 100), "n_realizations": 3, "seed": 1}


@pytest.fixture(scope="module")
def record():
    size = {"n_years": 5, "resolution": 100}
    rain = xlift.demo_data(**size, variable="pr")["pr"]
    heat = xlift.demo_data(**size)
    return heat.assign(pr=(rain.dims, rain.values[: heat.sizes["time"]], rain.attrs))


@pytest.fixture(scope="module")
def model(record):
    return record.extremes.model("tmax")


def hot_cells(tmax):
    return np.maximum(tmax - 25, 0).sum()


def forbid_fitting(monkeypatch):
    def refuse(*_, **__):
        raise AssertionError("something was fitted again")

    for name in "margins_for", "companion_margins", "measure_risk", "extract_events":
        monkeypatch.setattr(fit, name, refuse)
    monkeypatch.setattr(fitting, "_fit", refuse)


def members(record):
    heat = record["tmax"]
    other = xlift.demo_data(n_years=5, resolution=100, seed=1)["tmax"]
    return xr.concat([heat, other.where(heat.notnull())], xr.Variable("member", ["b", "a"]))


def replicates(record):
    return record["tmax"].drop_vars("time").rename(time="draw")


CASES = {
    "plain": (lambda r: r["tmax"], {}),
    "lazy": (lambda r: r["tmax"].chunk(time=200), {"counting": "spells"}),
    "episodes with a trend": (lambda r: r["tmax"], {"duration": 2, "trend": "time"}),
    "rain with a companion": (lambda r: r, {"variable": "pr", "companions": ["tmax"]}),
    "the paper's": (lambda r: r["tmax"], {"lifting": "pareto"}),
    "a physical region": (
        lambda r: r["tmax"].assign_coords(
            west=r["tmax"][0].notnull().drop_vars("time") & (r.x < r.x[6])
        ),
        {"risk": "mean", "risk_scale": "physical", "region": "west", "tail": "lower"},
    ),
    "members": (members, {}),
    "replicates": (replicates, {"dim": "draw"}),
}


@pytest.mark.parametrize("case", CASES)
def test_a_model_answers_as_the_accessor_does_saved_or_not_and_fits_nothing(
    record, case, tmp_path, monkeypatch
):
    select, settings = CASES[case]
    data = select(record)
    questions = {
        "simulate": ASKED,
        "lift": {"return_period": 50},
        "events": {},
        "return_period": {},
    }
    expected = {
        name: getattr(data.extremes, name)(**settings, **asked).compute()
        for name, asked in questions.items()
    }
    model = data.extremes.model(**settings)
    model.save(tmp_path / "model.zarr")
    forbid_fitting(monkeypatch)
    opened = xlift.open_model(tmp_path / "model.zarr")
    shutil.rmtree(tmp_path / "model.zarr")
    for name, asked in questions.items():
        for each in model, opened:
            xr.testing.assert_equal(getattr(each, name)(**asked).compute(), expected[name])
    dated = {"date": "2012-07-15"} if "trend" in settings else {}
    xr.testing.assert_equal(opened.return_level(**dated), model.return_level(**dated).compute())
    xr.testing.assert_equal(opened.lifting, model.lifting)
    assert repr(opened) == repr(model)


def test_a_run_opens_as_the_model_that_made_its_scenarios(record, tmp_path):
    stored = xlift.run(record, tmp_path / "run.zarr", variable="tmax", n_events=8, **ASKED)
    again = xlift.open_model(tmp_path / "run.zarr").simulate(**ASKED)
    np.testing.assert_array_equal(again["tmax"], stored["scenarios"]["tmax"])


def test_a_run_of_the_first_release_opens_as_a_model(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[1] / "stores" / "format_1.zip", tmp_path)
    again = xlift.open_model(tmp_path / "run.zarr").simulate(**ASKED)
    kept = np.load(tmp_path / "values.npz")["scenarios/tmax"]
    np.testing.assert_allclose(again["tmax"], kept, rtol=1e-9)


def test_its_parts_are_datasets_that_plot_and_that_cannot_harm_it(record, model):
    before = model.simulate(**ASKED)
    xr.testing.assert_equal(model.margins, record.extremes.fit("tmax"))
    assert xlift.plot.margins(model.margins).axes
    assert xlift.plot.risk(model.risk).axes
    for part, name in [
        (model.margins, "scale"),
        (model.risk, "risk"),
        (model.lifting, "slope"),
        (model.events(), "uniform"),
    ]:
        part[name].values[...] = 0
    xr.testing.assert_identical(model.simulate(**ASKED), before)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(model)).simulate(**ASKED), before)
    assert repr(model).startswith("<xlift.Model of tmax>\nrecord       5 years of 122 days")


def test_each_question_draws_its_own_seed(model):
    seeds = {model.simulate(return_period=10, n_realizations=1).attrs["seed"] for _ in range(3)}
    assert len(seeds) > 1


def test_a_physical_level_follows_the_climate_of_each_question(record):
    settings = {"risk": "mean", "risk_scale": "physical", "trend": "time"}
    model = record.extremes.model("tmax", **settings)
    for year in 2011, 2014:
        asked = {"return_period": 20, "climate": year}
        expected = record.extremes.lift("tmax", **settings, **asked)
        xr.testing.assert_equal(model.lift(**asked), expected)


def test_a_question_cannot_change_the_fit(model):
    with pytest.raises(XliftError, match="duration is settled when a model is fitted"):
        model.simulate(return_period=10, duration=3)
    with pytest.raises(XliftError, match="Give a return_period"):
        model.simulate()


def test_what_needs_the_record_is_refused_by_a_stored_model(model, tmp_path):
    model.save(tmp_path / "model.zarr")
    opened = xlift.open_model(tmp_path / "model.zarr")
    for ask in [
        opened.validate,
        lambda: opened.events(n_events=60),
        lambda: opened.return_level(n_bootstrap=20),
    ]:
        with pytest.raises(XliftError, match="needs the record"):
            ask()


def test_a_stored_model_asks_for_its_own_risk_function_again(record, tmp_path):
    model = record.extremes.model("tmax", risk=hot_cells, risk_scale="physical")
    model.save(store := tmp_path / "model.zarr")
    with pytest.raises(XliftError, match="your own function hot_cells"):
        xlift.open_model(store)
    with pytest.raises(XliftError, match="not the one"):
        xlift.open_model(store, risk=lambda tmax: 2 * hot_cells(tmax))
    again = xlift.open_model(store, risk=hot_cells).simulate(**ASKED)
    xr.testing.assert_equal(again.compute(), model.simulate(**ASKED))


def test_saving_replaces_only_a_model_and_only_when_told_to(record, model, tmp_path):
    xlift.run(record, tmp_path / "run.zarr", variable="tmax", **ASKED)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "notes.txt").write_text("keep")
    model.save(tmp_path / "model.zarr")
    before = files_of(tmp_path)
    for name, overwrite in ("run.zarr", True), ("mine", True), ("model.zarr", False):
        with pytest.raises(XliftError):
            model.save(tmp_path / name, overwrite=overwrite)
    with pytest.raises(XliftError, match="holds a"):
        xlift.run(record, tmp_path / "model.zarr", variable="tmax", **ASKED)
    assert files_of(tmp_path) == before
    record.extremes.model("tmax", lifting="pareto").save(tmp_path / "model.zarr", overwrite=True)
    assert not xlift.open_model(tmp_path / "model.zarr").lifting


def codes(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [getattr(each.message, "code", None) for each in caught]


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({"keep_sources": True}, True),
        ({"n_events": 6}, True),
        ({"min_return_period": 1}, True),
        ({"n_events": 6, "parents": "events"}, False),
        ({"keep_sources": True, "parents": "wide"}, False),
        ({"n_events": 40}, False),
        ({}, False),
    ],
)
def test_a_setting_that_cuts_the_parents_says_so(model, settings, warned):
    assert ("few-parents" in codes(lambda: model.simulate(**ASKED, **settings))) == warned


@pytest.mark.parametrize(("stratified", "warned"), [(True, True), (False, False)])
def test_an_open_range_that_is_spread_far_beyond_the_record_says_so(model, stratified, warned):
    asked = {"return_period": (1, np.inf), "stratified": stratified, "n_realizations": 2}
    assert ("long-period" in codes(lambda: model.simulate(**asked))) == warned


def test_rain_says_nothing_of_dry_cells_that_its_scenarios_belie(record):
    lifted = record.extremes.lift("pr", return_period=100)
    assert ((record.extremes.events("pr")["pr"] == 0) & (lifted["pr"] > 0)).any()
    assert "[dry-days]" in lifted.attrs["xlift_notes"]
    assert "stay dry" not in lifted.attrs["xlift_notes"]


def test_validation_lifts_rain_with_its_chance_of_a_wet_day(record, monkeypatch):
    from xlift.core.lifting.conditional import ConditionalLifting

    targets, lift = [], ConditionalLifting.lift
    monkeypatch.setattr(
        ConditionalLifting, "lift", lambda *given: targets.append(given[2]) or lift(*given)
    )
    record.extremes.validate("pr", seed=1, n_bootstrap=4, confidence=0.5)
    assert targets
    assert all(target.wet is not None for target in targets)
