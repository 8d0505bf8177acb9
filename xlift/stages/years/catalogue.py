"""The events of synthetic years, as an event set.

The years are gone through twice, a chunk at a time. The first pass keeps one number a day, from
which the windows are chosen. The second is lazy, and cuts the fields of those windows out.
"""

from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from xlift.core.years.windows import covered, window_starts
from xlift.data import catalogues, stacks
from xlift.data.catalogues import EVENT, LABELS_PER_YEAR, YEARS
from xlift.data.dask import computing
from xlift.data.geometry.space import Array, Space
from xlift.errors import XliftError, note, significant, warn
from xlift.settings import check, checks
from xlift.stages.years import sources, thresholds
from xlift.stages.years.area_means import with_companions
from xlift.stages.years.durations import is_unbroken

MUCH_LEFT_OUT = 0.02  # of the squared excess, on days between the windows
RESERVED = EVENT, "day", "year", "date", "frequency"


def catalogue(
    years: Any,
    variable: Hashable | None = None,
    *,
    duration: int = 1,
    threshold: Any = None,
) -> xr.Dataset:
    """Only `frequency` and the remarks depend on which other years the Dataset holds."""
    duration = check("duration", checks.whole(1, 366), duration)
    arrays = _fields(years, variable)
    labels = catalogues.year_labels(years).to_numpy()
    space = Space.of(arrays[0], [YEARS, "time"])
    n_days = arrays[0].sizes["time"]
    if duration > n_days:
        raise XliftError(f"duration is {duration} days, and these years have {n_days}. Shorten it.")
    if duration > 1 and not is_unbroken(years["time"]):
        raise XliftError("An event needs consecutive days, and these skip some. Keep one season.")
    for name in {*RESERVED} & {*space.dims, *space.coords, *(array.name for array in arrays)}:
        raise XliftError(f"A catalogue uses the name {name!r} itself. Rename it in the years.")

    is_main = arrays[0].name == years.attrs.get("variable")
    tail = years.attrs.get("tail", "upper") if is_main else "upper"
    levels = thresholds.chosen(years, arrays[0].name, space, tail, threshold)
    severity = _severity(arrays[0].data, space, levels, tail)
    starts = window_starts(severity, duration)
    year, day = np.nonzero(starts)

    events = xr.Dataset(coords=space.coords | stacks.day_coordinate(duration))
    for array in arrays:
        windows = _windows(array.data, starts, duration)
        if duration == 1:
            events[array.name] = (EVENT, *space.dims), windows[:, 0], array.attrs
        else:
            events[array.name] = (EVENT, "day", *space.dims), windows, array.attrs
    unit = str(years.attrs["synthetic"])
    about = {
        "long_name": f"frequency per {unit.removesuffix('s')}",
        "units": "year-1" if unit == "years" else "1",
    }
    events["frequency"] = EVENT, np.full(year.size, 1 / labels.size), about
    origins = years[[name for name in ("source_date", "source_member") if name in years]]
    (origins,) = computing.compute([origins])
    for name, origin in origins.data_vars.items():
        values = origin.transpose(YEARS, ...).values.reshape(starts.shape)
        events[name] = EVENT, values[year, day], origin.attrs
    about = {key: arrays[0].attrs[key] for key in ["units"] if key in arrays[0].attrs}
    about |= space.attrs | {"long_name": "level beyond which the cell makes an event"}
    for name, level in levels.items():
        events.coords[name] = space.dims, level.reshape(space.shape), about

    numbers = LABELS_PER_YEAR * labels[year].astype(np.int64) + day + 1
    events.coords[EVENT] = EVENT, numbers, {"long_name": "1000 · year + first day, from 1"}
    events.coords["year"] = EVENT, labels[year], {"long_name": f"{YEARS} that holds the event"}
    if "time" in years.dims:
        about = {"long_name": "first day of the event"}
        events.coords["date"] = EVENT, years["time"].values[day], about
    # All the years stay listed, since those without events count in every annual statistic.
    for name, coordinate in years.coords.items():
        if coordinate.dims == (YEARS,):
            events.coords[name] = coordinate.variable.compute()
    if (seasons := sources.source_seasons(origins)) is not None:
        events.coords[sources.NAME] = seasons

    attrs = years.attrs | {"variable": arrays[0].name, "tail": tail, "duration": duration}
    if len(arrays) == 1:
        attrs.pop("companions", None)
    _remark_on_left_out(attrs, severity, covered(starts, duration), levels, threshold is None)
    return events.assign_attrs(attrs)


