"""No word is cut off by a figure's edge or covered by a map, however long the names are."""

import contextlib

import numpy as np
import pytest
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg

from tests.report.helpers import as_events, maps_of
from xlift.data.members.recognition import OWN
from xlift.report import gallery, lettering, plot, style
from xlift.report.facts import Facts

LONG = "lwe_thickness_of_CONVECTIVE_precipitation_amount_at_the_surface_of_the_whole_MODEL_DOMAIN"


def assert_legible(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    if figure.get_constrained_layout():
        figure.draw_without_rendering()
    boxes = [figure.get_tightbbox(renderer).transformed(figure.dpi_scale_trans)]
    for panel in figure.axes:
        words = panel.title, panel.xaxis.label, panel.yaxis.label, *panel.texts
        boxes += [text.get_window_extent(renderer) for text in words if text.get_text()]
    for box in boxes:
        assert (box.min >= 0).all()
        assert (box.max <= figure.bbox.max).all()
    panels = maps_of(figure)
    titles = [panel.title.get_window_extent(renderer) for panel in panels if panel.get_title()]
    for title in titles:
        assert title.count_overlaps(titles) == 1
        assert not title.count_overlaps([panel.bbox for panel in panels])


def of_members(*shape):
    """Two episodes of two days, with long names and with numbers of many digits."""
    values = 1e-5 * np.random.default_rng(0).random((2, 2, *shape))
    fields = xr.DataArray(values, {"day": [0, 1]}, ("n", "day", "y", "x"), LONG, {"units": "m"})
    member = "event", ["MPI-ESM1-2-HR_historical_r10i1p1f1_gn_v20190710"] * 2, OWN
    labels = {"time": ("event", xr.date_range("2001-05-28", periods=2)), "member": member}
    events = as_events(*fields).assign_coords(labels)
    return events.assign(return_period=("event", [12345.0, 8], {"units": "years"}))


@pytest.mark.parametrize(
    ("draw", "shape", "narrow"),
    [
        (lambda events: plot.fields(events, events), (10, 16), False),
        (lambda events: plot.fields(events, events), (30, 4), True),
        (plot.episodes, (2, 30), False),
        (plot.episodes, (5, 5), True),
        (plot.ensemble, (3, 20), True),
    ],
)
def test_maps_of_any_shape_have_room_for_long_names(draw, shape, narrow):
    with style.narrow() if narrow else contextlib.nullcontext():
        figure = draw(of_members(*shape))
    assert_legible(figure)


def test_the_member_is_still_named():
    [first, _] = maps_of(plot.fields(of_members(4, 4)))
    assert first.get_title().startswith("28 May 2001\nmember MPI-ESM1")


def test_charts_have_room_for_long_names(run):
    found = run["validation"].to_dataset().assign_attrs(variable=LONG).isel(sample=[0, 1])
    assert_legible(plot.return_levels(found.assign_coords(sample_label=("sample", [LONG, "b"]))))


@pytest.mark.parametrize("name", ["periods", "risk", "extremal_coefficient"])
def test_a_narrow_figure_cuts_nothing_off(run, name):
    with style.narrow():
        figure = gallery._drawings(Facts.of(run))[name]()
    assert_legible(figure)


def test_a_label_that_must_be_shortened_keeps_its_unit():
    lines = lettering.fitted(f"{LONG} (mm)", 1.5, 9).split("\n")
    assert len(lines) == 2
    assert lines[0].startswith("lwe_thickness")
    assert lines[1].endswith("(mm)")
    assert max(lettering.length(line, 9) for line in lines) <= 1.5
