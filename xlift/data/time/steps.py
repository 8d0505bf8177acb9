"""The day that a time step belongs to, and the steps that belong to no record."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xlift.data.cf import kinds
from xlift.data.dask.labels import read
from xlift.data.time import dates
from xlift.data.time.dates import DAY
from xlift.errors import XliftError, note, warn

YEAR = 365  # days
WINDOW = "xlift_window"  # an attribute, until days are made: the seconds that each step covers
MOVED = "Steps are dated by the day that their time bounds cover, not by their stamps."
ENDING = (
    "As in all of ECMWF's data, a step ends at its stamp, so that of 00:00 belongs to the day "
    "before."
)
ENDING_SUMS = "A sum ends at its stamp, so that of 00:00 belongs to the day before."
# Before 2024, ECMWF's NetCDF files said how a step was made only through the variable's name.
ECMWF_SUMS = {
    **dict.fromkeys(("tp", "cp", "lsp", "ro", "sro", "ssro", "pev"), "m"),
    **dict.fromkeys(("sf", "smlt", "e"), "m of water equivalent"),
    **dict.fromkeys(("ssrd", "strd", "ssr"), "J m**-2"),
}


def method(name: str, attrs: Mapping[Any, Any], time: str = "time") -> str | None:
    """How each step was made from the time that it covers, in the words of `cell_methods`."""
    text = re.sub(r"\(.*?\)", "", str(attrs.get("cell_methods", "")))
    for dims, how in re.findall(r"((?:\S+:\s*)+)(\w+)", text):
        if {"time", time} & set(dims.replace(":", " ").split()):
            return how.lower()
    return _ecmwf_method(name, attrs)


def is_ecmwf_sum(name: str, attrs: Mapping[Any, Any]) -> bool:
    return _ecmwf_method(name, attrs) == "sum"


def _ecmwf_method(name: str, attrs: Mapping[Any, Any]) -> str | None:
    if name in ECMWF_SUMS and attrs.get("units") == ECMWF_SUMS[name]:
        return "sum"
    if "since previous post-processing" in (long_name := str(attrs.get("long_name", ""))):
        return "minimum" if long_name.startswith("Minimum") else "maximum"
    known = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
    return known.get(str(attrs.get("GRIB_stepType")))


def by_bounds(dataset: xr.Dataset, name: Any) -> xr.Dataset:
    """The same, with each step of a field stamped on the day that holds most of its bounds."""
    variables = dataset.variables
    field = dataset.variables[name]
    for time, labels in dataset.coords.items():
        bounds = variables.get(str((labels.encoding | labels.attrs).get("bounds")))
        if bounds is None or not dates.tells_time(labels) or not labels.size:
            continue
        fits = bounds.size == 2 * labels.size and {*labels.dims} <= {*field.dims} & {*bounds.dims}
        if not fits or labels.ndim > 1 or method(str(name), field.attrs, str(time)) == "point":
            continue
        # Bounds share the units and the calendar of their coordinate.
        bounds = bounds.transpose(*labels.dims, ...)
        bounds = xr.Variable("edge", read(bounds).ravel(), labels.attrs | bounds.attrs)
        try:
            stamps = dates.decoded(labels.variable, str(time))
            seconds, calendar = dates.to_seconds(stamps.values.ravel())
            edges, own = dates.to_seconds(dates.decoded(bounds, str(time)).values)
        except XliftError:
            continue  # bad bounds are of no use, and bad stamps are refused later
        edges = np.sort(edges.reshape(-1, 2))
        dataset = _with_window(dataset, labels.dims, edges[:, 1] - edges[:, 0])
        moved = _within(seconds, edges)
        window = dataset.variables[name].attrs.get(WINDOW, 0)
        if seconds.size > 1 and DAY >= window > 1.9 * np.median(np.abs(np.diff(seconds))):
            moved = edges[:, 1] - (edges[:, 1] % DAY == 0)  # moving sums, each at its end
        if (own is None) == (calendar is None) and (moved != seconds).any():
            values = dates.from_seconds(moved, calendar).reshape(labels.shape)
            attrs = {key: value for key, value in stamps.attrs.items() if key != "bounds"}
            dataset = dataset.assign_coords({time: (labels.dims, values, attrs)}).copy()
            for array in dataset.data_vars.values():
                if set(labels.dims) <= set(array.dims):
                    note(array.attrs, "time-stamps", MOVED)
    return dataset


def _with_window(dataset: xr.Dataset, dims: tuple[Any, ...], lengths: np.ndarray) -> xr.Dataset:
    """With the time that each step covers in its variables' attributes, if all cover the same."""
    if lengths.min() <= 0 or np.ptp(lengths) > 60:
        return dataset
    dataset = dataset.copy()
    for name, array in dataset.data_vars.items():
        sums = method(str(name), array.attrs) == "sum" or kinds.is_amount(str(name), array.attrs)
        if sums and set(dims) <= set(array.dims):
            array.attrs[WINDOW] = 60 * round(lengths.mean() / 60)
    return dataset


