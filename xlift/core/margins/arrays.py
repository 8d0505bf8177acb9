"""What a fit takes and what it returns."""

import enum
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

Arrays = dict[str, np.ndarray]  # each with the cell axis first

# These four are part of the stored format, and are compiled into the kernels that read it.
BULK_KNOTS = 40
TAIL_KNOTS = 15
# Within one piece of a spline, the slopes at the ends are held between these multiples of the mean
# slope. Otherwise a piece across a wide gap would be too flat to invert in floating point.
FLATTEST, STEEPEST = 0.02, 10.0

MIN_EXCESSES = 5
MIN_DAYS = 30  # or half as many, where the tail is wide, as for annual maxima
BATCH_VALUES = 500_000  # enough to hide Python's overhead, and few enough to stay in the cache

# Kernels declare their inputs read-only, since Dask and Zarr may hand over such arrays.
VECTOR = "Array(float64, 1, 'C', True)"
MATRIX = "Array(float64, 2, 'C', True)"
INDEX = "Array(int64, 1, 'C', True)"


class Status(enum.IntEnum):
    """Whether a cell was fitted, or why not."""

    FITTED = 0
    EMPTY = 1
    TOO_SHORT = 2
    CONSTANT = 3
    TIED = 4
    TOO_DRY = 5
    PAST_LIMIT = 6
    OUTSIDE_BOUNDS = 7
    SEASON_MISSING = 8


@dataclass(frozen=True)
class Options:
    """The choices behind a fit, with nothing left automatic. Levels are in the data's own sign."""

    sign: float = 1.0  # -1 for the lower tail
    tail_probability: float = 0.05
    estimator: str = "predictive"
    threshold: str = "empirical"
    shape_bounds: tuple[float, ...] = (-1.0, 5.0)
    shape_prior: tuple[float, ...] = (0.0, 0.2)
    cluster_gap: int = 3
    physical_limit: float | None = None
    dry_threshold: float | None = None  # None finds the cells that pile up at 0
    nonnegative: bool = False
    opposite: "Options | None" = None  # those of the other end, if it has a Pareto tail too

    @property
    def days_needed(self) -> int:
        fewest = MIN_DAYS // 2 if self.tail_probability >= 0.2 else MIN_DAYS
        return max(fewest, math.ceil(MIN_EXCESSES / self.tail_probability - 1e-9))


@dataclass(frozen=True, eq=False)
class Days:
    """When the columns of an array were observed."""

    number: np.ndarray  # differs by one from a day to the next
    season: np.ndarray  # the year, with a winter counted as one
    when: np.ndarray | None = None  # decimal years
    basis: np.ndarray | None = None  # (term, day): a constant, then harmonics and a covariate
    harmonics: int = 0

    @cached_property
    def months(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges of the runs of days within one month; and each run's month and season."""
        assert self.when is not None
        month, season = (self.when % 1 * 12).astype(np.int64), self.season - self.season.min()
        first = np.flatnonzero(np.diff(season * 12 + month, prepend=-1))
        return np.append(first, month.size), month[first], season[first]


def batches(n_cells: int, n_days: int) -> list[slice]:
    """Runs of cells that are small enough to work on at once."""
    step = max(1, BATCH_VALUES // max(1, n_days))
    return [slice(start, start + step) for start in range(0, n_cells, step)]


def but_one(alike: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """All cells but those that are alike, of which the first stays; and who stands for each.

    >>> but_one(np.array([False, True, True, False]))
    (array([0, 1, 3]), array([0, 1, 1, 2]))
    """
    return np.unique(np.where(alike, alike.argmax(), np.arange(alike.size)), return_inverse=True)


def of_filled(function: Callable[[np.ndarray], Arrays], values: np.ndarray) -> Arrays:
    """A function of (cell, day) values, in batches. Half a grid may be sea, which is done once."""
    some, places = but_one(np.isnan(np.fmax.reduce(values, axis=1)))
    parts = [function(values[some[rows]]) for rows in batches(some.size, values.shape[1])]
    return select(concatenate(parts), places)


def select(arrays: Arrays, cells: slice | np.ndarray) -> Arrays:
    return {name: array[cells] for name, array in arrays.items()}


def concatenate(parts: list[Arrays]) -> Arrays:
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def doubles(array: np.ndarray) -> np.ndarray:
    """An array as kernels take it."""
    if array.ndim == 2 and not array.flags.forc:
        array = array.copy("K")  # a compact array is transposed several times faster
    return np.ascontiguousarray(array, np.float64)
