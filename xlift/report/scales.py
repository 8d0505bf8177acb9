"""The ways to colour a field: by its values, their anomalies, their periods or their scores."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.cm import ScalarMappable

from xlift.data.cf.kinds import variable_kind
from xlift.errors import XliftError
from xlift.io.store.store import numbered
from xlift.report import contents, maps, style
from xlift.report.contents import Stack
from xlift.settings.reading import RecordOptions
from xlift.settings.table import ClimateOptions
from xlift.stages.margins import Margins
from xlift.stages.margins.standardizing import backtransform

SCALES = "data", "anomaly", "return_period", "uniform"
FLAT = 0.1  # the spread of the medians over that within a map, below which the eye sees no change
Shading = tuple[ScalarMappable, dict[str, Any]]  # the colours, and the look of their bar


class Scale:
    """Some fields, as one scale shows them. This one is the user's own."""

    def __init__(self, stack: Stack) -> None:
        self.stack = stack

    def read(self, n: int) -> np.ndarray:
        """The first fields, as (field, day, cell)."""
        return self.stack.read(0, n)

    def whole(self, n: int) -> np.ndarray:
        """The same, with the days of each episode in one map."""
        return self.read(n).mean(axis=1)

    @property
    def label(self) -> str:
        return style.titled(self.stack.name, self.stack.array.attrs)

    @property
    def over_days(self) -> str:
        return f", mean of {self.stack.n_days:,} days" * (self.stack.n_days > 1)

    def shading(self, values: np.ndarray) -> Shading:
        stack = self.stack
        return maps.shading(values, stack.name, stack.array.attrs, stack.tail), {}


class Anomaly(Scale):
    """The values less each cell's median, which is that of their own date if the margins vary."""

    def __init__(self, stack: Stack, margins: xr.Dataset) -> None:
        super().__init__(stack)
        self._margins = Margins.from_dataset(margins)
        self._margins.require_units(stack.name, stack.array.attrs)

    def read(self, n: int) -> np.ndarray:
        stack = self.stack
        some = stack.result.isel({stack.dim: slice(n)})[[stack.name, "uniform"]].compute()
        middle = xr.full_like(some["uniform"], -0.5)
        usual = backtransform(middle, self._margins, RecordOptions(), ClimateOptions())
        some[stack.name] = some[stack.name].copy(data=some[stack.name].values - usual.values)
        return Stack(some, stack.dim, stack.name).read(0, n)

    def differs(self, n: int) -> bool:
        """Whether the first maps differ from the values'. Rain's do not: its median is flat."""
        values = Scale(self.stack).whole(n)
        usual = values - self.whole(n)
        return bool(np.nanstd(usual) > FLAT * np.nanmean(np.nanstd(values, axis=1)) + 1e-9)

    @property
    def label(self) -> str:
        return style.titled(f"{self.stack.name} less its median", self.stack.array.attrs)

    def shading(self, values: np.ndarray) -> Shading:
        stack = self.stack
        if (
            variable_kind(stack.name, stack.array.attrs) == "precipitation"
            and stack.tail != "lower"
        ):
            return super().shading(values)
        low, high = style.span(values)
        if low * high > 0:  # as over a small region, where a scale from 0 would show one colour
            return maps.linear(values, "Reds" if low > 0 else "Blues_r"), {}
        norm = colors.CenteredNorm(0, max(-low, high))
        return ScalarMappable(norm, "RdBu_r"), {"shown": (low, high)}


class Periods(Scale):
    """How often each cell alone has so extreme a value."""

    def read(self, n: int) -> np.ndarray:
        return -1 / (super().read(n) * self.stack.result.attrs["days_per_year"])

    def whole(self, n: int) -> np.ndarray:
        return self.read(n).max(axis=1)

    @property
    def label(self) -> str:
        return style.titled("return period in each cell", self.stack.result["return_period"].attrs)

    @property
    def over_days(self) -> str:
        return ", on its rarest day" * (self.stack.n_days > 1)

    def shading(self, values: np.ndarray) -> Shading:
        ticks = 10.0 ** _decades(np.log10(values), 1)
        return ScalarMappable(colors.LogNorm(ticks[0], ticks[-1]), "viridis_r"), _ticked(ticks)


class Scores(Scale):
    label = "score (no unit)"

    def shading(self, values: np.ndarray) -> Shading:
        # Lifted scores crowd against 0, so the colours follow their logarithm.
        ticks = _score(_decades(_rarity(values), 0))
        norm = colors.FuncNorm((_rarity, _score), ticks[0], ticks[-1])
        return ScalarMappable(norm, "viridis_r"), _ticked(ticks)


def on_scale(result: Any, scale: str, variable: str | None, margins: Any = None) -> Scale:
    if scale not in SCALES:
        raise XliftError(f"scale must be one of {', '.join(map(repr, SCALES))}; got {scale!r}.")
    stack = Stack.of(result, "data" if scale in ("data", "anomaly") else "uniform", variable)
    if scale == "return_period":
        if "days_per_year" not in stack.result.attrs or "return_period" not in stack.result:
            raise XliftError("These fields have no return periods. Give scale='uniform'.")
        return Periods(stack)
    if scale != "anomaly":
        return Scores(stack) if stack.name == "uniform" else Scale(stack)
    margins = _beside(result, variable) if margins is None else margins
    if margins is None or stack.name == "uniform":
        raise XliftError(
            "Anomalies need values and their margins. Give margins, or groups of an opened store."
        )
    return Anomaly(stack, contents.dataset(margins, "the result of fit", "status"))


def _beside(group: Any, variable: str | None) -> Any:
    """A variable's margins in the store that a group belongs to, if it does."""
    if not isinstance(group, xr.DataTree):
        return None
    others = str(group.attrs.get("companions")).split(",")
    number = others.index(variable) + 1 if variable in others else 0
    return group.root.children.get(numbered("margins", number))


def _decades(logs: np.ndarray, lowest: float) -> np.ndarray:
    """Whole numbers that span some logarithms, from a percentile up to nearly the highest."""
    low, high = style.span(logs, lowest, 99.9)
    low, high = math.floor(low), max(math.ceil(high), math.floor(low) + 1)
    step = math.ceil((high - low) / 8)
    return np.arange(low, high + step, step)


def _ticked(ticks: np.ndarray) -> dict[str, Any]:
    return {"ticks": ticks, "format": lambda value, _: style.number(value)}


def _rarity(scores: Any) -> Any:
    return -np.log10(np.maximum(-scores, 1e-300))


def _score(rarity: Any) -> Any:
    return -(10.0**-rarity)
