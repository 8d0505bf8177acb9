"""Joins the time steps of many files into one lazy array.

Tables and gridded files both come through here, so one rule holds for overlaps: equal values
merge, a value fills a gap, and different values are refused unless `overlap` names a winner.
"""

import functools
import itertools
import math
import uuid
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import dask.array
import numpy as np

from xlift.data.time import dates
from xlift.errors import XliftError

CHUNK_VALUES = 4_000_000  # 32 MB in double precision
MAX_STEPS = 5_000_000

Window = Mapping[Hashable, slice]


class Conflict(XliftError):
    """Two files, or two steps of one, give different values for one time and place."""


class Tile(Protocol):
    """One variable of one file. It is small, can be pickled, and keeps no file open."""

    @property
    def name(self) -> str:
        """The file's, for messages."""

    @property
    def grain(self) -> int:
        """How many steps are stored together."""

    @property
    def precision(self) -> float:
        """How far packing may have moved a value."""

    def read(self, steps: slice, window: Window) -> tuple[np.ndarray, tuple[Any, ...]]:
        """Values with the step first, and the index of their cells in the window; () for all."""


@dataclass(frozen=True)
class Steps:
    """The time axis that files are joined on."""

    seconds: np.ndarray  # rising
    calendar: str | None

    def spelled(self, index: int) -> str:
        return dates.spelled(self.seconds[index], self.calendar)


