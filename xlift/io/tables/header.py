"""Finds a table's header, its separator, and what each column is for.

Each of the first lines is split by each separator, and tried as the header. A line with the usual
names of a date and a place is accepted if dated rows follow it. Any other line is accepted only if
most of the rows below it fit: that is how wide tables and tables of one site are recognised.
"""

import functools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from xlift.errors import XliftError
from xlift.io.tables import wide
from xlift.io.tables.cells import is_missing
from xlift.io.tables.columns import SEPARATORS, Column, headed, named, split
from xlift.io.tables.roles import IN_FILE_NAME, IN_HEADER, PAIRS, Roles, assigned
from xlift.settings.reading import InputOptions

MAX_TITLE_LINES = 200
MAX_TITLE_CHARACTERS = 1_000_000
MAX_COLUMNS = 100_000
ROWS_TO_JUDGE = 50
NUMERIC = re.compile(r"\W*\d[-+.,\deE]*\W*")


@dataclass(frozen=True)
class Header:
    """A table's columns, and which of them give the date, the place and the values."""

    line: int  # the number of the header's last line, from 1; 0 if there is no header
    separator: str
    columns: list[Column]
    when: list[Column]  # the date or its parts; then perhaps the hour
    n_parts: int  # how many columns of `when` make the date
    where: dict[str, Column]  # by role; empty for a table of one site
    pivot: wide.Pivot | None = None  # set for a wide table

    @functools.cached_property
    def others(self) -> list[Column]:
        """The columns that may hold values."""
        if self.pivot:
            return [self.pivot.value]
        taken = {column.index for column in (*self.when, *self.where.values())}
        return [column for column in self.columns if column.name and column.index not in taken]


def find_header(lines: list[str], settings: InputOptions) -> Header:
    """The header among the first lines of a table. Titles and comments may stand above it."""
    rowless = None  # a header without rows, which lets the refusal say that those are lacking
    for number, separator, names, rows in _candidates(lines):
        columns = [headed(*each) for each in enumerate(names)]
        if _is_first_row(names, settings):
            number, rows = number - 1, _RowsBelow(lines, number - 1, separator)
            columns = [headed(index, str(index + 1)) for index in range(len(names))]
        first_row = rows.first() if settings.date_columns else []
        roles = assigned(columns, first_row, settings)
        if roles is None:
            continue
        if roles.n_parts == 2 and (months := wide.by_month(columns, settings.variable)):
            year, day = roles.when[:2]
            return Header(number, separator, columns, [year, wide.DAY, day], 3, roles.where, months)
        if roles.usual and len(columns) > 2:
            rowless = _long_header(number, separator, columns, roles)
            if _has_dated_rows(rowless, lines):
                return rowless
        elif header := _inferred_header(number, columns, roles, rows, settings):
            return header
        elif roles.when and separator != " " and not "".join(lines[number:]).strip():
            rowless = _long_header(number, separator, columns, roles)
    if rowless:
        return rowless
    if not settings.date_columns and (years := _year_alone(lines)):
        return find_header(lines, replace(settings, date_columns=(years,)))
    raise _refusal(lines, settings)


def _year_alone(lines: list[str]) -> str | None:
    """The heading of the years, in a table that has no months or days, as one of maxima."""
    for _, _, names, below in _candidates(lines):
        roles = Roles([headed(*each) for each in enumerate(names)])
        year = roles.find("year", widely=True)
        if year and below.mostly_match(year, re.compile(r"^\W*\d{4}\W*$"), len(names)):
            finer = (roles.find(role, widely=True) for role in ("month", "day", "day of year"))
            monthly = wide.by_month(roles.free, None)
            return None if monthly or any(finer) else year.heading
    return None


