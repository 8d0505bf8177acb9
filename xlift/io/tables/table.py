"""Reads one table in a single pass: its header, and then its rows as times, places and values."""

import contextlib
import dataclasses
import functools
import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from xlift.data.values import checked
from xlift.errors import XliftError, note, warn
from xlift.io.read import formats, selection
from xlift.io.sources import File, Scratch, file_system
from xlift.io.tables import title, variables, wide
from xlift.io.tables.cells import cleaned, is_missing, proven_marks, to_number
from xlift.io.tables.columns import SUMMARIES, Column, headed, simplified, split
from xlift.io.tables.days import UNREAD, Days
from xlift.io.tables.header import Header, find_header
from xlift.io.tables.melting import long_rows
from xlift.io.tables.numbers import Numbers
from xlift.io.tables.roles import IN_FILE_NAME
from xlift.io.tables.rows import HEADING, Rows
from xlift.io.tables.text import FALLBACK, UNUSUAL, Text, looks_garbled
from xlift.settings.reading import InputOptions

SAMPLE_LINES = 400
ENOUGH_ROWS = 50  # to take their number of decimals for a format
SAMPLE_CELLS = 5_000  # of a wide table
ONE_SITE = "site"
FILLER = re.compile(r"-?(0+|99+)([.,][09]*)?")  # what stands for the 30th of February


class Batch(NamedTuple):
    seconds: np.ndarray
    places: dict[str, np.ndarray]  # by role
    values: list[np.ndarray]
    lines: np.ndarray


