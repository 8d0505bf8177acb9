"""Each figure shows the numbers that it was given."""

import io
import sys

import dask.array
import matplotlib as mpl
import numpy as np
import pytest
import xarray as xr
from scipy import integrate

import xlift
from tests.report.helpers import as_events, bars_of, drawn, maps_of, shown
from xlift import XliftError
from xlift.report import contents, plot

NAME = "t$_$<b>"


def line(panel, label):
    [found] = [line for line in panel.lines if line.get_label() == label]
    return found.get_xydata().T


def ticks(panel):
    return [label.get_text() for label in panel.get_xticklabels()]


def test_fields_share_one_scale_that_reaches_the_most_extreme_value(store, run):
    lazy = xlift.open_store(store)
    figure = plot.fields(lazy["events"], lazy["lifted"], lazy["scenarios"], n=2)
    panels = maps_of(figure)
    given = np.concatenate([run[group][NAME][:2] for group in ("events", "lifted", "scenarios")])
    np.testing.assert_array_equal([shown(panel) for panel in panels], given)
    [(_, top)] = {drawn(panel).get_clim() for panel in panels}
    assert top == np.nanmax(given)
    assert [panel.get_ylabel() for panel in panels[::2]] == ["Observed", "Lifted", "Simulated"]
    date = run["events"]["time"].to_index()[0]
    assert panels[2].get_title() == f"{date.day} {date:%b %Y}\n100 years"
    assert [bar.get_ylabel() for bar in bars_of(figure)] == [f"{NAME} (°C)"]
    assert figure.get_supxlabel() == "synthetic data"

    # Nothing is cut off, and the name, which is no valid formula, is drawn.
    assert figure._repr_png_().startswith(b"\x89PNG")
    box = figure.get_tightbbox()
    assert (box.min >= 0).all()
    assert (box.max <= figure.get_size_inches()).all()


def test_scores_are_coloured_by_their_logarithm(run):
    figure = plot.fields(run["lifted"].to_dataset().isel(event=0), scale="uniform")
    [panel] = maps_of(figure)
    np.testing.assert_array_equal(shown(panel), run["lifted"]["uniform"][0])
    steps = np.diff(drawn(panel).norm(np.array([-1e-2, -1e-3, -1e-4])))
    assert steps[0] == pytest.approx(steps[1])
    assert steps[0] > 0
    figure.savefig(io.BytesIO(), format="svg")


def test_maps_on_another_support_keep_the_same_frame(run):
    part = run["scenarios"].to_dataset().isel(x=slice(3), y=slice(4))
    whole, small = maps_of(plot.fields(run["events"], scenarios=part, n=1))
    assert (small.get_xlim(), small.get_ylim()) == (whole.get_xlim(), whole.get_ylim())
    assert drawn(small).get_extent() == pytest.approx([0, 360, 0, 480])


def test_episodes_run_from_left_to_right():
    days = np.random.default_rng(0).normal(size=(2, 3, 4, 5))
    events = as_events(*xr.DataArray(days, {"day": [0, 1, 2]}, ("n", "day", "y", "x")))
    panels = maps_of(plot.episodes(events))
    np.testing.assert_array_equal([shown(panel) for panel in panels], days.reshape(6, 4, 5))
    assert [panel.get_title() for panel in panels[:3]] == ["day 0", "day 1", "day 2"]
    figure = plot.fields(events)
    np.testing.assert_allclose(shown(maps_of(figure)[1]), days[1].mean(axis=0))
    assert "mean of 3 days" in bars_of(figure)[0].get_ylabel()


def test_the_ensemble_is_summed_block_by_block_without_losing_digits(monkeypatch):
    values = 1e8 + np.random.default_rng(0).normal(size=(50, 3, 4))
    values[:7, 0, 0] = np.nan
    values[0, 0, 0] = 1e8
    scenarios = xr.Dataset(
        {"z": (("realization", "y", "x"), dask.array.from_array(values, (10, 3, 4)))},
        attrs={"variable": "z"},
    )
    monkeypatch.setattr(contents, "BLOCK_VALUES", 12 * 16)
    mean, spread = maps_of(plot.ensemble(scenarios))
    np.testing.assert_allclose(shown(mean), np.nanmean(values, axis=0), rtol=1e-14)
    np.testing.assert_allclose(shown(spread), np.nanstd(values, axis=0, ddof=1), rtol=1e-7)
    assert mean.get_title() == "Mean of 50 scenarios"


def test_margins_map_scale_and_shape(run):
    figure = plot.margins(run["margins"])
    scale, shape = maps_of(figure)
    np.testing.assert_array_equal(shown(scale), run["margins"]["scale"])
    np.testing.assert_array_equal(shown(shape), run["margins"]["shape"])
    assert drawn(shape).norm(0.0) == pytest.approx(0.5)
    assert [bar.get_ylabel() for bar in bars_of(figure)] == ["scale (°C)", "shape (no unit)"]


