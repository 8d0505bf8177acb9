"""Whether a variable's values are the amounts of their steps, and how they become so.

The setting `accumulation` decides. Without it, totals that restart at the same hours every day are
differenced (see `deaccumulate`), and what else is plainly no amount is refused.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import dask.array
import dask.graph_manipulation
import numpy as np
import xarray as xr

from xlift.data.cf import kinds, units
from xlift.data.geometry.space import Array
from xlift.data.time import deaccumulate, steps
from xlift.data.time.dates import DAY
from xlift.data.values import after, checked
from xlift.errors import XliftError, code_of, kept, note, warn
from xlift.settings.reading import RecordOptions

STEP, RUNNING = "step", "running"  # values of the setting; any other is a window, such as 1h
HOUR = 3600
MAX_SAMPLE_VALUES = 2**18
MIN_SAMPLE_CELLS, MAX_SAMPLE_CELLS = 16, 256


def accumulates(name: str, attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable is known to be precipitation, or another sum over time."""
    return kinds.variable_kind(name, attrs) == "precipitation" or steps.method(name, attrs) == "sum"


def stated(name: str, attrs: Mapping[Any, Any], settings: RecordOptions) -> str | None:
    """What the setting says of a variable, unless that has been applied to it already.

    A value that names no variable does not reach a temperature or a wind.
    """
    if not settings.accumulation or is_settled(attrs):
        return None
    suits = accumulates(name, attrs) or kinds.variable_kind(name, attrs) == kinds.UNKNOWN
    return settings.of_variable("accumulation", name, unnamed=suits)


def is_settled(attrs: Mapping[Any, Any]) -> bool:
    """Whether the setting has been applied, as by `open_data`. It must not be applied twice."""
    return _has_remark(attrs, "accumulation")


def stamped(array: xr.DataArray, time: str, settings: RecordOptions) -> xr.DataArray:
    """With a sub-daily step that ends at midnight stamped on the day that it closes."""
    how = stated(str(array.name or "values"), array.attrs, settings)
    has_bounds = steps.WINDOW in array.attrs
    return steps.by_custom(array, time, ending=how not in (None, STEP) and not has_bounds)


def as_amounts(
    array: xr.DataArray, dim: Any, seconds: np.ndarray, settings: RecordOptions
) -> tuple[xr.DataArray, bool]:
    """An array in order of time with the setting applied, and whether that made it amounts."""
    name = str(array.name or "values")
    array = array.copy(deep=False)
    attrs = array.attrs
    window = attrs.pop(steps.WINDOW, None)
    how = stated(name, attrs, settings)
    if seconds.size < 2 or is_settled(attrs):
        return array, is_settled(attrs) and not units.is_rate(attrs)
    # Steps that end at midnight are stamped a second early.
    minutes = (seconds + 30) // 60
    step = 60 * int(np.median(np.diff(minutes)))
    if how is None or not step:
        _check_window(name, attrs, window, step, seconds)
        return array, False
    if how == STEP:
        note(attrs, "accumulation", f"Each value of {name} is the amount of its own step.")
        return array, not units.is_rate(attrs)
    axis = array.get_axis_num(dim)
    # Checked first, since a difference or a factor disguises a fill value.
    values = checked(array.data, name, axis)
    if how == RUNNING:
        return array.copy(deep=False, data=_differenced(values, axis, minutes, name, attrs)), True
    factors = _window_factors(name, attrs, round(float(how[:-1]) * HOUR), step, seconds)
    factors = factors.astype(values.dtype).reshape([-1 if d == dim else 1 for d in array.dims])
    values = np.where(factors == 0, 0, values * factors).astype(values.dtype)
    return array.copy(deep=False, data=values), not units.is_rate(attrs)


def of_forecasts(totals: Array, leads: np.ndarray, name: str, attrs: dict[Any, Any]) -> Array:
    """The amounts of forecasts (start, lead, ...), whose totals run from their start."""
    totals = checked(totals, name)
    starts_at_first = leads.size == 1 or 0 < leads[0] <= leads[1] - leads[0]
    first = totals[:, :1] if starts_at_first else np.full_like(totals[:, :1], np.nan)
    amounts = np.concatenate([first, totals[:, 1:] - totals[:, :-1]], axis=1)
    if kinds.variable_kind(name, attrs) == "precipitation":
        amounts = np.maximum(amounts, 0)  # packing makes a total fall a little
    note(attrs, "accumulation", f"The totals of {name} since each start become each step's amount.")
    sample = _sample(totals, 1)
    return _unless(amounts, _require_totals, sample, name)


