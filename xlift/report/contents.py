"""Reads xlift's results for drawing: from the accessor or a store, lazy or not."""

import calendar
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xlift.data import stacks
from xlift.data.cf import axes
from xlift.data.geometry import places
from xlift.data.geometry.space import Space
from xlift.data.members import recognition
from xlift.errors import XliftError
from xlift.report import lettering, style
from xlift.report.ground import Ground
from xlift.settings import check, checks

BLOCK_VALUES = 2**22  # read at once, however many fields there are
LONGEST_NAME = 25  # letters of the label of a member or a basin


def dataset(result: Any, wanted: str, *names: str) -> xr.Dataset:
    """A result as a Dataset that holds some variables. `wanted` says where to get one."""
    found = result.to_dataset() if isinstance(result, xr.DataTree) else result
    if not isinstance(found, xr.Dataset):
        raise XliftError(f"Expected {wanted}; got a {type(result).__name__}. Give all of it.")
    if missing := [name for name in names if name not in found.variables]:
        held = ", ".join(map(str, [*found.data_vars, *getattr(result, "children", ())]))
        raise XliftError(
            f"Expected {wanted}, with {', '.join(missing)}; this holds {held or 'none'}."
        )
    return found


def on_cells(result: xr.Dataset, name: str, *others: str) -> tuple[Space, np.ndarray]:
    """A variable's cells, and its values as (*others, cell)."""
    array = axes.pick_variable(result, name)
    space = Space.of(array, others)
    return space, np.moveaxis(np.asarray(space.flatten(array, *others)), 0, -1)


def site_cell(space: Space, site: Any) -> int:
    return places.nearest(space, check("site", checks.site, site))


def interval(found: xr.Dataset) -> str:
    confidence = found.attrs.get("confidence")
    return f"{100 * confidence:g}% interval" if confidence else "interval"


def when(coordinate: xr.DataArray, *, year: bool = True) -> str:
    """One date of any calendar, or else a day's or a replicate's label."""
    if axes.is_dated(coordinate):
        date = coordinate.dt
        day = f"{int(date.day)} {calendar.month_abbr[int(date.month)]}"
        return f"{day} {int(date.year)}" if year else day
    return (
        f"{str(coordinate.name).removeprefix('observed_')} {places.as_text(coordinate.values[()])}"
    )


def short_label(label: Any) -> str:
    return lettering.shortened(places.as_text(label), LONGEST_NAME)


def central(found: xr.Dataset, name: str) -> xr.DataArray | None:
    """The central estimate of a level, if a result has one that differs from that level.

    Old stores have none, and estimators that take the tail as known give the same twice.
    """
    other = found.get(f"{name}_central")
    if other is None or np.allclose(other, found[name], rtol=1e-4, atol=0, equal_nan=True):
        return None
    return other


def _is_origin(coordinate: xr.DataArray) -> bool:
    return axes.is_dated(coordinate) or recognition.is_own(coordinate)


def origins(events: xr.Dataset, between: str) -> list[str] | None:
    """When each event was observed, and in which member; None if the fields do not say."""
    dates, member = stacks.observed_on(events), recognition.labels_in(events)
    if dates is None:
        return None
    if member is None:
        return [when(date) for date in dates]
    return [
        f"{when(date)}{between}member {short_label(label)}"
        for date, label in zip(dates, member.values, strict=True)
    ]


def _as_main(result: xr.Dataset, variable: str | None) -> xr.Dataset:
    """A result in which one of its companions has the main variable's place."""
    if variable in (None, result.attrs.get("variable")):
        return result
    if f"uniform_{variable}" not in result:
        held = ",".join(filter(None, map(result.attrs.get, ("variable", "companions"))))
        raise XliftError(f"This result has no variable {variable!r}, only {held}.")
    scores = result[f"uniform_{variable}"]
    return result.assign(uniform=scores).assign_attrs(variable=variable, tail="upper")