def aligned(times: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Each file's times in seconds, such that daily files agree on the hour that stamps a day."""
    if len(times) > 1 and max(map(len, times)) > 1:
        hours = {int(hour) for seconds in times for hour in np.unique(seconds % dates.DAY)}
        if len(hours) > 1 and all(np.unique(t // dates.DAY).size == t.size for t in times):
            return [seconds - seconds % dates.DAY for seconds in times]
    return list(times)


def union(times: Sequence[np.ndarray], calendar: str | None) -> Steps:
    seconds = np.unique(np.concatenate(times))
    if seconds.size > MAX_STEPS:
        raise XliftError(
            f"The input has {seconds.size:,} time steps; xlift takes up to {MAX_STEPS:,}. "
            "Give fewer files."
        )
    return Steps(seconds, calendar)


def join(
    name: Hashable,
    tiles: Sequence[tuple[Tile, np.ndarray]],
    steps: Steps,
    window: Window,
    dtype: Any,
    stored: Sequence[int] = (),
    overlap: str | None = None,
) -> dask.array.Array:
    """One variable as (step, *window), from tiles that each come with the times of their steps.

    `stored` is the shape in space of the files' own chunks. `overlap` says whether the first or
    the last tile wins where they differ. Only overlaps are read here.
    """
    runs = np.concatenate([_runs(i, times, steps) for i, (_, times) in enumerate(tiles)])
    sources = [tile for tile, _ in tiles]
    mosaic = Mosaic(str(name), sources, runs, steps, dict(window), dtype, overlap)
    chunks = _chunks(mosaic, stored)
    cover = np.zeros(steps.seconds.size + 1, int)
    np.add.at(cover, runs[:, 2], 1)
    np.add.at(cover, runs[:, 2] + runs[:, 3], -1)
    if (shared := np.cumsum(cover) > 1).any():
        for during, *where in dask.array.core.slices_from_chunks(chunks):
            if (found := np.flatnonzero(shared[during]) + during.start).size:
                mosaic[slice(found[0], found[-1] + 1), *where]
    meta = np.empty((0,) * mosaic.ndim, dtype)
    key = f"read-{uuid.uuid4().hex}"
    return dask.array.from_array(mosaic, chunks, name=key, meta=meta, fancy=False)


@dataclass(frozen=True, eq=False, repr=False)
class Mosaic:
    """What Dask slices: each slice is assembled from the files that hold a part of it."""

    variable: str
    tiles: list[Tile]
    runs: np.ndarray  # a row for each stretch of steps: tile, first row in it, first step, length
    steps: Steps
    window: dict[Hashable, slice]
    dtype: Any
    overlap: str | None

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.steps.seconds.size, *(s.stop - s.start for s in self.window.values()))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @functools.cached_property
    def coarsest(self) -> float:
        return max(tile.precision for tile in self.tiles)

    def __getitem__(self, key: tuple[Any, ...]) -> np.ndarray:
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        wanted = [np.arange(size)[part] for size, part in zip(self.shape, key, strict=True)]
        if not all(np.size(index) for index in wanted):
            return np.empty([index.size for index in wanted if index.ndim], self.dtype)
        during, *box = (slice(int(np.min(index)), int(np.max(index)) + 1) for index in wanted)
        window = {
            dim: slice(whole.start + part.start, whole.start + part.stop)
            for (dim, whole), part in zip(self.window.items(), box, strict=True)
        }
        # Dask may have fused a stride or a single index into the slice that it asks for.
        rest = tuple(slice(None, None, k.step) if isinstance(k, slice) else 0 for k in key)
        return self._assemble(during, window)[rest]

    def _assemble(self, during: slice, window: Window) -> np.ndarray:
        shape = [part.stop - part.start for part in (during, *window.values())]
        stretches = self._stretches(during, window, math.prod(shape[1:]))
        first = list(itertools.islice(stretches, 2))
        if len(first) == 1 and not first[0][3] and list(first[0][2].shape) == shape:
            return np.require(first[0][2], self.dtype, ["C", "W"])  # one file has it all
        values = np.full(shape, np.nan, self.dtype)
        giver = np.zeros(shape, np.int32)  # the tile that each value came from, in shared steps
        opener = np.full(shape[0], -1)  # the first tile in each step
        shared = np.zeros(shape[0], bool)
        for index, step, new, where in itertools.chain(first, stretches):
            steps = slice(step - during.start, step - during.start + len(new))
            target = (steps, *where)
            if (opener[steps] < 0).all():
                values[target] = new
                opener[steps] = index
                continue
            for fresh in np.flatnonzero(~shared[steps]) + steps.start:
                giver[fresh] = max(opener[fresh], 0)
            shared[steps] = True
            opener[steps] = np.maximum(opener[steps], 0)
            old = values[target]
            self._require_agreement(old, new, giver[target], index, step)
            taken = ~np.isnan(new) if self.overlap == "last" else np.isnan(old)
            giver[target] = np.where(taken, index, giver[target])
            values[target] = np.where(taken, new, old)
        return values

    def _stretches(
        self, during: slice, window: Window, n_cells: int
    ) -> Iterator[tuple[int, int, np.ndarray, tuple[Any, ...]]]:
        """Read consecutive steps of each tile: its index, their first step, values and places."""
        tile, row, first, length = self.runs.T
        low, high = np.maximum(first, during.start), np.minimum(first + length, during.stop)
        clipped = np.column_stack([tile, row + low - first, low, high - low])[low < high].tolist()
        for index, runs in itertools.groupby(clipped, key=lambda run: run[0]):
            for span in _spans(runs, self.tiles[index].grain, CHUNK_VALUES // n_cells):
                start, stop = span[0][1], span[-1][1] + span[-1][3]
                block, where = self.tiles[index].read(slice(start, stop), window)
                for _, own, step, count in span:
                    yield index, step, block[own - start : own - start + count], where

    def _require_agreement(
        self, old: np.ndarray, new: np.ndarray, giver: np.ndarray, index: int, step: int
    ) -> None:
        slack = self.tiles[index].precision + self.coarsest
        differ = ~(np.isclose(old, new, 2e-7, slack) | np.isnan(old) | np.isnan(new))
        if self.overlap:
            differ &= giver == index  # within one file, neither value is the later
        if differ.any():
            at = np.unravel_index(differ.argmax(), differ.shape)
            one, other = self.tiles[giver[at]].name, self.tiles[index].name
            who = f"{one} gives" if one == other else f"{one} and {other} give"
            remedy = (
                "Keep one of the duplicates."
                if one == other
                else "Give overlap='last' for the second of these files to win, or overlap='first'."
                " If each file is a member of an ensemble, give member='file'."
            )
            raise Conflict(
                f"{who} conflicting values of {self.variable} for "
                f"{self.steps.spelled(step + int(at[0]))}: {old[at]:.8g} and {new[at]:.8g}. "
                + remedy
            )


def _runs(tile: int, times: np.ndarray, steps: Steps) -> np.ndarray:
    """Where a tile's rows go, as stretches, so that a graph does not grow with the record."""
    rows = np.flatnonzero(np.isin(times, steps.seconds))
    places = np.searchsorted(steps.seconds, times[rows])
    breaks = (np.diff(rows, prepend=-2) != 1) | (np.diff(places, prepend=-2) != 1)
    starts = np.flatnonzero(breaks)
    lengths = np.diff(starts, append=rows.size)
    columns = np.full(starts.size, tile), rows[starts], places[starts], lengths
    return np.column_stack(columns).astype(np.int32)


def _spans(runs: Iterable[list[int]], grain: int, room: int) -> list[list[list[int]]]:
    """Group one tile's runs into reads that skip no stored chunk, and that fit in memory."""
    spans: list[list[list[int]]] = []
    last = 0  # the last row so far
    for run in runs:
        _, row, _, length = run
        if not spans or row // grain - last // grain > 1 or row + length - spans[-1][0][1] > room:
            spans.append([])
        spans[-1].append(run)
        last = row + length - 1
    return spans


def _chunks(mosaic: Mosaic, stored: Sequence[int]) -> tuple[tuple[int, ...], ...]:
    """Whole fields where the files allow it, cut between files or else between stored chunks."""
    n_steps, *shape = mosaic.shape
    grain = min(max(tile.grain for tile in mosaic.tiles), n_steps)
    # Where a file stores long series in patches, cutting it by day would unpack it many times.
    patch = np.minimum(stored or shape, shape).tolist()
    depth = max(1, min(grain, CHUNK_VALUES // math.prod(patch)))
    for axis in reversed(range(len(shape))):
        patch[axis] = min(
            shape[axis], patch[axis] * max(1, CHUNK_VALUES // depth // math.prod(patch))
        )
    for axis in range(len(shape)):
        patch[axis] = max(1, min(patch[axis], patch[axis] * CHUNK_VALUES // math.prod(patch)))
    room = max(1, CHUNK_VALUES // math.prod(patch))

    # How good a place to cut each step's start is: 2 between stretches, 1 between stored chunks.
    merit = np.zeros(n_steps + 1, np.int8)
    for tile, row, first, length in mosaic.runs.tolist():
        size = mosaic.tiles[tile].grain
        merit[first + -row % size : first + length : size] |= 1
        merit[first] |= 2
    merit = np.minimum(merit, 2)
    edges = [0]
    while n_steps - edges[-1] > room:
        reach = merit[edges[-1] + 1 : edges[-1] + room + 1]
        edges.append(edges[-1] + room - int(reach[::-1].argmax()))
    in_space = dask.array.core.normalize_chunks(tuple(patch), tuple(shape)) if shape else ()
    return (tuple(np.diff([*edges, n_steps]).tolist()), *in_space)