@dataclass(frozen=True)
class _RowsBelow:
    """The first rows below a candidate header. They are split into cells on first use."""

    lines: list[str]
    number: int
    separator: str

    @functools.cached_property
    def rows(self) -> list[list[str]]:
        below = self.lines[self.number : self.number + ROWS_TO_JUDGE]
        return [split(line, self.separator) for line in below]

    @functools.cached_property
    def data(self) -> list[list[str]]:
        """The rows that hold a number or a date, and so are not blank, comments or units."""
        rows = [row for row in self.rows if row and not row[0].startswith("#")]
        return [row for row in rows if any(NUMERIC.fullmatch(c) or wide.DATE.match(c) for c in row)]

    def first(self) -> list[str]:
        return self.data[0] if self.data else []

    def mostly_match(self, column: Column, pattern: re.Pattern[str], width: int) -> bool:
        """Whether most data rows have `width` cells, and match a pattern in one column."""
        fitting = [
            row for row in self.data if len(row) >= width and not "".join(row[width:]).strip()
        ]
        count = sum(bool(pattern.search(row[column.index])) for row in fitting)
        return 2 * count > len(self.data) and self.data[0] in fitting


def _candidates(lines: list[str]) -> Iterator[tuple[int, str, list[str], _RowsBelow]]:
    """Each way to split one of the first lines: its number, the separator, cells, rows below."""
    read = 0
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        for separator in SEPARATORS if read < MAX_TITLE_CHARACTERS else "":
            names = split(line.lstrip("#"), separator)
            if 2 <= len(names) <= MAX_COLUMNS:
                yield number, separator, names, _RowsBelow(lines, number, separator)
        read += len(line)


def _is_first_row(names: list[str], settings: InputOptions) -> bool:
    """Whether a table has no header: date_columns gives numbers, and this line has dates there."""
    numbers = [int(name) if name.isdecimal() else 0 for name in settings.date_columns or ["date"]]
    cells = [names[number - 1] if 0 < number <= len(names) else "" for number in numbers]
    return all(NUMERIC.fullmatch(cell) or wide.DATE.match(cell.strip()) for cell in cells)


def _long_header(line: int, separator: str, columns: list[Column], roles: Roles) -> Header:
    """The header of a table with one row for each place and time."""
    columns = list(columns)
    for role in ("year", "month", "day", "station"):  # these only repeat the date or the place
        for spare in roles.take(role):
            if roles.where or len(spare.key) > 2:  # MO may be a station, and mm the rain
                columns[spare.index] = Column(spare.index, "")
    return Header(line, separator, columns, roles.when, roles.n_parts, roles.where)


def _has_dated_rows(header: Header, lines: list[str]) -> bool:
    """Whether rows with a date follow, as they do not after a title that mentions a date."""
    below = lines[header.line : header.line + ROWS_TO_JUDGE]
    below = [line for line in below if not line.startswith("#")]
    rows = [split(line, header.separator) for line in below]
    dated = [row for row in rows if len(row) > header.when[0].index and len(row) > 2]
    filled = [row for row in dated if any(cell.strip() for cell in row)]
    return any(re.search(r"\d", row[header.when[0].index]) for row in filled[:3]) and (
        header.separator != " " or not any(mark in "".join(below) for mark in ";\t|")
    )


def _inferred_header(
    line: int, columns: list[Column], roles: Roles, below: _RowsBelow, settings: InputOptions
) -> Header | None:
    """The header that a line makes without the usual names, if the rows below it fit."""
    width = max((column.index + 1 for column in columns if column.name), default=0)
    if not roles.when or (settings.date_columns and len(roles.when) <= 2):
        free = Roles(roles.free)
        parts = roles.when or free.take("year", "month", widely=True) or free.take("year")
        pivot = wide.by_day(columns, settings, len(parts))
        if pivot and below.data and len(below.first()) >= width:
            return _by_day(line, columns, roles, parts, pivot, below)
    if not roles.when and not columns[0].name and all(c.name for c in columns[1:width]):
        # pandas leaves the heading of an index empty.
        if not width or not below.mostly_match(columns[0], wide.DATE, width):
            return None
        roles.when = [Column(0, "the first column")]
    if not roles.when or max(column.index for column in roles.when) >= width:
        return None
    dated = re.compile(r"^\W*\d|\d{4}")
    if not all(below.mostly_match(column, dated, width) for column in roles.when[: roles.n_parts]):
        return None
    header = _long_header(line, below.separator, columns, roles)
    told = settings.place_columns == (IN_HEADER,)
    if header.where or (not told and (settings.place_columns or columns[0].name == "1")):
        return header
    return _by_station(header, below, settings.variable, told)