@dataclass(frozen=True, eq=False)
class Stack:
    """Events or scenarios, on one of their two scales."""

    result: xr.Dataset
    dim: str  # event or realization
    name: str  # the user's variable, or uniform

    @classmethod
    def of(cls, result: Any, scale: str = "data", variable: str | None = None) -> "Stack":
        wanted = "the result of events, lift or simulate, or that group of a store"
        found = _as_main(dataset(result, wanted), variable)
        # What `resample` returns has scores alone.
        name = "uniform" if scale == "uniform" else str(found.attrs.get("variable", "uniform"))
        name = name if name in found or "uniform" not in found else "uniform"
        dataset(result, wanted, name)
        for dim in "realization", "event":
            if dim in found.coords and not found[dim].ndim:
                along = [n for n, c in found.coords.items() if not c.ndim and _is_origin(c)]
                found = found.expand_dims(dim)
                found = found.assign_coords({n: found[n].expand_dims(dim) for n in along})
            if found.sizes.get(dim):
                return cls(found, dim, name)
        raise XliftError(f"Expected {wanted}; this has no event and no realization.")

    def __len__(self) -> int:
        return self.result.sizes[self.dim]

    @cached_property
    def array(self) -> xr.DataArray:
        return axes.pick_variable(self.result, self.name)

    @cached_property
    def inner(self) -> list[str]:
        """The dimensions within each field: an episode's days, or a record's members and days."""
        dims = [str(dim) for dim in self.array.dims if dim != self.dim]
        if "ranks" not in self.result.attrs:
            return [dim for dim in dims if dim == "day"]
        # Naive resampling keeps the record's own dimension, under whatever name it had.
        one = self.array.isel({self.dim: 0}, drop=True)
        if (member := recognition.labels_in(one)) is not None and member.dims == (dims[0],):
            return dims[:2]
        wide = [dim for dim in dims if one.sizes[dim] > 1]
        placed = [name for role in axes.ROLES if role != "time" if (name := axes.find(one, role))]
        spanned = {dim for name in placed for dim in one[name].dims}
        if len(wide) > 2 or (len(placed) > 1 and wide and wide[0] not in spanned):
            return wide[:1]
        return [dim for dim in dims if dim == axes.time_dimension(one)]

    @cached_property
    def space(self) -> Space:
        return Space.of(self.array, [self.dim, *self.inner])

    @cached_property
    def ground(self) -> Ground:
        return Ground.of(self.space)

    @property
    def n_days(self) -> int:
        return math.prod(self.array.sizes[dim] for dim in self.inner)

    @property
    def tail(self) -> str:
        return str(self.result.attrs.get("tail", "upper"))

    @property
    def kind(self) -> str:
        if self.dim == "realization":
            return "Simulated"
        return "Lifted" if "observed_return_period" in self.result else "Observed"

    def read(self, start: int, stop: int) -> np.ndarray:
        """Some of the fields, as (field, day, cell)."""
        some = self.array.isel({self.dim: slice(start, stop)}).compute()
        flat = self.space.flatten(some, self.dim, *self.inner).astype(float)
        return flat.reshape(self.space.size, -1, self.n_days).transpose(1, 2, 0)

    @property
    def weights(self) -> np.ndarray:
        """Of each field, in a statistic of all."""
        return np.asarray(self.result.get("frequency", np.ones(len(self))), float)

    @property
    def is_weighted(self) -> bool:
        return bool(np.ptp(self.weights) > 1e-9 * self.weights.max())

    def blocks(self) -> Iterator[np.ndarray]:
        """All the fields, a few at a time."""
        step = max(1, BLOCK_VALUES // (self.space.size * self.n_days))
        return (self.read(start, start + step) for start in range(0, len(self), step))

    def titles(self, n: int) -> list[str]:
        """What each of the first fields is, and its return period."""
        some = self.result.isel({self.dim: slice(n)})
        word = "scenario" if self.dim == "realization" else "event"
        names = [f"{word} {label}" for label in some[self.dim].values]
        names = origins(some, "\n") or names
        if "return_period" not in some:
            return names
        periods = some["return_period"]
        return [
            f"{name}\n{style.period(value, periods.attrs.get('units', 'years'))}"
            for name, value in zip(names, np.atleast_1d(periods.values), strict=True)
        ]
