"""The margins of several variables, for fields whose layers are the days of one after another."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from xlift.data.dask import graphs
from xlift.stages.margins.fitted import Margins


@dataclass(frozen=True, eq=False)
class MultivariateMargins:
    each: tuple[Margins, ...]  # the main variable's first
    duration: int

    @property
    def names(self) -> list[tuple[str, str]]:
        """Those that results give each variable, and its scores."""
        main, *others = (margins.variable for margins in self.each)
        return [(main, "uniform"), *((name, f"uniform_{name}") for name in others)]

    def apart(self, fields: Any) -> Iterator[Any]:
        """Fields (..., layer, cell), as each variable's (..., day, cell)."""
        starts = self.duration * np.arange(len(self.each))
        return (fields[..., start : start + self.duration, :] for start in starts)

    def in_units(self, uniform: np.ndarray, when: Any, climate: Any) -> np.ndarray:
        """As `Margins.in_units` does, for (field, layer, cell)."""
        parts = zip(self.each, self.apart(uniform), strict=True)
        return np.hstack([margins.in_units(part, when, climate) for margins, part in parts])

    def wet(self, when: np.ndarray | None, climate: Any = None) -> np.ndarray | None:
        """As `Margins.wet` does, for each layer."""
        found = [margins.wet(when, climate) for margins in self.each]
        if all(chance is None for chance in found):
            return None
        always = np.ones((self.duration, self.each[0].space.size))
        parts = (always if chance is None else always * chance for chance in found)
        return np.concatenate(np.broadcast_arrays(*parts), axis=-2)

    def at(self, cells: np.ndarray) -> "MultivariateMargins":
        """On some of the cells, in memory."""
        return MultivariateMargins(tuple(margins.at(cells) for margins in self.each), self.duration)

    def as_node(self) -> Any:
        return dask.delayed(MultivariateMargins)(tuple(map(graphs.node, self.each)), self.duration)
