"""What a result says of values far beyond the record, and whether its advice can be taken."""

import re

import numpy as np
import pytest
import xarray as xr

import xlift
from tests import gaussian
from xlift.errors import kept
from xlift.stages.margins import Margins
from xlift.stages.margins.review import warn_if_far_beyond


@pytest.fixture(scope="module")
def weather():
    return gaussian(0.5, 1500, 3) + 280


def said(weather, peaks, fit=None, **options):
    """The warnings and the notes on fields whose one odd cell holds some values."""
    margins = Margins.from_dataset(weather.extremes.fit(**fit or {}))
    fields = xr.DataArray(np.column_stack([peaks, np.full(len(peaks), 280)]), attrs={"units": "K"})
    attrs = {}
    for kind in "simulated", "lifted":  # of which the second may add nothing
        warn_if_far_beyond(attrs, fields, margins, kind, **options)
    return kept(attrs, "warnings"), kept(attrs, "notes")


def test_a_few_far_values_are_a_note_and_many_a_warning(weather):
    assert said(weather, [284.5] * 10) == ([], [])
    [], [note] = said(weather, [289] + [283] * 9, out_of=500)
    assert "reaches 289 K" in note
    assert "Of the first 10 of 500 fields, 1 passes" in note
    [warning], [] = said(weather, [289] * 3 + [283] * 7)
    assert "Of 10 fields, 3 pass" in warning
    [warning], [] = said(weather, [320] + [283] * 9)
    assert "reaches 320 K" in warning


def test_an_event_set_s_fields_count_by_their_frequency(weather):
    warnings, notes = said(weather, [289, 289, 283], frequency=np.array([0.001, 0.001, 1]))
    assert (len(warnings), len(notes)) == (0, 1)


@pytest.mark.parametrize(
    ("tail", "peak"), [("upper", 290), ("lower", 270), ("both", 290), ("both", 270)]
)
def test_the_suggested_limit_fits_the_record_and_ends_the_warning(weather, tail, peak):
    [warning], _ = said(weather, [peak], {"tail": tail})
    limit = re.search(r"physical_limit=\(?(.*?)\)?\. \[", warning)[1]
    limited = {"tail": tail, "physical_limit": limit}
    assert 5 < abs(float(limit.split(",")[0]) - 280) < 10
    assert not weather.extremes.fit(**limited)["status"].any()
    assert said(weather, [peak], limited) == ([], [])


def test_a_run_says_it_once_of_all_its_scenarios(weather, tmp_path):
    heavy = {"estimator": "mle", "shape_bounds": (0.5, 1), "n_realizations": 60, "seed": 3}
    run = xlift.run(weather, tmp_path / "run", return_period=40, **heavy)
    remarks = run.attrs["warnings"] + run.attrs["notes"]
    [remark] = [line for line in remarks if line.endswith("[far-beyond-record]")]
    assert f"A simulated value reaches {float(run['scenarios']['heat'].max()):.4g}" in remark
    assert "Of 60 fields" in remark


def test_whatever_carries_a_trend_far_says_so(weather):
    margins = weather.extremes.fit(trend="time")
    far = {"margins": margins, "climate": 1900}
    scores = weather[:3].extremes.standardize(**far)
    values = scores.extremes.backtransform(**far)
    model = weather.extremes.model(risk="mean", risk_scale="physical", **far)
    for result in scores, values, model.risk:
        assert "[far-climate]" in result.attrs["xlift_warnings"]
