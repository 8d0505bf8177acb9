"""Streams tables to a temporary folder, one after another, and joins them as a lazy Dataset."""

import posixpath
import re
import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xlift.data.cf import axes, units
from xlift.data.dask import computing
from xlift.data.time import dates
from xlift.errors import XliftError, note, remarks
from xlift.io.read import changes, concat, selection
from xlift.io.sources import File, Scratch, about
from xlift.io.tables import deduplicate
from xlift.io.tables.date_outliers import DateOutliers
from xlift.io.tables.places import Layout, Places
from xlift.io.tables.points import Points
from xlift.io.tables.roles import IN_FILE_NAME
from xlift.io.tables.spill import Blocks, Conflict, Part, Spill, Tile
from xlift.io.tables.table import Table, open_table
from xlift.io.tables.variables import is_safran
from xlift.settings.reading import InputOptions

# A table may be this much emptier than a row for every place and time, once it is large.
MAX_VALUES_PER_ROW = 200
MIN_VALUES_TO_JUDGE = 20_000_000


def read_tables(files: Mapping[File, str], settings: InputOptions, scratch: Scratch) -> xr.Dataset:
    """Join tables, each given with its format."""
    reader = Reader(settings, scratch)
    names = [file.name for file in files]
    for file, label in zip(computing.counted(list(files)), _labels(names), strict=True):
        with (
            file.guard(),
            changes.while_read(file),
            about(file.name),
            open_table(file, files[file], label, settings) as table,
        ):
            reader.add(table)
    return reader.joined(names)


def _labels(names: list[str]) -> list[str]:
    """What tells files apart: their names, without the folder that they share or a suffix."""
    folder = posixpath.commonprefix(names).rpartition("/")[0] + "/"
    return [
        re.sub(r"(\.parquet|\.[a-zA-Z]\w{1,3}){1,2}$", "", name.removeprefix(folder))
        for name in names
    ]


