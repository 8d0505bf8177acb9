"""Matches the user's numbers, such as losses, to the scenarios that they belong to."""

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xlift.data.cf.names import normal
from xlift.errors import XliftError

DIM = "realization"
SPELLINGS = ("realization", "realisation", "realizations")
# Columns that label the rows in some other way, and would be taken for values.
OTHER_LABELS = re.compile(r"(event|scenario)([ _]?(id|name|number))?|id|index|unnamed: \d+")
MOST_VALUES = 50_000_000  # a curve's work holds about ten arrays of that size


def per_scenario(given: Any, scenarios: xr.Dataset) -> xr.DataArray:
    """As floats in memory, with the scenarios last and in their own order."""
    values = _labelled(given, scenarios)
    if DIM not in values.dims:
        raise XliftError(
            f"values must lie along {DIM}; these have the dimensions {values.dims}. Reduce each "
            "scenario's field to a number, and keep that dimension."
        )
    if values.sizes[DIM] != scenarios.sizes[DIM]:
        raise XliftError(
            f"There are {values.sizes[DIM]:,} values along {DIM} for {scenarios.sizes[DIM]:,} "
            "scenarios. Give one for each, with 0 where there is no loss."
        )
    if values.dtype.kind not in "biuf" or not values.size:
        raise XliftError(f"values must be real numbers; got {values.size:,} of {values.dtype}.")
    if values.size > MOST_VALUES:
        raise XliftError(
            f"{values.size:,} values are too many for one call. Sum them over the cells first, or "
            "take a part of the cells at a time."
        )
    values = _aligned(values, scenarios)
    along = [name for name, coordinate in values.coords.items() if DIM in coordinate.dims]
    values = values.drop_vars(along).transpose(..., DIM).compute().astype(float)
    _require_finite(values.values, scenarios[DIM].values)
    return values


def _labelled(given: Any, scenarios: xr.Dataset) -> xr.DataArray:
    if isinstance(given, xr.DataArray):
        return given
    if isinstance(given, str):
        for name in scenarios.variables:
            if normal(name) == normal(given):
                return scenarios[name]
        held = ", ".join(map(str, scenarios.data_vars))
        raise XliftError(f"These scenarios have no variable {given!r}. They have {held}.")
    if hasattr(given, "to_pandas") and not isinstance(given, xr.Dataset):  # Arrow's or Polars's
        given = given.to_pandas()
    if isinstance(given, pd.Series | pd.DataFrame):
        given = _indexed(given)
        table = xr.DataArray(given.rename_axis(index=DIM))
        # An index that only counts the rows says nothing of which scenario each one is.
        counts = given.index.name != DIM and given.index.equals(pd.RangeIndex(len(given)))
        return table.drop_vars(DIM) if counts else table
    try:
        masked = np.ma.is_masked(given)
        array = np.asarray(given.astype(float).filled(np.nan) if masked else given)
        return xr.DataArray(array, dims=[DIM, *(f"dim_{i}" for i in range(1, array.ndim))])
    except (TypeError, ValueError):
        raise XliftError(
            "values must be a number for each scenario: a DataArray, an array, or the name of a "
            f"variable. Got a {type(given).__name__}."
        ) from None


def _indexed(table: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
    """With the labels of the scenarios as its index, wherever it has them."""
    levels = [name for name in table.index.names if str(name).strip().lower() in SPELLINGS]
    if levels:
        table = table.set_axis(table.index.get_level_values(levels[0]).rename(DIM))
    elif table.index.nlevels > 1:
        raise XliftError(f"The values' index has several levels, and none is {DIM}. Name that one.")
    if isinstance(table, pd.Series):
        return table
    words = {column: str(column).strip().lower() for column in table.columns}
    if columns := [column for column, word in words.items() if word in SPELLINGS]:
        table = table.set_index(columns[0]).rename_axis(index=DIM)
    others = [column for column, word in words.items() if OTHER_LABELS.fullmatch(word)]
    if others and not (levels or columns):
        raise XliftError(
            f"The values have a column {others[0]}, and none named {DIM} by which to match their "
            f"rows to the scenarios. Add that, or drop {others[0]} if they are in the same order."
        )
    return table.drop(columns=others)


def _aligned(values: xr.DataArray, scenarios: xr.Dataset) -> xr.DataArray:
    if DIM not in values.coords:
        return values
    given = pd.Index(values[DIM].values)
    wanted = pd.Index(scenarios[DIM].values)
    if given.equals(wanted):
        return values
    if not (given.is_unique and wanted.is_unique and wanted.isin(given).all()):
        absent = wanted[~wanted.isin(given)]
        cause = f"none is labelled {absent[0]}" if absent.size else "some labels repeat"
        raise XliftError(
            f"The values' {DIM} labels are not those of the scenarios: {cause}. Compute them from "
            "these scenarios, or give a plain array in their order."
        )
    return values.isel({DIM: given.get_indexer(wanted)})


def _require_finite(values: np.ndarray, labels: np.ndarray) -> None:
    """A curve with no value at all, such as a cell at sea, may stand beside others."""
    rows = values.reshape(-1, labels.size)
    empty = np.isnan(rows).all(1)
    bad = ~np.isfinite(rows if empty.all() else rows[~empty]).all(0)
    if bad.any():
        raise XliftError(
            f"The values of {bad.sum():,} of the scenarios are NaN or infinite, first at {DIM} "
            f"{labels[bad][0]}. Give a number for each, with 0 where there is no loss."
        )