@pytest.mark.parametrize(("tail", "sign"), [("upper", 1), ("lower", -1)])
def test_a_cell_is_drawn_against_its_own_fit(record, tail, sign):
    margins = record.extremes.fit("tmax", tail=tail)
    site = {"x": 540_000, "y": 420_000}
    figure = plot.cell_fit(record, margins, site=site)
    left, right = figure.axes
    assert figure.get_suptitle() == "x=540000, y=420000"
    x, density = line(left, "fitted")
    assert integrate.trapezoid(density, x) == pytest.approx(1, abs=0.02)
    assert line(left, "start of the tail")[0, 0] == pytest.approx(margins["threshold"].sel(site))
    periods, values = line(right, "observed")
    assert sign * values[0] == (sign * record["tmax"].sel(site)).max()
    assert periods[0] == pytest.approx(611 / 122)
    level = record.extremes.return_level("tmax", margins=margins, return_periods=10)["return_level"]
    assert np.interp(10, *line(right, "fitted")) == pytest.approx(level.sel(site).item(), abs=0.01)


def test_dry_days_are_kept_out_of_the_density():
    rain = np.maximum(np.random.default_rng(0).exponential(5, 1000) - 5, 0)
    data = xr.DataArray(rain, {"time": xr.date_range("2001", periods=1000)}, name="pr")
    left = plot.cell_fit(data, data.extremes.fit()).axes[0]
    heights, edges, _ = left.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(np.mean(rain > 0))
    assert f"{np.mean(rain == 0):.0%} of dry days" in left.get_xlabel()


def test_summers_are_drawn_without_their_winters(run):
    [panel] = plot.risk(run["risk"], run["events"]).axes
    x, periods = panel.lines[0].get_xydata().T
    np.testing.assert_array_equal(periods[~np.isnan(x)], run["risk"]["return_period"])
    assert np.isnan(x).sum() == 4
    assert np.nanmax(x) < 1.2 * 5 * 122
    assert ticks(panel) == ["2010", "2011", "2012", "2013", "2014"]
    np.testing.assert_allclose(line(panel, "events")[1], run["events"]["return_period"])


def test_winters_of_a_360_day_calendar_are_named_by_both_years():
    time = xr.date_range("2000-12-01", "2002-02-30", calendar="360_day")
    time = time[np.isin(time.month, [12, 1, 2])]
    periods = xr.Dataset({"return_period": ("time", np.arange(1.0, 181))}, {"time": time})
    events = xr.Dataset(coords={"event": [0], "time": ("event", time[[89]])})
    [panel] = plot.risk(periods, events).axes
    assert ticks(panel) == ["2000–01", "2001–02"]
    assert line(panel, "events").ravel().tolist() == [89, 90]
    assert panel.texts[-1].get_text() == "Events\n0:  30 Feb 2001"


def test_the_holdout_shows_every_scenario_and_every_event(run):
    found = run["validation"]
    panels = plot.holdout(found).axes
    assert len(panels) == 6
    for row, panel in enumerate(panels):
        assert panel.get_title().startswith(found["statistic"].values[row])
        assert panel.patches[0].get_data().values.sum() == found.sizes["realization"]
        marks = [segment[0, 0] for segment in panel.collections[-1].get_segments()]
        np.testing.assert_array_equal(marks, found["holdout_observed"][row])


def test_the_law_of_the_risk_is_drawn_with_the_records_events(run):
    found = run["validation"]
    [panel] = plot.risk_levels(found).axes
    periods, rarity = line(panel, "fitted")
    np.testing.assert_array_equal(periods, found["return_period"])
    np.testing.assert_allclose(rarity, -1 / found["risk_level"] / 122)
    counted, seen = line(panel, "observed")
    assert (counted[0], seen[0]) == (10, -1 / run["risk"]["risk"].values.max() / 122)


def test_dependence_is_drawn_against_level_and_distance(run):
    found = run["validation"]
    theta, chi = plot.extremal_coefficient(found).axes
    rarity, values = line(theta, "estimated")
    np.testing.assert_allclose(1 - 1 / rarity, found["level"])
    np.testing.assert_array_equal(values, found["extremal_coefficient_by_level"])
    assert theta.xaxis.get_major_formatter()(20, 0) == "95%"
    assert line(theta, "reported")[1, 0] == run["risk"].attrs["extremal_coefficient"]
    np.testing.assert_array_equal([c.get_ydata() for c in chi.lines], found["tail_dependence"])
    [panel] = plot.variograms(found).axes
    np.testing.assert_array_equal(line(panel, "scenarios")[1], found["variogram_scenarios"])
    np.testing.assert_array_equal(line(panel, "lifted events")[1], found["variogram_lifted"])


