"""Draws values where their cells are, on any layout, with true aspect and shared colours."""

import math
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colors, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.transforms import Bbox

from xlift.core.lattice import Lattice
from xlift.data.cf import units
from xlift.data.cf.kinds import variable_kind
from xlift.data.geometry.places import as_text
from xlift.data.geometry.space import Space
from xlift.report import style
from xlift.report.style import Figure

LEFT, TITLE, BOTTOM, GAP, BAR = 1.05, 0.47, 0.42, 0.1, 1.25  # inches around the maps
NARROW = 0.45, 0.95, 0.25  # left, for the bar and below, where no positions are written
NO_DATA = "#DDE1E5"
MOST_NAMES = 12  # of stations, written beside them

Writer = Callable[[float], str]


@dataclass(frozen=True, eq=False)
class Ground:
    """Where a layout's cells lie on a map."""

    x: np.ndarray  # of the cells' edges on a lattice, and else of the cells themselves
    y: np.ndarray
    lattice: Lattice | None
    aspect: float  # the length of a unit of y over that of a unit of x
    writers: tuple[Writer, Writer]  # of the positions along each axis
    names: Sequence[str] = ()

    @classmethod
    def of(cls, space: Space) -> "Ground":
        x, y, aspect, writers = _positions(space)
        if (lattice := space.lattice) is None:
            return cls(x, y, None, aspect, writers, _names(space))
        if corners := _corners(x, y, lattice):
            return cls(*corners, lattice, aspect, writers)
        # Around a pole or over a seam, longitude jumps between neighbours: draw the grid itself.
        rows, columns = (np.arange(size + 1) - 0.5 for size in lattice.shape)
        return cls(columns, rows, lattice, 1.0, (_plain, _plain))

    def draw(self, panel: Axes, values: np.ndarray, scale: ScalarMappable) -> None:
        """Colour each cell by its value."""
        look: dict[str, Any] = {"cmap": scale.cmap, "norm": scale.norm}
        if self.lattice:
            image = np.ma.masked_invalid(self.lattice.to_grid(values.astype(float)))
            panel.pcolorfast(self.x, self.y, image, **look)
            return
        size = float(np.clip(3000 / values.size, 6, 110))
        panel.scatter(self.x, self.y, size, values, edgecolors="#333", linewidths=0.3, **look)
        for name, x, y in zip(self.names, self.x, self.y, strict=False):
            beside: dict[str, Any] = {"xytext": (0, 7), "textcoords": "offset points"}
            panel.annotate(name, (x, y), ha="center", fontsize=7, in_layout=False, **beside)

    @property
    def box(self) -> np.ndarray:
        """West and east, then south and north; with room around scattered points."""
        box = np.array([[np.nanmin(axis), np.nanmax(axis)] for axis in (self.x, self.y)])
        if self.lattice:
            return box
        scale = np.array([1, self.aspect])
        sides = np.ptp(box, axis=1) * scale
        half = np.maximum(sides, 0.6 * (sides.max() or 1)) * (0.75 if self.names else 0.55) / scale
        return box.mean(axis=1, keepdims=True) + np.outer(half, [-1, 1])


class Map(NamedTuple):
    ground: Ground
    values: np.ndarray  # by cell
    title: str


