"""Cuts a record's cells into tiles, so that a selection computes little more than itself."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xlift.data.dask import computing
from xlift.data.geometry.space import Space

TILE_CELLS = 1000  # whose tables stay in the processor's cache, and whose batch is a few MB


def tile_chunks(space: Space) -> tuple[tuple[int, ...], ...]:
    """The tiles' sizes along each of the space's dimensions. They follow from its shape alone."""
    chunks: dict[int, tuple[int, ...]] = {}
    room = float(TILE_CELLS)
    for left, axis in enumerate(np.argsort(space.shape, kind="stable")):
        size = space.shape[axis]
        count = math.ceil(size / room ** (1 / (len(space.shape) - left)))
        side = math.ceil(size / count)
        chunks[int(axis)] = da.core.normalize_chunks(side, (size,))[0]
        room /= side
    return tuple(chunks[axis] for axis in range(len(space.shape)))


def tiles(space: Space) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each tile's place among the others, and the numbers of its cells, in the tile's shape."""
    chunks = tile_chunks(space)
    cells = np.arange(space.size).reshape(space.shape)
    places = itertools.product(*(range(len(sizes)) for sizes in chunks))
    for place, slices in zip(places, da.core.slices_from_chunks(chunks), strict=True):
        yield place, np.asarray(cells[slices])


def tiled(array: Any, space: Space) -> da.Array:
    """An array (..., *space), with a chunk for each tile."""
    chunks = (*(-1,) * (array.ndim - len(space.shape)), *tile_chunks(space))
    return (
        array.rechunk(chunks)
        if hasattr(array, "dask")
        else da.from_array(array, chunks, name=False)
    )


def held_in_tiles(fitted: xr.Dataset, space: Space) -> xr.Dataset:
    """A generator that is read from its store once, however many graphs then use it."""
    whole = dict.fromkeys(fitted.dims, -1) | dict(zip(space.dims, tile_chunks(space), strict=True))
    return computing.persist(fitted.chunk(whole)) if dask.is_dask_collection(fitted) else fitted


def joined(blocks: dict[tuple[int, ...], da.Array]) -> da.Array:
    """One array (..., *space), from that of each tile."""
    nested = np.empty(np.max(list(blocks), axis=0).astype(int) + 1, object)
    for place, block in blocks.items():
        nested[place] = block
    return da.block(nested.tolist())
