"""Draws values where their cells are, on any layout, with true aspect and shared colours."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.cm import ScalarMappable
from matplotlib.transforms import Bbox

from xlift.data.cf.kinds import variable_kind
from xlift.report import backdrop, lettering, style
from xlift.report.ground import Ground, Writer
from xlift.report.style import Figure

# Inches around the maps. The rows' names add to the left, and the titles to the top.
LEFT, ABOVE, BOTTOM, GAP, BAR = 0.88, 0.16, 0.42, 0.1, 1.25
NARROW = 0.2, 0.95, 0.25  # left, for the bar and below, where no positions are written
SMALLEST = 1.0  # inches for each side of a map's place, which its words need
BAR_WIDTH = 0.16
NAME_SIZE = style.SMALL + 1
NO_DATA = "#DDE1E5"
MAP = "map"  # the label of a panel that is one


class Map(NamedTuple):
    ground: Ground
    values: np.ndarray  # by cell
    title: str


def atlas(
    maps: Sequence[Map], names: Sequence[str], columns: int, *, own_bars: bool = False
) -> tuple[Figure, np.ndarray]:
    """A figure of empty panels that span some maps, with room for their titles and colour bars.

    It has a row for each name. It is laid out by hand: a layout engine leaves gaps between maps of
    fixed aspect, and takes longer than all the drawing.
    """
    boxes, first = np.array([made.ground.box for made in maps]), maps[0].ground
    box = np.column_stack([boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)])
    (west, east), (south, north) = box
    shape = float(np.clip(first.aspect * (north - south) / (east - west), 0.3, 3))
    asked, narrow = (len(names), columns), style.is_narrow()
    rows, columns = (len(names) * columns, 1) if narrow and own_bars else asked
    names = [lettering.fitted(name, SMALLEST + 0.25, NAME_SIZE, weight="bold") for name in names]

    left, bar, bottom = NARROW if narrow else (LEFT, BAR, BOTTOM)
    left += max(lettering.height(name, NAME_SIZE) for name in names)
    gap = bar if own_bars else GAP
    beside = left + gap * (columns - 1) + bar
    tallest = 3.6 if rows == 1 else 2.3
    width = min((style.width() - beside) / columns, max(tallest / shape, SMALLEST))
    height = float(np.clip(width * shape, SMALLEST, tallest))
    top = ABOVE + max(lettering.height(_title(made, width), style.SMALL) for made in maps)
    wide, tall = width * columns + beside, rows * (height + top) + bottom

    figure = Figure((wide, tall))
    figure.set_layout_engine("none")  # whatever the user's rcParams ask for
    frame = {"left": left / wide, "right": 1 - bar / wide, "bottom": bottom / tall}
    frame |= {"top": 1 - top / tall, "wspace": gap / width, "hspace": top / height}
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw=frame)
    for (row, column), panel in np.ndenumerate(panels):
        panel.set(xlim=(west, east), ylim=(south, north), aspect=first.aspect)
        panel.set(facecolor=NO_DATA, label=MAP)
        panel.spines[:].set_visible(False)
        panel.tick_params(labelsize=7, length=2, colors=style.GREY)
        labelled = column == 0 and not narrow
        drawn = min(width, height / shape)
        _label_axis(panel.xaxis, first.writers[0], drawn * (labelled and row == rows - 1))
        _label_axis(panel.yaxis, first.writers[1], drawn * shape * labelled)
    if first.projection:
        backdrop.draw(panels.flat, first.projection, box, filled=first.lattice is None)
    panels = panels.reshape(asked)
    for panel, name in zip(panels[:, 0], names, strict=True):
        panel.set_ylabel(name, fontsize=NAME_SIZE, fontweight="bold")
    return figure, panels


def sheet(
    rows: Sequence[tuple[str, Sequence[Map]]], scale: ScalarMappable, label: str, **bar: Any
) -> Figure:
    """Named rows of maps under one colour bar."""
    drawn, columns = [made for _, row in rows for made in row], max(len(row) for _, row in rows)
    figure, panels = atlas(drawn, [name for name, _ in rows], columns)
    used = []
    for line, (_, row) in zip(panels, rows, strict=True):
        used += list(line[: len(row)])
        for spare in line[len(row) :]:
            spare.remove()
    paint(used, drawn, scale, label, **bar)
    return figure


def pair(left: Map, right: Map) -> tuple[Figure, Axes, Axes]:
    """A figure for two maps that have a colour bar each."""
    figure, [[first, second]] = atlas([left, right], [""], 2, own_bars=True)
    return figure, first, second


def wrapped(name: str, maps: Sequence[Map], most: int) -> list[tuple[str, Sequence[Map]]]:
    """Maps in rows of about equal length, none longer than `most`."""
    most = min(most, 2) if style.is_narrow() else most
    width = math.ceil(len(maps) / math.ceil(len(maps) / most))
    return [(name, maps[start : start + width]) for start in range(0, len(maps), width)]


def paint(
    panels: Sequence[Axes],
    maps: Sequence[Map],
    scale: ScalarMappable,
    label: str,
    shown: tuple[float, float] | None = None,
    **bar: Any,
) -> None:
    """Draw maps, one to a panel, and their colour bar, or its part that is `shown`."""
    figure: Any = panels[0].figure
    wide, tall = figure.get_size_inches()
    for panel, made in zip(panels, maps, strict=True):
        limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}
        made.ground.draw(panel, made.values, scale)
        panel.set(**limits)
        title = _title(made, panel.get_position(original=True).width * wide)
        panel.set_title(title, fontsize=style.SMALL, pad=4, y=1)
    values = np.concatenate([made.values for made in maps])
    low, high = scale.get_clim()
    beyond = bool((values < low).any()), bool((values > high).any())
    extend = ("neither", "max", "min", "both")[2 * beyond[0] + beyond[1]]
    block = Bbox.union([panel.get_position(original=True) for panel in panels])
    place = block.x1 + GAP / wide, block.y0, BAR_WIDTH / wide, block.height
    side = figure.add_axes(place, label="bar")
    figure.colorbar(scale, cax=side, extend=extend, **bar)
    label = lettering.fitted(label, block.height * tall + 0.3, style.SMALL, lines=3)
    side.set_ylabel(label, fontsize=style.SMALL)
    side.tick_params(labelsize=style.SMALL - 1)
    side.minorticks_off()
    side.spines["outline"].set(linewidth=0.4, edgecolor=style.GREY)
    if shown:
        side.set_ylim(shown)
    _make_room(side, panels)


def _title(made: Map, inches: float) -> str:
    return lettering.fitted(made.title, round(inches, 3) + GAP / 2, style.SMALL, lines=3)


def _make_room(side: Axes, panels: Sequence[Axes]) -> None:
    """Narrow some maps, if the numbers and the label of their colour bar need more than it has."""
    numbers = (lettering.length(n.get_text(), style.SMALL - 1) for n in side.get_yticklabels())
    label = lettering.height(side.get_ylabel(), style.SMALL)
    needed = GAP + BAR_WIDTH + 0.18 + max(numbers, default=0) + label
    inch = side.figure.dpi / side.figure.bbox.width
    lacking = (needed - (NARROW[1] if style.is_narrow() else BAR)) * inch
    if lacking <= 0:
        return
    places = [panel.get_position(original=True) for panel in panels]
    block = Bbox.union(places)
    kept = 1 - lacking / block.width
    for panel, place in zip(panels, places, strict=True):
        start = block.x0 + kept * (place.x0 - block.x0)
        panel.set_position((start, place.y0, kept * place.width, place.height))
        panel.set_in_layout(True)
    side.set_position(side.get_position(original=True).translated(-lacking, 0))
    side.set_in_layout(True)


def linear(values: np.ndarray, cmap: Any, low: float = 0, high: float = 100) -> ScalarMappable:
    """Colours spread evenly between two percentiles of some values."""
    return ScalarMappable(colors.Normalize(*style.span(values, low, high)), cmap)


def shading(values: np.ndarray, name: str, attrs: Mapping[Any, Any], tail: str) -> ScalarMappable:
    """Colours that suit a variable, and darken toward its extremes.

    The scale reaches the most extreme value; at its mild end, a few cells may pass it.
    """
    kind = variable_kind(name, attrs)
    if tail == "lower":
        return linear(values, "YlGnBu_r" if kind == "temperature" else "YlOrBr_r", high=99)
    if kind == "precipitation":  # on an even scale, one storm would leave all else blank
        return ScalarMappable(colors.PowerNorm(0.5, *style.span(values)), "YlGnBu")
    return linear(values, "inferno_r" if kind == "temperature" else "viridis_r", low=1)


def _label_axis(axis: Axis, write: Writer, inches: float) -> None:
    """As many positions as fit in some length, which is 0 on the inner sides of a sheet."""
    ends = (float(f"{end:.3g}") for end in axis.get_view_interval())
    longest = max(lettering.length(write(end), 7) for end in ends) if isinstance(axis, XAxis) else 0
    room = max(longest + 0.05, 0.5)
    steps = ticker.MaxNLocator(max(2, int(inches / room)), steps=[1, 2, 4, 5, 10], min_n_ticks=1)
    axis.set_major_locator(steps if inches else ticker.NullLocator())
    axis.set_major_formatter(lambda value, _: write(value))
