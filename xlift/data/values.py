"""Refuses values that would pass for extremes: infinities, and codes left undeclared.

A code is judged from the most extreme distinct values of the whole array. Those of the chunks
merge exactly, so the verdict does not depend on the chunks.
"""

import functools
import math
from typing import Any

import dask.array
import numpy as np

from xlift.data import fill_values
from xlift.data.fill_values import COUNTED, DEPTH, OuterValues
from xlift.data.geometry.space import Array
from xlift.errors import XliftError

MAX_MAGNITUDE = 9e19  # no measure of the weather comes near, in any unit
SAMPLE_VALUES = 2**14
MAX_HELD_BYTES = 2**26  # bytes: up to this size, a lazy array can wait in memory for its verdict


def checked(values: Array, name: str, along: int | None = None) -> Array:
    """Values as floats. Infinities and undeclared codes are refused when they are read.

    `along` is the axis of time in a whole record, where a value that keeps coming back is suspect.
    """
    values = values if values.dtype.kind == "f" else values.astype(np.float64)
    if not values.size:
        return values
    axis = None if along is None else along % values.ndim
    if not hasattr(values, "dask"):
        _refuse_codes(_outer_values(_finite(values, name), axis), name)
        return values
    values = values.map_blocks(_finite, name, meta=values._meta)
    ones = tuple((1,) * count for count in values.numblocks)
    parts = values.map_blocks(
        _outer_values_of_block, axis, chunks=ones, meta=values._meta.astype(object)
    )
    merge = functools.partial(_merge_blocks, name=None)
    verdict = dask.array.reduction(
        parts, merge, functools.partial(_merge_blocks, name=name), combine=merge, keepdims=True,
        split_every=64, dtype=object, meta=parts._meta, name="judge",
    )  # fmt: skip
    return after(values, verdict)


def after(values: Array, verdict: Array) -> Array:
    """Lazy values that cannot all be had without a verdict, of one chunk, on the whole."""
    return _after(values, verdict, 0 if values.nbytes > MAX_HELD_BYTES else values.ndim)


def _after(values: Array, verdict: Array, axis: int) -> Array:
    """Values that wait for the verdict: along the axes from `axis` on, only their last chunk.

    That is enough to stop any work on the whole, and lets the other chunks stream by.
    """
    if axis == values.ndim:
        return dask.array.map_blocks(_unchanged, values, verdict, meta=values._meta)
    if values.numblocks[axis] == 1:
        return _after(values, verdict, axis + 1)
    head, last = (values.blocks[(slice(None),) * axis + (k,)] for k in (slice(-1), -1))
    return dask.array.concatenate([head, _after(last, verdict, axis + 1)], axis)


def _unchanged(values: np.ndarray, _: Any) -> np.ndarray:
    return values


def _finite(values: np.ndarray, name: str) -> np.ndarray:
    for reduce in (np.fmin.reduce, np.fmax.reduce) if values.size else ():
        extreme = float(reduce(values, axis=None))
        if math.isinf(extreme):
            raise XliftError(
                f"{name} holds infinite values. Set them to NaN, or give missing_value={extreme}."
            )
        if abs(extreme) >= MAX_MAGNITUDE:
            raise _refusal(name, [f"{extreme:g}"])
    return values


def _refuse_codes(outer: OuterValues, name: str) -> None:
    if found := fill_values.among(outer):
        raise _refusal(name, [f"{code:.8g}" for code in found])


def _refusal(name: str, found: list[str]) -> XliftError:
    return XliftError(
        f"{name} holds {' and '.join(found)}, which looks like a fill value that the file does not "
        f"declare. Set it to NaN, or read the file with missing_value={','.join(found)}."
    )


def _outer_values_of_block(
    values: np.ndarray, axis: int | None, block_info: Any = None
) -> np.ndarray:
    start = 0 if axis is None else block_info[0]["array-location"][axis][0]
    return np.full((1,) * values.ndim, _outer_values(values, axis, start), object)


def _merge_blocks(parts: np.ndarray, name: str | None, **_: Any) -> np.ndarray:
    merged = OuterValues.merged(list(parts.flat))
    if name is not None:
        _refuse_codes(merged, name)
    return np.full((1,) * parts.ndim, merged, object)


def _outer_values(values: np.ndarray, axis: int | None, start: int = 0) -> OuterValues:
    """Found without sorting the array: a sample bounds where they can lie."""
    order = np.argsort(np.abs(values.strides), kind="stable")[::-1].tolist()
    stored = values.transpose(order)  # as it lies in memory, which is the fast way through
    flat = stored.ravel()
    sample = np.unique(flat[:: flat.size // SAMPLE_VALUES | 1])
    sample = sample[~np.isnan(sample)]
    outer = _beyond(flat, sample, DEPTH)
    # Zeros may be most of the values, and `fill_values` never counts them.
    uncounted = sample[sample == 0]
    if uncounted.size:
        outer &= flat != 0
    index = np.flatnonzero(outer)
    found = flat[index]
    distinct = np.union1d(found, uncounted)
    counted = _beyond(found, distinct, COUNTED)
    index = index[counted]
    found = found[counted]
    uncounted = np.setdiff1d(distinct, found)
    steps = np.zeros(index.size + uncounted.size, int)
    if axis is not None and index.size:
        place = order.index(axis)
        stride = math.prod(stored.shape[place + 1 :])
        steps[: index.size] = start + index // stride % stored.shape[place]
    return OuterValues.of(np.append(found, uncounted), steps)


def _beyond(values: np.ndarray, distinct: np.ndarray, depth: int) -> np.ndarray:
    """Which values lie among or beyond the outer ones of some that are distinct and in order."""
    if distinct.size <= 2 * depth:
        return ~np.isnan(values)
    return (values < distinct[depth]) | (values > distinct[-depth - 1])
