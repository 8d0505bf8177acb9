"""Lays forecasts, which come by start and lead, along the dates that they are valid for.

Forecasts that do not overlap follow one another in one series. Those that overlap go to different
series, which become members, each with missing values where it has no forecast.
"""

import re
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xlift.data.cf import units
from xlift.data.dask.labels import read
from xlift.data.members import recognition
from xlift.data.time import accumulation, dates
from xlift.data.time.dates import DAY
from xlift.errors import XliftError, note
from xlift.settings.reading import RecordOptions

STARTS = ("init", "init_time", "initial_time", "start", "start_date", "reftime", "reference_time",
          "forecast_reference_time")  # fmt: skip
LEAD = re.compile(r"lead(_?time)?(_\w+)?|forecast_(period|hour)|prediction_timedelta")
MIN_GAP = 2 * DAY  # between two forecasts of a series, so that no episode joins them

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


@dataclass(frozen=True)
class Forecasts:
    """The names of the coordinates of some forecasts."""

    start: str  # along a dimension, or scalar
    lead: str
    dated: bool  # whether there is one start, and another coordinate dates its leads


def find(array: xr.DataArray) -> Forecasts | None:
    """The start and the lead, if an array has a dimension of leads."""
    lead = next(
        (n for n, c in array.coords.variables.items() if c.ndim == 1 and is_lead(n, c)), None
    )
    if lead is None and any(_is_start(n, c) for n, c in array.coords.variables.items() if c.ndim):
        lead = next((dim for dim in array.indexes if dates.is_duration(array[dim])), None)
    if lead is None:
        return None
    times = {name: c for name, c in array.coords.items() if c.ndim < 2 and dates.tells_time(c)}
    along = [name for name, c in times.items() if c.dims == array[lead].dims]
    starts = [name for name, c in times.items() if name not in along and _is_start(name, c)]
    if not starts and not along:
        starts = [name for name, c in times.items() if c.ndim and name != "valid_time"]
    if not starts or (along and array[starts[0]].ndim):
        return None
    return Forecasts(str(starts[0]), str(lead), bool(along))


def at_valid_time(data: Labelled) -> Labelled:
    """Forecasts of one lead, dated by the time that they are valid for, and not by their start."""
    lead = next((n for n, c in data.coords.variables.items() if not c.ndim and is_lead(n, c)), None)
    if lead is None:
        return data
    times = {name: c for name, c in data.coords.items() if c.ndim < 2 and dates.tells_time(c)}
    indexed = [name for name in times if name in data.dims]
    start = next((name for name in indexed or times if _is_start(name, times[name])), None)
    if start is None or not times[start].size or not (offset := _lead_seconds(data[lead])).any():
        return data
    stamps = dates.decoded(times[start].variable, str(start))
    seconds, calendar = dates.to_seconds(stamps.values.ravel())
    valid = dates.from_seconds(seconds + offset, calendar).reshape(stamps.shape)
    labels = xr.Variable(stamps.dims, valid, {"standard_name": "time"})
    return data.drop_vars([lead]).assign_coords({start: labels})


def as_members(
    array: xr.DataArray, settings: RecordOptions, min_lead: float | None = None
) -> xr.DataArray:
    """Forecasts along `time`, without the leads under `min_lead` days. Other data are unchanged."""
    found = find(array)
    if found is None or (found.dated and min_lead is None) or settings.dim:
        return array
    name = str(array.name or "values")
    if not array[found.start].ndim:
        array = array.expand_dims(found.start)
    dims = (*array[found.start].dims, *array[found.lead].dims)
    stamps = dates.decoded(array[found.start].variable, found.start)
    starts, calendar = dates.to_seconds(stamps.values)
    leads = _lead_seconds(array[found.lead])
    for coordinate, seconds in (found.start, starts), (found.lead, leads):
        if np.unique(seconds).size < seconds.size:
            raise XliftError(f"{coordinate} repeats values. Keep one of each forecast.")
    member = recognition.find(array, settings.member, dims)

    if (np.diff(leads) < 0).any():
        array = array.isel({dims[1]: np.argsort(leads)})
        leads = np.sort(leads)
    array = array.transpose(*dims, ...)
    values = array.data.astype(np.result_type(array.dtype, np.float32), copy=False)
    attrs = dict(array.attrs)
    if accumulation.stated(name, attrs, settings) == accumulation.RUNNING:
        values = accumulation.of_forecasts(values, leads, name, attrs)
    first = int(np.searchsorted(leads, (min_lead or 0) * DAY)) if min_lead else 0
    if first == leads.size:
        raise XliftError(
            f"min_lead leaves nothing: the longest lead is {leads[-1] / DAY:g} days. Give less."
        )
    valid = starts[:, None] + leads[first:]
    if np.unique(valid % DAY).size > 1 and np.diff(leads).min(initial=DAY) >= DAY:
        valid -= valid % DAY  # daily forecasts that start at different hours

    series = _series(valid)
    times = np.unique(valid)
    parts = _along_time(values[:, first:], np.searchsorted(times, valid), series)
    note(
        attrs,
        "forecasts-dated",
        f"The forecasts from {starts.size:,} starts along {found.start} are dated by start plus "
        f"{found.lead}, from a lead of {leads[first] / DAY:g} days; min_lead leaves out the first."
        + (f" They overlap, and so make {len(parts):,} series of each member." * (len(parts) > 1)),
    )
    coords = {n: c.variable for n, c in array.coords.items() if not set(c.dims) & set(dims)}
    coords["time"] = xr.Variable("time", dates.from_seconds(times, calendar))
    attrs |= {key: array.encoding[key] for key in ["grid_mapping"] if key in array.encoding}
    each = [
        xr.DataArray(part, coords, ("time", *array.dims[2:]), array.name, attrs) for part in parts
    ]
    firsts = [dates.spelled(starts[series == n].min(), calendar) for n in range(len(each))]
    return _joined(each, firsts, member) if each[1:] else each[0]


