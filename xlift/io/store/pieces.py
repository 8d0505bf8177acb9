"""A (cell, day) array on disk, cut so that whole series and whole fields are both quick to read.

Each run of days is one file, which holds one compressed piece for each run of cells. Zarr could
hold the same pieces, but spends a millisecond on each, and a long record has tens of thousands.
"""

import io
import itertools
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import dask.array
import numpy as np
from fsspec.implementations.local import LocalFileSystem
from numcodecs import Blosc

from xlift.errors import XliftError
from xlift.io.store.store import Store

CODEC = Blosc("lz4", clevel=1, shuffle=Blosc.SHUFFLE)


@dataclass(frozen=True, eq=False)
class Pieces:
    store: Store
    folder: str
    cells: Sequence[int]  # where each run starts, and the last one stops
    days: Sequence[int]
    dtype: np.dtype

    ndim = 2

    @property
    def shape(self) -> tuple[int, int]:
        return self.cells[-1], self.days[-1]

    def write(self, run: int, values: np.ndarray) -> np.ndarray:
        """Store a run of days, and say where its pieces lie in its file."""
        pieces = [
            CODEC.encode(np.ascontiguousarray(values[start:stop], self.dtype))
            for start, stop in itertools.pairwise(self.cells)
        ]
        self.store.put(f"{self.folder}/{run}", b"".join(pieces))
        return np.cumsum([0, *map(len, pieces)])

    def write_index(self, places: Sequence[np.ndarray]) -> None:
        """Keep what `write` gave for each run."""
        np.save(content := io.BytesIO(), np.array(places))
        self.store.put(f"{self.folder}/index", content.getvalue())

    def lazy(self, by_day: bool) -> dask.array.Array:
        cells, days = (tuple(np.diff(edges).tolist()) for edges in (self.cells, self.days))
        return dask.array.from_array(
            self,
            (-1, days) if by_day else (cells, -1),
            name=f"copy-{uuid.uuid4().hex}",
            meta=np.empty((0, 0), self.dtype),
            fancy=False,
        )

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        key = (*key, slice(None))[:2]
        cells, days = (np.arange(size)[part] for size, part in zip(self.shape, key, strict=True))
        if not (cells.size and days.size):
            return np.empty(cells.shape + days.shape, self.dtype)
        rows, columns = _covering(self.cells, cells), _covering(self.days, days)
        values = self._read(rows, columns)
        # Dask may have fused a stride or a single index into the slice that it asks for.
        values = values[cells.min() - self.cells[rows[0]] : cells.max() + 1 - self.cells[rows[0]]]
        first = self.days[columns[0]]
        values = values[:, days.min() - first : days.max() + 1 - first]
        return values[tuple(slice(None, None, k.step) if isinstance(k, slice) else 0 for k in key)]

    def _read(self, rows: range, columns: range) -> np.ndarray:
        cells, days = (
            np.subtract(edges[runs.start : runs.stop + 1], edges[runs.start]).tolist()
            for edges, runs in ((self.cells, rows), (self.days, columns))
        )
        values = np.empty((cells[-1], days[-1]), self.dtype)
        places = self._index[columns.start : columns.stop, rows.start : rows.stop + 1]
        contents = self._contents(columns, places[:, 0].tolist(), places[:, -1].tolist())
        for content, place, run in zip(contents, places, itertools.pairwise(days), strict=True):
            view = memoryview(content)
            offsets = (place - place[0]).tolist()
            if len(view) != offsets[-1]:
                raise XliftError(
                    f"The working copy in {self.store} is damaged. Delete its .work folder, and "
                    "repeat the command."
                )
            for i, (start, stop) in enumerate(itertools.pairwise(cells)):
                piece = np.frombuffer(CODEC.decode(view[offsets[i] : offsets[i + 1]]), self.dtype)
                values[start:stop, slice(*run)] = piece.reshape(stop - start, -1)
        return values

    def _contents(self, runs: range, starts: list[int], stops: list[int]) -> list[bytes]:
        paths = [self._path(run) for run in runs]
        if isinstance(self.store.fs, LocalFileSystem):  # where fsspec takes longer than the read
            return list(map(_part_of, paths, starts, stops))
        found = self.store.fs.cat_ranges(paths, starts, stops)
        for error in (part for part in found if isinstance(part, Exception)):
            raise error
        return found

    @cached_property
    def _index(self) -> np.ndarray:
        return np.load(io.BytesIO(self.store.fs.cat_file(self._path("index"))))

    def _path(self, name: int | str) -> str:
        return self.store.path(self.folder, str(name))


@dataclass(frozen=True, eq=False)
class Held(Pieces):
    """The same, for the threads of one process, with nothing on disk."""

    runs: dict[int, np.ndarray] = field(default_factory=dict)

    def write(self, run: int, values: np.ndarray) -> np.ndarray:
        self.runs[run] = values.astype(self.dtype, copy=False)
        return np.empty(0, int)

    def write_index(self, places: Sequence[np.ndarray]) -> None:
        pass

    def _read(self, rows: range, columns: range) -> np.ndarray:
        cells = slice(self.cells[rows.start], self.cells[rows.stop])
        first, *others = (self.runs[run][cells] for run in columns)
        if not others:
            return first
        size = self.days[columns.stop] - self.days[columns.start]
        return np.concatenate([first, *others], 1, np.empty((len(first), size), self.dtype))


def _covering(edges: Sequence[int], wanted: np.ndarray) -> range:
    first, last = np.searchsorted(edges, [wanted.min(), wanted.max()], "right")
    return range(first - 1, last)


def _part_of(path: str, start: int, stop: int) -> bytes:
    with Path(path).open("rb") as file:
        file.seek(start)
        return file.read(stop - start)
