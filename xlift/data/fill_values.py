"""Tells a code for missing data from an extreme, by how it stands apart from the other values.

A limit of an instrument has data right beside it, and a record storm comes once. A code has a gap
between it and the data, and the less it is like a measure, the smaller a gap gives it away.
The highest or lowest value is a code if:

- it comes back on other days, and the gap is wider than the whole range of the rest;
- it is written like a code, and the gap is over half that range, and five times the spread of the
  next values; less will do if it comes back;
- it is -9 or less where nothing else is negative, comes back or is written like a code, and stands
  clear of the next values;
- or the gap is a thousand times that range.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MOST_CODES = 4  # at each end
TAIL = 30  # the distinct values whose spread says how far apart true extremes lie
DEPTH = MOST_CODES + TAIL
COUNTED = MOST_CODES + 3  # at each end; of the values further in, it only matters that they occur
MIN_DISTINCT_VALUES = 12  # distinct values; with fewer, a gap says little
SAME_EVENT = 3  # steps; a storm's total is sometimes shared out equally among its days
# Nines, a digit repeated, or the limit of an integer type, with the decimal point anywhere.
DIGITS = re.compile(r"99+|999+\d|(\d)\1{3,}|3276[678]|6553[45]|214748\d+|429496\d+")


@dataclass(frozen=True, eq=False)
class OuterValues:
    """The lowest and the highest distinct values of an array, in rising order."""

    values: np.ndarray
    counts: np.ndarray
    first: np.ndarray  # the first and last time step of each
    last: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, steps: np.ndarray) -> "OuterValues":
        return cls.merged([cls(values, np.ones_like(steps), steps, steps)])

    @classmethod
    def merged(cls, parts: Sequence["OuterValues"]) -> "OuterValues":
        values, counts, first, last = (
            np.concatenate(columns)
            for columns in zip(*(vars(part).values() for part in parts), strict=True)
        )
        distinct = np.unique(values)
        if distinct.size > 2 * DEPTH:
            outer = (values < distinct[DEPTH]) | (values > distinct[-DEPTH - 1])
            values, counts, first, last = (c[outer] for c in (values, counts, first, last))
        order = np.argsort(values)
        distinct, starts = np.unique(values[order], return_index=True)
        return cls(
            distinct,
            np.add.reduceat(counts[order], starts),
            np.minimum.reduceat(first[order], starts),
            np.maximum.reduceat(last[order], starts),
        )


def among(outer: OuterValues) -> list[float]:
    """The values at either end that are codes."""
    # Through text, so that -99.9 in single precision is -99.9.
    values = outer.values.astype(str).astype(float)
    found = _large_codes(values)
    if values.size >= MIN_DISTINCT_VALUES + MOST_CODES:
        counts = np.where(values == 0, np.inf, outer.counts)
        returns = (outer.last - outer.first >= SAME_EVENT) | (values == 0)
        for side in slice(None), slice(None, None, -1):
            columns = values[side], counts[side], returns[side]
            apart = [rank for rank in range(MOST_CODES) if _is_code(rank, *columns)]
            found += values[side][: max(apart, default=-1) + 1].tolist()
    return sorted(set(found))


def _large_codes(values: np.ndarray) -> list[float]:
    """Those such as -9999, further from all else than that is wide, however few the values."""
    large = np.array([abs(value) >= 999 and _looks_like_code(value) for value in values], bool)
    rest = values[~large]
    return [
        value
        for value in values[large].tolist()
        if not rest.size or np.abs(rest - value).min() > np.ptp(rest)
    ]


def _is_code(rank: int, values: np.ndarray, counts: np.ndarray, returns: np.ndarray) -> bool:
    """Judge one value, in columns that run from its end of the data to the other."""
    value = values[rank]
    inner = values[rank + 1 : -MOST_CODES]
    gap = abs(value - inner[0])
    width = abs(inner[0] - inner[-1])
    tail = abs(inner[0] - inner[:TAIL][-1])
    if abs(value) < 9 and gap < 100:
        return False  # a dry day, a trace or a frozen sea; but 0 is no temperature in kelvins
    far = gap > 5 * tail
    rarest = counts[rank + 1 : rank + 4].min()
    wrong_sign = value < 0 and inner.min() >= value / 100
    # Where each extreme comes several times, as in a resampled record, a tie is no evidence,
    # unless the data plainly end before it.
    ended = wrong_sign or (far and tail < width / 2)
    recurs = returns[rank] and counts[rank] >= 3 * (1 if ended else rarest)
    if not _looks_like_code(value):
        return bool(gap > 1000 * width or (recurs and (gap > width or (wrong_sign and far))))
    if not recurs:
        return bool(far and (wrong_sign or gap > width / 2))
    # Data that thin out and stop are not held back by a limit, so a small gap is enough.
    thinned = rarest <= 2 and gap > tail / 4
    return bool(wrong_sign or gap > width or ((far or thinned) and gap > width / 6))


def _looks_like_code(value: float) -> bool:
    """Whether a number is written as people write codes.

    >>> [_looks_like_code(value) for value in (99.99, -9, -8888, 327.67, 255, 100, 98.7)]
    [True, True, True, True, True, False, False]
    """
    digits = f"{abs(value):.6e}".partition("e")[0].replace(".", "").rstrip("0")
    return value in (-9, -128, -127, 254, 255) or bool(DIGITS.fullmatch(digits))
