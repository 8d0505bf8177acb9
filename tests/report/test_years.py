"""The page of a store that holds synthetic years, in any of their forms, or a saved model."""

import dataclasses

import numpy as np
import pytest
import xarray as xr

import xlift
from tests.report.helpers import MARKUP, Page, maps_of, shown
from xlift.report import gallery, page, years
from xlift.report.facts import Facts

NAME = "t$_$<b>"


def alone(run, kept=lambda made: made, validated=True):
    """The facts of a run that was given no return period, and that kept something of its years."""
    facts = Facts.of(run)
    names = ["margins", "risk", "generator", *["validation"] * validated]
    groups = {name: facts.groups[name] for name in names} | {"years": kept(facts.groups["years"])}
    settings = facts.state["settings"] | {"return_period": None}
    return dataclasses.replace(facts, state=facts.state | {"settings": settings}, groups=groups)


def text_of(facts):
    return Page(page.render(facts, "run.zarr")).text.partition("All settings")[0]


def test_a_run_of_years_alone_speaks_of_no_scenario(record, tmp_path, unpainted):
    run = xlift.run(
        record["tmax"], tmp_path / "run", n_years=10, seed=1, tail="lower", trend="time"
    )
    xlift.write_report(run, tmp_path / "page.html")
    read = Page((tmp_path / "page.html").read_text("utf-8"))
    coldest = run["years"]["tmax"].mean(["y", "x"]).min("time").values
    for words in (
        "Synthetic years of tmax 10 synthetic years, from a record of 5 years.",
        "Climate: that of 2014",
        "The synthetic years have not been tested",
        f"Mean of the map {np.sort(coldest)[4]:.3g}",  # which one year in two reaches
    ):
        assert words in read.text
    assert "--n-years 10" in read.command
    assert not {"scenario", "scenarios", "lifted"} & {
        *read.text.partition("All settings")[0].split()
    }
    assert [figure["id"] for figure in read.all("figure")] == [
        "years-maps",
        "years-curves",
        "margins",
    ]


@pytest.mark.parametrize(
    ("ratio", "events", "words", "badge"),
    [
        (1.1, 50, "The synthetic years held on this record", "Passed"),
        (2.0, 0.5, "too short to judge these synthetic years", "Undecided"),
        (3.0, 50, "The record contradicts these synthetic years", "Doubtful"),
    ],
)
def test_the_verdict_is_that_of_their_own_test(run, quick, ratio, events, words, badge):
    facts = alone(run)
    checks = facts.groups["validation"]
    checks["unseen_ratio"] = 9 * xr.ones_like(checks["unseen_ratio"])  # which is of scenarios
    checks["years_ratio"] = xr.full_like(checks["years_ratio"], ratio)
    checks["years_events"] = xr.full_like(checks["years_events"], events)
    text = text_of(facts)
    assert words in text
    assert f"{badge} Do the levels of synthetic years hold" in text
    assert "Do not use" not in text


def test_the_strongest_day_is_mapped_from_a_box(run, quick):
    facts = alone(run, lambda made: made.isel(x=slice(3, 6), y=slice(3, 5)))
    days = facts.groups["years"][NAME]
    strongest = days.isel(days.mean(["y", "x"]).argmax(...))
    np.testing.assert_array_equal(shown(maps_of(years.strongest(facts.years))[0]), strongest)
    assert "only a part of the map" in text_of(facts)


def test_basin_means_get_a_row_and_a_curve_each(run, quick):
    def means(made):
        halves = [made[[NAME]].isel(x=part).mean(["y", "x"]) for part in (slice(5), slice(5, 9))]
        return xr.concat(halves, "region").assign_coords(region=["<b>Var</b>", "Arc"])

    facts = alone(run, means, validated=False)
    highest = facts.groups["years"][NAME].max("time").values
    read = Page(page.render(facts, "run.zarr"))
    made = facts.groups["years"]
    curve = made.extremes.exceedance_curve(made[NAME], return_periods=[2]).squeeze()
    for row, name in enumerate(["<b>Var</b>", "Arc"]):
        lower, upper = (curve[f"return_level_{side}"].values[row] for side in ("lower", "upper"))
        assert f"{name} {np.median(highest[row]):.3g} {lower:.3g} to {upper:.3g}" in read.text
    assert "That may be too narrow" in read.text
    assert not read.all("b")
    drawings = gallery._drawings(facts)
    assert list(drawings) == ["years-curves", "margins"]
    assert drawings["years-curves"]().axes[1].lines[0].get_ydata()[0] == highest[1].max()


def test_a_catalogue_is_averaged_by_frequency(run, quick):
    def catalogue(made):
        fields = made[[NAME]].isel(time=60, drop=True).rename(realization="event")
        frequency = ("event", np.linspace(0.01, 0.07, 25) ** 3)
        labels = {"year": ("event", np.arange(25)), "realization": np.arange(25)}
        return fields.assign(frequency=frequency).assign_coords(labels)

    facts = alone(run, catalogue)
    events = facts.groups["years"]
    means = events[NAME].mean(["y", "x"])
    text = text_of(facts)
    assert "The catalogue has 25 events, or 1 in each year." in text
    assert f"average {np.average(means, weights=events['frequency']):.3g} °C" in text
    first = maps_of(years.strongest(facts.years))[0]
    assert first.get_title().startswith(f"event {int(means.argmax('event'))}\n")
    assert "has 0 events" in text_of(alone(run, lambda made: catalogue(made).isel(event=[])))


def test_only_the_first_of_very_many_years_are_read(run, quick, monkeypatch):
    monkeypatch.setattr(years, "MOST_VALUES", 12 * 122 * 81)
    assert "counted in the first 12 years" in text_of(alone(run))


def test_a_saved_model_says_how_to_use_it(record, tmp_path, unpainted):
    record["tmax"].assign_attrs(long_name=MARKUP).extremes.model().save(tmp_path / "it's.zarr")
    xlift.write_report(tmp_path / "it's.zarr", tmp_path / "page.html")
    read = Page((tmp_path / "page.html").read_text("utf-8"))
    for words in "A fitted model of tmax", MARKUP, "This model has not been checked":
        assert words in read.text
    assert "--validate" not in read.text
    assert repr(str(tmp_path / "it's.zarr")) in read.command
    assert [figure["id"] for figure in read.all("figure")] == ["risk", "margins"]
