"""Reads the text of one cell: a number with either decimal mark, or a missing value."""

import math
import re
from collections.abc import Iterable

MISSING = {"", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nil", "missing", "mq", "\\n"}
MISSING |= {"-", "--", "---", ".", "?"}
OTHER_MARK = {".": ",", ",": "."}
SPELLINGS = {
    mark: re.compile(
        rf"[+-]?((\d*|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?(e[+-]?\d+)?|inf(inity)?)"
    )
    for mark, other in OTHER_MARK.items()
}


def cleaned(text: str) -> str:
    """A cell without the spaces, quotes and typographic signs that spreadsheets add."""
    text = " ".join(text.replace("\u200b", "").split()).lstrip("='").strip("\"' ")
    return text.replace("−", "-").replace("–", "-")


def is_missing(text: str) -> bool:
    return cleaned(text).lower() in MISSING


def to_number(text: str, mark: str) -> float | None:
    """A cell's value: NaN if it is missing, None if it is no number.

    >>> to_number("1 234,5", ","), to_number("1,234.5", "."), to_number("1,5", ".")
    (1234.5, 1234.5, None)
    """
    text = cleaned(text).lower()
    if text in MISSING:
        return math.nan
    if not SPELLINGS[mark].fullmatch(text):
        return None
    try:
        return float(re.sub(f"[{OTHER_MARK[mark]} '’]", "", text).replace(",", "."))
    except ValueError:
        return None


def proven_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some cell cannot be read without."""
    found = set()
    for text in texts:
        readable = [mark for mark in OTHER_MARK if to_number(text, mark) is not None]
        if len(readable) == 1:
            found.add(readable[0])
    return found
