"""Tells a wide table, with a column for each station or for each day, from a long one."""

import collections
import re
from dataclasses import dataclass

from xlift.data.cf import axes
from xlift.errors import XliftError
from xlift.io.tables.columns import SUMMARIES, Column, headed, named, simplified
from xlift.io.tables.roles import Roles
from xlift.settings.reading import InputOptions

UNNAMED = "value"
VALUES = -1  # the index of the column that all the values are gathered in
STATION = Column(-2, "station")
DAY = Column(-3, "the header")
DATE = re.compile(
    r"(?<!\d)(?:\d{1,4}[-/._]\d\d?[-/._]\d{1,4}|(?:1[6-9]|2[0-2])\d\d(?:0\d|1[0-2])[0-3]\d"
    r"|\d\d?[-/ ]?[^\W\d_]{3,9}\.?[-/ ]?\d{4}|[^\W\d_]{3,9}\.? \d\d?,? \d{4})"
    r"(?:[ T]\d\d?:\d\d(?::\d\d)?)?(?!\d)"
)
# By the parts of the date that a row gives: how many columns of days may follow.
DAY_NUMBERS = {1: (365, 366), 2: (28, 31)}
DAY_NUMBER = re.compile(r"(?<![\d.])\d{1,3}(?:[.,]0+)?(?![\d.,])")
DAY_COUNT = re.compile(r"\d{5,7}(?:[.,]\d+)?")
TWELVE_MONTHS = re.compile(r"(jan|ene)\w* fe\w* m\w* a\w* (\w+ ){7}d[ei][cz]\w*")
# Words in the names of weather variables and their flags, and seldom in those of stations.
QUANTITY = re.compile(
    r"t|t[xnmg]k?|t?(max|min|mean|avg|moy|med)(t|tp|imum|ima)?|tas(max|min)?|te?mp|heat|sst|dewp?"
    r"|pr|pp|ppt|tp|rr|rsk?|prcp|prec|rain(fall)?|snow(fall)?|swe|pluie|lluvia|regen|chuva"
    r"|wind(speed)?|gust|ff|fx|ws|wdsp|vent|viento|speed|rh|hum|slp|pres|vp|srad|sun|pet|etp"
    r"|flow|runoff|debit|level|values?|valeur|valor|wert|flag|quality|qc|qn"
    r"|\w*(temperat|precip|niederschlag|humid|pressure|radiation|discharge|evapo)\w*"
)


@dataclass(frozen=True, eq=False)
class Pivot:
    """The columns of a wide table that hold one variable, each for one station or one day."""

    columns: list[Column]
    value: Column
    labels: dict[Column, list[str]]  # the columns that a long table would have, and their cells

    @property
    def by_day(self) -> bool:
        return DAY in self.labels


def by_station(columns: list[Column], variable: str | None, told: bool) -> Pivot | None:
    """Columns of numbers as stations, unless their names or units show them to be variables."""
    columns = [column for column in columns if column.key not in (*SUMMARIES, "index", "unnamed_0")]
    stated = {column.quantity[1] for column in columns}
    if not told:
        words = (re.findall(r"[^\W\d_]+", column.key) for column in columns)
        quantities = sum(any(map(QUANTITY.fullmatch, own)) for own in words)
        # Among many stations, one may be called Rain.
        if 20 * quantities >= len(columns) or len(columns) < 2 or len(stated) > 1:
            return None
        if variable and named(variable, columns):
            return None
    if not columns:
        return None
    units = stated.pop() if len(stated) == 1 else None
    names = [column.quantity[0] if units else column.heading for column in columns]
    if twice := [name for name, count in collections.Counter(names).items() if count > 1]:
        raise XliftError(f"Two columns are named {twice[0]}. Rename one of them.")
    return Pivot(columns, Column(VALUES, variable or UNNAMED, units), {STATION: names})


def positions(pivot: Pivot, rows: list[list[str]], index: int) -> dict[str, Column]:
    """Take in the rows below the header that give each station's position, and not a day."""
    found: dict[str, Column] = {}
    for row in rows:
        if len(row) <= max(index, pivot.columns[-1].index):
            break
        column = headed(DAY.index - 1 - len(found), row[index])
        kinds = ("longitude", "latitude", "x", "y", "altitude")
        role = next((role for role in kinds if Roles([column]).find(role)), None)
        if role is None or role in found:
            break
        found[role] = column
        pivot.labels[column] = [row[own.index] for own in pivot.columns]
    return found


def by_month(columns: list[Column], variable: str | None) -> Pivot | None:
    """Columns from January to December, beside a year and a day of the month."""
    for first in (i for i, column in enumerate(columns) if column.key.startswith(("jan", "ene"))):
        months = columns[first : first + 12]
        if TWELVE_MONTHS.fullmatch(" ".join(column.key for column in months)):
            value = Column(VALUES, variable or UNNAMED, months[0].units)
            return Pivot(months, value, {DAY: [str(month) for month in range(1, 13)]})
    return None


def by_day(columns: list[Column], settings: InputOptions, n_parts: int) -> Pivot | None:
    """Columns that are headed by dates or, beside `n_parts` of a date, by the days from 1."""
    variable = settings.variable
    counted = "%" not in (settings.date_format or "%")
    pattern = DAY_NUMBER if n_parts else DAY_COUNT if counted else DATE
    groups: dict[str, dict[Column, str]] = collections.defaultdict(dict)
    for column in columns:
        if found := pattern.search(column.name):
            rest = column.name[: found.start()] + column.name[found.end() :]
            groups[rest.strip(" _.-")][column] = found[0].replace("_", "-")
    whole = {name: days for name, days in groups.items() if _are_days([*days.values()], n_parts)}
    if not whole:
        return None
    # R puts an X before a name that starts with a digit.
    names = {
        UNNAMED if simplified(name) in ("", "x", "d", "day", "dia", "jour", "tag") else name: days
        for name, days in whole.items()
    }
    asked = named(variable or UNNAMED, [headed(*each) for each in enumerate(names)])
    name = list(names)[asked.index if asked else 0]
    if not asked and len(names) > 1:
        raise XliftError(f"Name the variable to use. The data hold: {', '.join(names)}.")
    if not asked and variable and name != UNNAMED and not n_parts:
        raise axes.no_such_variable(variable, names)
    days = names[name]
    value = Column(VALUES, variable or name, next(iter(days)).units)
    return Pivot(list(days), value, {DAY: list(days.values())})


def _are_days(labels: list[str], n_parts: int) -> bool:
    if not n_parts:
        return len(set(labels)) > 1
    fewest, most = DAY_NUMBERS[n_parts]
    numbers = sorted(float(label.replace(",", ".")) for label in labels)
    return fewest <= len(numbers) <= most and numbers == list(range(1, len(numbers) + 1))
