"""Reads a small table of years or dates and their values, such as a trend."""

import re
from typing import IO

import pandas as pd
import xarray as xr

from xlift.errors import XliftError
from xlift.io.tables.cells import OTHER_MARK, cleaned, to_number
from xlift.io.tables.columns import SEPARATORS, split
from xlift.io.tables.text import Text


def read_series(stream: IO[bytes]) -> xr.Dataset:
    """Years or ISO dates, then values, with or without a header."""
    text = b"".join(Text(stream, None).blocks()).decode()
    lines = [line for line in re.sub("#(?!N/A).*", "", text).split("\n") if re.search(r"\w", line)]
    first = next((i for i, line in enumerate(lines) if re.match(r"\W*\d", line)), None)
    if first is None:
        raise XliftError("no row starts with a year or a date")
    # Beside any other separator, a comma is a decimal mark.
    start = max(0, first - 1)
    separator = next(
        (mark for mark in SEPARATORS if mark in lines[start] and mark in lines[first]), " "
    )
    rows = [split(line, separator) for line in lines[start:]]
    if wrong := [row for row in rows if len(row) != len(rows[0])]:
        raise XliftError(f"{separator.join(wrong[0])[:40]!r} has not {len(rows[0])} fields")
    names = rows.pop(0) if first else None
    table = pd.DataFrame(rows, columns=names).rename(columns=str)
    labels = table.pop(table.columns[0]).map(cleaned)
    if labels.str.contains(r"\d-").any():
        table.index = pd.Index(pd.to_datetime(labels, format="ISO8601"), name="time")
    else:
        table.index = pd.Index(_numbers(labels), name="year")
    return table.apply(_numbers).to_xarray()


def _numbers(cells: pd.Series) -> pd.Series:
    """A lone mark is a decimal one, unless some cell has both."""
    grouped = next((found[1] for c in cells if (found := re.search(r"[.,]\d{3}([.,])", c))), None)

    def read(text: str) -> float:
        number = to_number(
            text, grouped or next((mark for mark in OTHER_MARK if mark in text), ".")
        )
        if number is None:
            raise XliftError(f"{text.strip()[:40]!r} is not a number")
        return number

    return cells.map(read).astype(float)
