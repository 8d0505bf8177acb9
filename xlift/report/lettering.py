"""Fits words into the room that a figure has for them. Names from a file can be of any length."""

import functools
import textwrap

from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from xlift.runtime.quiet import ignoring_warnings

FONT = "DejaVu Sans"  # which matplotlib ships, and which few fonts are wider than
HINTING = 1.05  # letters drawn in pixels are a little wider than their outlines
LEADING = 1.25  # from one line to the next, in font sizes
MISSING_GLYPH = "Glyph .* missing from font"


@functools.lru_cache(maxsize=4096)
def length(line: str, size: float, weight: str = "normal") -> float:
    """Of one line in some font size, in inches."""
    font = FontProperties(family=FONT, size=size, weight=weight)
    with ignoring_warnings(message=MISSING_GLYPH):
        points = text_to_path.get_text_width_height_descent(line, font, ismath=False)[0]
    return HINTING * points / 72


def height(text: str, size: float) -> float:
    """Of all the lines of a text, in inches."""
    return (text.count("\n") + 1) * LEADING * size / 72


def fitted(text: str, inches: float, size: float, lines: int = 2, weight: str = "normal") -> str:
    """A text in which each line that is too long is broken into at most `lines`."""
    return "\n".join(_broken(line, inches, size, lines, weight) for line in text.split("\n"))


def shortened(text: str, letters: int) -> str:
    """A text without its middle, since the end often holds a unit or a number.

    >>> shortened("precipitation_amount (mm)", 13)
    'precip…t (mm)'
    """
    if len(text) <= letters:
        return text
    half = max((letters - 1) // 2, 1)
    return f"{text[:half]}…{text[-half:]}"


def _broken(line: str, inches: float, size: float, most: int, weight: str) -> str:
    whole = length(line, size, weight)
    if whole <= inches:
        return line
    lines = [line]
    for letters in range(int(len(line) * inches / whole) + 2, 1, -1):
        kept = letters * most
        lines = textwrap.wrap(shortened(line, kept), letters)
        while len(lines) > most:
            kept -= 1
            lines = textwrap.wrap(shortened(line, kept), letters)
        if all(length(each, size, weight) <= inches for each in lines):
            break
    return "\n".join(lines)
