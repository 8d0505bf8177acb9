"""Realizations made in batches, for a lazy Dataset or for a store."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xlift.data import stacks
from xlift.data.dask import graphs
from xlift.data.geometry.space import Array, Space
from xlift.data.time.climate import Climate
from xlift.errors import XliftError

BATCH_VALUES = 200_000  # a batch then outweighs its task's overhead, and is little to lose
LARGEST_BATCH = 25
MAX_IN_MEMORY = 500_000_000  # values of one variable


@dataclass(frozen=True)
class Output:
    attrs: dict[str, Any]
    is_field: bool = True  # else one number for each realization
    dtype: type = np.float64

    @property
    def blank(self) -> Any:
        """What Zarr fills unwritten chunks with."""
        return self.dtype(np.nan if self.dtype is np.float64 else 0)


@dataclass(frozen=True, eq=False)
class Realizations:
    # make(realizations, *arguments) gives each output, fields as (realization, day, cell).
    make: Callable[..., dict[str, np.ndarray]]
    arguments: tuple[Any, ...]
    outputs: dict[str, Output]
    space: Space
    attrs: dict[str, Any]
    inner: dict[str, xr.Variable] = field(default_factory=dict)  # the days within one realization
    climate: Climate = field(default=Climate.of(None, None, None))
    # What is known of the first so many realizations without making them, as CF encodes it.
    labels: Callable[[np.ndarray], dict[str, xr.Variable]] = lambda _: {}

    @property
    def shape(self) -> tuple[int, int]:
        """Of one realization: (day, cell)."""
        return math.prod(labels.size for labels in self.inner.values()), self.space.size

    @property
    def batch(self) -> int:
        return min(max(1, BATCH_VALUES // math.prod(self.shape)), LARGEST_BATCH)

    def to_dataset(self, size: int, *, lazy: bool) -> xr.Dataset:
        if not lazy and size * math.prod(self.shape) > MAX_IN_MEMORY:
            raise XliftError(
                f"{size:,} realizations are too many to hold in memory. Chunk the input, as in "
                "data.chunk(), for a lazy result, or write them to a store with xlift.run."
            )
        nodes = graphs.nodes(self.arguments, lazy)
        indices = dask.array.arange(size, chunks=self.batch)
        batches = dask.array.map_blocks(self.make, indices, *nodes, meta=np.empty(0, object))
        arrays = {}
        for name, output in self.outputs.items():
            shape = self.shape if output.is_field else ()
            arrays[name] = batches.map_blocks(
                operator.itemgetter(name),
                new_axis=list(range(1, 1 + len(shape))),
                chunks=(indices.chunks[0], *shape),
                meta=np.empty((0,) * (1 + len(shape)), output.dtype),
            )
        result = self._label(arrays if lazy else dask.compute(arrays, scheduler="threads")[0], size)
        known = xr.decode_cf(result[list(self.labels(np.arange(0)))].drop_attrs(deep=False))
        return result.assign({name: known[name].variable.drop_encoding() for name in known})

    def reduce(self, function: Callable[..., Any], size: int, *arguments: Any, lazy: bool) -> Any:
        """A row of numbers for each realization. The fields never leave the task that made them."""
        batches = np.split(np.arange(size), range(self.batch, size, self.batch))
        shared = function, len(arguments), self.make, *arguments, *self.arguments
        return np.concatenate(graphs.map_batches(_reduced, batches, shared, lazy))

    def along(self, size: int) -> dict[str, np.ndarray]:
        """All that no batch makes: the coordinates along the realizations, and their labels."""
        indices = np.arange(size)
        given = self.climate.coords | self.labels(indices)
        return {"realization": indices} | {name: label.values for name, label in given.items()}

    def empty(self) -> xr.Dataset:
        """The Dataset with one realization, not made yet. With none, its dates would not decode."""
        arrays: dict[str, Array] = {
            name: np.full((1, *self.shape) if output.is_field else 1, output.blank)
            for name, output in self.outputs.items()
        }
        return self._label(arrays, 1)

    def _label(self, arrays: dict[str, Array], size: int) -> xr.Dataset:
        variables: dict[str, Any] = {
            name: stacks.label(arrays[name], self.space, "realization", self.inner, output.attrs)
            if output.is_field
            else xr.DataArray(arrays[name], dims="realization", attrs=output.attrs)
            for name, output in self.outputs.items()
        }
        known = self.labels(np.arange(size))
        number = ("realization", np.arange(size), {"standard_name": "realization", "units": "1"})
        result = xr.Dataset(variables | known, {"realization": number}, self.attrs)
        return self.climate.stamp(result, ["realization"])


def _reduced(indices: np.ndarray, function: Any, n_own: int, make: Any, *arguments: Any) -> Any:
    return function(make(indices, *arguments[n_own:]), *arguments[:n_own])
