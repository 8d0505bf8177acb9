"""Reads a time coordinate however it is spelled: CF numbers, YYYYMMDD, text or dates."""

import re
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from xlift.errors import XliftError
from xlift.runtime.quiet import ignoring_warnings

DAY = 86_400
EPOCH = "seconds since 1970-01-01"
GREGORIAN = "proleptic_gregorian"
SECONDS = {"second": 1, "s": 1, "minute": 60, "min": 60, "hour": 3600, "h": 3600, "hr": 3600}
LONGER = ("week", "month", "year")
JULIAN = re.compile(r"(?i)(modified[ _]?)?julian[ _]?(day|date)s?([ _]number)?|m?jdn?")


def is_dated(coordinate: xr.DataArray | xr.Variable) -> bool:
    """Whether a coordinate holds dates, of NumPy or of any CF calendar."""
    if coordinate.dtype.kind == "O":
        return coordinate.size > 0 and hasattr(coordinate.values.flat[0], "calendar")
    return coordinate.dtype.kind == "M"


def tells_time(variable: xr.DataArray | xr.Variable) -> bool:
    """Whether a variable holds dates, decoded or not."""
    units = str(variable.attrs.get("units", ""))
    if JULIAN.fullmatch(units) and variable.ndim < 2 and variable.dtype.kind in "fiu":
        # Some say Julian day for the day of the year, or for any count of days.
        return units[0] in "mM" or bool((variable.values > 1e6).all())
    return " since " in units or "%Y" in units or is_dated(variable)


def step_of(time: xr.DataArray | xr.Variable) -> str:
    """What a coordinate counts, by its units and in the singular, such as 'hour'."""
    step = re.split(r"[\s_]", str(time.attrs.get("units", "")).strip().lower())[0]
    return step if step == "s" else step.removesuffix("s")


def is_duration(time: xr.DataArray | xr.Variable) -> bool:
    """Whether a coordinate holds lengths of time, decoded or not."""
    counted = step_of(time) in (*SECONDS, "day") and not tells_time(time)
    return counted or time.dtype.kind == "m"


def counts_months(time: xr.DataArray | xr.Variable) -> bool:
    """Whether a coordinate counts months or weeks, which `decoded` refuses."""
    return step_of(time) in ("month", "week")


def decoded(time: xr.Variable, name: str) -> xr.Variable:
    """The coordinate as dates or, where it does not date its steps, as numbers of days.

    >>> str(decoded(xr.Variable("t", [20190628]), "t").values[0])[:10]
    '2019-06-28'
    """
    # In an integer variable, xarray writes a missing date as the lowest integer.
    if time.isnull().any() or (time.dtype == np.int64 and (time == -(2**63)).any()):
        raise XliftError(f"{name} has missing dates. Drop those steps.")
    if is_dated(time) or time.dtype.kind == "m" or not time.size:
        return time
    units = str(time.attrs.get("units", "")).strip()
    step = step_of(time)
    if step == "year" and (years := _from_years(time, units)) is not None:
        return years
    if step in LONGER:
        raise not_daily(name, f"counts {step}s")
    values = time.values
    calendar = str(time.attrs.get("calendar", "standard")).lower()
    try:
        if values.dtype.kind not in "fiu":
            values = _from_text(values.ravel())
        elif (julian := JULIAN.fullmatch(units)) and tells_time(time):
            values = _from_julian(values.ravel(), julian[0].lower().startswith("m"))
        elif " since " in units:
            values = _from_counts(values.ravel(), units, calendar)
        elif step in SECONDS:
            return xr.Variable(time.dims, values * (SECONDS[step] / DAY), {"units": "days"})
        elif values.min() >= 1e7 or "%Y" in units:
            values = _from_digits(values.ravel(), calendar)
        else:
            return time
    except (ValueError, OverflowError, TypeError):
        spelled = f"{time.values.flat[0]!s}" + (f" {units}, {calendar} calendar" if units else "")
        raise XliftError(
            f"{name} cannot be read as dates or day numbers (it starts at {spelled}). Convert it "
            f"to dates, or give dim={name!r} to count replicates."
        ) from None
    attrs = {key: value for key, value in time.attrs.items() if key not in ("units", "calendar")}
    return xr.Variable(time.dims, values.reshape(time.shape), attrs)


def to_seconds(values: np.ndarray) -> tuple[np.ndarray, str | None]:
    """Decoded times as whole seconds, with their calendar; day numbers have none.

    Rounding keeps a midnight that was stored as a float from falling into the day before.
    """
    if values.dtype.kind == "M":
        return (values.astype("M8[ms]").astype(np.int64) + 500) // 1000, GREGORIAN
    if values.dtype.kind == "O":
        calendar = values.flat[0].calendar
        seconds = np.rint(cftime.date2num(values, EPOCH, calendar)).astype(np.int64)
        modern = calendar == "standard" and min(values).year > 1582
        return seconds, GREGORIAN if modern else calendar
    days = values / np.timedelta64(1, "D") if values.dtype.kind == "m" else values
    return np.rint(days.astype(float) * DAY).astype(np.int64), None