class Table:
    """An open table. Its header is known at once; `batches` reads the rest."""

    def __init__(self, file: File, label: str, text: Text, settings: InputOptions) -> None:
        self.file = file
        self.text = text
        self.settings = settings
        blocks = text.blocks()
        first = next(blocks, b"")
        self._blocks = itertools.chain([first], blocks)
        lines = [line.decode() for line in first.split(b"\n", SAMPLE_LINES)[:SAMPLE_LINES]]
        header = find_header(lines, settings)
        self.title = lines[: max(0, header.line - 1)]
        self.site: dict[str, Any] = {} if header.where else self._site(label)
        sample = functools.cache(lambda: _sample(header, lines))
        # The site's name and position stand in for the columns that it lacks.
        added = {role: Column(-1, role, "m" if role == "altitude" else None) for role in self.site}
        self.header = dataclasses.replace(header, where=header.where or added)
        self.codes = title.missing_codes(self.title)
        self.codes |= {variables.DWD_MISSING} if variables.is_dwd(header) else set()
        self._met: set[float] = set()
        usable = [c for c in header.others if settings.variable or _mostly_numbers(sample()[c])]
        self.variables = variables.choose(self.header, usable, settings.variables)
        self.columns = list(dict.fromkeys(c for v in self.variables.values() for c in v.columns))
        self._missing: dict[Column, tuple[float, ...]] = dict.fromkeys(self.columns, ())
        for variable in self.variables.values():
            for column in variable.columns:
                self._missing[column] += settings.of_variable("missing_value", variable.name) or ()
        # The names that results will show, of those that may have been read in a wrong code page.
        self._accented = {v.name: None for v in self.variables.values() if not v.name.isascii()}
        marks = functools.cache(lambda: proven_marks(set().union(*sample().values())))
        self._numbers = {
            column: Numbers(column, settings.decimal, marks, header.separator)
            for column in (*self.columns, *header.where.values())
        }
        self.days = Days(header, settings, lambda: _dates(file, header, settings))
        self.units: dict[Column, str] = {}  # from a row of them below the header
        self.span: list[int] = []  # the first and the last time, selected or not

    def _site(self, label: str) -> dict[str, Any]:
        position = title.position(self.title)
        if self.settings.place_columns == (IN_FILE_NAME,):
            return {"station": label, **position}
        return position or {"station": ONE_SITE}

    def batches(self) -> Iterator[Batch]:
        """The rows in the chosen months and years."""
        where = self.header.where
        before = None
        for rows in long_rows(self._blocks, self.header, [*self.header.when, *self._numbers]):
            if self.text.open_ended and before and len(rows):
                self._require_whole_value(rows, before)
            before = rows
            seconds = self.days(rows)
            dated = seconds != UNREAD
            self._require_no_data(rows.filter(~dated))
            if not dated.any():
                continue
            times = np.sort(pd.unique(seconds[dated]))
            self.span = [min([times[0], *self.span]), max([times[-1], *self.span])]
            chosen = times[selection.in_season(times, self.days.calendar, self.settings)]
            keep = dated if chosen.size == times.size else np.isin(seconds, chosen)
            if keep.any():
                rows = rows.filter(keep)
                places = {role: self._place(rows, role, column) for role, column in where.items()}
                yield Batch(seconds[keep], places, self._values(rows), rows.lines)
        if not self.span:
            raise XliftError("It has a header but no rows. Download or write it again.")

    def remarks(self) -> dict[str, Any]:
        """Notes on what had to be assumed."""
        attrs: dict[str, Any] = {}
        if self.text.guessed:
            self._check_encoding(attrs)
        if any(numbers.assumed for numbers in self._numbers.values()):
            note(
                attrs,
                "assumed-decimal",
                "Numbers such as 1.234 or 1,234 were read as decimals; decimal decides.",
            )
        if "%y" in (self.settings.date_format or ""):
            note(attrs, "assumed-dates", "Years of two digits were read as 1969 to 2068.")
        if self.days.taken_for:
            note(
                attrs,
                "assumed-dates",
                f"Dates were read as {self.days.taken_for}; date_format decides.",
            )
        for code in sorted(self._met):
            note(
                attrs,
                "missing-code",
                f"{code:g} was read as missing, as the table's publisher defines it.",
            )
        if tenths := [c.name for c in self.columns if title.in_tenths(self.title, c.name)]:
            note(
                attrs,
                "in-tenths",
                f"The title gives {', '.join(tenths)} in tenths; nothing is converted.",
            )
        if pivot := self.header.pivot:
            used = {
                c.index for c in (*self.header.when, *self.header.where.values(), *pivot.columns)
            }
            if left := [c.heading for c in self.header.columns if c.name and c.index not in used]:
                note(
                    attrs,
                    "columns-left-out",
                    f"{len(left):,} columns were left out, such as {', '.join(left[:3])}.",
                )
        if self.site and not self.settings.place_columns:
            where = ", at the position in its title" if "latitude" in self.site else ""
            note(
                attrs,
                "table-layout",
                f"A table with no column of places was read as one site{where}; place_columns "
                "names such a column, or is 'header' or 'file' where those name the stations.",
            )
        if wide.STATION in self.header.where.values() and not self.settings.place_columns:
            note(
                attrs,
                "table-layout",
                "Each column was read as a station. If they are variables of one site, give one "
                "of them as variable.",
            )
        return attrs

    def _check_encoding(self, attrs: dict[str, Any]) -> None:
        """A code page cannot be known from the text, but a wrong one often shows in the names."""
        guessed = [name for name in self._accented if self.text.was_guessed(name)]
        if garbled := next(filter(looks_garbled, guessed), None):
            raise XliftError(
                f"It is not UTF-8, and as {FALLBACK} a name in it reads {garbled!r}. Give its "
                "encoding, such as cp1250 (Central European), cp1251 (Cyrillic), cp850 (DOS), "
                f"mac_roman, shift_jis or gbk; or {FALLBACK}, if that name is right."
            )
        unusual = next(filter(UNUSUAL.search, guessed), None)
        example = f", as in {unusual or guessed[0]!r}" if guessed else ""
        message = f"Text that is not UTF-8 was read as {FALLBACK}{example}; encoding names another."
        if unusual:
            warn(attrs, "assumed-encoding", message)
        else:
            note(attrs, "assumed-encoding", message)

    def _values(self, rows: Rows) -> list[np.ndarray]:
        read = {
            c: selection.blanked(self._numbers[c](rows), self._missing[c]) for c in self.columns
        }
        for code, column in itertools.product(self.codes, self.columns):
            if (coded := read[column] == code).any():
                read[column] = np.where(coded, np.nan, read[column])
                self._met.add(code)
        found = []
        for variable in self.variables.values():
            parts = [read[column] for column in variable.columns]
            # A sum would disguise a fill value. Otherwise, only a chosen column need be clean.
            if self.settings.variable or parts[1:]:
                for column in variable.columns:
                    checked(read[column], column.name)
            # Rounded, so that 0.1 + 0.2 ties with 0.3.
            found.append(np.round(np.sum(parts, axis=0), 9) if parts[1:] else parts[0])
        return found

    def _place(self, rows: Rows, role: str, column: Column) -> np.ndarray:
        if self.site:
            return np.full(len(rows), self.site[role], object if role == "station" else float)
        if role == "station":
            encoded = rows[column].dictionary_encode()
            names = [" ".join(name.split()) for name in encoded.dictionary.to_pylist()]
            if "" in names and len(self.header.where.keys() - {"altitude"}) == 1:
                text = encoded.dictionary[names.index("")].as_py()
                raise rows.refusal(column, text, "so its place is not known. Name the station.")
            self._accented |= dict.fromkeys(name for name in names if not name.isascii())
            return np.array(names, object)[encoded.indices.to_numpy()]
        values = self._numbers[column](rows)
        limit = {"latitude": 90, "longitude": 720}.get(role, 1e12)
        if role != "altitude" and (wrong := ~(np.abs(values) <= limit)).any():
            text = rows[column][int(wrong.argmax())].as_py()
            raise rows.refusal(column, text, "which is no position. Correct or remove that row.")
        return values

    def _require_whole_value(self, last: Rows, before: Rows) -> None:
        """A file cut inside its last number, 10.9 to 1, shows only by the missing decimals."""
        column = self.header.columns[-1]
        pivot = self.header.pivot
        column = pivot.value if pivot and column == pivot.columns[-1] else column
        if column in self.columns and len(before) >= ENOUGH_ROWS:
            text = last[column][-1].as_py()
            texts = [text, *before[column][-SAMPLE_LINES:].to_pylist()]
            own, *others = (len(re.sub(r"^[^.,]*", "", text.strip())) for text in texts)
            if re.search(r"\d", text) and len(set(others)) == 1 and own < others[0]:
                raise last.refusal(
                    column,
                    text,
                    "so the file looks truncated. Download it again, or end that line.",
                )

    def _require_no_data(self, undated: Rows) -> None:
        """Blank rows, footnotes, totals, units and a second header lack a date; data may not."""
        if not len(undated):
            return
        pivot = self.header.pivot
        labels = pivot.labels if pivot and not pivot.by_day else {}
        columns = [c for c in (*self.header.when, *self._numbers) if c not in labels]
        cells = zip(*(undated[column].to_pylist() for column in columns), strict=True)
        for index, row in enumerate(cells):
            texts = dict(zip(columns, map(cleaned, row), strict=True))
            numbers = [c for c in columns if re.fullmatch(r"[-+.,/: \deE]*\d[-.,/: \d]*", texts[c])]
            repeated = simplified(texts[columns[0]]).startswith(columns[0].key)
            if repeated and self._is_header_again(undated, index, texts):
                continue
            if pivot and self._is_beyond_month(texts, texts[pivot.value]):
                continue
            if (
                undated.lines[index] == self.header.line + 1
                and not repeated
                and set(numbers) <= {c for c in self.columns if texts[c] == "1"}
            ):
                self.units = {c: texts[c].strip("()[]") for c in self.columns if texts[c]}
            elif numbers and not any(simplified(text) in SUMMARIES for text in texts.values()):
                raise self.days.refusal(undated.filter(np.arange(len(undated)) == index))

    def _is_header_again(self, rows: Rows, index: int, texts: dict[Column, str]) -> bool:
        """Whether a row repeats the header. One that moves the columns about is refused."""
        found = {column: headed(0, text).key for column, text in texts.items()}
        if self.header.pivot:
            heading = rows.cells[HEADING][index].as_py()
            same = found[self.header.pivot.value] == headed(0, heading).key
            moved = not same and rows.lines[index] > self.header.line + 1
        else:
            keys = {column.key for column in self.header.columns if column.name}
            same = all(key == column.key for column, key in found.items())
            moved = any(key != column.key and key in keys for column, key in found.items())
            moved = moved and rows.lines[index] > self.header.line + 1
        if moved:
            raise XliftError(
                f"Line {rows.lines[index]:,} is a header whose columns are not those of the first. "
                "Split the file there."
            )
        return same

    def _is_beyond_month(self, texts: dict[Column, str], value: str) -> bool:
        """Whether a cell only fills the row of a short month, or year, up to the longest."""
        day = to_number(texts[self.header.when[-1]], ".") or 0
        if wide.DAY not in self.header.when or self.header.n_parts < 2 or not 29 <= day <= 366:
            return False
        given = self._missing[self.columns[0]]
        return is_missing(value) or bool(FILLER.fullmatch(value)) or to_number(value, ".") in given


