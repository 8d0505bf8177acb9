"""Recognises synthetic years and their catalogues, and says which year each event is in."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xlift.data.cf import axes
from xlift.errors import XliftError, code_of, kept, words_of

YEARS, EVENT = "realization", "event"
LABELS_PER_YEAR = 1000  # an event's label is 1000 · year + its first day, counted from 1


def is_synthetic(data: Any) -> bool:
    """Whether it is a Dataset of synthetic years, of their area means or of their events."""
    return isinstance(data, xr.Dataset) and "synthetic" in data.attrs


def is_catalogue(data: Any) -> bool:
    return is_synthetic(data) and EVENT in data.coords and "year" in data.variables


def year_labels(data: xr.Dataset) -> pd.Index:
    """Those of all the years, with or without events."""
    if not data.sizes.get(YEARS):
        raise XliftError(
            f"These data have no years along {YEARS}. Keep that dimension: select years with a "
            "list or a slice, and add variables with assign."
        )
    labels = pd.Index(data[YEARS].values)
    if not labels.is_unique:
        raise XliftError(
            f"Some labels of {YEARS} repeat, so a year would count twice. For more years, give a "
            "larger n_years."
        )
    return labels


def year_positions(events: xr.Dataset) -> np.ndarray:
    """Each event's place among the catalogue's years, from 0."""
    if events["year"].dims != (EVENT,):
        raise XliftError(f"A catalogue needs its dimension {EVENT}. Select events with a list.")
    positions = year_labels(events).get_indexer(events["year"].values)
    if (positions < 0).any():
        raise XliftError(
            f"Some events are of years that {YEARS} no longer lists, so their frequency is not "
            "known. Select the years first, and then make their catalogue."
        )
    if not pd.Index(events[EVENT].values).is_unique:
        raise XliftError("Some events are in the catalogue twice. Drop the copies.")
    return positions


def months_and_days(events: xr.Dataset) -> tuple[np.ndarray, np.ndarray]:
    """Of each event's first day. Days without a calendar are counted from 1 January."""
    if "date" in events.variables and axes.is_dated(events["date"]):
        dates = events["date"].dt
        return dates.month.values, dates.day.values
    days = events[EVENT].values % LABELS_PER_YEAR - 1
    counted = pd.Timestamp("2001-01-01") + pd.to_timedelta(np.clip(days, 0, 364), "D")
    return counted.month.to_numpy(), counted.day.to_numpy()


def left_out(events: xr.Dataset) -> list[str]:
    """What a catalogue says of the days that it lacks."""
    codes = "event-threshold", "extreme-days-left-out"
    return [words_of(line) for line in kept(events.attrs, "notes") if code_of(line) in codes]


def ordinals(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Gregorian days from 1 January of year 1, as `date.toordinal` counts them, in any year.

    >>> ordinals(np.array([1, 10_000]), np.array([1, 1]), np.array([1, 1])).tolist()
    [1, 3652060]
    """
    months = np.datetime64("0001-01") + (12 * (year - 1) + month - 1).astype("timedelta64[M]")
    return (months.astype("datetime64[D]") - np.datetime64("0001-01-01")).astype(int) + day