def require_amounts(values: Array, axis: int, name: str, attrs: Mapping[Any, Any]) -> Array:
    """The same daily values. Running totals are refused when they are read."""
    # A gauge's column is often named for its station, and has only its unit to tell what it is.
    is_depth = any(units.factor(attrs, unit) for unit in ("m", "kg m-2"))
    if not (is_depth or accumulates(name, attrs)) or is_settled(attrs):
        return values
    return _unless(values, _require_amounts, _sample(values, axis), name)


def require_daily_restarts(
    days: Array, values: Array, axis: int, states: Array, name: str
) -> Array:
    """Days made of sub-daily values. Totals that `states` does not describe are refused."""
    return _unless(days, _require_states, _sample(values, axis), name, states)


def _unless(result: Array, check: Callable[..., None], sample: Array, *arguments: Any) -> Array:
    """A result, once a check has passed a sample. If it is lazy, so is the check."""
    if not hasattr(result, "dask"):
        check(sample, *arguments)
        return result
    # As arrays throughout: a delayed call would get a graph of its own, and read the files again.
    cells = tuple(range(sample.ndim))
    indexed = [
        item for each in arguments for item in (each, (-1,) if hasattr(each, "dask") else None)
    ]
    verdict = dask.array.blockwise(
        _passed, (), check, None, sample, cells, *indexed,
        concatenate=True, align_arrays=False, meta=np.empty((), bool),
    )  # fmt: skip
    return after(result, verdict.reshape((1,) * result.ndim))


def _passed(check: Callable[..., None], *arguments: Any) -> np.ndarray:
    check(*arguments)
    return np.ones((), bool)