def _by_day(
    line: int,
    columns: list[Column],
    roles: Roles,
    parts: list[Column],
    pivot: wide.Pivot,
    below: _RowsBelow,
) -> Header | None:
    """The header of a wide table with a column for each day."""
    if wide.DATE.fullmatch(below.first()[pivot.columns[0].index].strip()):
        return None  # the line is a row of data with two dates, and so is the next
    where = roles.where
    if not where and not parts and pivot.columns[0].index == 1:
        where = {"station": Column(0, columns[0].name or "the first column")}
    return Header(line, below.separator, columns, [*parts, wide.DAY], len(parts) + 1, where, pivot)


def _by_station(header: Header, below: _RowsBelow, variable: str | None, told: bool) -> Header:
    """A header without places, as that of a column for each station or year, if it is one.

    `told` says that place_columns asks for a column for each station.
    """

    def holds_numbers(column: Column) -> bool:
        cells = [row[column.index] for row in below.data if len(row) > column.index]
        return any(map(NUMERIC.fullmatch, cells)) or all(map(is_missing, cells))

    years = header.n_parts == 1 and all(
        re.fullmatch(r"(19|20)\d\d", column.key) for column in header.others
    )
    if (
        years
        and header.others
        and not told
        and len(below.first()[header.when[0].index].strip()) <= 3
    ):
        columns = list(header.others)  # a column for each year, beside the day of the year
        value = Column(wide.VALUES, variable or wide.UNNAMED)
        by_year = wide.Pivot(columns, value, {wide.DAY: [column.key for column in columns]})
        return replace(header, when=[wide.DAY, header.when[0]], n_parts=2, pivot=by_year)
    pivot = wide.by_station(list(filter(holds_numbers, header.others)), variable, told)
    if pivot is None:
        return header
    found = wide.positions(pivot, below.rows, header.when[0].index)
    whole = [role for pair in PAIRS if found.keys() >= set(pair) for role in pair]
    where = {role: found[role] for role in (*whole, "altitude") if role in found}
    where["station"] = wide.STATION
    return replace(header, line=header.line + len(found), where=where, pivot=pivot)


def _refusal(lines: list[str], settings: InputOptions) -> XliftError:
    """The error for a table in which no header was found."""
    first = next((line.strip() for line in lines if line.strip()), None)
    if first is None:
        return XliftError("It is empty. Download or write it again.")
    # The likeliest header is the last line of words before rows as wide as it.
    for _, _, names, below in _candidates(lines):
        if len(below.first()) == len(names) and all(name.strip() for name in names[1:]):
            columns = [headed(*each) for each in enumerate(names)]
            listed = ", ".join(column.heading for column in columns)[:200]
            for setting in "date_columns", "place_columns":
                for name in getattr(settings, setting) or ():
                    if name not in (IN_HEADER, IN_FILE_NAME) and not named(name, columns):
                        return XliftError(
                            f"{setting} names {name!r}, which is not among its columns: {listed}."
                        )
            first = listed
            break
    return XliftError(
        f"No header names a date and a place, with dated rows below it; it starts {first[:200]!r}. "
        "Give date_columns, as in 'day' or 'year,month,day', and place_columns, as in 'gauge' or "
        "'east,north'. Without a header, give the columns' numbers, from 1."
    )