def _within(seconds: np.ndarray, edges: np.ndarray) -> np.ndarray:
    start, end = edges.T
    usable = (start < end) & (end - start < 1.1 * DAY) & (np.abs(seconds - start) <= 2 * DAY)
    # From noon to noon, either day will do.
    middle = (start + end) // 2
    day = np.clip(seconds // DAY, (middle - 1) // DAY, middle // DAY)
    if (end - start < 0.9 * DAY)[usable].any():
        return np.where(usable, np.clip(seconds, day * DAY, (day + 1) * DAY - 1), seconds)
    return np.where(usable, day * DAY + seconds % DAY, seconds)


def by_custom(array: xr.DataArray, time: str, ending: bool = False) -> xr.DataArray:
    """The same for ECMWF's sums, means and extremes within a day, which come without bounds.

    `ending` says that the steps of any other variable end at their stamps too.
    """
    ecmwf = _ecmwf_method(str(array.name), array.attrs)
    if not (ecmwf or ending) or array[time].size < 2:
        return array
    stamps = dates.decoded(array[time].variable, time)
    seconds, calendar = dates.to_seconds(stamps.values)
    midnight = seconds % DAY == 0
    if not midnight.any() or np.median(np.diff(np.sort(seconds))) >= DAY:
        return array
    values = dates.from_seconds(seconds - midnight, calendar)
    array = array.assign_coords({time: (stamps.dims, values, stamps.attrs)})
    array.attrs = dict(array.attrs)
    note(array.attrs, "time-stamps", ENDING if ecmwf else ENDING_SUMS)
    return array


def check_outlying_days(
    days: np.ndarray, calendar: str | None, name: str, attrs: dict[Any, Any]
) -> None:
    """Speak up about a few days that lie years from all the others. `days` are in rising order."""
    parts = np.split(days, np.flatnonzero(np.diff(days) > 5 * YEAR) + 1)
    is_outlier = [part.size <= min(31, max(3, days.size // 100)) for part in parts]
    if not any(is_outlier) or all(is_outlier):
        return
    outliers, body = (
        np.concatenate(
            [part for part, outlier in zip(parts, is_outlier, strict=True) if outlier == kept]
        )
        for kept in (True, False)
    )
    if body.size < 5 * outliers.size:
        return
    distance = np.array([np.abs(body - day).min() for day in outliers])
    worst, first, last = (
        dates.spelled(day * DAY, calendar) for day in (outliers[distance.argmax()], *body[[0, -1]])
    )
    others = f" (and {outliers.size - 1:,} more)" if outliers[1:].size else ""
    message = (
        f"{name} holds {worst}{others}, far from all its other days, which run from {first} to "
        f"{last}. Correct that date, or leave it out with years."
    )
    # A record may truly begin with a few early readings, but not further off than it is long.
    if distance.max() > np.clip(np.ptp(body), 30 * YEAR, 100 * YEAR):
        raise XliftError(message)
    warn(attrs, "outlying-date", message)
