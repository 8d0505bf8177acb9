"""Recognises synthetic years and their catalogues, and says which year each event is in."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xlift.errors import XliftError

YEARS, EVENT = "realization", "event"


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