@contextlib.contextmanager
def open_table(file: File, kind: str, label: str, settings: InputOptions) -> Iterator[Table]:
    """`label` is the name of its station, should the files be what names them."""
    with contextlib.ExitStack() as stack:
        source = file
        if kind == "parquet":
            source = _as_text(file, stack)
            settings = dataclasses.replace(settings, encoding=None, decimal=None)
        stream = stack.enter_context(formats.unpacked(source))
        yield Table(source, label, Text(stream, settings.encoding), settings)


def _as_text(file: File, stack: contextlib.ExitStack) -> File:
    """A Parquet file as a CSV file of the same name, which lasts as long as the stack."""
    from xlift.io.tables.parquet import write_csv  # whose library text need not wait for

    scratch = Scratch()
    stack.callback(scratch.remove)
    [(_, path)] = formats.on_disk(file, scratch)
    with (copy := scratch.new_file()).open("wb") as target:
        write_csv(path, target)
    return File(file.name, *file_system(str(copy), {}))


def _dates(file: File, header: Header, settings: InputOptions) -> Iterator[Rows]:
    with formats.unpacked(file) as stream:
        yield from long_rows(Text(stream, settings.encoding).blocks(), header, header.when)


def _sample(header: Header, lines: list[str]) -> dict[Column, set[str]]:
    """The texts in the first rows of each column that may hold numbers."""
    rows = [split(line[:200_000], header.separator) for line in lines[header.line :]]
    sample = {
        column: {row[column.index] for row in rows if 0 <= column.index < len(row)}
        for column in (*header.others, *header.where.values())
    }
    if pivot := header.pivot:
        cells = (row[c.index] for row in rows for c in pivot.columns if c.index < len(row))
        sample[pivot.value] = set(itertools.islice(cells, SAMPLE_CELLS))
    return sample


def _mostly_numbers(texts: set[str]) -> bool:
    filled = [text for text in texts if not is_missing(text)]
    count = sum(to_number(t, ".") is not None or to_number(t, ",") is not None for t in filled)
    return 2 * count >= len(filled)