def test_a_validation_s_return_levels_have_a_band_and_observations(run):
    cell = run["validation"].to_dataset().isel(sample=1)
    panel = plot.return_levels(run["validation"]).axes[1]
    assert panel.get_title() == cell["sample_label"]
    np.testing.assert_array_equal(line(panel, "fitted")[1], cell["return_level"])
    np.testing.assert_array_equal(line(panel, "central estimate")[1], cell["return_level_central"])
    assert line(panel, "observed")[1, 0] == cell["quantile_observed"][0]
    band = panel.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == cell["return_level_upper"].max()
    assert band.min() == cell["return_level_lower"].min()


def test_return_levels_are_mapped_between_their_bounds(record):
    levels = record.extremes.return_level("tmax", return_periods=(10, 100), n_bootstrap=20, seed=1)
    panels = maps_of(plot.return_levels(levels))
    for panel, end in zip(panels[4:], ("_lower", "", "_upper", "_central"), strict=True):
        np.testing.assert_array_equal(shown(panel), levels[f"return_level{end}"][1])
    assert panels[4].get_ylabel() == "100 years"
    assert len({drawn(panel).get_clim() for panel in panels}) == 1
    assert len(maps_of(plot.return_levels(levels[["return_level"]]))) == 2
    [panel] = plot.return_levels(levels, site="x=540000,y=420000").axes
    expected = levels["return_level"].sel(x=540_000, y=420_000)
    np.testing.assert_array_equal(line(panel, "fitted"), [[10, 100], expected])
    central = levels["return_level_central"]
    np.testing.assert_array_equal(
        line(panel, "central estimate")[1], central.sel(x=540_000, y=420_000)
    )
    rows = maps_of(plot.return_levels(levels[["return_level", "return_level_central"]]))
    np.testing.assert_array_equal([shown(panel) for panel in rows[2:]], central)
    same = levels[["return_level"]].assign(return_level_central=levels["return_level"])
    assert len(maps_of(plot.return_levels(same))) == 2


def test_a_physical_risk_s_central_estimate_is_drawn_if_the_store_has_it(run):
    found = run["validation"].to_dataset().assign_attrs(risk_scale="physical")
    [panel] = plot.risk_levels(found).axes
    assert "central estimate" not in [each.get_label() for each in panel.lines]
    figure = plot.risk_levels(found.assign(risk_level_central=2 * found["risk_level"]))
    np.testing.assert_array_equal(
        line(figure.axes[0], "central estimate")[1], 2 * found["risk_level"]
    )
    names = [text.get_text() for text in figure.legends[0].texts]
    assert names[:2] == ["cautious level", "central estimate"]


def test_annual_maxima_lie_on_the_curve_of_their_own_question(run):
    found = run["validation"]
    panels = plot.annual_maxima(found).axes
    assert [panel.get_title() for panel in panels] == list(found["question"].values)
    for row, panel in enumerate(panels):
        made = found["years_period"], found["years_level"][row]
        np.testing.assert_array_equal(line(panel, "synthetic years"), made)
        seen = found["years_observed_period"], found["years_observed"][row]
        np.testing.assert_array_equal(line(panel, "observed years"), seen)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda run: plot.fields(run), "this holds margins, risk, events"),
        (lambda run: plot.fields(run["events"][NAME]), "got a DataArray"),
        (lambda run: plot.fields(None), "nothing to draw"),
        (lambda run: plot.fields(run["events"], scale="log"), "one of 'data', .* 'uniform'"),
        (lambda run: plot.fields(run["events"], n=0), "n must be"),
        (
            lambda run: plot.fields(run["events"], run["lifted"].to_dataset()[["uniform"]]),
            "One colour scale cannot serve",
        ),
        (lambda run: plot.episodes(run["events"]), "no dimension day"),
        (lambda run: plot.ensemble(run["scenarios"].isel(realization=[0])), "at least 2"),
        (lambda run: plot.holdout(run["risk"]), "a validation that ran this test"),
        (lambda run: plot.annual_maxima(run["risk"]), "a validation that was given n_years"),
        (lambda run: plot.fields(run["events"], region="basin.gpkg"), "reads no file"),
        (lambda run: plot.risk(run["risk"].isel(time=slice(9)), run["events"]), "not days of"),
        (lambda run: plot.return_levels(run["validation"], site="x=0"), "Leave site out"),
    ],
)
def test_the_wrong_result_is_refused_in_words(run, draw, message):
    with pytest.raises(XliftError, match=message):
        draw(run)


def test_a_site_at_sea_is_refused(record, run):
    with pytest.raises(XliftError, match=r"no fit to draw \(empty\)"):
        plot.cell_fit(record["tmax"], run["margins"], site="x=60000,y=60000")


def test_drawing_leaves_pyplot_and_the_user_s_settings_alone(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # so that importing it fails
    with mpl.rc_context({"figure.constrained_layout.use": True}):
        before = mpl.rcParams.copy()
        figure = plot.margins(run["margins"])
        figure.savefig(io.BytesIO(), format="pdf")
        assert figure.canvas.manager is None
        assert dict.items(mpl.rcParams) == dict.items(before)
