"""Reads a table's dates, in the spellings of programs and of spreadsheets.

Those are 20190628, 2019-06-28, 28/06/2019, 6/28/2019, 28.06.2019 and 28 Jun 2019, with or without a
time; days of the year, 2019179 or 2019-179; Julian days; and modified ones under the heading MJD.
"""

import contextlib
import datetime
import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from xlift.data.time.dates import DAY, GREGORIAN
from xlift.errors import XliftError
from xlift.io.tables.cells import cleaned
from xlift.io.tables.columns import simplified
from xlift.io.tables.header import Header
from xlift.io.tables.rows import Rows
from xlift.settings.reading import InputOptions

UNREAD = np.iinfo(np.int64).min
# The values of date_format for days that are counted, each with its count on 1 January 1970.
COUNTS = {"excel": 25_569, "julian": 2_440_587.5, "mjd": 40_587}
JULIAN_DAYS = 2_305_448, 2_597_642  # the years 1600 to 2400, clear of any YYYYDDD before 2305
EPOCH = datetime.datetime(1970, 1, 1)

# How each month's name starts, in English, French, German and Spanish.
MONTHS = (
    "jan|ene fe m(ar|rz) apr|avr|abr ma[yi] jun|juin jul|juil a(ug|ou|go) sep o[ck]t nov d[ei][cz]"
)
CLOCK = re.compile(
    r"(?:,? |T|_)(\d{1,2})(?:[:h](\d\d)(?::(\d\d)(?:[.,]\d+)?)?)? ?([ap]m)?"
    r" ?(?:Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
DIGITS = re.compile(r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?:T?(?P<clock>(\d\d){1,3})Z?|[.,]0+)?")
YEAR_FIRST = re.compile(r"(?P<y>\d{4})[-/. ](?P<m>\d\d?|[^\W\d]+)[-/. ](?P<d>\d\d?)")
YEAR_LAST = re.compile(r"(?P<a>\d\d?)(?P<mark>[-/. ]) ?(?P<b>\d\d?)[-/. ] ?(?P<y>\d{4})")
WEEKDAY = r"(?:[^\W\d]+\.?,? )?"
NAMED = (
    re.compile(
        WEEKDAY + r"(?P<d>\d\d?)(?:st|nd|rd|th|er|\.)?[-/ ]?(?P<m>[^\W\d]+)\.?,?[-/ ]?(?P<y>\d{4})"
    ),
    re.compile(WEEKDAY + r"(?P<m>[^\W\d]+)\.?[-/ ](?P<d>\d\d?)(?:st|nd|rd|th)?,?[-/ ](?P<y>\d{4})"),
)
ORDINAL = re.compile(r"(\d{4})-(\d{1,3})(?![-\d])")
PACKED_ORDINAL = re.compile(r"(1[6-9]\d\d|2[0-2]\d\d)([0-2]\d\d|3[0-6]\d)")
NUMBER = re.compile(r"-?\d{1,7}([.,]\d+)?")


class Days:
    """Reads the dates of one file, as seconds. Each spelling is parsed once."""

    def __init__(
        self, header: Header, settings: InputOptions, again: Callable[[], Iterable[Rows]]
    ) -> None:
        self.columns = header.when
        self.n_parts = header.n_parts
        self.format = settings.date_format
        key = self.columns[0].key
        self.count = COUNTS.get((self.format or "").lower())
        self.told_numbered = settings.days_per_year is not None
        self.may_be_numbered = self.told_numbered or not re.search("(^|_)date$|_datum", key)
        self.modified = key.startswith(("mjd", "modified_j"))
        self.taken_for: str | None = None  # what bare numbers were found to be
        self.again = again  # the file's rows from its start, should the order need looking up
        self.day_first: bool | None = None
        self.numbered: bool | None = None
        self.known: dict[str, int] = {}

    @property
    def calendar(self) -> str | None:
        return None if self.numbered else GREGORIAN

    def __call__(self, rows: Rows) -> np.ndarray:
        """Each row's time; UNREAD where it has none."""
        encoded = self._texts(rows).dictionary_encode()
        return self._distinct(encoded.dictionary)[encoded.indices.to_numpy()]

    def _distinct(self, spellings: pa.Array) -> np.ndarray:
        if not (self.format or self.numbered):
            with contextlib.suppress(pa.ArrowInvalid):  # plain ISO dates need no Python
                seconds = spellings.cast(pa.timestamp("s")).cast(pa.int64()).to_numpy()
                self.numbered = False
                return seconds
        texts = spellings.to_pylist()
        for text in texts:
            if text not in self.known:
                try:
                    self.known[text] = self._parse(cleaned(text))
                except XliftError:
                    raise
                except re.error:
                    raise XliftError(
                        f"date_format, {self.format}, has a part twice. Give one such as %d/%m/%Y."
                    ) from None
                except (ValueError, OverflowError):
                    self.known[text] = UNREAD
        return np.array([self.known[text] for text in texts], np.int64)

    def refusal(self, rows: Rows) -> XliftError:
        """The error for the first of some rows without a time."""
        text = cleaned(self._texts(rows)[0].as_py())
        if self.format:
            remedy = f"which is not a date in the format {self.format}. Correct one of the two."
        elif NUMBER.fullmatch(text):
            remedy = (
                "a bare number. Give date_format='excel' for a spreadsheet's serial dates, 'mjd' "
                "for modified Julian days, a date_format such as %y%m%d, or days_per_year if the "
                "days are only numbered."
            )
        else:
            remedy = (
                "which is not a whole date. Correct it, or give a date_format such as %d/%m/%y."
            )
        remedy += " If the dates are elsewhere, give date_columns."
        found = repr(text[:40]) if text else "nothing"
        return XliftError(
            f"Line {rows.lines[0]:,} has {found} under {self.columns[0].name}, {remedy}"
        )

    def _texts(self, rows: Rows) -> pa.Array:
        parts = [rows[column] for column in self.columns]
        if len(parts) == 1:
            return parts[0]
        parts = [pc.utf8_trim_whitespace(part) for part in parts]
        if self.n_parts > 1:
            parts[: self.n_parts] = [pc.binary_join_element_wise(*parts[: self.n_parts], "-")]
        return pc.binary_join_element_wise(*parts, " ")

    def _parse(self, text: str) -> int:
        numbered = False
        if self.n_parts > 1 and not self.format:
            text = re.sub(r"[.,]0+(?=[- ]|$)", "", text)  # Daymet writes 2000.0
            text = re.sub(r"^\d{4}-(?=\d{7})", "", text)  # a Julian day needs no year
        if self.format and self.count is None:
            seconds = _seconds(datetime.datetime.strptime(text, self.format).replace(tzinfo=None))
        elif not NUMBER.fullmatch(text):
            seconds = self._spelled(text)
        elif (dated := self._counted(text)) is not None:
            seconds = dated
        elif self.may_be_numbered:
            numbered = True
            seconds = round(float(text.replace(",", ".")) * DAY)
        else:
            raise ValueError(text)
        if self.numbered not in (None, numbered):
            raise ValueError("dates and day numbers are mixed")
        self.numbered = numbered
        return seconds

    def _counted(self, text: str) -> int | None:
        """The date that a bare number stands for; None if it may only number a day."""
        number = float(text.replace(",", "."))
        origin = self.count
        if origin is None and not (self.told_numbered or self.numbered):
            if self.modified:
                origin = COUNTS["mjd"]
                self.taken_for = "modified Julian days"
            elif JULIAN_DAYS[0] <= number <= JULIAN_DAYS[1]:
                origin = COUNTS["julian"]
                self.taken_for = "Julian days, which start at noon"
            elif packed := PACKED_ORDINAL.fullmatch(text):
                self.taken_for = "a year and a day of the year"
                return self._spelled(f"{packed[1]}-{packed[2]}")
        return None if origin is None else round((number - origin) * DAY)

    def _spelled(self, text: str) -> int:
        # A spreadsheet may have taken YYYYMMDD for a number, and grouped its digits.
        text = re.sub(r"^(\d\d)([,. '])(\d{3})\2(\d{3})\b", r"\1\3\4", text)
        # Alone, 2019-06 is a month.
        if (ordinal := ORDINAL.match(text)) and (self.n_parts == 2 or len(ordinal[2]) == 3):
            day = datetime.datetime.strptime(ordinal[0], "%Y-%j")
            if day.year != int(text[:4]):
                raise ValueError(text)
            text = f"{day:%Y-%m-%d}{text[ordinal.end() :]}"
        forms = (form.match(text) for form in (DIGITS, YEAR_FIRST, YEAR_LAST, *NAMED))
        found = next(filter(None, forms), None)
        if found is None:
            raise ValueError(text)
        parts = found.groupdict()
        if "a" in parts:
            first = parts["mark"] == "." or self._is_day_first(text)
            parts["d"], parts["m"] = (parts["a"], parts["b"])[:: 1 if first else -1]
        rest = text[found.end() :] or " " + ":".join(re.findall("..", parts.get("clock") or "00"))
        date = datetime.datetime(int(parts["y"]), _month(parts["m"]), int(parts["d"]))
        return _seconds(date) + _clock(rest)

    def _is_day_first(self, example: str) -> bool:
        """Whether 01/02 is in February, which the first day beyond the twelfth tells."""
        if self.day_first is not None:
            return self.day_first
        same_either_way = True
        for rows in self.again():
            for text in self._texts(rows).unique().to_pylist():
                if found := YEAR_LAST.match(cleaned(text)):
                    a, b = int(found["a"]), int(found["b"])
                    if max(a, b) > 12:
                        self.day_first = a > b
                        return self.day_first
                    if a != b and same_either_way:
                        same_either_way = False
                        example = text.strip()
        if not same_either_way:
            m = re.sub(r"\d", "", example)[0]
            raise XliftError(
                f"Its dates, such as {example!r}, may start with the day or with the month. Give "
                f"date_format='%d{m}%m{m}%Y' or date_format='%m{m}%d{m}%Y'."
            )
        self.day_first = True
        return True


def _seconds(date: datetime.datetime) -> int:
    return round((date - EPOCH).total_seconds())


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    name = simplified(text)
    return next((i for i, start in enumerate(MONTHS.split(), 1) if re.match(start, name)), 0)


def _clock(text: str) -> int:
    """The seconds since midnight, as written: a time zone does not move a day."""
    found = CLOCK.fullmatch(text)
    if found is None:
        raise ValueError(text)
    hour, minute, second = (int(part or 0) for part in found.groups()[:3])
    if found[4]:
        hour = hour % 12 + 12 * (found[4].lower() == "pm")
    if hour > 24 or minute > 59 or second > 60:
        raise ValueError(text)
    return hour * 3600 + minute * 60 + second
