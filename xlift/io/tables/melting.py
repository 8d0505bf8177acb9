"""Turns the rows of a wide table into those of a long one, which all else then reads."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xlift.io.tables.columns import SUMMARIES, Column, simplified
from xlift.io.tables.header import Header
from xlift.io.tables.rows import HEADING, Rows, read_rows
from xlift.io.tables.wide import Pivot

BATCH_CELLS = 250_000


def long_rows(blocks: Iterable[bytes], header: Header, columns: Sequence[Column]) -> Iterator[Rows]:
    """The rows below the header, with one place and one time in each."""
    if header.pivot is None:
        yield from read_rows(blocks, header, columns)
        return
    kept = [column for column in columns if column.index >= 0]
    for rows in read_rows(blocks, header, [*kept, *header.pivot.columns]):
        yield from _melted(rows, kept, header.pivot)


def _melted(rows: Rows, kept: list[Column], pivot: Pivot) -> Iterator[Rows]:
    values = pa.concat_arrays([rows[column] for column in pivot.columns])
    width = len(pivot.columns)
    labels = {str(column.index): pa.array(cells) for column, cells in pivot.labels.items()}
    labels[HEADING] = pa.array([column.heading for column in pivot.columns])
    used = np.flatnonzero(_hold_data(rows, kept, values)) if pivot.by_day else np.arange(len(rows))
    step = max(1, BATCH_CELLS // width)
    for first in range(0, used.size, step):
        some = used[first : first + step]
        row = some.repeat(width)
        column = np.tile(np.arange(width), some.size)
        cells = {str(own.index): rows[own].take(row) for own in kept}
        cells |= {name: texts.take(column) for name, texts in labels.items()}
        cells[str(pivot.value.index)] = values.take(column * len(rows) + row)
        yield Rows(pa.table(cells), rows.lines[row])


def _hold_data(rows: Rows, kept: list[Column], values: pa.Array) -> np.ndarray:
    """Where the header has the dates, blank rows, footnotes and totals would all be dated."""
    if not len(rows):
        return np.zeros(0, bool)
    digits = pc.match_substring_regex(values, r"\d").to_numpy(zero_copy_only=False)
    found = digits.reshape(-1, len(rows)).any(axis=0)
    for column in kept:
        found &= [simplified(text) not in SUMMARIES for text in rows[column].to_pylist()]
    return found
