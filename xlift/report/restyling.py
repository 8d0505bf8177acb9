"""Gives a finished figure the report's look, whatever style its writer works in.

matplotlib's style belongs to the whole process, so setting it for a moment would also change what
other threads draw meanwhile. The figure's own artists are set instead.
"""

from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.text import Text

from xlift.report import lettering, style
from xlift.report.maps import MAP
from xlift.report.style import Figure

INK, PAPER = "black", "white"
DEFAULTS: Any = mpl.rcParamsDefault


def restyle(figure: Figure) -> None:
    figure.set_facecolor(PAPER)
    for panel in figure.axes:
        _restyle_axes(panel)
    for text in figure.findobj(Text):
        text.set(fontfamily=lettering.FONT, usetex=False)
        if text.get_color() != style.GREY:
            text.set_color(INK)


def _restyle_axes(panel: Axes) -> None:
    panel.grid(False, which="both")
    panel.tick_params(which="both", labelfontfamily=lettering.FONT)
    if panel.get_label() != MAP:  # whose background means something, and whose ticks are set
        panel.set_facecolor(PAPER)
        panel.tick_params(which="both", colors=INK)
    for spine in panel.spines.values():
        if spine.spine_type != "colorbar":
            spine.set(edgecolor=INK, linewidth=DEFAULTS["axes.linewidth"])
