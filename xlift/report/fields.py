"""Maps of events and scenarios."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.cm import ScalarMappable

from xlift.errors import XliftError
from xlift.report import maps, style
from xlift.report.results import Stack
from xlift.report.style import Figure
from xlift.settings import check, checks

MOST_COLUMNS = 7


def fields(
    events: Any, lifted: Any = None, scenarios: Any = None, *, scale: str = "data", n: int = 4
) -> Figure:
    """Map observed, lifted and simulated events side by side, a row for each, in the same colours.

    Parameters
    ----------
    events, lifted, scenarios
        What `events`, `lift` and `simulate` return, or those groups of a store. Any may be None.
        An episode is drawn as the mean of its days.
    scale
        'data' for the user's units; 'uniform' for the scores, which say how rare each value is in
        its own cell.
    n
        How many of each to draw, from the first.
    """
    n = check("n", checks.whole(1, 36), n)
    stacks = [Stack.of(given, scale) for given in (events, lifted, scenarios) if given is not None]
    if not stacks:
        raise XliftError("There is nothing to draw. Give events, lifted events or scenarios.")
    labels = {style.titled(stack.name, stack.array.attrs) for stack in stacks}
    if len(labels) > 1:
        raise XliftError(
            f"One colour scale cannot serve {' and '.join(sorted(labels))}. Draw them apart, or "
            "give scale='uniform'."
        )
    rows = []
    for stack in stacks:
        drawn = zip(stack.read(0, n).mean(axis=1), stack.titles(n), strict=True)
        made = [(stack.ground, values, title) for values, title in drawn]
        # Alone, a kind has the figure to itself, and its maps can be larger.
        width = _row_length(len(made), MOST_COLUMNS - 1 if stacks[1:] else 4)
        rows += [(stack.kind, made[start : start + width]) for start in range(0, len(made), width)]
    return _sheet(rows, stacks, _over_days(stacks[0]))


def episodes(fields: Any, *, scale: str = "data", n: int = 3) -> Figure:
    """Map episodes day by day, a row for each.

    Parameters
    ----------
    fields
        Events, lifted events or scenarios made with a `duration` above 1.
    scale, n
        As for `fields`.
    """
    n, stack = check("n", checks.whole(1, 12), n), Stack.of(fields, scale)
    if stack.inner != ["day"]:
        raise XliftError(
            "These fields are not episodes: they have no dimension day. Make them with a duration "
            "above 1, or draw them with fields."
        )
    rows, width = [], _row_length(stack.n_days, MOST_COLUMNS)
    for episode, title in zip(stack.read(0, n), stack.titles(n), strict=True):
        days = zip(stack.result["day"].values, episode, strict=True)
        made = [(stack.ground, values, f"day {day}") for day, values in days]
        rows += [(title, made[start : start + width]) for start in range(0, len(made), width)]
    return _sheet(rows, [stack])


def ensemble(scenarios: Any) -> Figure:
    """Map the mean and the standard deviation of scenarios, which are read a few at a time.

    An episode counts as the mean of its days.
    """
    stack = Stack.of(scenarios)
    if len(stack) < 2:
        raise XliftError("A mean and a spread need at least 2 fields; got 1. Draw it with fields.")
    mean, deviation = _moments(stack)
    figure, [[left, right]] = maps.atlas([stack.ground], 1, 2, bars=2)
    label = style.titled(stack.name, stack.array.attrs) + _over_days(stack)
    counted = f"{len(stack):,} {'scenarios' if stack.dim == 'realization' else 'events'}"
    shading, bar = _shading(mean, stack)
    maps.paint([left], [(stack.ground, mean, f"Mean of {counted}")], shading, label, **bar)
    spread = maps.linear(np.append(deviation, 0), "cividis_r")
    maps.paint([right], [(stack.ground, deviation, "Standard deviation")], spread, label)
    return style.finished(figure)


def _moments(stack: Stack) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's mean and standard deviation, over the fields that have a value there."""
    origin, sums = None, np.zeros((3, stack.space.size))
    for block in stack.blocks():
        values = block.mean(axis=1)
        # Sums of squares lose their digits far from the origin.
        origin = np.nan_to_num(values[0]) if origin is None else origin
        values -= origin
        sums += [(~np.isnan(values)).sum(0), np.nansum(values, 0), np.nansum(values**2, 0)]
    count, total, squares = sums
    with np.errstate(invalid="ignore", divide="ignore"):
        variance = np.maximum(squares - total**2 / count, 0) / (count - 1)
        return origin + total / count, np.sqrt(variance)


def _sheet(rows: Sequence[tuple[str, list]], stacks: Sequence[Stack], remark: str = "") -> Figure:
    """Named rows of maps under one colour bar."""
    columns = max(len(row) for _, row in rows)
    figure, panels = maps.atlas([stack.ground for stack in stacks], len(rows), columns)
    used = []
    for line, (name, row) in zip(panels, rows, strict=True):
        line[0].set_ylabel(name, fontsize=style.SMALL + 1, fontweight="bold")
        used += list(line[: len(row)])
        for spare in line[len(row) :]:
            spare.remove()
    drawn, first = [made for _, row in rows for made in row], stacks[0]
    shading, bar = _shading(np.concatenate([values for _, values, _ in drawn]), first)
    label = style.titled(first.name, first.array.attrs)
    if first.name == "uniform":
        label = "score (−0.01: passed 1 day in 100)"
    maps.paint(used, drawn, shading, label + remark, **bar)
    return style.finished(figure)


def _shading(values: np.ndarray, stack: Stack) -> tuple[ScalarMappable, dict[str, Any]]:
    if stack.name != "uniform":
        return maps.shading(values, stack.array, stack.tail), {}
    # Lifted scores crowd against 0, so the colours follow their logarithm.
    low, high = style.span(_rarity(values), 0, 99.9)
    low, high = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
    ticks = _score(np.arange(low, high + 1, math.ceil((high - low) / 8)))
    norm = colors.FuncNorm((_rarity, _score), _score(low), _score(high))
    bar = {"ticks": ticks, "format": lambda value, _: style.number(value)}
    return ScalarMappable(norm, "viridis_r"), bar


def _rarity(scores: Any) -> Any:
    return -np.log10(np.maximum(-scores, 1e-300))


def _score(rarity: Any) -> Any:
    return -(10.0**-rarity)


def _over_days(stack: Stack) -> str:
    return f", mean of {stack.n_days:,} days" if stack.n_days > 1 else ""


def _row_length(count: int, most: int) -> int:
    """The length of equal rows that hold `count` maps."""
    return math.ceil(count / math.ceil(count / most))