def atlas(
    grounds: Sequence[Ground], rows: int, columns: int, *, own_bars: bool = False
) -> tuple[Figure, np.ndarray]:
    """A figure of (rows, columns) empty maps that span the grounds, with room for colour bars.

    It is laid out by hand: a layout engine leaves gaps between maps of fixed aspect, and takes
    longer than all the drawing.
    """
    boxes, first = np.array([ground.box for ground in grounds]), grounds[0]
    (west, south), (east, north) = boxes[:, :, 0].min(axis=0), boxes[:, :, 1].max(axis=0)
    shape = float(np.clip(first.aspect * (north - south) / (east - west), 0.3, 3))
    asked, narrow = (rows, columns), style.is_narrow()
    left, bar, bottom = NARROW if narrow else (LEFT, BAR, BOTTOM)
    rows, columns = (rows * columns, 1) if narrow and own_bars else asked
    gap = bar if own_bars else GAP
    beside = left + gap * (columns - 1) + bar
    width = min((style.width() - beside) / columns, (3.6 if rows == 1 else 2.3) / shape)
    height = width * shape
    wide, tall = width * columns + beside, rows * (height + TITLE) + bottom
    figure = Figure((wide, tall))
    figure.set_layout_engine("none")  # whatever the user's rcParams ask for
    frame = {"left": left / wide, "right": 1 - bar / wide, "bottom": bottom / tall}
    frame |= {"top": 1 - TITLE / tall, "wspace": gap / width, "hspace": TITLE / height}
    panels = figure.subplots(rows, columns, squeeze=False, gridspec_kw=frame)
    for (row, column), panel in np.ndenumerate(panels):
        panel.set(xlim=(west, east), ylim=(south, north), aspect=first.aspect, facecolor=NO_DATA)
        panel.spines[:].set_visible(False)
        panel.tick_params(labelsize=7, length=2, colors=style.GREY)
        labelled = column == 0 and not narrow
        _label_axis(panel.xaxis, first.writers[0], width * (labelled and row == rows - 1))
        _label_axis(panel.yaxis, first.writers[1], height * labelled)
    return figure, panels.reshape(asked)


def sheet(
    rows: Sequence[tuple[str, Sequence[Map]]], scale: ScalarMappable, label: str, **bar: Any
) -> Figure:
    """Named rows of maps under one colour bar."""
    drawn, columns = [made for _, row in rows for made in row], max(len(row) for _, row in rows)
    figure, panels = atlas([made.ground for made in drawn], len(rows), columns)
    used = []
    for line, (name, row) in zip(panels, rows, strict=True):
        line[0].set_ylabel(name, fontsize=style.SMALL + 1, fontweight="bold")
        used += list(line[: len(row)])
        for spare in line[len(row) :]:
            spare.remove()
    paint(used, drawn, scale, label, **bar)
    return figure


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
    for panel, (ground, values, title) in zip(panels, maps, strict=True):
        limits = {"xlim": panel.get_xlim(), "ylim": panel.get_ylim()}
        ground.draw(panel, values, scale)
        panel.set(**limits)
        panel.set_title(title, fontsize=style.SMALL, pad=4, y=1)
    values = np.concatenate([made.values for made in maps])
    low, high = scale.get_clim()
    beyond = bool((values < low).any()), bool((values > high).any())
    extend = ("neither", "max", "min", "both")[2 * beyond[0] + beyond[1]]
    figure = panels[0].figure
    inch = figure.dpi / figure.bbox.width
    block = Bbox.union([panel.get_position(original=True) for panel in panels])
    side = figure.add_axes(
        (block.x1 + GAP * inch, block.y0, 0.16 * inch, block.height), label="bar"
    )
    figure.colorbar(scale, cax=side, extend=extend, **bar)
    letters = max(20, int(14 * block.height * figure.bbox.height / figure.dpi))
    side.set_ylabel(textwrap.fill(label, letters, max_lines=2), fontsize=style.SMALL)
    side.tick_params(labelsize=style.SMALL - 1)
    side.minorticks_off()
    side.spines["outline"].set(linewidth=0.4, edgecolor=style.GREY)
    if shown:
        side.set_ylim(shown)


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
    steps = ticker.MaxNLocator(max(2, int(inches / 0.5)), steps=[1, 2, 4, 5, 10], min_n_ticks=1)
    axis.set_major_locator(steps if inches else ticker.NullLocator())
    axis.set_major_formatter(lambda value, _: write(value))


