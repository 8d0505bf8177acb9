"""Turns a text file into blocks of whole lines, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Iterator
from typing import IO

from xlift.errors import XliftError

BLOCK_BYTES = 2**22
FALLBACK = "cp1252"  # what spreadsheets write in Western Europe; it extends Latin-1
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}

# Its symbols, which stand in no word, and are letters in other code pages.
SYMBOLS = bytes.fromhex("8283848687888998 8b9b a1a2a3a4a5a6a7a8a9acafb1b6b8bcbdbebf f7").decode(
    FALLBACK
)
# What other code pages become in it: an undefined byte, a symbol or a quotation mark within a word,
# a run of accented letters, or a capital after a small letter.
GARBLED = re.compile(
    rf"\ufffd|[{SYMBOLS}][^\W\d]|[^\W\d][{SYMBOLS}]|[a-zA-Z][³¹“”•…™®«»][a-z]"
    r"|[À-ÿ]{4}|[a-z][À-ÞŒŠŽŸ]"
)
# Letters that few Western names have, and that Czech, Polish or Turkish ones become.
UNUSUAL = re.compile("[ãæìðòõøùûýþºª³¹ŒœŸ]", re.IGNORECASE)


class Text:
    """The lines of a stream, in UTF-8."""

    def __init__(self, stream: IO[bytes], encoding: str | None) -> None:
        self.stream = stream
        self.encoding = encoding
        self.guessed = False  # whether some text was not UTF-8, and was read as FALLBACK
        self._guessed_characters: set[str] = set()
        self.open_ended = False  # whether the last line has come, and had no line end

    def blocks(self) -> Iterator[bytes]:
        """Blocks that end with a line feed, outside any quotes."""
        rest = b""
        for data in self._decoded():
            data = rest + data
            if b"\r" in data:
                held = data.endswith(b"\r")  # its line feed may come with the next block
                data = re.sub(rb"\r+\n?", b"\n", data[: -1 if held else None]) + b"\r" * held
            end = data.rfind(b"\n") + 1
            if b'"' in data and data.count(b'"', 0, end) % 2 and len(data) < 2 * BLOCK_BYTES:
                end = 0
            if not end and len(data) > 4 * BLOCK_BYTES:
                raise XliftError("It has no lines, so it is no table. Give CSV, NetCDF or Zarr.")
            rest = data[end:]
            if end:
                yield self._valid(data[:end])
        self.open_ended = bool(rest) and not rest.endswith((b"\r", b"\n"))
        if rest := rest.rstrip(b"\r\x1a"):
            yield self._valid(rest.removesuffix(b"\n") + b"\n")

    def was_guessed(self, name: str) -> bool:
        """Whether a name has characters that came from lines which were not UTF-8."""
        return any(not letter.isascii() and letter in self._guessed_characters for letter in name)

    def _as_utf8(self, line: bytes) -> bytes:
        try:
            line.decode()
        except UnicodeDecodeError:
            text = line.decode(FALLBACK, errors="replace")
            self._guessed_characters.update(text)
            return text.encode()
        return line

    def _decoded(self) -> Iterator[bytes]:
        data = self.stream.read(BLOCK_BYTES)
        encoding = _marked(data) or self.encoding
        try:
            "a".encode(
                encoding or "ascii"
            )  # which refuses a codec that is not for text, such as hex
            decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        except LookupError:
            raise XliftError(f"encoding must be one such as cp1250; got {encoding!r}.") from None
        try:
            while data:
                yield decoder.decode(data).encode() if decoder else data
                data = self.stream.read(BLOCK_BYTES)
            if decoder:
                decoder.decode(b"", final=True)
        except UnicodeError:
            raise XliftError(
                f"Its text is not {encoding} throughout. Check that it is whole, and give its "
                "encoding or save it as UTF-8."
            ) from None

    def _valid(self, block: bytes) -> bytes:
        if b"\0" in block:
            raise XliftError(
                "It is neither text, NetCDF nor Zarr, nor GRIB, GeoTIFF or Parquet; or it is "
                "damaged. Download it again, or convert it to one of those."
            )
        if block.isascii():
            return block
        try:
            block.decode()
        except UnicodeDecodeError:
            self.guessed = True
            block = b"\n".join(map(self._as_utf8, block.split(b"\n")))
        # Files joined end to end have a mark at the start of each.
        return block.replace(codecs.BOM_UTF8, b"")


def _marked(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zeros of UTF-16, give away."""
    if marked := next((name for mark, name in MARKS.items() if start.startswith(mark)), None):
        return marked
    even, odd = (start[first:200:2].count(0) / len(start[:200] or b" ") for first in (0, 1))
    if max(even, odd) > 0.3 and min(even, odd) < 0.02:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def looks_garbled(name: str) -> bool:
    """Whether a name that was read as `FALLBACK` is plainly in another code page.

    >>> [looks_garbled(name) for name in ("£ódŸ", "Ìîñêâà", "Nîmes", "São João", "L’Haÿ")]
    [True, True, False, False, False]
    """
    return bool(GARBLED.search(name))
