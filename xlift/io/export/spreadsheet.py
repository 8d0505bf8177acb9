"""Writes columns as CSV (RFC 4180) in which a spreadsheet takes no text for a formula or number."""

import csv
import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from xlift.errors import printable

# Where the list separator is a semicolon, quotes around our fields do not keep them whole.
FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])""")
# 007, 1E5 and 3-4 would be rewritten as 7, 100000 and a date. A plain whole number comes back.
REWRITTEN = re.compile(r"(?!(0|[1-9]\d{0,10})$)\s*[.,]?\d[-+\d.,:/%eE\s]*")


class Verbatim(str):
    """Text that xlift made itself, such as a date, and that needs no guard."""


def write_csv(path: Path, columns: Mapping[str, Any]) -> None:
    """Numbers get the digits that read back exactly, and missing values are left empty."""
    lines = io.StringIO()
    writer = csv.writer(lines)
    writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    text = lines.getvalue()
    # Excel needs the byte order mark to read UTF-8; some programs trip on it, so ASCII has none.
    path.write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig", "replace"))


def _cell(value: Any) -> str:
    if isinstance(value, Verbatim):
        return value
    if pd.isna(value) is True:
        return ""
    if isinstance(value, float | np.floating):
        return repr(float(value))
    if isinstance(value, int | np.integer | np.bool_) and not isinstance(value, np.timedelta64):
        return str(int(value))
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    text = printable(text.replace("\0", ""), keep="\t\r\n")
    return f"'{text}" if REWRITTEN.fullmatch(text) else FORMULA.sub(r"\1'", text)
