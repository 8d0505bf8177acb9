"""A working copy of the record, cut into pieces that serve both whole series and whole fields.

Users store records by year, and margins need them by cell. Through this copy, the input is read
once. Unless it is small enough for one process's memory, no worker holds more than a chunk of it.
"""

import dataclasses
import hashlib
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import dask
import dask.array
import deflate
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from zarr.storage import MemoryStore

from xlift.data.geometry.space import Space
from xlift.data.members import independence, recognition
from xlift.data.record import LONE, Record, chunk_shape, runs_of_days
from xlift.data.time.timeline import Timeline
from xlift.io.store.pieces import Held, Pieces
from xlift.io.store.store import SEAL, WORK, Store, for_zarr, numbered, read_zarr
from xlift.settings.reading import RecordOptions

LABELS = f"{WORK}/labels"
VALUES = f"{WORK}/values"
MEANS = "xlift_daily_mean"  # of an ensemble, whose members are compared without another reading
CACHED = 2**16  # values that are summed at a time


class Copied(NamedTuple):
    """What is known of a run of days once it is written."""

    places: np.ndarray
    checksums: list[int]
    means: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Copy:
    store: Store
    digest: str
    held: Sequence[Pieces] = ()  # of each variable, where this process has them at hand

    @classmethod
    def of(
        cls,
        record: Record,
        store: Store,
        compute: Callable[[list[Delayed]], Sequence[Any]],
        fits: Callable[[int], bool],
    ) -> "Copy":
        """Copy, with tasks that `compute` runs; into memory, if its size in bytes `fits` there."""
        store.clear_work()
        every = (record, *record.companions)
        held = fits(sum(each.values.nbytes for each in every))
        targets = [_pieces(each, store, numbered(VALUES, n), held) for n, each in enumerate(every)]
        pairs = list(zip(every, targets, strict=True))
        checksums = []
        done = iter(compute([task for pair in pairs for task in _tasks(*pair)]))
        for n, (each, pieces) in enumerate(pairs):
            runs = list(itertools.islice(done, len(pieces.days) - 1))
            pieces.write_index([run.places for run in runs])
            _write_labels(each, pieces, runs, numbered(LABELS, n))
            checksums += [checksum for run in runs for checksum in run.checksums]
        fingerprint = digest(record, checksums)
        if not held:
            store.put(SEAL, fingerprint.encode())
        return cls(store, fingerprint, targets if held else ())

    @classmethod
    def left_in(cls, store: Store) -> "Copy | None":
        """That of an earlier run, if it is whole."""
        try:
            return cls(store, store.fs.cat_file(store.path(SEAL)).decode())
        except FileNotFoundError:
            return None

    def open(self, settings: RecordOptions, n_companions: int = 0) -> Record:
        """The record again, chunked by cell and also by day."""
        main, *others = (_opened(self, n, settings) for n in range(n_companions + 1))
        return dataclasses.replace(main, companions=tuple(others))


def _pieces(record: Record, store: Store, folder: str, in_memory: bool) -> Pieces:
    size = record.space.size
    dtype = record.values.dtype.newbyteorder("=")
    cells = [*range(0, size, chunk_shape(*record.values.shape)[0]), size]
    days = [0, *itertools.accumulate(runs_of_days(dask.array.asarray(record.values)))]
    return (Held if in_memory else Pieces)(store, folder, cells, days, dtype)


def _tasks(record: Record, pieces: Pieces) -> list[Delayed]:
    # Most files keep each field together, so this way round nothing has to be turned.
    runs = dask.array.asarray(record.values).T.rechunk({0: tuple(np.diff(pieces.days).tolist())})
    shared = dask.delayed(pieces, traverse=False)
    return [
        dask.delayed(_copy)(list(parts), run, shared, bool(record.time.members))
        for run, parts in enumerate(runs.to_delayed())
    ]


