"""Maps of anomalies and of each cell's return period."""

import numpy as np
import pytest

import xlift
from tests import gaussian
from tests.report.helpers import bars_of, maps_of, shown
from xlift import XliftError
from xlift.report import plot

NAME = "t$_$<b>"


def test_anomalies_leave_the_geography_and_the_season_out():
    weather = gaussian(0.5, 1500, 4)
    day, hill = np.arange(1500)[:, None, None], np.arange(16.0).reshape(4, 4)
    record = weather + 10 * np.sin(2 * np.pi * day / 365.25) - hill
    margins = record.extremes.fit(harmonics=1)
    events = record.extremes.events(margins=margins)
    figure = plot.fields(events, scale="anomaly", margins=margins, n=3)
    true = weather.sel(time=events["time"][:3])
    np.testing.assert_allclose([shown(panel) for panel in maps_of(figure)], true, atol=0.25)
    assert bars_of(figure)[0].get_ylabel() == "heat less its median (°C)"
    with pytest.raises(XliftError, match="Give margins"):
        plot.fields(events, scale="anomaly")


def test_a_store_brings_its_own_margins(store, record):
    events = xlift.open_store(store)["events"]
    [panel] = maps_of(plot.fields(events, scale="anomaly", n=1))
    np.testing.assert_allclose(
        shown(panel), events[NAME][0] - record["tmax"].median("time"), atol=0.4
    )


def test_a_cell_at_its_own_return_level_is_drawn_at_that_period(record):
    margins = record.extremes.fit("tmax")
    level = record.extremes.return_level("tmax", margins=margins, return_periods=30)["return_level"]
    events = record.extremes.events("tmax", margins=margins, n_events=1, duration=2)
    events["uniform"][0, 1] = (
        level[0].drop_vars("return_period").extremes.standardize(margins=margins)
    )
    events["uniform"][0, 0] = events["uniform"][0, 1] * 5
    [whole] = maps_of(plot.fields(events, scale="return_period"))
    first, _ = maps_of(plot.episodes(events, scale="return_period"))
    land = level[0].notnull().values
    np.testing.assert_allclose(shown(whole)[land], 30)
    np.testing.assert_allclose(shown(first)[land], 6)
