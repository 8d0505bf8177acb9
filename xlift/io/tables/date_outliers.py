"""Finds the rows whose date lies far from all the others, as a mistyped year does."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from xlift.data.time import dates
from xlift.errors import XliftError, warn

YEAR = 365.25 * dates.DAY
OUTLYING_GAP = 5 * YEAR  # a lone row this far from the record is left out
IMPOSSIBLE_GAP = 100 * YEAR  # and a few days this far are refused
MAX_NAMED_DAYS = 3  # days, which are named if they are far
TRACKED_TIMES = 20  # times at each end of the record
MAX_OUTLYING_SHARE = 0.1  # of the rows: any more are a record of their own


@dataclass
class Occurrence:
    """Where the rows of one time were written."""

    file: str
    line: int  # the first
    n_rows: int
    one_line: bool  # in a wide table, a line has many rows


class DateOutliers:
    """Remembers where the earliest and the latest times of all the files were written."""

    def __init__(self) -> None:
        self.seen: dict[int, Occurrence] = {}
        self.n_rows = 0

    def add(self, file: str, times: np.ndarray, starts: np.ndarray, lines: np.ndarray) -> None:
        """Take in rows in order of time: their distinct times, and the row at which each starts."""
        self.n_rows += lines.size
        edges = np.append(starts, lines.size)
        found = np.column_stack([times, lines[starts], lines[edges[1:] - 1], np.diff(edges)])
        outer = (
            found
            if times.size <= 2 * TRACKED_TIMES
            else found[np.r_[:TRACKED_TIMES, -TRACKED_TIMES:0]]
        )
        for time, first, last, n_rows in outer.tolist():
            if seen := self.seen.get(time):
                seen.n_rows = seen.n_rows + n_rows
                seen.one_line = False
            else:
                self.seen[time] = Occurrence(file, first, n_rows, first == last)
        for time in sorted(self.seen)[TRACKED_TIMES:-TRACKED_TIMES]:
            del self.seen[time]

    def left_out(self, calendar: str | None, attrs: dict[str, Any]) -> list[int]:
        """The times to leave out, each with a warning. Impossible ones are refused."""
        found: list[int] = []
        times = sorted(self.seen) if calendar else []
        for inward in times[:TRACKED_TIMES], times[::-1][:TRACKED_TIMES]:
            n_rows = 0
            lone = True
            for rank, (time, following) in enumerate(itertools.pairwise(inward)):
                seen = self.seen[time]
                gap = abs(following - time)
                n_rows += seen.n_rows
                alone = rank == 0 and seen.one_line and len(times) > 2
                if n_rows > MAX_OUTLYING_SHARE * self.n_rows and not alone:
                    break
                where = (
                    f"{seen.file}: Line {seen.line:,} is dated {dates.spelled(time, calendar)}, "
                    f"{gap / YEAR:,.0f} years from {dates.spelled(following, calendar)}"
                )
                if gap > IMPOSSIBLE_GAP:
                    raise XliftError(
                        f"{where}, where the other rows {'start' if following > time else 'end'}. "
                        "Correct or remove it, or give the years to keep."
                    )
                lone = lone and gap > OUTLYING_GAP and seen.one_line
                if lone and self._is_dense(times):
                    warn(
                        attrs,
                        "outlying-date",
                        f"{where}, the nearest other day, and is left out. Correct it.",
                    )
                    found.append(time)
                elif gap > OUTLYING_GAP and rank < MAX_NAMED_DAYS and self._is_dense(times):
                    warn(attrs, "outlying-date", f"{where}. Check the year of that day's rows.")
        return found

    @staticmethod
    def _is_dense(times: list[int]) -> bool:
        """In a handful of days picked from many years, none is an outlier."""
        return bool(np.median(np.diff(times)) < YEAR / 12)
