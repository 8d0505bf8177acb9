"""Splits blocks of lines into the columns that are needed, as text."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.csv

from xlift.errors import XliftError
from xlift.io.tables.columns import Column
from xlift.io.tables.header import Header

HEADING = "heading"  # in the rows of a wide table, that of the column which each value stood in


@dataclass(frozen=True)
class Rows:
    """Some rows of a table, each with the number of its line."""

    cells: pa.Table
    lines: np.ndarray

    def __getitem__(self, column: Column) -> pa.Array:
        return self.cells[str(column.index)].combine_chunks()

    def __len__(self) -> int:
        return self.lines.size

    def filter(self, keep: np.ndarray) -> Rows:
        return self if keep.all() else Rows(self.cells.filter(keep), self.lines[keep])

    def refusal(self, column: Column, text: str, remedy: str) -> XliftError:
        """The error for the first cell of a column that holds some text."""
        row = max(0, self[column].index(text).as_py())
        name = self.cells[HEADING][row].as_py() if column.index < 0 else column.name
        found = repr(text.strip()[:40]) if text.strip() else "nothing"
        return XliftError(f"Line {self.lines[row]:,} has {found} under {name}, {remedy}")


def read_rows(blocks: Iterable[bytes], header: Header, columns: Sequence[Column]) -> Iterator[Rows]:
    """The rows below the header, a block at a time."""
    wanted = sorted({column.index for column in columns})
    line = header.line + 1
    for number, block in enumerate(blocks):
        if number == 0:
            block = block.split(b"\n", header.line)[-1]
        if header.separator == " ":
            block = re.sub(rb"(?m)^ +| +$|(?<= ) +", b"", block)
        lines = np.arange(line, line + block.count(b"\n"))
        line += lines.size
        if lines.size:
            yield _regular(block, header, wanted, lines) or _ragged(block, header, wanted, lines)


def _regular(block: bytes, header: Header, wanted: list[int], lines: np.ndarray) -> Rows | None:
    """The fast way, for a block in which each line is one whole row."""
    commented = b"#" in block and re.search(rb"(?m)^#", block)
    if commented or (b'"' in block and f'{header.separator} "'.encode() in block):
        return None
    names = [str(index) for index in wanted]
    try:
        cells = pyarrow.csv.read_csv(
            pa.BufferReader(block),
            pyarrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(block) + 1,
                column_names=[str(column.index) for column in header.columns],
            ),
            pyarrow.csv.ParseOptions(delimiter=header.separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                include_columns=names,
                column_types=dict.fromkeys(names, pa.string()),
                check_utf8=False,
            ),
        )
    except pa.ArrowInvalid:
        return None
    return Rows(cells, lines) if cells.num_rows == lines.size else None


def _ragged(block: bytes, header: Header, wanted: list[int], lines: np.ndarray) -> Rows:
    """The careful way: past comments, footnotes, spare separators and cells of several lines."""
    width = max(column.index for column in header.columns if column.name) + 1
    text = re.sub(r"(?m)^#(?!N/A).*", "", block.decode())
    reader = csv.reader(io.StringIO(text), delimiter=header.separator, skipinitialspace=True)
    kept = []
    numbers = []
    for row in reader:
        line = lines[reader.line_num - 1]
        spare = row[len(header.columns) :]
        if len(row) >= width and not "".join(spare).strip():
            kept.append([row[index] for index in wanted])
            numbers.append(line)
        elif not _is_remark(row):
            remedy = (
                f"Quote any value that holds a {header.separator!r}, such as a decimal comma."
                if spare
                else "The file may be truncated: download it again, or complete that line."
            )
            raise XliftError(
                f"Line {line:,} has {len(row)} fields, and the header has {width}. {remedy}"
            )
    cells = {str(index): [row[i] for row in kept] for i, index in enumerate(wanted)}
    schema = pa.schema(dict.fromkeys(cells, pa.string()))
    return Rows(pa.table(cells, schema), np.array(numbers, int))


def _is_remark(row: list[str]) -> bool:
    """Whether a row is blank, a rule or a sentence, unlike the start of a row that was cut."""
    filled = [cell.strip() for cell in row if any(map(str.isalnum, cell))]
    return not filled or (
        any(map(str.isalpha, filled[0]))
        and not any(re.fullmatch(r"[-\d.,/]+", c) for c in filled[1:])
    )