def _sample(values: Array, axis: int) -> Array:
    """The whole series of some evenly spaced cells, with time first."""
    values = np.moveaxis(values, axis, 0)
    room = np.clip(MAX_SAMPLE_VALUES // len(values), MIN_SAMPLE_CELLS, MAX_SAMPLE_CELLS)
    strides = [1] * values.ndim
    for left, other in enumerate(np.argsort(values.shape[1:]) + 1):
        size = values.shape[other]
        stride = math.ceil(size / max(1, room ** (1 / (values.ndim - 1 - left))))
        while math.gcd(stride, size) > 1:  # or the cells of a flat grid might lie in one column
            stride += 1
        strides[other] = stride
        room /= math.ceil(size / stride)
    return values[tuple(slice((stride - 1) // 2, None, stride) for stride in strides)]


def _require_amounts(sample: np.ndarray, name: str) -> None:
    if deaccumulate.look_like_totals(sample):
        raise _not_amounts(name)


def _require_states(sample: np.ndarray, name: str, states: np.ndarray) -> None:
    if not states.any():
        _require_amounts(sample, name)
    elif not deaccumulate.follow_states(sample, states):
        raise _not_amounts(name)


def _require_totals(sample: np.ndarray, name: str) -> None:
    if deaccumulate.look_like_amounts(sample):
        raise XliftError(
            f"accumulation says that {name} is a running total, but it falls as steadily as it "
            f"rises, in some or all of the record. Leave the setting out, or name the variables "
            "that it is for, as in accumulation='tp=running'."
        )


def _not_amounts(name: str) -> XliftError:
    return XliftError(
        f"{name} looks like a running total, in some or all of the record: it rises step after "
        "step, and falls only to start again. Give accumulation='running' to take each step's "
        "increase, or accumulation='step' if each value is the amount of its own step."
    )


def _differenced(
    totals: Array, axis: int, minutes: np.ndarray, name: str, attrs: dict[Any, Any]
) -> Array:
    note(
        attrs,
        "accumulation",
        f"The running totals of {name} become each step's amount. A total that falls has started "
        "again, and the step after a gap is missing.",
    )
    signed = kinds.variable_kind(name, attrs) != "precipitation"
    lazy = hasattr(totals, "dask")
    # From a reading of its own: every chunk waits for the restarts, and would wait in memory.
    sample = _sample(dask.graph_manipulation.clone(totals) if lazy else totals, axis)
    shape = [-1 if other == axis else 1 for other in range(totals.ndim)]
    if not lazy:
        states = _checked_states(sample, minutes, signed, name).reshape(shape)
        return deaccumulate.increases(totals, _previous(totals, axis), states, signed)
    task = dask.delayed(_checked_states)(sample, minutes, signed, name)
    states = dask.array.from_delayed(task, minutes.shape, np.int8)
    states = states.rechunk((totals.chunks[axis],)).reshape(shape)
    previous = _previous(totals, axis).rechunk(totals.chunks)
    return dask.array.map_blocks(
        deaccumulate.increases, totals, previous, states, signed, meta=totals._meta
    )


def _checked_states(sample: np.ndarray, minutes: np.ndarray, signed: bool, name: str) -> np.ndarray:
    _require_totals(sample, name)
    return deaccumulate.states_of_totals(sample, minutes, signed)


def _previous(values: Array, axis: int) -> Array:
    """The value of the step before; NaN for the first."""
    earlier = np.moveaxis(values, axis, 0)
    shifted = np.concatenate([np.full_like(earlier[:1], np.nan), earlier[:-1]])
    return np.moveaxis(shifted, 0, axis)


def _window_factors(
    name: str, attrs: dict[Any, Any], window: int, step: int, seconds: np.ndarray
) -> np.ndarray:
    """What each value counts for in its day, if it is the amount of the last `window` seconds."""
    covers = f"Each value of {name} covers {_hours(window)}"
    if window == step or units.is_rate(attrs):
        note(attrs, "accumulation", f"{covers}, and is taken as it is.")
        return np.ones(seconds.size)
    if window < step:
        warn(
            attrs,
            "accumulation",
            f"{covers} of every {step / HOUR:g}, and is scaled up to its whole step. Means are "
            "then right, and extremes too high. For true days, give every step.",
        )
        return np.full(seconds.size, step / window)
    if window % step or DAY % window or not ((seconds + 30) % DAY < 60).any():
        raise XliftError(
            f"{covers}, by accumulation, and no set of its steps of {_hours(step)} then makes up a "
            "day. Give values that cover a day or less, with one that ends at midnight."
        )
    note(attrs, "accumulation", f"{covers}, so only those that follow on without overlap count.")
    # A window ends at its stamp, so the last one of a day is stamped at the next midnight.
    return ((seconds + 30) // 60 * 60 % window == 0).astype(float)


def _check_window(
    name: str, attrs: dict[Any, Any], window: float | None, step: int, seconds: np.ndarray
) -> None:
    """Speak up where the values may not cover the time from one step to the next."""
    if not 0 < step <= DAY or not accumulates(name, attrs) or units.is_rate(attrs):
        return
    if steps.method(name, attrs) in ("maximum", "minimum"):
        return
    if window and not 0.51 < window / step < 1.9:
        raise XliftError(
            f"By its time bounds, each value of {name} covers {_hours(window)}, and there is one "
            f"every {_hours(step)}. Give accumulation='{window / HOUR:g}h' to make days of them "
            "all the same, or accumulation='step' if the bounds are wrong."
        )
    if window or step <= HOUR or not steps.is_ecmwf_sum(name, attrs):
        return
    if _has_remark(attrs, "sub-daily") or _has_remark(attrs, "partial-steps"):
        return  # these are days that xlift has made, or has spoken of
    message = (
        f"{name} has a value every {_hours(step)}, taken to cover all that time. In ERA5, each "
        "covers one hour: for that, give every hour, or accumulation='1h'. For its ensemble, "
        "ERA5-Land and daily sums, all is well; accumulation='step' or 'running' says so."
    )
    if step < DAY or ("GRIB_stepType" in attrs and (seconds % DAY).any()):
        warn(attrs, "partial-steps", message)
    elif "GRIB_stepType" in attrs:
        note(attrs, "partial-steps", message)


def _hours(seconds: float) -> str:
    return "1 hour" if seconds == HOUR else f"{seconds / HOUR:g} hours"


def _has_remark(attrs: Mapping[Any, Any], code: str) -> bool:
    return code in map(code_of, (*kept(attrs, "notes"), *kept(attrs, "warnings")))
