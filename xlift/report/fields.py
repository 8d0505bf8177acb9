"""Maps of events and scenarios."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from xlift.errors import XliftError
from xlift.report import maps, style
from xlift.report.contents import Stack
from xlift.report.maps import Map
from xlift.report.region import Region, outlined
from xlift.report.scales import Scale, on_scale
from xlift.report.style import Figure
from xlift.settings import check, checks

MOST_COLUMNS = 7


def fields(
    events: Any,
    lifted: Any = None,
    scenarios: Any = None,
    *,
    scale: str = "data",
    n: int = 4,
    variable: str | None = None,
    margins: Any = None,
    region: Any = None,
) -> Figure:
    """Map observed, lifted and simulated events side by side, a row for each, in the same colours.

    Parameters
    ----------
    events, lifted, scenarios
        What `events`, `lift` and `simulate` return, or those groups of a store. Any may be None.
        An episode is drawn as the mean of its days, or by its longest return periods.
    scale
        'data' for the user's units; 'anomaly' for the same less each cell's median;
        'return_period' for how rare each value is in its own cell; 'uniform' for the scores.
    n
        How many of each to draw, from the first.
    variable
        A companion to draw, in place of the main variable.
    margins
        For anomalies: what `fit` returns. The groups of an opened store bring their own.
    region
        To outline: a polygon, a box, a mask, or weights. The groups of an opened store bring the
        cells that decided their risk.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.fields(record.extremes.events("tmax"))
    """
    n = check("n", checks.whole(1, 36), n)
    given = [each for each in (events, lifted, scenarios) if each is not None]
    scales = [on_scale(each, scale, variable, margins) for each in given]
    if not scales:
        raise XliftError("There is nothing to draw. Give events, lifted events or scenarios.")
    if len(labels := {each.label for each in scales}) > 1:
        raise XliftError(
            f"One colour scale cannot serve {' and '.join(sorted(labels))}. Draw them apart, or "
            "give scale='uniform'."
        )
    rows = []
    for each in scales:
        drawn = zip(each.whole(n), each.stack.titles(n), strict=True)
        made = [Map(each.stack.ground, values, title) for values, title in drawn]
        # Alone, a kind has the figure to itself, and its maps can be larger.
        rows += maps.wrapped(each.stack.kind, made, MOST_COLUMNS if scales[1:] else 4)
    figure = _sheet(rows, scales[0], scales[0].over_days)
    return outlined(figure, Region.of(region, given[0], scales[0].stack.space))


def episodes(
    fields: Any,
    *,
    scale: str = "data",
    n: int = 3,
    variable: str | None = None,
    margins: Any = None,
    region: Any = None,
) -> Figure:
    """Map episodes day by day, a row for each.

    Parameters
    ----------
    fields
        Events, lifted events or scenarios made with a `duration` above 1.
    scale, n, variable, margins, region
        As for `fields`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> figure = xlift.plot.episodes(record.extremes.events("tmax", duration=3), n=1)
    """
    n, shown = check("n", checks.whole(1, 12), n), on_scale(fields, scale, variable, margins)
    stack = shown.stack
    if stack.inner != ["day"]:
        raise XliftError(
            "These fields are not episodes: they have no dimension day. Make them with a duration "
            "above 1, or draw them with fields."
        )
    rows = []
    for episode, title in zip(shown.read(n), stack.titles(n), strict=True):
        days = zip(stack.result["day"].values, episode, strict=True)
        made = [Map(stack.ground, values, f"day {day}") for day, values in days]
        rows += maps.wrapped(title, made, MOST_COLUMNS)
    return outlined(_sheet(rows, shown), Region.of(region, fields, stack.space))


def ensemble(scenarios: Any, *, variable: str | None = None, region: Any = None) -> Figure:
    """Map the mean and the standard deviation of scenarios, which are read a few at a time.

    An episode counts as the mean of its days, and scenarios are weighted by their frequency.

    Parameters
    ----------
    scenarios
        What `simulate` returns, or that group of a store.
    variable, region
        As for `fields`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> scenarios = record.extremes.simulate("tmax", return_period=20, n_realizations=5)
    >>> figure = xlift.plot.ensemble(scenarios)
    """
    shown = on_scale(scenarios, "data", variable)
    stack = shown.stack
    if len(stack) < 2:
        raise XliftError("A mean and a spread need at least 2 fields; got 1. Draw it with fields.")
    mean, deviation = _moments(stack)
    label = style.titled(stack.name, stack.array.attrs) + shown.over_days
    counted = f"{len(stack):,} {'scenarios' if stack.dim == 'realization' else 'events'}"
    weighted = "\nweighted by frequency" * stack.is_weighted
    means = Map(stack.ground, mean, f"Mean of {counted}{weighted}")
    deviations = Map(stack.ground, deviation, f"Standard deviation{weighted}")
    figure, left, right = maps.pair(means, deviations)
    shading, bar = shown.shading(mean)
    maps.paint([left], [means], shading, label, **bar)
    maps.paint([right], [deviations], maps.linear(np.append(deviation, 0), "cividis_r"), label)
    outlined(figure, Region.of(region, scenarios, stack.space))
    return style.finished(figure, stack.result.attrs)


def _moments(stack: Stack) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's mean and standard deviation, over the fields that have a value there."""
    # Sums of squares lose their digits far from the origin, so one of the fields serves as that.
    origin, sums = np.nan_to_num(stack.read(0, 1).mean(axis=1)[0]), np.zeros((4, stack.space.size))
    weights, start = stack.weights[:, None], 0
    for block in stack.blocks():
        values = block.mean(axis=1) - origin
        shares, start = weights[start : start + len(block)] * ~np.isnan(values), start + len(block)
        sums += [
            np.nansum(term, 0) for term in (shares, shares * values, shares * values**2, shares**2)
        ]
    count, total, squares, even = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.maximum(squares - total**2 / count, 0) / (count - even / count)
        return origin + total / count, np.sqrt(variance)


def _sheet(rows: Sequence[tuple[str, Sequence[Map]]], scale: Scale, remark: str = "") -> Figure:
    shading, bar = scale.shading(np.concatenate([made.values for _, row in rows for made in row]))
    figure = maps.sheet(rows, shading, scale.label + remark, **bar)
    return style.finished(figure, scale.stack.result.attrs)
