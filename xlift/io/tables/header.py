"""Finds a table's header, its separator, and what each column is for."""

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
    line: int  # its last, counted from 1; 0 if there is none
    separator: str
    columns: list[Column]
    when: list[Column]  # the date or its parts; then perhaps the hour
    n_parts: int  # how many of those make the date
    where: dict[str, Column]  # by role; empty for a table of one site
    spread: wide.Spread | None = None

    @functools.cached_property
    def others(self) -> list[Column]:
        """The columns that may hold values."""
        if self.spread:
            return [self.spread.value]
        taken = {column.index for column in (*self.when, *self.where.values())}
        return [column for column in self.columns if column.name and column.index not in taken]


def find_header(lines: list[str], settings: InputOptions) -> Header:
    """The first line that gives dates to the rows below it. Titles and comments may stand above."""
    rowless = None
    for number, separator, names, rows in _candidates(lines):
        columns = [headed(*each) for each in enumerate(names)]
        if _is_first_row(names, settings):
            number, rows = number - 1, _Below(lines, number - 1, separator)
            columns = [headed(index, str(index + 1)) for index in range(len(names))]
        first_row = rows.first() if settings.date_columns else []
        roles = assigned(columns, first_row, settings)
        if roles is None:
            continue
        if roles.n_parts == 2 and (months := wide.by_month(columns, settings.variable)):
            year, day = roles.when[:2]
            return Header(number, separator, columns, [year, wide.DAY, day], 3, roles.where, months)
        if roles.usual and len(columns) > 2:
            rowless = _long(number, separator, columns, roles)
            if _has_rows_like_it(rowless, lines):
                return rowless
        elif header := _unusual(number, columns, roles, rows, settings):
            return header
        elif roles.when and separator != " " and not "".join(lines[number:]).strip():
            rowless = _long(number, separator, columns, roles)
    if rowless:
        return rowless
    raise _refusal(lines, settings)


@dataclass(frozen=True)
class _Below:
    """The first rows under a line, which are split only if they are looked at."""

    lines: list[str]
    number: int
    separator: str

    @functools.cached_property
    def rows(self) -> list[list[str]]:
        below = self.lines[self.number : self.number + ROWS_TO_JUDGE]
        return [split(line, self.separator) for line in below]

    @functools.cached_property
    def data(self) -> list[list[str]]:
        """Those that hold a number, unlike blank rows, comments and units."""
        rows = [row for row in self.rows if row and not row[0].startswith("#")]
        return [row for row in rows if any(NUMERIC.fullmatch(c) or wide.DATE.match(c) for c in row)]

    def first(self) -> list[str]:
        return self.data[0] if self.data else []

    def hold(self, column: Column, pattern: re.Pattern[str], width: int) -> bool:
        """Whether most are as wide as a header, and have such text in a column."""
        fitting = [
            row for row in self.data if len(row) >= width and not "".join(row[width:]).strip()
        ]
        count = sum(bool(pattern.search(row[column.index])) for row in fitting)
        return 2 * count > len(self.data) and self.data[0] in fitting


def _candidates(lines: list[str]) -> Iterator[tuple[int, str, list[str], _Below]]:
    read = 0
    for number, line in enumerate(lines[:MAX_TITLE_LINES], 1):
        for separator in SEPARATORS if read < MAX_TITLE_CHARACTERS else "":
            names = split(line.lstrip("#"), separator)
            if 2 <= len(names) <= MAX_COLUMNS:
                yield number, separator, names, _Below(lines, number, separator)
        read += len(line)


def _is_first_row(names: list[str], settings: InputOptions) -> bool:
    """Whether date_columns counts the columns, and this line has a date there, not a name."""
    numbers = [int(name) if name.isdecimal() else 0 for name in settings.date_columns or ["date"]]
    cells = [names[number - 1] if 0 < number <= len(names) else "" for number in numbers]
    return all(NUMERIC.fullmatch(cell) or wide.DATE.match(cell.strip()) for cell in cells)


