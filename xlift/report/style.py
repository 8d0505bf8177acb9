"""What all figures share: their canvas, their colours, and how numbers and names are written."""

import contextlib
import io
import math
from collections.abc import Iterable, Iterator, Mapping
from contextvars import ContextVar
from typing import Any

import matplotlib.figure
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.text import Text

from xlift.data.cf.units import temperature
from xlift.errors import code_of, kept, significant
from xlift.report import lettering

WIDTH, NARROW = 9.0, 4.2  # inches: on a page, and on a phone
SMALL = 9  # points
AXIS_ROOM = 0.75  # inches of a chart's place that the numbers and the label of an axis take

# From Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
OBSERVED, MODELLED, PALE, GREY = "#D55E00", "#0072B2", "#A9CFE8", "#666666"

CENTRAL: dict[str, Any] = {"color": "#009E73", "linestyle": "--", "label": "central estimate"}
CAUTIOUS = "cautious level"

SYMBOLS = {"degC": "°C", "degF": "°F", "1": ""}


class Figure(matplotlib.figure.Figure):
    """A figure that shows itself in a notebook, although pyplot never hears of it."""

    def _repr_png_(self) -> bytes:
        file = io.BytesIO()
        self.savefig(file, format="png")
        return file.getvalue()


_narrow = ContextVar("narrow", default=False)
is_narrow = _narrow.get


@contextlib.contextmanager
def narrow() -> Iterator[None]:
    """Lay figures out for a phone: with fewer panels to a row, and letters of the same size."""
    token = _narrow.set(True)
    try:
        yield
    finally:
        _narrow.reset(token)


def width() -> float:
    return NARROW if is_narrow() else WIDTH


def charts(
    rows: int = 1, columns: int = 1, *, height: float = 3.4, share: float = 1
) -> tuple[Figure, list[Axes]]:
    """A figure of plain charts, with its axes in reading order. It takes a `share` of a page."""
    if is_narrow():
        count, columns = rows * columns, 1 + (rows * columns > 2)
        rows, height, share = -(-count // columns), min(height, 3.0 if columns == 1 else 2.1), 1
    figure = Figure((max(share * width(), NARROW), height * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=SMALL)
        for axis in panel.xaxis, panel.yaxis:
            axis.label.set_fontsize(SMALL)
    return figure, panels


def finished(figure: Figure, attrs: Mapping[Any, Any]) -> Figure:
    """The figure of a result, marked if that is synthetic, since pictures travel alone.

    All its words are taken literally: a `$` in a name starts no formula.
    """
    if isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine):
        _fit_words(figure)
    if is_synthetic(kept(attrs, "notes")):
        figure.supxlabel("synthetic data", x=0.995, ha="right", fontsize=8, color=GREY)
    for text in figure.findobj(Text):
        if text.get_text():
            text.set_parse_math(False)
            text.set_usetex(False)
    return figure


def _fit_words(figure: Figure) -> None:
    """Break the labels and titles of charts where they are longer than their panel."""
    wide, tall = figure.get_size_inches()
    room = [(text, wide - 0.2) for text in figure.texts]
    for panel in figure.axes:
        grid: Any = panel.get_gridspec()
        across, up = wide / grid.ncols - AXIS_ROOM, tall / grid.nrows - AXIS_ROOM
        room += [(panel.title, across), (panel.xaxis.label, across), (panel.yaxis.label, up)]
    for text, inches in room:
        text.set_text(lettering.fitted(text.get_text(), inches, float(text.get_fontsize())))


def is_synthetic(notes: Iterable[str]) -> bool:
    return any(code_of(note) == "synthetic" for note in notes)


def legend(figure: Figure, panel: Axes) -> None:
    """Explain one panel's marks above the whole figure, where they hide nothing."""
    marks, names = panel.get_legend_handles_labels()
    if CENTRAL["label"] in names:  # beside which the first line needs a more exact name
        names[0] = CAUTIOUS
    column = max(lettering.length(name, SMALL) for name in names) + 0.6  # with its mark
    columns = int(np.clip(figure.get_figwidth() // column, 1, 4))
    look: dict[str, Any] = {"ncols": columns, "frameon": False, "fontsize": SMALL}
    figure.legend(marks, names, loc="outside upper center", **look)


def plain_ticks(axis: Axis) -> None:
    """Write a logarithmic axis as 0.1, 1, 10, with steps between if its range is short."""
    low, high = axis.get_view_interval()
    steps = (1.0, 2.0, 5.0) if high < (30 if is_narrow() else 300) * low else (1.0,)
    axis.set_major_locator(ticker.LogLocator(subs=steps, numticks=5 if is_narrow() else 9))
    axis.set_major_formatter(lambda value, _: number(value))
    axis.set_minor_locator(ticker.NullLocator())


def number(value: float, digits: int = 3) -> str:
    """A number for a page or a plot, with a true minus sign.

    >>> number(12345.6), number(0.04321, 2), number(-41.27)
    ('12,300', '0.043', '−41.3')
    """
    return significant(value, digits).replace("-", "−")


def units(attrs: Mapping[Any, Any]) -> str:
    text = str(attrs.get("units", ""))
    return SYMBOLS.get(temperature(attrs) or text, text)


def titled(name: Any, attrs: Mapping[Any, Any]) -> str:
    """A name with its units, for an axis or a colour bar."""
    return f"{name} ({units(attrs)})" if units(attrs) else str(name)


def period(value: float, unit: str) -> str:
    """A return period, with no more digits than it deserves.

    >>> period(0.983, "years"), period(1.02, "years"), period(125, "replicates")
    ('0.98 years', '1 year', '125 replicates')
    """
    text = number(value, 2 if value < 10 else 3)
    return f"{text} {unit.removesuffix('s') if text == '1' else unit}"


def span(values: np.ndarray, low: float = 0, high: float = 100) -> tuple[float, float]:
    """Two percentiles of the finite values, moved apart if they are equal."""
    finite = values[np.isfinite(values)]
    bottom, top = np.percentile(finite, [low, high]) if finite.size else (0.0, 1.0)
    if math.isclose(bottom, top) and (low, high) != (0, 100):
        return span(values)
    margin = 0.05 * (abs(top) or 1) * math.isclose(bottom, top)
    return float(bottom - margin), float(top + margin)
