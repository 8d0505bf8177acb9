"""Outlines the cells that decide a risk, since a return period belongs to those alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from xlift.core.margins.arrays import Status
from xlift.data.geometry.space import Space
from xlift.errors import XliftError
from xlift.report import backdrop, contents
from xlift.report.ground import Ground
from xlift.report.maps import MAP
from xlift.report.style import Figure
from xlift.settings import make
from xlift.stages.risk.weights import cell_weights


@dataclass(frozen=True, eq=False)
class Region:
    space: Space
    weights: np.ndarray  # of each cell in the risk

    @classmethod
    def of_store(cls, groups: Any) -> "Region | None":
        """That of a store's groups, by name; None if every cell with data has a say."""
        if "risk" not in groups or "margins" not in groups:
            return None
        risk, margins = (contents.dataset(groups[name], name) for name in ("risk", "margins"))
        space, weights = contents.on_cells(risk, "weight")
        fitted = contents.on_cells(margins, "status")[1] == Status.FITTED
        return None if (weights[fitted] > 0).all() else cls(space, weights)

    @classmethod
    def of(cls, given: Any, result: Any, space: Space) -> "Region | None":
        """The region that the user gave, or else that of the store that a result is a group of."""
        if given is None:
            return cls.of_store(result.root.children) if isinstance(result, xr.DataTree) else None
        if isinstance(given, xr.DataArray):  # a mask, or weights
            return cls(space, np.nan_to_num(space.field(given, "region").astype(float)))
        settings = make({"region": given})
        if isinstance(settings.region, str):
            raise XliftError(
                "A plot reads no file. Give region as a polygon, a box or a mask, or draw the "
                "groups of a store."
            )
        return cls(space, cell_weights(space, settings))

    def averages(self, space: Space) -> bool:
        """Whether it gives a mean of fields on some cells. A contrast of two regions has none."""
        return not (self.weights < 0).any() and self.space.difference(space) is None

    def draw(self, panel: Axes, ground: Ground) -> None:
        """A line around the cells of a grid, or a ring around each station."""
        look: dict[str, Any] = {"color": "black", "label": "region", "zorder": backdrop.REGION}
        if ground.lattice is None:
            inside = self.weights != 0
            look |= {"marker": "o", "markersize": np.sqrt(ground.mark) + 4, "linestyle": ""}
            look |= {"markerfacecolor": "none", "markeredgecolor": "black", "markeredgewidth": 1.2}
            panel.add_artist(Line2D(ground.x[inside], ground.y[inside], **look))
            return
        look |= {"linewidth": 1.2, "linestyle": "-", "marker": "", "solid_capstyle": "projecting"}
        sides = _sides(np.nan_to_num(ground.lattice.to_grid(np.sign(self.weights))), ground)
        panel.add_artist(Line2D(*sides.T, path_effects=backdrop.halo(2.6, 0.9), **look))


def means_over(fields: np.ndarray, region: Region | None) -> np.ndarray:
    """The mean of fields (..., cell) over a region or over all cells, where there are data."""
    weights = np.ones(fields.shape[-1]) if region is None else region.weights
    present = ~np.isnan(fields)
    with np.errstate(invalid="ignore"):
        return np.where(present, fields, 0) @ weights / (present @ weights)


def outlined(figure: Figure, region: Region | None) -> Figure:
    """A figure, with a region drawn on each of its maps."""
    if region is not None:
        ground = Ground.of(region.space)
        for panel in figure.axes:
            if panel.get_label() == MAP:
                region.draw(panel, ground)
    return figure


def _sides(signs: np.ndarray, ground: Ground) -> np.ndarray:
    """The sides between cells of unlike sign, as points (point, 2) with a gap after each side."""
    x, y = (ground.x, ground.y) if ground.x.ndim == 2 else np.meshgrid(ground.x, ground.y)
    corners, padded = np.dstack([x, y]), np.pad(signs, 1)
    upright = padded[1:-1, 1:] != padded[1:-1, :-1]
    level = padded[1:, 1:-1] != padded[:-1, 1:-1]
    starts = np.vstack([corners[:-1][upright], corners[:, :-1][level]])
    ends = np.vstack([corners[1:][upright], corners[:, 1:][level]])
    return np.stack([starts, ends, np.full_like(starts, np.nan)], axis=1).reshape(-1, 2)