def from_seconds(seconds: np.ndarray, calendar: str | None) -> np.ndarray:
    """The reverse of `to_seconds`."""
    if calendar is None:
        return seconds / DAY if (seconds % DAY).any() else seconds // DAY
    if calendar != GREGORIAN:
        return np.asarray(cftime.num2date(seconds, EPOCH, calendar))
    dates = seconds.astype("M8[s]")
    # Nanoseconds are what most code expects, but they only reach from 1678 to 2262.
    return dates.astype("M8[ns]") if (np.abs(seconds) < 9.2e9).all() else dates


def spelled(seconds: Any, calendar: str | None) -> str:
    """One time, for a message."""
    [value] = from_seconds(np.array([seconds]), calendar)
    if calendar is None:
        return f"day {value:g}"
    return str(value).replace("T", " ").partition(".")[0].removesuffix(" 00:00:00")


def not_daily(name: str, cause: str) -> XliftError:
    return XliftError(
        f"The data are not daily: {name} {cause}. Give daily or sub-daily data, or "
        f"dim={name!r} to treat the steps as independent replicates."
    )


def _from_years(time: xr.Variable, units: str) -> xr.Variable | None:
    """Counts of years as the first day of each; None if a year has several steps."""
    if time.dtype.kind not in "fiu":
        return None
    origin = re.search(r" since (\d+)", units)
    years = np.floor(time.values).astype(np.int64) + (int(origin[1]) if origin else 0)
    if np.unique(years).size < years.size or np.abs(years).max() > 1e6:
        return None
    seconds = (years - 1970).astype("M8[Y]").astype("M8[s]").astype(np.int64)
    attrs = {key: value for key, value in time.attrs.items() if key not in ("units", "calendar")}
    return xr.Variable(time.dims, from_seconds(seconds, GREGORIAN), attrs)


def _from_counts(counts: np.ndarray, units: str, calendar: str) -> np.ndarray:
    counted = xr.Variable("step", counts, {"units": units, "calendar": calendar})
    with ignoring_warnings():
        # xarray says when it falls back on cftime, which the next step undoes.
        dates = xr.coders.CFDatetimeCoder().decode(counted).values
    return from_seconds(*to_seconds(dates))


def _from_julian(days: np.ndarray, modified: bool) -> np.ndarray:
    """Astronomers' days, which start at noon; their modified form; or YYYYDDD."""
    days = days.astype(float)
    year, day = np.divmod(days, 1000)
    if ((year >= 1700) & (year <= 2300) & (day >= 1) & (day < 367)).all():
        days = (year.astype(int) - 1970).astype("M8[Y]").astype("M8[D]").astype(int) + day - 1
    else:
        days = days - (40_587 if modified else 2_440_587.5)  # each is 1970-01-01
    return from_seconds(np.rint(days * DAY).astype(np.int64), GREGORIAN)


def _from_digits(numbers: np.ndarray, calendar: str) -> np.ndarray:
    """YYYYMMDD, perhaps followed by the hour and minute, or by a fraction of the day."""
    if numbers.dtype.itemsize < 8 and numbers.dtype.kind == "f":
        raise ValueError("single precision cannot hold eight digits")
    dates = []
    for number in numbers.tolist():
        digits = f"{int(number):08d}"
        if len(digits) not in (8, 10, 12, 14):
            raise ValueError("not a date")
        month, day, hour, minute, second = (int(digits[i : i + 2] or 0) for i in range(4, 14, 2))
        dates.append(
            cftime.datetime(int(digits[:4]), month, day, hour, minute, second, calendar=calendar)
        )
    seconds, found = to_seconds(np.array(dates))
    return from_seconds(seconds + np.rint(numbers % 1 * DAY).astype(np.int64), found)


def _from_text(values: np.ndarray) -> np.ndarray:
    """ISO text, or Python's own dates, each on the day that it spells."""
    texts = [value.decode() if isinstance(value, bytes) else str(value) for value in values]
    local = [re.sub(r"(?<=:\d\d)(Z|[+-]\d\d:?\d\d)$", "", t).replace("_", " ") for t in texts]
    if min(map(len, local)) < len("YYYYMMDD"):
        raise ValueError("not a day")
    dates = pd.to_datetime(local, format="ISO8601")
    if dates.hasnans:
        raise ValueError("not a day")
    return from_seconds(*to_seconds(dates.values))