class Reader:
    """Gathers the tables. Their values go to disk, so memory does not grow with their number."""

    points: Points

    def __init__(self, settings: InputOptions, scratch: Scratch) -> None:
        self.settings = settings
        self.scratch = scratch
        self.first: str | None = None
        self.calendar: str | None = None
        self.parts: list[Part] = []
        self.variables: dict[str, tuple[str, dict[str, Any]]] = {}  # each one's name and attributes
        self.remarks: dict[str, Any] = {}
        self.span: list[int] = []
        self.any_value = False
        self.offered: dict[str, None] = {}  # the names of all the columns of values
        self.date_outliers = DateOutliers()
        self.one_site = False  # whether files without places were taken to share one
        self._shared: dict[bytes, np.ndarray] = {}

    def add(self, table: Table) -> None:
        if self.first is None:
            self.first = table.file.name
            self.points = Points(table.header)
        known = self.points.header
        if known.where.keys() != table.header.where.keys() or is_safran(known) != is_safran(
            table.header
        ):
            mine, theirs = (
                ", ".join(c.name for c in h.where.values()) for h in (table.header, known)
            )
            raise XliftError(
                f"It gives places by {mine}, and {self.first} by {theirs}. Give files of one grid."
            )
        with tempfile.TemporaryFile() as unsorted:
            spill = Spill(unsorted, len(table.variables))
            points = np.empty(0, np.int32)
            for seconds, places, values, lines in table.batches():
                numbers = self.points.number(places, table.file.name, lines)
                order, times, starts = spill.add(seconds, numbers, values)
                self.date_outliers.add(table.file.name, times, starts, lines[order])
                points = np.union1d(points, pd.unique(numbers))
                self.any_value = self.any_value or not all(np.isnan(v).all() for v in values)
            self._describe(table)
            if spill.size:
                _require_dense(spill.times.size, points.size, spill.size)
                blocks = dict(zip(table.variables, self._sort(spill, points, table), strict=True))
                part = Part(
                    table.file.name,
                    self._share(spill.times),
                    self._share(points),
                    blocks,
                    spill.size,
                )
                self.parts.append(part)

    def _share(self, values: np.ndarray) -> np.ndarray:
        """One copy for all the files that have the same points, or the same days."""
        key = values.dtype.char.encode() + values.tobytes()
        return self._shared.setdefault(key, np.frombuffer(key, values.dtype, offset=1))

    def _describe(self, table: Table) -> None:
        """Take in a table's calendar, variables and notes, once it has been read."""
        if self.span and self.calendar != table.days.calendar:
            raise XliftError(f"Of it and {self.first}, one numbers its days. Give both dates.")
        self.calendar = table.days.calendar
        self.offered |= dict.fromkeys(column.name for column in table.header.others)
        self.span = [min(self.span + table.span), max(self.span + table.span)]
        self.remarks = remarks([self.remarks, table.remarks()])
        self.one_site |= "station" in table.site and not self.settings.place_columns
        for key, variable in table.variables.items():
            below = table.units.get(variable.columns[0])
            attrs = ({"units": below} if below else {}) | variable.attrs
            name, known = self.variables.setdefault(key, (variable.name, attrs))
            if "units" in attrs and not units.same(
                attrs, {"units": known.setdefault("units", attrs["units"])}
            ):
                raise XliftError(
                    f"{name} is in {attrs['units']} here, and in {known['units']} in an earlier "
                    "file. Give files of one unit."
                )

    def _sort(self, spill: Spill, points: np.ndarray, table: Table) -> list[Blocks]:
        try:
            return spill.sort(points, [self.scratch.new_file() for _ in table.variables])
        except Conflict as conflict:
            number, seconds, point, one, other = conflict.args
            name = list(table.variables.values())[number].name
            place = "" if table.site else f" at {self.points.spelled(point)}"
            raise XliftError(
                f"Duplicate rows give conflicting values of {name} "
                f"for {dates.spelled(seconds, self.calendar)}{place}: "
                f"{one:g} and {other:g}. Keep one row for each place and time. If another column "
                "tells them apart, name it in place_columns, or in date_columns after the date."
            ) from None

    def joined(self, names: list[str]) -> xr.Dataset:
        with about(names):
            read = [name for name, _ in self.variables.values()]
            if lacking := [name for name in self.settings.variables if name not in read]:
                raise axes.no_such_variable(lacking[0], self.offered)
            if not self.parts:
                raise selection.nothing_in_season(self.span[0], self.span[1], self.calendar)
            if not self.any_value:
                raise XliftError("Every value is missing. Choose another variable or period.")
            outliers = self.date_outliers.left_out(self.calendar, self.remarks)
            layout = self._layout()
            times = concat.aligned([part.times for part in self.parts])
            pairs = zip(self.parts, times, strict=True)
            kept = (
                [own[~np.isin(part.times, outliers)] for part, own in pairs] if outliers else times
            )
            steps = concat.union(kept, self.calendar)
            n_points = layout.n_places
            n_rows = sum(part.n_rows for part in self.parts)
            n_rows -= sum(self.date_outliers.seen[time].n_rows for time in outliers)
            _require_dense(steps.seconds.size, n_points, n_rows)
        if (absent := steps.seconds.size * n_points - n_rows) > 0:
            note(
                self.remarks,
                "absent-rows",
                f"At least {absent:,} of the {absent + n_rows:,} pairs of a place and a time have "
                "no row, and count as missing.",
            )
        dataset = layout.labels.assign_coords(time=dates.from_seconds(steps.seconds, self.calendar))
        for key, (name, attrs) in self.variables.items():
            if any(key in part.blocks for part in self.parts):
                data = self._lazy(key, name, layout, times, steps)
                attrs = attrs | layout.attrs | remarks([self.remarks, layout.attrs])
                dataset[name] = ("time", *layout.sizes), data, attrs
        return dataset

    def _layout(self) -> Layout:
        revisable = self.settings.overlap is not None
        points, numbers = self.points.merged(
            *deduplicate.unified(self.points, self.parts, revisable, self.remarks)
        )
        distinct = {id(part.points): part for part in reversed(self.parts)}
        files = [(part.name, np.unique(numbers[part.points])) for part in distinct.values()]
        layout = Places(points).layout(files[::-1])
        layout.places = layout.places[:, numbers]
        layout.n_places = points.size
        return layout

    def _lazy(
        self, key: str, name: str, layout: Layout, times: list[np.ndarray], steps: concat.Steps
    ) -> Any:
        places = {id(part.points): layout.places[:, part.points] for part in self.parts}
        shared = layout.n_places < self.points.size
        tiles = [
            (Tile(part.name, part.blocks[key], places[id(part.points)], shared), seconds)
            for part, seconds in zip(self.parts, times, strict=True)
            if key in part.blocks
        ]
        window: concat.Window = {dim: slice(0, size) for dim, size in layout.sizes.items()}
        try:
            return concat.join(
                name, tiles, steps, window, np.float64, overlap=self.settings.overlap
            )
        except XliftError as error:
            if not self.one_site:
                raise
            raise XliftError(
                f"{error} If each file is a station, give place_columns='{IN_FILE_NAME}'."
            ) from None


def _require_dense(n_times: int, n_points: int, n_rows: int) -> None:
    if n_times * n_points > max(MIN_VALUES_TO_JUDGE, MAX_VALUES_PER_ROW * n_rows):
        raise XliftError(
            f"Its {n_rows:,} rows span {n_points:,} places and {n_times:,} times, so few "
            "places have a series. Give a row for each place and day, with fixed positions."
        )
