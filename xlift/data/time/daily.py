"""Puts a record's time steps in order, one to a day."""

import math
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xlift.data.cf import kinds, units
from xlift.data.time import accumulation, dates, deaccumulate, steps, yearly
from xlift.data.time.dates import DAY
from xlift.data.values import checked
from xlift.errors import XliftError, note
from xlift.settings.reading import RecordOptions

MIN_STEP_COVERAGE = 0.8  # the share of its steps that a day needs; a sum needs them all
MIN_STEPS_TO_JUDGE = 12  # fewer steps than this may be any handful of days
MAX_CHUNK_VALUES = 2**23
RULES = {"max": "maximum", "min": "minimum", "mean": "mean", "sum": "sum"}


def to_daily(
    array: xr.DataArray, coordinate: str, settings: RecordOptions, *, any_days: bool = False
) -> xr.DataArray:
    """An array in order of time, with one step a day. Lazy data stay lazy.

    Monthly and other coarse data are refused, unless `any_days` says that the steps are days
    picked from a record. Yearly steps, and coarse ones along `settings.dim`, are only sorted.
    """
    array = accumulation.stamped(array, coordinate, settings)
    given = array[coordinate].variable
    time = dates.decoded(given, coordinate)
    dim = given.dims[0]
    if time is not given:
        array = array.assign_coords({coordinate: time})
    if not time.size:
        return array
    seconds, calendar = dates.to_seconds(time.values)
    if (np.diff(seconds) < 0).any():
        order = np.argsort(seconds, kind="stable")
        array = array.isel({dim: order})
        seconds = seconds[order]
    days, counts = np.unique(seconds // DAY, return_counts=True)

    repeated = seconds[1:][np.diff(seconds) == 0]
    if not repeated.size and np.median(counts) < 2:
        repeated = days[counts > 1] * DAY  # a daily record with a day stamped twice
    if repeated.size:
        raise XliftError(
            f"{coordinate} repeats {dates.spelled(repeated[0], calendar)} ({repeated.size:,} "
            "repeats in all). Keep one step of each, as drop_duplicates does; or, to pool an "
            "ensemble's members, give them a dimension of their own, named member."
        )
    if are_coarse(days):
        if any_days or settings.dim == dim or yearly.are_years(days):
            if counts.max() == 1:
                array = array.copy(deep=False)
                array.attrs.pop(steps.WINDOW, None)
                return array
        else:
            gap = np.median(np.diff(days))
            raise dates.not_daily(str(dim), f"has a step about every {gap:.0f} days")
    if not any_days:
        array = array.copy(deep=False)
        steps.check_outlying_days(days, calendar, coordinate, array.attrs)
    array, amounts = accumulation.as_amounts(array, dim, seconds, settings)
    if counts.max() == 1:
        return array
    labels = xr.Variable(dim, dates.from_seconds(days * DAY, calendar), time.attrs)
    daily = _reduced(array, coordinate, seconds, counts, settings, amounts)
    daily = daily.assign_coords({coordinate: labels})
    # The midnight that opens a record closes a day that is not in it.
    outside = (counts == 1) & (seconds[np.cumsum(counts) - 1] % DAY == DAY - 1)
    return daily.isel({dim: ~outside}) if outside.any() else daily


def are_coarse(days: np.ndarray) -> bool:
    """Whether distinct days, in rising order, hardly ever follow one another."""
    return days.size >= MIN_STEPS_TO_JUDGE and bool(np.mean(np.diff(days) == 1) < 0.05)


def suits(rule: str, name: str, attrs: dict[Any, Any]) -> bool:
    """Whether a rule keeps a variable's meaning: amounts are summed, and nothing else is."""
    if kinds.is_amount(name, attrs) or steps.method(name, attrs) == "sum":
        return rule == "sum"
    return rule != "sum" or kinds.variable_kind(name, attrs) == kinds.UNKNOWN


def _rule(name: str, attrs: dict[str, Any], made: str | None, tail: str) -> str:
    """How steps become a day, given how each was made."""
    if made in ("maximum", "minimum"):
        return made[:3]
    if kinds.variable_kind(name, attrs) == "precipitation":
        return "mean" if units.is_rate(attrs) else "sum"  # either way, the unit stays true
    if tail == "both" and made != "sum":
        raise XliftError(
            f"{name} has several steps a day, and tail='both' does not say how they become one "
            f"value. Give daily='mean', 'max', 'min' or 'sum'. For a companion, name it, as in "
            f"daily='{name}=mean'."
        )
    return "sum" if made == "sum" else "max" if tail == "upper" else "min"


def _reduced(
    array: xr.DataArray,
    time: str,
    seconds: np.ndarray,
    counts: np.ndarray,
    settings: RecordOptions,
    amounts: bool,
) -> xr.DataArray:
    name = str(array.name or "values")
    attrs = dict(array.attrs)
    [dim] = array[time].dims
    made = steps.method(name, attrs, str(dim))
    rule = settings.of_variable("daily", name)
    rule = rule or ("sum" if amounts else _rule(name, attrs, made, settings.tail))
    usual = int(np.median(np.repeat(counts, counts)))
    needed = usual if rule == "sum" else math.ceil(MIN_STEP_COVERAGE * usual - 1e-9)
    axis = array.get_axis_num(dim)
    # Checked first, since a maximum hides -9999 and a mean disguises it.
    values = checked(array.data, name, axis)
    short = int((counts < needed).sum())
    note(
        attrs,
        "sub-daily",
        f"The data have {usual} steps a day, and each day takes their {RULES[rule]}; the setting "
        f"daily chooses the rule. A day with fewer than {needed} values is missing"
        + (f": {short:,} of {counts.size:,} days have too few steps." if short else "."),
    )
    states = None
    if (made == "sum" or kinds.is_amount(name, attrs)) and not accumulation.is_settled(attrs):
        states = deaccumulate.states(values, axis, seconds)
        note(
            attrs,
            "running-totals",
            "If the steps prove to be running totals, each first becomes its own amount.",
        )
    if array.chunks:
        daily = _reduce_chunks(values, counts, states, axis, rule, needed)
    else:
        running = () if states is None else (values.take([0], axis), states)
        daily = _reduce_block(values, counts, *running, how=(axis, rule, needed))
    if states is not None:
        daily = accumulation.require_daily_restarts(daily, values, axis, states, name)
    return xr.DataArray(
        daily,
        {name: c.variable for name, c in array.coords.items() if dim not in c.dims},
        array.dims,
        array.name,
        attrs,
    ).assign_attrs({k: array.encoding[k] for k in ["grid_mapping"] if k in array.encoding})


def _reduce(values: Any, counts: np.ndarray, axis: int, rule: str, needed: int) -> np.ndarray:
    """Reduce runs of `counts` steps along an axis."""
    starts = np.cumsum(counts) - counts
    known = ~np.isnan(values)
    if known.all():
        present = counts.reshape([-1 if other == axis else 1 for other in range(values.ndim)])
    else:
        present = np.add.reduceat(known, starts, axis, dtype=np.int32)
    if rule in ("max", "min"):
        daily = (np.fmax if rule == "max" else np.fmin).reduceat(values, starts, axis)
    else:
        daily = np.add.reduceat(np.where(known, values, 0), starts, axis, dtype=float)
        daily /= np.maximum(present, 1) if rule == "mean" else 1
    return np.where(present >= needed, daily, np.nan).astype(values.dtype)


def _reduce_chunks(
    values: Any, counts: np.ndarray, states: Any, axis: int, rule: str, needed: int
) -> Any:
    """The same, once the edge of each chunk has moved to the end of its day."""
    ends = np.cumsum(counts)
    last_days = np.unique(np.searchsorted(ends, np.cumsum(values.chunks[axis])))
    lengths = tuple(np.diff(ends[last_days], prepend=0).tolist())
    chunks: dict[int, Any] = {axis: lengths}
    if max(lengths) * math.prod(values.chunksize) / values.chunksize[axis] > MAX_CHUNK_VALUES:
        chunks = dict.fromkeys(range(values.ndim), "auto") | chunks
    values = values.rechunk(chunks, block_size_limit=MAX_CHUNK_VALUES * 4)
    days = list(values.chunks)
    days[axis] = tuple(np.diff(last_days, prepend=-1).tolist())
    # Each task gets its own days' counts, as a chunk of a second array.
    shape = [-1 if i == axis else 1 for i in range(values.ndim)]
    steps_per_day = dask.array.from_array(counts, (days[axis],)).reshape(shape)
    running = []
    if states is not None:
        # The last step of the chunk before; the first chunk has none, and never looks at it.
        lasts = values.map_blocks(
            np.take, [-1], axis, chunks=_with(values.chunks, axis, 1), meta=values._meta
        )
        before = lasts.blocks[(slice(None),) * axis + ([0, *range(len(lengths) - 1)],)]
        running = [before, states.rechunk((lengths,)).reshape(shape)]
    how = axis, rule, needed
    return dask.array.map_blocks(
        _reduce_block, values, steps_per_day, *running, how=how, chunks=days, meta=values._meta
    )


def _with(chunks: tuple[Any, ...], axis: int, size: int) -> tuple[Any, ...]:
    return (*chunks[:axis], (size,) * len(chunks[axis]), *chunks[axis + 1 :])


def _reduce_block(
    values: np.ndarray, counts: np.ndarray, *running: np.ndarray, how: tuple[int, str, int]
) -> np.ndarray:
    own = deaccumulate.amounts(values, running[0], running[1], how[0]) if running else values
    return _reduce(own, counts.ravel(), *how).astype(values.dtype, copy=False)
