"""Numbers the points of tables: each distinct name and position that a row has."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from xlift.data.cf.names import normal
from xlift.errors import XliftError
from xlift.io.tables.header import Header
from xlift.io.tables.roles import PAIRS

MAX_POINTS = 2_000_000


class Points:
    """Numbers the points in the order that they are met, across all the files."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.plane: tuple[str, ...] = next((p for p in PAIRS if p[0] in header.where), ())
        self.keys = [role for role in ("station", *self.plane) if role in header.where]
        self.numbers: dict[tuple[Any, ...], int] = {}
        self.values: dict[str, list[Any]] = {role: [] for role in header.where}
        self.rows = np.zeros(0, np.int64)  # how many each has
        self.files: list[str] = []  # where each was first met
        self.lines = np.zeros(0, np.int64)

    @property
    def size(self) -> int:
        return self.rows.size

    def number(self, columns: dict[str, np.ndarray], file: str, lines: np.ndarray) -> np.ndarray:
        """The point of each row."""
        code = np.zeros(len(columns[self.keys[0]]), np.int64)
        for role in self.keys:
            own, distinct = pd.factorize(columns[role])
            code = pd.factorize(code * len(distinct) + own)[0]
        # Codes count up as they first appear.
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(code), prepend=-1))
        parts = [columns[role][firsts].tolist() for role in self.keys]
        if self.keys[0] == "station":
            parts[0] = list(map(normal, parts[0]))
        before = len(self.numbers)
        keys = zip(*parts, strict=True)
        numbers = np.array([self.numbers.setdefault(key, len(self.numbers)) for key in keys])
        if len(self.numbers) > MAX_POINTS:
            raise XliftError(
                f"It has more than {MAX_POINTS:,} places, the most that a table may have. "
                "Cut out a region, or convert it to NetCDF."
            )
        if len(self.numbers) > before:
            distinct, first = np.unique(numbers, return_index=True)
            new = firsts[first[distinct >= before]]
            for role, values in self.values.items():
                values += columns[role][new].tolist()
            self.files += [file] * new.size
            self.lines = np.append(self.lines, lines[new])
            self.rows = np.append(self.rows, np.zeros(new.size, np.int64))
        np.add.at(self.rows, numbers, np.bincount(code))
        return numbers.astype(np.int32)[code]

    def names(self) -> np.ndarray | None:
        """The stations' names, in one Unicode form."""
        given = self.values.get("station")
        return None if given is None else np.array(list(map(normal, given)), object)

    def merged(self, anchors: np.ndarray, xy: np.ndarray) -> tuple["Points", np.ndarray]:
        """Only the points that stand for a place, and the number among them of every point."""
        kept, numbers = np.unique(anchors, return_inverse=True)
        values = self.values | {role: axis.tolist() for role, axis in zip(self.plane, xy)}  # noqa: B905
        points = copy.copy(self)
        picks = kept.tolist()
        points.values = {role: [found[i] for i in picks] for role, found in values.items()}
        points.files = [self.files[i] for i in picks]
        points.lines = self.lines[kept]
        points.rows = np.bincount(numbers, self.rows).astype(np.int64)
        return points, numbers

    def spelled(self, point: int) -> str:
        formats = {role: "" if role == "station" else ".10g" for role in self.keys}
        return ", ".join(
            f"{self.header.where[role].name} {self.values[role][point]:{spec}}"
            for role, spec in formats.items()
        )

    def cited(self, point: int) -> str:
        """The same, with the line that first has it."""
        file = self.files[point].rpartition("/")[2]
        return f"{self.spelled(point)} (line {self.lines[point]:,} of {file})"
