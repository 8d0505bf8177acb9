"""A table's columns: how a line is split into them, and what their headings say."""

import csv
import functools
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

from xlift.data.cf import units
from xlift.data.cf.names import normal

SEPARATORS = ";\t,| "
SUMMARIES = ("total", "sum", "somme", "mean", "average", "moyenne")
# Without brackets, only what can hardly be a word is tried as a unit, and only one of weather.
BARE_UNIT = re.compile(r"(.+?)(?:,? in |,? |_)([^ _/]+/[^_]+|° ?[CF]|(?<= )(?:mm|deg ?[CF]|hPa))")
MEASURES = ("K", "m", "m/s", "m3/s", "Pa", "W/m2", "kg m-2 s-1")


@dataclass(frozen=True)
class Column:
    index: int  # negative for one that the reader adds
    name: str  # as written, less any unit in brackets
    units: str | None = None
    heading: str = ""  # as written

    @functools.cached_property
    def key(self) -> str:
        return simplified(self.name)

    @functools.cached_property
    def quantity(self) -> tuple[str, str | None]:
        """What is measured, and its unit, with or without brackets.

        >>> headed(0, "rain mm/day").quantity, headed(0, "wet day/night").quantity
        (('rain', 'mm/day'), ('wet day/night', None))
        """
        parts = None if self.units else BARE_UNIT.fullmatch(self.name)
        unit = units.parsed({"units": parts[2]}) if parts else None
        if parts and unit is not None and any(map(unit.is_convertible, MEASURES)):
            return parts[1], parts[2]
        return self.name, self.units


def headed(index: int, text: str) -> Column:
    """The column under a heading."""
    text = " ".join(text.replace("\u200b", "").split()).strip("'\"")
    if parts := re.fullmatch(r"(.+?) ?[(\[](.*)[)\]]", text):
        return Column(index, parts[1], parts[2].strip() or None, text)
    return Column(index, text, None, text)


def named(name: str, columns: Iterable[Column]) -> Column | None:
    """The column that a user means: by its whole heading if possible, or else less exactly."""
    exact = normal(name)
    key = simplified(name) or name
    ranked = [
        (matches.index(True), column.index, column)
        for column in columns
        for matches in [
            (
                normal(column.heading) == exact,
                normal(column.name) == exact,
                column.key == key,
                simplified(column.heading) == key,
                simplified(column.quantity[0]) == key,
            )
        ]
        if any(matches)
    ]
    return min(ranked)[2] if ranked else None


def simplified(name: str) -> str:
    """A name without its case, accents and spacing.

    >>> simplified(" Année ")
    'annee'
    """
    letters = unicodedata.normalize("NFKD", name.casefold())
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return re.sub(r"[\W_]+", "_", plain).strip("_")


def split(line: str, separator: str) -> list[str]:
    line = line.strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # a long line, and the wrong separator
        return [line]