def _positions(space: Space) -> tuple[np.ndarray, np.ndarray, float, tuple[Writer, Writer]]:
    """Each cell's place: in x and y if those are measures, else in degrees, else by its number."""
    pairs = [
        [space.roles.get(role, "") for role in pair]
        for pair in (("x", "y"), ("longitude", "latitude"))
    ]
    plane, globe = (pair if space.coords.keys() >= set(pair) else None for pair in pairs)
    unit = str(space.coords[plane[0]].attrs.get("units", "")) if plane else ""
    if globe and (plane in (None, globe) or (unit in ("", "1") and space.crs is None)):
        x, y = map(space.along, globe)
        return x, y, _stretch(y), (_longitude, _latitude)
    if plane:
        x, y = map(space.along, plane)
        if unit.startswith("degree"):  # on a rotated grid
            return x, y, _stretch(y), (_degrees, _degrees)
        if kilometres := units.factor({"units": unit}, "km"):
            return x * kilometres, y * kilometres, 1.0, (_kilometres, _kilometres)
        return x, y, 1.0, (_plain, _plain)
    if space.lattice:
        return space.lattice.columns, space.lattice.rows, 1.0, (_plain, _plain)
    return np.arange(space.size), np.zeros(space.size), 1.0, (_plain, lambda _: "")


def _stretch(latitude: np.ndarray) -> float:
    middle = (np.nanmin(latitude) + np.nanmax(latitude)) / 2
    return 1 / max(float(np.cos(np.radians(middle))), 0.05)


def _corners(
    x: np.ndarray, y: np.ndarray, lattice: Lattice
) -> tuple[np.ndarray, np.ndarray] | None:
    """The cells' edges: along each axis if rows and columns are straight, else at every corner."""
    across, along = _straight(x, lattice.columns), _straight(y, lattice.rows)
    if across is not None and along is not None:
        # A single row is as tall as its cells are wide.
        step = max(np.diff(axis).max(initial=0) for axis in (across, along))
        return _edges(across, step), _edges(along, step)
    x, y = lattice.to_grid(np.array([x, y], float))
    jump = max(np.abs(np.diff(x, axis=axis)).max(initial=0) for axis in (0, 1))
    if min(lattice.shape) < 2 or not np.isfinite(x + y).all() or jump > max(90, np.ptp(y)):
        return None
    return _edges(_edges(x).T).T, _edges(_edges(y).T).T


def _straight(values: np.ndarray, index: np.ndarray) -> np.ndarray | None:
    """The rising coordinate of each row or column, if all its cells have the same."""
    held, first = np.unique(index, return_index=True)
    line = np.interp(np.arange(held[-1] + 1), held, values[first])
    step = np.diff(line).min(initial=np.inf)
    return line if step > 0 and np.abs(line[index] - values).max() <= 0.1 * step else None


def _edges(centres: np.ndarray, step: float = 1) -> np.ndarray:
    if len(centres) == 1:
        return centres + np.array([-step, step]) / 2
    outer = np.concatenate([2 * centres[:1] - centres[1:2], centres])
    outer = np.concatenate([outer, 2 * centres[-1:] - centres[-2:-1]])
    return (outer[1:] + outer[:-1]) / 2


def _names(space: Space) -> list[str]:
    texts = [n for n, c in space.coords.items() if c.ndim and c.dtype.kind in "OSUT"]
    if not texts or space.size > MOST_NAMES:
        return []
    return [as_text(name)[:20] for name in space.per_cell(texts[0])]


def _plain(value: float) -> str:
    return style.number(round(value, 9), 7)


def _kilometres(value: float) -> str:
    return f"{_plain(value)} km"


def _degrees(value: float) -> str:
    return f"{_plain(value)}°"


def _longitude(value: float) -> str:
    east = (value + 180) % 360 - 180
    return _degrees(abs(east)) + ("" if east % 180 == 0 else "E" if east > 0 else "W")


def _latitude(value: float) -> str:
    return _degrees(abs(value)) + ("" if value == 0 else "N" if value > 0 else "S")
