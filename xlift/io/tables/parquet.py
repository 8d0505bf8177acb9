"""Writes a Parquet table out as text, so that one reader finds the dates and places of all."""

import csv
import io
from pathlib import Path
from typing import IO

import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

UNNAMED_INDEX = "__index_level_"  # pandas's name for an index that has none


def write_csv(path: Path, target: IO[bytes]) -> None:
    """A batch at a time. Numbers are written with all the digits that they need."""
    with pyarrow.parquet.ParquetFile(path) as table:
        fields = [field for field in table.schema_arrow if _is_usable(field)]
        header = io.StringIO()
        csv.writer(header, lineterminator="\n").writerow(map(_heading, fields))
        target.write(header.getvalue().encode())
        for batch in table.iter_batches(columns=[field.name for field in fields]):
            plain = pa.table(list(map(_plain, batch.columns)), batch.schema.names)
            pyarrow.csv.write_csv(plain, target, pyarrow.csv.WriteOptions(include_header=False))


def _is_usable(field: pa.Field) -> bool:
    """Geometries, lists and row numbers are neither values, dates nor names."""
    if field.name.startswith(UNNAMED_INDEX):
        return bool(pa.types.is_temporal(field.type))
    binary = pa.types.is_binary(field.type) or pa.types.is_large_binary(field.type)
    return not (binary or pa.types.is_nested(field.type))


def _heading(field: pa.Field) -> str:
    name = "date" if field.name.startswith(UNNAMED_INDEX) else field.name
    units = (field.metadata or {}).get(b"units")
    return f"{name} ({units.decode(errors='replace')})" if units else name


def _plain(column: pa.Array) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_timestamp(column.type):
        return column.cast(pa.timestamp("s", column.type.tz), safe=False)
    return column
