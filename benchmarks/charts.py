"""Draws a benchmark's ratios for the manual."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

IMAGES = Path(__file__).parents[1] / "docs" / "images"
STYLES = ("o", "#b2182b"), ("s", "#2166ac"), ("^", "#555555")
TICKS = 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 20

Ratios = Mapping[str, Mapping[str, ArrayLike]]  # by row, and then by method


def draw_ratios(name: str, panels: Mapping[str, Ratios], label: str) -> None:
    """One dot for each median, on a line over the range. A ratio off the axis sits at its end."""
    rows: Sequence[str] = list(next(iter(panels.values())))
    figure = Figure((3 + 3.5 * len(panels), 1.4 + 0.36 * len(rows)), layout="constrained")
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, ratios) in zip(all_axes, panels.items(), strict=True):
        axes.axvspan(0.5, 2, color="0.93")
        axes.axvline(1, color="0.4", linewidth=0.8)
        for place, row in enumerate(rows):
            for number, (method, values) in enumerate(ratios[row].items()):
                shown = np.clip(np.ravel(values), TICKS[0], TICKS[-1])
                y = place + 0.24 * (number - (len(ratios[row]) - 1) / 2)
                marker, colour = STYLES[number]
                axes.plot([shown.min(), shown.max()], [y, y], color=colour, linewidth=1)
                named = None if place else method
                axes.plot(np.median(shown), y, marker, color=colour, markersize=5, label=named)
        axes.set(xscale="log", xlim=(0.04, 25), title=title, ylim=(len(rows) - 0.4, -0.6))
        axes.set_xticks(TICKS, [f"{tick:g}" for tick in TICKS])
        axes.set_yticks(range(len(rows)), rows)
        axes.minorticks_off()
    figure.supxlabel(label, fontsize="medium")
    figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.savefig(IMAGES / f"{name}.png", dpi=90)
