"""Draws coasts and borders, so that a map shows where it is."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from xlift.report import gshhg
from xlift.report.projections import Projection

SEA, LAND = "#DCE9F2", "#FAF8F2"  # behind stations
GAP = np.full((1, 2), np.nan)
# Lines lie over a grid's colours and under the stations' marks.
LINES, STATIONS, REGION = 2, 3, 4


def halo(width: float, alpha: float) -> list[Any]:
    """A white edge, which keeps a dark line visible on the darkest colours."""
    return [patheffects.withStroke(linewidth=width, foreground="white", alpha=alpha)]


def draw(panels: Iterable[Axes], projection: Projection, box: np.ndarray, *, filled: bool) -> None:
    """On maps that all span one box. With `filled`, land and sea get colours of their own."""
    features = gshhg.within(projection.window(box))
    shores, borders = (_joined(lines, projection, box) for lines in features[:2])
    areas = [(features.land, LAND), (features.lakes, SEA)] if filled else []
    paths = [(_enclosed(rings, projection), colour) for rings, colour in areas if rings]
    look: dict[str, Any] = {"color": "#333333", "zorder": LINES, "marker": "", "linewidth": 0.5}
    look |= {"color": "#7A8791"} if filled else {"path_effects": halo(1.3, 0.55)}
    # As plain artists they neither move a map's limits nor count in its layout.
    for panel in panels:
        if filled:
            panel.set_facecolor(SEA)
        for path, colour in paths:
            panel.add_artist(PathPatch(path, facecolor=colour, linewidth=0, in_layout=False))
        panel.add_artist(Line2D(*shores.T, linestyle="-", label="coasts", **look))
        panel.add_artist(Line2D(*borders.T, linestyle=(0, (4, 2)), label="borders", **look))


def _joined(lines: list[np.ndarray], projection: Projection, box: np.ndarray) -> np.ndarray:
    """Many lines as one, with gaps between them and where one leaps over the projection's seam."""
    points = projection(np.vstack([GAP, *(part for line in lines for part in (line, GAP))]))
    if projection.transform is None:
        return points
    leaps = np.hypot(*np.diff(points, axis=0).T) > 0.8 * np.ptp(box, axis=1).max()
    return np.insert(points, np.flatnonzero(leaps) + 1, np.nan, axis=0)


def _enclosed(rings: list[np.ndarray], projection: Projection) -> Path:
    placed = (points[~np.isnan(points).any(axis=1)] for points in map(projection, rings))
    return Path.make_compound_path(*(Path(ring, closed=True) for ring in placed if len(ring) > 3))
