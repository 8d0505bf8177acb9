"""Sorts rows that come in any order into compressed (time, point) blocks on disk."""

from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa

from xlift.io.read.concat import Window
from xlift.io.sources import guard

BLOCK_VALUES = 500_000
MAX_BLOCK_STEPS = 1024
CODEC = "zstd"
GONE = "Its temporary copy lasts only as long as the process that opened it: open it again."


class Conflict(Exception):
    """Two rows give different values: (variable, seconds, point, one value, the other)."""


@dataclass(frozen=True, eq=False)
class Blocks:
    """One variable of one table, on disk."""

    path: Path
    offsets: np.ndarray  # where each block starts, and where the last one ends
    grain: int  # the steps in a block
    shape: tuple[int, int]  # steps, points

    def block(self, number: int) -> np.ndarray:
        start, stop = self.offsets[number : number + 2]
        steps = min(self.grain, self.shape[0] - number * self.grain)
        with self.path.open("rb") as file:
            file.seek(start)
            data = pa.decompress(file.read(stop - start), steps * self.shape[1] * 8, CODEC)
        return np.frombuffer(data).reshape(steps, -1)

    def take(self, steps: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Some columns of some steps, which rise."""
        numbers, rows = np.divmod(steps, self.grain)
        found = [self.block(n)[np.ix_(rows[numbers == n], columns)] for n in np.unique(numbers)]
        return np.concatenate(found)


@dataclass(frozen=True, eq=False)
class Part:
    """What remains in memory of one file."""

    name: str
    times: np.ndarray
    points: np.ndarray
    blocks: dict[str, Blocks]
    n_rows: int


@dataclass(frozen=True, eq=False)
class Tile:
    """One variable's blocks, with the place of each point in the layout, as `mosaic` reads it."""

    name: str
    blocks: Blocks
    places: np.ndarray  # (dimension, point)
    duplicates: bool = False  # whether some points share a place
    precision: float = 0.0

    @property
    def grain(self) -> int:
        return self.blocks.grain

    def read(self, steps: slice, window: Window) -> tuple[np.ndarray, tuple[Any, ...]]:
        low, high = np.array([(part.start, part.stop) for part in window.values()]).T[..., None]
        inside = ((self.places >= low) & (self.places < high)).all(axis=0)
        parts = []
        for first in range(steps.start - steps.start % self.grain, steps.stop, self.grain):
            with guard(self.name, (), GONE):
                block = self.blocks.block(first // self.grain)
            parts.append(block[max(0, steps.start - first) : steps.stop - first, inside])
        values = np.concatenate(parts)
        places = self.places[:, inside] - low
        if self.duplicates and places.size:  # they agree wherever both have a value
            cells = np.ravel_multi_index(tuple(places), tuple((high - low).ravel()))
            values, kept = reduced(np.fmax, values, cells)
            places = places[:, kept]
        return values, tuple(places)


def reduced(how: np.ufunc, values: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One column for all the columns with a label, and the index of the first of those."""
    order = np.argsort(labels, kind="stable")
    starts = np.unique(labels[order], return_index=True)[1]
    return how.reduceat(values[:, order], starts, axis=1), order[starts]


class Spill:
    """The rows of one file. Memory holds a batch of them, or a block, and never the whole."""

    def __init__(self, file: IO[bytes], n_variables: int) -> None:
        self.file = file
        self.row = np.dtype([("point", np.int32), ("values", float, (n_variables,))])
        # For each batch, which is sorted by time: its times, and the row at which each starts.
        self.batches: list[tuple[np.ndarray, np.ndarray]] = []
        self.times = np.empty(0, np.int64)
        self.size = 0

    def add(
        self, seconds: np.ndarray, points: np.ndarray, values: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the rows' order in time, their distinct times, and where each starts in it."""
        order = np.argsort(seconds, kind="stable")
        rows = np.empty(order.size, self.row)
        rows["point"], rows["values"] = points[order], np.column_stack(values)[order]
        self.file.write(rows.data)
        seconds = seconds[order]
        starts = np.flatnonzero(np.diff(seconds, prepend=seconds[0] - 1))
        self.batches.append((seconds[starts], self.size + np.append(starts, order.size)))
        self.times = np.union1d(self.times, seconds[starts])
        self.size += order.size
        return order, seconds[starts], starts

    def sort(self, points: np.ndarray, paths: list[Path]) -> list[Blocks]:
        """Write each variable to its path, with `points`, which rise, as the columns."""
        grain = int(np.clip(BLOCK_VALUES // points.size, 1, MAX_BLOCK_STEPS))
        offsets = [[0] for _ in paths]
        for first in range(0, self.times.size, grain):
            times = self.times[first : first + grain]
            steps, rows = self._rows(times)
            columns = np.searchsorted(points, rows["point"])
            for number, path in enumerate(paths):
                values = rows["values"][:, number]
                known = ~np.isnan(values)
                where = (steps[known], columns[known])
                values = values[known]
                block = np.full((times.size, points.size), np.nan)
                block[where] = values
                # Of two rows for one place and time, one has overwritten the other.
                if (lost := np.flatnonzero(block[where] != values)).size:
                    step, column = (index[lost[0]] for index in where)
                    pair = values[lost[0]], block[step, column]
                    raise Conflict(number, times[step], points[column], *pair)
                with path.open("ab") as file:
                    file.write(pa.compress(block.data.cast("B"), CODEC))
                    offsets[number].append(file.tell())
        shape = self.times.size, points.size
        return [Blocks(p, np.array(o), grain, shape) for p, o in zip(paths, offsets, strict=True)]

    def _rows(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of some consecutive times, each with the index of its time."""
        steps = []
        data = []
        for own, starts in self.batches:
            low, high = np.searchsorted(own, [times[0], times[-1] + 1])
            counts = np.diff(starts[low : high + 1])
            steps.append(np.repeat(np.searchsorted(times, own[low:high]), counts))
            self.file.seek(starts[low] * self.row.itemsize)
            data.append(self.file.read(counts.sum() * self.row.itemsize))
        return np.concatenate(steps), np.frombuffer(b"".join(data), self.row)