def _copy(parts: list[np.ndarray], run: int, pieces: Pieces, pooled: bool) -> Copied:
    fields = np.ascontiguousarray(np.hstack(parts) if parts[1:] else parts[0])
    checksums: list[int] = []
    for some in np.array_split(fields, -(-fields.size // CACHED)):
        some = some.astype("<f8")
        # NaN has many bit patterns, and the checksum must not tell them apart.
        np.copyto(some, np.nan, where=np.isnan(some))
        checksums += map(deflate.crc32, some)  # the same as zlib's, and several times faster
    means = independence.daily_means(fields.T) if pooled else None
    return Copied(pieces.write(run, fields.T), checksums, means)


def _write_labels(record: Record, pieces: Pieces, runs: list[Copied], folder: str) -> None:
    time, space = record.time, record.space
    layout = {"dims": [time.dim, *space.dims], "shape": [time.size, *space.shape]}
    labels = xr.Dataset(
        {"values": ((), np.zeros((), pieces.dtype), record.attrs | space.attrs | record.remarks)},
        space.coords | time.own_coords,
        {"variable": record.name, "cells": pieces.cells, "days": pieces.days} | layout,
    )
    if time.members:
        labels[MEANS] = time.dim, np.concatenate([run.means for run in runs])
        labels.coords[time.members.dim] = time.members.labels
        labels.attrs |= {"member": time.members.dim, "time": time.name, "unit": time.unit}
    files: dict[str, Any] = {}
    memory: Any = MemoryStore(files)
    for_zarr(labels).to_zarr(memory, mode="w", consolidated=False, zarr_format=3)
    for name, content in files.items():
        pieces.store.put(f"{folder}/{name}", content.to_bytes())


def digest(record: Record, checksums: list[int]) -> str:
    """A fingerprint of the values, their days, places and unit, however they were filed."""
    space = record.space
    parts = [
        np.array(checksums),
        record.time.day,
        np.array(space.shape),
        *map(space.per_cell, space.plane or ()),
    ]
    content = hashlib.sha256(str(record.attrs.get("units")).encode())
    if record.time.members:
        content.update(str(record.time.members.labels.values.tolist()).encode())
    for other in record.companions:
        content.update(str(other.attrs.get("units")).encode())
    for part in parts:
        content.update(part.astype("<f8").tobytes())
    return content.hexdigest()


def _opened(copy: Copy, number: int, settings: RecordOptions) -> Record:
    labels = read_zarr(copy.store.zarr(numbered(LABELS, number)), None, None)
    about = labels["values"]
    dims = labels.attrs["dims"]
    time = dims[0]
    coords = {name: c.variable for name, c in labels.coords.items() if set(c.dims) <= set(dims)}
    hollow = dask.array.empty(tuple(labels.attrs["shape"]), chunks=-1, dtype=about.dtype)
    array = xr.DataArray(hollow, coords, dims, labels.attrs["variable"], about.attrs)
    dim = None if time == LONE else "block" if settings.blocks else settings.dim
    settings = dataclasses.replace(settings, blocks=None, dim=dim, member=recognition.NONE)
    if MEANS in labels:
        space = Space.of(array, [time])
        days = _pooled_days(labels, settings)
        record = Record.laid_out(array, None, space, days).reviewed(labels[MEANS].values)
    else:
        array = array.squeeze(LONE, drop=True) if time == LONE else array
        record = Record.of(array, settings, lone=True, trusted=True)
    edges = labels.attrs["cells"], labels.attrs["days"]
    stored = Pieces(copy.store, numbered(VALUES, number), *edges, array.dtype)
    pieces = copy.held[number] if copy.held else stored
    return dataclasses.replace(record, values=pieces.lazy(False), by_day=pieces.lazy(True))


def _pooled_days(labels: xr.Dataset, settings: RecordOptions) -> Timeline:
    """The days of an ensemble's copy, which holds the labels of one member's."""
    name = labels.attrs["time"]
    one = (
        Timeline.of(labels[name], name, settings.days_per_year)
        if labels.attrs["unit"] == "years"
        else Timeline.of_replicates(labels[name], name)
    )
    return one.pooled(recognition.Members.of(labels, labels.attrs["member"], one.dim))
