"""What a physical risk makes of the values (layer, cell) in the cells that decide it."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.risk.functional import weighted_quantile
from xlift.core.risk.named import RISKS
from xlift.data import stacks
from xlift.data.geometry.space import Space
from xlift.errors import XliftError

Measure = Callable[[np.ndarray], float]


@dataclass(frozen=True, eq=False)
class NamedMeasure:
    """A named summary. That of the cells with negative weights is taken off that of the others."""

    name: str | float
    weights: np.ndarray
    sign: int  # for a lower tail, the most extreme value is the lowest

    def __call__(self, values: np.ndarray) -> float:
        return sum(
            side * self._of(values[:, cells], side * self.weights[cells], side * self.sign)
            for side in (1, -1)
            if (cells := side * self.weights > 0).any()
        )

    def _of(self, values: np.ndarray, weights: np.ndarray, sign: int) -> float:
        if self.name == "sum":  # of scores, it is scaled to the number of values instead
            return float((values * weights).sum())
        if self.name == "total":
            return float((values * weights).sum() / weights.sum())
        summary: Any = RISKS[self.name].summary if isinstance(self.name, str) else self.name
        values, weights = values.ravel(), np.tile(weights, len(values))
        if callable(summary):
            return float(summary(values, weights, values.size))
        return sign * weighted_quantile(sign * values, weights, summary)


@dataclass(frozen=True, eq=False)
class UserMeasure:
    """The user's function. It takes 1-D arrays, or else DataArrays that are NaN off the cells."""

    function: Callable[..., Any]
    names: list[str]  # of the variables whose days are the layers
    taken: list[str] | None  # its keywords; None for one argument, the variable or a Dataset of all
    cells: np.ndarray
    space: Space | None  # to label the arrays

    @classmethod
    def tried(
        cls,
        function: Callable[..., Any],
        names: list[str],
        space: Space,
        cells: np.ndarray,
        values: np.ndarray,
    ) -> "UserMeasure":
        """In the first form that works on some values (layer, cell)."""
        taken = _keywords(function, names)
        read = names if taken else names[:1]
        forms = [cls(function, read, taken, cells, labels) for labels in (None, space)]
        forms += [cls(function, names, None, cells, space)] * (read != names)
        failures = []
        for form in forms:
            try:
                form._number(values[: len(values) // len(names) * len(form.names)])
                return form
            except Exception as error:
                failures.append(f"{type(error).__name__}: {error}")
        raise XliftError(
            f"The risk function failed on a 1-D array of {values.size // len(names)} values "
            f"({failures[0]}), and on a DataArray of one field ({failures[1]}). It must take one "
            "of those, or one for each variable by name, and return one number."
        )

    def __call__(self, values: np.ndarray) -> float:
        if not np.isfinite(result := self._number(values)):
            raise XliftError(
                f"The risk function returned {result} for a field of values from "
                f"{values.min():.4g} to {values.max():.4g}. It must return a finite number for "
                "any field."
            )
        return result

    def _number(self, values: np.ndarray) -> float:
        parts = map(self._shaped, np.split(values, len(self.names)))
        given = dict(zip(self.names, parts, strict=True))
        with np.errstate(all="ignore"):
            if self.taken:
                result = self.function(**{name: given[name] for name in self.taken})
            else:
                result = self.function(
                    xr.Dataset(given) if self.names[1:] else given[self.names[0]]
                )
        return float(np.asarray(result).item())

    def _shaped(self, values: np.ndarray) -> Any:
        if self.space is None:
            return values.flatten()  # a copy, which the function may change
        field = np.full((1, len(values), self.space.size), np.nan)
        field[0][:, self.cells] = values
        return stacks.label(field, self.space, "_", stacks.day_coordinate(len(values)), {})[0]


def _keywords(function: Callable[..., Any], names: list[str]) -> list[str] | None:
    """The variables that a function asks for by name, if a companion is among them."""
    try:
        parameters = inspect.signature(function).parameters
    except ValueError:  # as for some built-in ones
        return None
    only_keywords = [p.kind for p in parameters.values()] == [inspect.Parameter.VAR_KEYWORD]
    taken = [name for name in names if name in parameters or only_keywords]
    return taken if set(taken) - {names[0]} else None
