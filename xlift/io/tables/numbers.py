"""Reads numbers with either decimal mark, and never guesses where that could change a value."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xlift.io.tables.cells import OTHER_MARK, cleaned, proven_marks, to_number
from xlift.io.tables.columns import Column
from xlift.io.tables.rows import Rows

# 1,234 is a thousand and more, or one and a bit.
AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class Numbers:
    """Reads one column, and holds it to one decimal mark."""

    def __init__(
        self, column: Column, mark: str | None, elsewhere: Callable[[], set[str]], separator: str
    ):
        self.column = column
        self.mark = mark
        self.elsewhere, self.separator = elsewhere, separator  # what the other columns prove
        self.assumed = False  # whether the values could have been read otherwise

    def __call__(self, rows: Rows) -> np.ndarray:
        cells = rows[self.column]
        self.mark = self.mark or self._decide(rows)
        mark = self.mark or "."
        try:
            # Arrow takes plain numbers at full speed. With a decimal comma, a dot must fail here.
            plain = cells if mark == "." else _swapped(cells)
            plain = pc.if_else(pc.is_in(plain, pa.array(["", "NA"])), None, plain)
            return plain.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            encoded = cells.dictionary_encode()
        texts = encoded.dictionary.to_pylist()
        values = [to_number(text, mark) for text in texts]
        if None in values:
            text = texts[values.index(None)]
            if to_number(text, OTHER_MARK[mark]) is None:
                remedy = "which is not a number. Correct it, or leave it empty if it is missing."
            else:
                remedy = (
                    f"where the decimal mark is {mark!r}. Use one mark, and give it as decimal."
                )
            raise rows.refusal(self.column, text, remedy)
        return np.array(values, float)[encoded.indices.to_numpy()]

    def _decide(self, rows: Rows) -> str | None:
        """The column's decimal mark; None while it has held only whole numbers."""
        distinct = rows[self.column].unique()
        marked = distinct.filter(pc.match_substring_regex(distinct, r"[.,]\d")).to_pylist()
        proofs = (proven_marks([text]) for text in marked)
        if proof := next(filter(None, proofs), None):
            return proof.pop()
        ambiguous = next((text for text in marked if AMBIGUOUS.fullmatch(cleaned(text))), None)
        if ambiguous is None:
            return None
        if len(self.elsewhere()) == 1:
            return min(self.elsewhere())
        mark = "." if "." in ambiguous else ","
        # Three decimals on every value are a format; beside whole numbers, they may be thousands.
        whole = pc.any(pc.match_substring_regex(distinct, r"^\s*[+-]?\d+\s*$")).as_py()
        if (mark, self.separator) != (".", ",") and (
            whole or (mark == "," and self.separator != ";")
        ):
            raise rows.refusal(
                self.column,
                ambiguous,
                f"in which {mark!r} may mark decimals or thousands. Give decimal='.' or ','.",
            )
        self.assumed = self.separator != ","
        return mark


def _swapped(cells: pa.Array) -> pa.Array:
    return pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