def _fields(years: xr.Dataset, variable: Hashable | None) -> list[xr.DataArray]:
    """The variable and its companions, as (year, day, *space). A replicate has one day."""
    if not catalogues.is_synthetic(years) or catalogues.is_catalogue(years):
        raise XliftError(
            "A catalogue needs the whole Dataset that simulate_years returned, with its "
            "attributes. For the events of a record, call events."
        )
    catalogues.year_labels(years)
    if years[YEARS].dtype.kind not in "iu":
        raise XliftError(f"The labels of {YEARS} must be whole numbers, as simulate_years gives.")
    arrays = with_companions(years, variable)
    needed = [YEARS, "time"] if years.attrs["synthetic"] == "years" else [YEARS]
    if not set(needed) <= set(arrays[0].dims):
        raise XliftError(
            f"{arrays[0].name} must lie along {' and '.join(needed)}. Give the daily fields."
        )
    arrays = [array if "time" in array.dims else array.expand_dims("time") for array in arrays]
    order = arrays[0].transpose(YEARS, "time", ...).dims
    return [array.transpose(*order) for array in arrays]


def _severity(fields: Array, space: Space, levels: dict[str, np.ndarray], tail: str) -> np.ndarray:
    """The squared excess over the thresholds, summed over the cells, as (year, day)."""
    none = np.full(space.size, np.nan)
    low = levels[thresholds.NAME] if tail == "lower" else levels.get(thresholds.LOW_NAME, none)
    high = none if tail == "lower" else levels[thresholds.NAME]
    low, high = low.reshape(space.shape), high.reshape(space.shape)
    cell_axes = tuple(range(2, fields.ndim))
    if isinstance(fields, da.Array):
        bounds = (da.from_array(level, fields.chunks[2:]) for level in (low, high))
        chunks = *fields.chunks[:2], *((1,) * n for n in fields.numblocks[2:])
        parts = da.map_blocks(_squared_excess, fields, *bounds, chunks=chunks, dtype=float)
        (total,) = computing.compute([parts.sum(axis=cell_axes)])
    else:
        total = _squared_excess(fields, low, high).sum(axis=cell_axes)
    # Rounded, so that the order of the sum, which follows the chunks, decides nothing.
    return total.astype(np.float32)


def _squared_excess(fields: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For one chunk, whose cells' axes keep a length of 1. A NaN passes no threshold."""
    n_years, n_days = fields.shape[:2]
    total = np.zeros((n_years, n_days))
    for year, values in enumerate(fields.reshape(n_years, n_days, low.size)):
        for level, beyond in (low.ravel(), np.less), (high.ravel(), np.greater):
            if not np.isnan(level).all():
                day, cell = np.nonzero(beyond(values, level))
                total[year] += np.bincount(day, (values[day, cell] - level[cell]) ** 2, n_days)
    return total.reshape(n_years, n_days, *(1,) * low.ndim)


def _windows(fields: Array, starts: np.ndarray, duration: int) -> Array:
    """The fields of the events, as (event, day, *space)."""
    if not isinstance(fields, da.Array):
        return _cut(fields, starts, duration)
    if not starts.any():
        return np.empty((0, duration, *fields.shape[2:]), fields.dtype)
    fields = fields.rechunk({1: -1})
    first_years = np.cumsum([0, *fields.chunks[0][:-1]])
    counts = np.add.reduceat(starts.sum(axis=1), first_years)
    axes = list(range(fields.ndim))
    windows = da.blockwise(
        _cut, axes, fields, axes, da.from_array(starts, fields.chunks[:2]), axes[:2],
        duration, None,
        adjust_chunks={0: tuple(counts.tolist()), 1: duration},
        meta=np.empty((0,) * fields.ndim, fields.dtype), token="event-fields",
    )  # fmt: skip
    # Zarr wants even chunks.
    return windows.blocks[np.flatnonzero(counts)].rechunk({0: int(counts[counts > 0].mean())})


def _cut(fields: np.ndarray, starts: np.ndarray, duration: int) -> np.ndarray:
    year, day = np.nonzero(starts)
    return fields[year[:, None], day[:, None] + np.arange(duration)]


def _remark_on_left_out(
    attrs: dict[str, Any],
    severity: np.ndarray,
    inside: np.ndarray,
    levels: dict[str, np.ndarray],
    is_default: bool,
) -> None:
    values = np.concatenate(list(levels.values()))
    span = " to ".join(dict.fromkeys(map(significant, (np.nanmin(values), np.nanmax(values)))))
    origin = f", which it passes on {thresholds.CHANCE:.0%} of the days" if is_default else ""
    say = note if inside.any() else warn
    say(
        attrs,
        "event-threshold",
        f"The catalogue leaves out {1 - inside.mean():.0%} of the days. An event needs a cell "
        f"beyond its threshold, {span}{origin}. Damage that begins short of that is understated. "
        "To match it, call catalogue on the years with a threshold of your own.",
    )
    if (between := (severity > 0) & ~inside).any():
        share = severity[between].sum(dtype=float) / severity.sum(dtype=float)
        say = warn if share > MUCH_LEFT_OUT else note
        say(
            attrs,
            "extreme-days-left-out",
            f"Of the extreme days, {between[severity > 0].mean():.2%} fall "
            f"between the windows. They hold {share:.2%} of the squared excess "
            "over the threshold. For an aggregate loss that lacks none, give duration=1.",
        )
