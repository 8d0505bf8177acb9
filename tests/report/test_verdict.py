"""The page opens by saying whether the periods held, as bluntly as the record does."""

import dataclasses
import re

import numpy as np
import pytest
import xarray as xr

import xlift
from tests import gaussian
from tests.report.helpers import Page
from xlift.report import page
from xlift.report.facts import Facts

pytestmark = pytest.mark.usefixtures("quick")


def verdict(facts):
    source = page.render(facts, "run.zarr")
    kind, body = re.search(r'id="verdict" class="verdict (\w+)">(.*?)</sec', source, re.S).groups()
    return kind, Page(body).text


@pytest.fixture
def sound(run):
    """A run whose every check passes."""
    facts = Facts.of(run)
    checks = facts.groups["validation"].drop_vars(["holdout_inside", "variogram_scenarios"])
    checks["years_ratio"] = xr.ones_like(checks["years_ratio"])
    checks["unseen_ratio"] = "unseen_period", [1.2, 0.8]
    checks["calibration_ratio"] = "calibration_period", [1.0, 1.0]
    return dataclasses.replace(facts, groups=facts.groups | {"validation": checks})


def test_periods_that_held_are_still_called_an_extrapolation(sound):
    kind, text = verdict(sound)
    assert kind == "held"
    assert "came 1.2 and 0.8 times as often as they should" in text
    assert "100 years is an extrapolation" in text


@pytest.mark.parametrize(
    ("ratios", "words"),
    [
        (
            [2.5, 1],
            "came 2.5 times as often as they should. So the scenarios are probably more com",
        ),
        (
            [0.4, 0.125],
            "came 8 times less often than they should. So the scenarios are probably rarer",
        ),
        ([1, 0], "never came"),
    ],
)
def test_unseen_years_can_condemn_them(sound, ratios, words):
    sound.groups["validation"]["unseen_ratio"] = "unseen_period", ratios
    kind, text = verdict(sound)
    assert kind == "failed"
    assert text.startswith("Do not use these return periods")
    assert words in text
    assert "--risk-probability 0.025" in text
    assert "Use the scenarios" not in text


@pytest.mark.parametrize(
    ("period", "beyond"), [((3, 3), False), ((5, 5), False), ((6, 6), True), ((0.5, "inf"), True)]
)
def test_a_period_is_an_extrapolation_or_within_the_record_and_never_both(sound, period, beyond):
    sound.state["settings"] = sound.state["settings"] | {"return_period": period}
    source = page.render(sound, "run.zarr")
    trust = Page(source[source.index('id="trust"') : source.index('id="pictures"')]).text
    for text in verdict(sound)[1], trust:
        assert ("an extrapolation" in text) == beyond
    assert ("within the record" in trust) != beyond


def test_signs_that_point_both_ways_are_not_read_as_one(sound):
    sound.groups["validation"]["unseen_ratio"] = "unseen_period", [2.5, 0.1]
    text = verdict(sound)[1]
    assert "rarer or more common than they say" in text
    assert "probably" not in text


def test_an_undecided_figure_is_never_called_passed(sound):
    checks = sound.groups["validation"]
    checks["calibration_ratio"] = "calibration_period", [1.0, 0.04]
    checks["calibration_events"] = "calibration_period", [50.0, 0.3]
    kind, text = verdict(sound)
    assert kind == "partly"
    assert "“Calibration” is undecided" in text
    assert "Undecided Do the return levels hold" in Page(page.render(sound, "run.zarr")).text


def test_another_doubt_or_a_trend_is_a_reservation(sound):
    sound.groups["validation"]["calibration_ratio"] = "calibration_period", [3.0, 1.0]
    sound.state["warnings"] = ["tmax has a strong trend that is not modelled"]
    kind, text = verdict(sound)
    assert kind == "partly"
    assert "Single cells pass their own return levels" in text
    assert "--trend time" in text


def test_an_observed_day_that_cannot_be_so_rare_condemns_them(sound):
    periods = sound.groups["risk"]["return_period"]
    sound.groups["risk"] = sound.groups["risk"].assign(
        return_period=periods.where(periods < periods.max(), 4e6)
    )
    kind, text = verdict(sound)
    assert kind == "failed"
    assert "once in 4,000,000 years" in text
    # The count in unseen years passes, and the page may not show that as a pass.
    whole = Page(page.render(sound, "run.zarr")).text
    assert "Overruled Do the return periods" in whole
    assert "observed has a return period of 4,000,000 years" in whole


@pytest.mark.parametrize(
    ("lifting", "expected"), [("pareto", "failed"), ("conditional", "untested")]
)
def test_the_record_itself_tells_without_a_validation(tmp_path, lifting, expected):
    """The median of nearly independent cells never gets as extreme as the paper's law has it."""
    asked = {"return_period": 20, "n_realizations": 1, "seed": 1, "lifting": lifting}
    kind, text = verdict(Facts.of(xlift.run(gaussian(0.05, 3650, 6), tmp_path / "run", **asked)))
    assert kind == expected
    assert ("--lifting conditional" in text) == ("record itself" in text) == (lifting == "pareto")
    assert ("--validate" in text) == (lifting != "pareto")


@pytest.mark.parametrize("estimator", ["predictive", "moment"])
def test_the_record_is_counted_in_the_spells_of_its_run(tmp_path, estimator):
    asked = {"return_period": 20, "n_realizations": 1, "counting": "spells", "cluster_gap": 5}
    run = xlift.run(gaussian(0.05, 3650, 6), tmp_path / "run", estimator=estimator, **asked)
    facts, periods = Facts.of(run), np.linspace(0.01, 0.02, 3650)
    # The 15 spells that ten years should hold past 8 months, each with four peaks.
    periods[200 * np.arange(15)[:, None] + [0, 3, 6, 9]] = 1
    series = facts.groups["risk"]
    facts.groups["risk"] = series.assign(return_period=series["return_period"].copy(data=periods))
    assert verdict(facts)[0] == "untested"


def test_the_average_of_a_stratified_set_is_weighted(record, tmp_path):
    asked = {"return_period": "1-inf", "stratified": True, "n_realizations": 8, "seed": 1}
    run = xlift.run(record, tmp_path / "run", variable="tmax", **asked)
    means, weights = run["scenarios"]["tmax"].mean(["y", "x"]), run["scenarios"]["frequency"]
    text = Page(page.render(Facts.of(run), "run")).text
    assert f"average {np.average(means, weights=weights):.3g} °C, each weighted by its" in text
    assert f"average {float(means.mean()):.3g} °C" not in text