def series_of(first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Number the fewest series that can hold some periods, given in seconds, without overlaps.

    >>> series_of(np.array([0, 5, 20]) * DAY, np.array([9, 14, 29]) * DAY).tolist()
    [0, 1, 0]
    """
    series = np.empty(first.size, int)
    ends: list[int] = []
    for index in np.argsort(first, kind="stable"):
        free = (number for number, end in enumerate(ends) if first[index] >= end + MIN_GAP)
        series[index] = number = next(free, len(ends))
        ends[number : number + 1] = [last[index]]
    return series


def _series(valid: np.ndarray) -> np.ndarray:
    """The series of each start. Forecasts that share no time, as in a reanalysis, are one."""
    if np.unique(valid).size == valid.size:
        return np.zeros(len(valid), int)
    if np.ptp(valid[0]) < DAY and valid.shape[1] > 1:
        raise XliftError(
            "The forecasts overlap, and none covers a day. Keep the leads that follow on from one "
            "start to the next, with min_lead or by selecting them in xarray."
        )
    return series_of(valid[:, 0], valid[:, -1])


def _along_time(values: Any, positions: np.ndarray, series: np.ndarray) -> list[Any]:
    """Values (start, lead, ...) as (time, ...) for each series, given each one's place in time."""
    if hasattr(values, "dask"):
        values = values.rechunk({1: -1})  # so that each chunk reshapes alone
    flat = values.reshape(positions.size, *values.shape[2:])
    padded = np.concatenate([flat, np.full_like(flat[:1], np.nan)])
    rows = np.arange(positions.size).reshape(positions.shape)
    parts = []
    for number in range(series.max() + 1):
        index = np.full(positions.max() + 1, positions.size)
        index[positions[series == number]] = rows[series == number]
        parts.append(padded[index])
    return parts


def _joined(each: list[xr.DataArray], firsts: list[str], member: str | None) -> xr.DataArray:
    """Series as members, labelled by any member that they had and by their first start."""
    labels = [f"from {first}" for first in firsts]
    if member:
        own = recognition.Members.of(each[0], member, "time")
        labels = [f"{own.spelled(index)} {label}" for label in labels for index in range(own.size)]
        each = [part.drop_vars(list(own.coords)) for part in each]
    else:
        lone = [name for name, c in each[0].coords.items() if recognition.is_label(name, c)]
        each = [part.squeeze([d for d in lone if d in part.dims]).drop_vars(lone) for part in each]
    dim = member or "member"
    joined = xr.concat(each, dim, coords="minimal", compat="override", join="override")
    return joined.assign_coords({dim: (dim, np.array(labels, object), recognition.MARK)})


def _is_start(name: object, coordinate: xr.DataArray | xr.Variable) -> bool:
    standard = str(coordinate.attrs.get("standard_name"))
    return standard == "forecast_reference_time" or str(name).lower() in STARTS


def is_lead(name: object, coordinate: xr.DataArray | xr.Variable) -> bool:
    """Whether a coordinate is a forecast's lead, by its standard name or by its own."""
    if str(coordinate.attrs.get("standard_name")) == "forecast_period":
        return True
    named = LEAD.fullmatch(str(name).lower()) and not dates.tells_time(coordinate)
    return bool(named) or (name == "step" and dates.is_duration(coordinate))


def _lead_seconds(lead: xr.DataArray) -> np.ndarray:
    values = np.ravel(read(lead.variable))
    if values.dtype.kind == "m":
        seconds = values / np.timedelta64(1, "s")
    else:
        step = dates.step_of(lead)
        if step in dates.LONGER:
            raise XliftError(f"{lead.name} counts {step}s. Give daily or sub-daily forecasts.")
        length = (dates.SECONDS | {"day": DAY}).get(step) or units.factor(lead.attrs, "s")
        if not length or values.dtype.kind not in "fiu":
            raise XliftError(
                f"{lead.name} does not say how long its leads are. Give it numbers, and a units "
                "attribute such as days or hours."
            )
        seconds = values.astype(float) * length
    if not np.isfinite(seconds).all():
        raise XliftError(f"{lead.name} has missing values. Drop those leads.")
    return np.rint(seconds).astype(np.int64)