def _long(line: int, separator: str, columns: list[Column], roles: Roles) -> Header:
    columns = list(columns)
    for role in ("year", "month", "day", "station"):  # repeats of what is known, and no values
        for spare in roles.take(role):
            if roles.where or len(spare.key) > 2:  # MO may be a station, and mm the rain
                columns[spare.index] = Column(spare.index, "")
    return Header(line, separator, columns, roles.when, roles.n_parts, roles.where)


def _has_rows_like_it(header: Header, lines: list[str]) -> bool:
    """A title may mention a date and a station too, but rows with numbers do not follow it."""
    below = lines[header.line : header.line + ROWS_TO_JUDGE]
    below = [line for line in below if not line.startswith("#")]
    rows = [split(line, header.separator) for line in below]
    dated = [row for row in rows if len(row) > header.when[0].index and len(row) > 2]
    filled = [row for row in dated if any(cell.strip() for cell in row)]
    return any(re.search(r"\d", row[header.when[0].index]) for row in filled[:3]) and (
        header.separator != " " or not any(mark in "".join(below) for mark in ";\t|")
    )


def _unusual(
    line: int, columns: list[Column], roles: Roles, below: _Below, settings: InputOptions
) -> Header | None:
    """A header that lacks a usual date or place. More is asked of the rows below it."""
    width = max((column.index + 1 for column in columns if column.name), default=0)
    if not roles.when or (settings.date_columns and len(roles.when) <= 2):
        free = Roles(roles.free)
        parts = roles.when or free.take("year", "month", widely=True) or free.take("year")
        spread = wide.by_day(columns, settings, len(parts))
        if spread and below.data and len(below.first()) >= width:
            return _by_day(line, columns, roles, parts, spread, below)
    if not roles.when and not columns[0].name and all(c.name for c in columns[1:width]):
        # pandas leaves the heading of an index empty.
        if not width or not below.hold(columns[0], wide.DATE, width):
            return None
        roles.when = [Column(0, "the first column")]
    if not roles.when or max(column.index for column in roles.when) >= width:
        return None
    dated = re.compile(r"^\W*\d|\d{4}")
    if not all(below.hold(column, dated, width) for column in roles.when[: roles.n_parts]):
        return None
    header = _long(line, below.separator, columns, roles)
    told = settings.place_columns == (IN_HEADER,)
    if header.where or (not told and (settings.place_columns or columns[0].name == "1")):
        return header
    return _by_station(header, below, settings.variable, told)


def _by_day(
    line: int,
    columns: list[Column],
    roles: Roles,
    parts: list[Column],
    spread: wide.Spread,
    below: _Below,
) -> Header | None:
    if wide.DATE.fullmatch(below.first()[spread.columns[0].index].strip()):
        return None  # these are rows, with two dates each
    where = roles.where
    if not where and not parts and spread.columns[0].index == 1:
        where = {"station": Column(0, columns[0].name or "the first column")}
    return Header(line, below.separator, columns, [*parts, wide.DAY], len(parts) + 1, where, spread)


def _by_station(header: Header, below: _Below, variable: str | None, told: bool) -> Header:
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
        by_year = wide.Spread(columns, value, {wide.DAY: [column.key for column in columns]})
        return replace(header, when=[wide.DAY, header.when[0]], n_parts=2, spread=by_year)
    spread = wide.by_station(list(filter(holds_numbers, header.others)), variable, told)
    if spread is None:
        return header
    found = wide.positions(spread, below.rows, header.when[0].index)
    whole = [role for pair in PAIRS if found.keys() >= set(pair) for role in pair]
    where = {role: found[role] for role in (*whole, "altitude") if role in found}
    where["station"] = wide.STATION
    return replace(header, line=header.line + len(found), where=where, spread=spread)


def _refusal(lines: list[str], settings: InputOptions) -> XliftError:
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
