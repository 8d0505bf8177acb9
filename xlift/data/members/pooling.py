"""Lays an ensemble's members end to end, as more days of one record, and parts them again."""

import dask.array
import numpy as np

from xlift.data.geometry.space import Array
from xlift.data.members.recognition import Members
from xlift.data.values import after
from xlift.errors import XliftError


def end_to_end(values: Array) -> Array:
    """(cell, member, day) as (cell, day)."""
    if not hasattr(values, "dask"):
        return values.reshape(len(values), -1)
    # Dask's own reshape would first gather each member's days into one chunk.
    return dask.array.concatenate([values[:, member] for member in range(values.shape[1])], axis=1)


def side_by_side(values: Array, members: Members) -> Array:
    """(day, cell) as (member, day, cell)."""
    n_days = len(values) // members.size
    if not hasattr(values, "dask"):
        return values.reshape(members.size, n_days, -1)
    parts = [values[start : start + n_days] for start in range(0, len(values), n_days)]
    # Zarr wants even chunks, and the members' ends may have cut them anywhere.
    return dask.array.stack([part.rechunk({0: max(values.chunks[0])}) for part in parts])


def without_empty(values: Array, members: Members, name: str) -> Array:
    """The same (cell, day) values. A member that has none is refused when they are read."""
    seen = (~np.isnan(values)).any(axis=0)
    if not hasattr(values, "dask"):
        _require_filled(seen, members, name)
        return values
    verdict = seen.rechunk(-1).map_blocks(
        _require_filled, members, name, chunks=(1,), meta=np.empty(0, bool)
    )
    return after(values, verdict[None])


def _require_filled(seen: np.ndarray, members: Members, name: str) -> np.ndarray:
    empty = np.flatnonzero(~seen.reshape(members.size, -1).any(axis=1))
    if 0 < empty.size < members.size:  # a record with no value at all is refused as any other is
        more = f", nor in {empty.size - 1:,} more" * (empty.size > 1)
        raise XliftError(
            f"{name} has no value in member {members.spelled(empty[0])}{more}. Leave out its "
            f"file, or drop it, as in data.dropna({members.dim!r}, how='all')."
        )
    return np.ones(1, bool)
