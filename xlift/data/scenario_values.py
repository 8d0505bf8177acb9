"""Matches the user's numbers, such as losses, to the scenarios, years or events they belong to."""

import re
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from xlift.data.catalogues import EVENT, YEARS
from xlift.data.cf.names import normal
from xlift.errors import XliftError, note

DIM = "realization"
SPELLINGS = ("realization", "realisation", "realizations")
# Columns that label the rows in some other way, and would be taken for values.
OTHER_LABELS = re.compile(r"(event|scenario)([ _]?(id|name|number))?|id|index|unnamed: \d+")
YEAR_LABELS = re.compile(r"year|period([ _]?no)?|date|frequency|source_date|margins_draw")
MOST_VALUES = 50_000_000  # a curve's work holds about ten arrays of that size


@dataclass(frozen=True, eq=False)
class Rows:
    """What a curve needs a number for."""

    dim: str
    labels: pd.Index
    noun: str
    spellings: tuple[str, ...]  # of the column that holds the labels in a table

    @classmethod
    def of_years(cls, years: xr.Dataset) -> Self:
        return cls(YEARS, pd.Index(years[YEARS].values), "year", (*SPELLINGS, "year"))

    @classmethod
    def of_events(cls, events: xr.Dataset) -> Self:
        spellings = "event", "event_id", "eventid", "event id"
        return cls(EVENT, pd.Index(events[EVENT].values), "event", spellings)

    def is_other_label(self, word: str) -> bool:
        of_years = self.noun != "scenario" and YEAR_LABELS.fullmatch(word)
        return bool(of_years or OTHER_LABELS.fullmatch(word))


def per_scenario(
    given: Any,
    scenarios: xr.Dataset,
    absent_as_zero: bool = False,
    attrs: dict[str, Any] | None = None,
) -> xr.DataArray:
    """One number for each scenario, from whatever the user gave."""
    rows = Rows(DIM, pd.Index(scenarios[DIM].values), "scenario", SPELLINGS)
    return per_row(labelled(given, scenarios, rows), rows, absent_as_zero, attrs)


def per_row(
    values: xr.DataArray,
    rows: Rows,
    absent_as_zero: bool = False,
    attrs: dict[str, Any] | None = None,
) -> xr.DataArray:
    """As floats in memory, with the rows last and in their own order."""
    dim = rows.dim
    if dim not in values.dims:
        raise XliftError(
            f"values must lie along {dim}; these have the dimensions {values.dims}. Reduce each "
            f"{rows.noun}'s field to a number, and keep that dimension."
        )
    if absent_as_zero and dim not in values.coords and values.sizes[dim] != rows.labels.size:
        raise XliftError(
            f"absent_as_zero needs labels, to tell which {rows.noun}s are absent. Give the values "
            f"a column, an index or a coordinate named {dim}."
        )
    if values.sizes[dim] != rows.labels.size and not absent_as_zero:
        labelled = dim in values.coords and values.sizes[dim] < rows.labels.size
        raise XliftError(
            f"There are {values.sizes[dim]:,} values along {dim} for {rows.labels.size:,} "
            f"{rows.noun}s. Give one for each, with 0 where there is no loss."
            + " Or give absent_as_zero=True."
            * labelled
        )
    if values.dtype.kind not in "biuf" or not values.size:
        raise XliftError(f"values must be real numbers; got {values.size:,} of {values.dtype}.")
    if (size := values.size // values.sizes[dim] * rows.labels.size) > MOST_VALUES:
        raise XliftError(
            f"{size:,} values are too many for one call. Sum them over the cells first, or "
            "take a part of the cells at a time."
        )
    positions = _positions(values, rows, absent_as_zero)
    along = [name for name, coordinate in values.coords.items() if dim in coordinate.dims]
    values = values.drop_vars(along).transpose(..., dim).compute().astype(float)
    values = values.isel({dim: positions})
    if (absent := positions < 0).any():
        has_values = values.notnull().any(dim).values[..., None]
        values = values.copy(data=np.where(absent & has_values, 0, values.values))
        note(
            {} if attrs is None else attrs,
            "absent-as-zero",
            f"{absent.sum():,} of the {absent.size:,} {rows.noun}s have no value, and count as 0.",
        )
    _require_finite(values.values, rows)
    return values


def labelled(given: Any, source: xr.Dataset, rows: Rows) -> xr.DataArray:
    """An array, a table or the name of one of the source's variables, as a DataArray."""
    if isinstance(given, xr.DataArray):
        return given
    if isinstance(given, str):
        for name in source.variables:
            if normal(name) == normal(given):
                return source[name]
        held = ", ".join(map(str, source.data_vars))
        raise XliftError(f"These {rows.noun}s have no variable {given!r}. They have {held}.")
    if hasattr(given, "to_pandas") and not isinstance(given, xr.Dataset):  # Arrow's or Polars's
        given = given.to_pandas()
    if isinstance(given, pd.Series | pd.DataFrame):
        given = _indexed(given, rows)
        table = xr.DataArray(given.rename_axis(index=rows.dim))
        # An index that only counts the rows says nothing of which scenario each one is.
        counts = given.index.name != rows.dim and given.index.equals(pd.RangeIndex(len(given)))
        return table.drop_vars(rows.dim) if counts else table
    try:
        masked = np.ma.is_masked(given)
        array = np.asarray(given.astype(float).filled(np.nan) if masked else given)
        return xr.DataArray(array, dims=[rows.dim, *(f"dim_{i}" for i in range(1, array.ndim))])
    except (TypeError, ValueError):
        raise XliftError(
            f"values must be a number for each {rows.noun}: a DataArray, an array, or the name of "
            f"a variable. Got a {type(given).__name__}."
        ) from None


def _indexed(table: pd.Series | pd.DataFrame, rows: Rows) -> pd.Series | pd.DataFrame:
    """With the labels of the rows as its index, wherever it has them."""
    dim = rows.dim
    levels = [name for name in table.index.names if str(name).strip().lower() in rows.spellings]
    if levels:
        table = table.set_axis(table.index.get_level_values(levels[0]).rename(dim))
    elif table.index.nlevels > 1:
        raise XliftError(f"The values' index has several levels, and none is {dim}. Name that one.")
    if isinstance(table, pd.Series):
        return table
    words = {column: str(column).strip().lower() for column in table.columns}
    if columns := [column for column, word in words.items() if word in rows.spellings]:
        table = table.set_index(columns[0]).rename_axis(index=dim)
    others = [column for column in table.columns if rows.is_other_label(words[column])]
    if others and not (levels or columns):
        raise XliftError(
            f"The values have a column {others[0]}, and none named {dim} by which to match their "
            f"rows to the {rows.noun}s. Add that, or drop {others[0]} if they are in the same "
            "order."
        )
    table = table.drop(columns=others)
    if texts := [str(name) for name, kind in table.dtypes.items() if kind.kind not in "biuf"]:
        raise XliftError(
            f"values must be real numbers, and the column {texts[0]} is not. Keep only {dim} and "
            "the losses."
        )
    return table


def _positions(values: xr.DataArray, rows: Rows, absent_as_zero: bool) -> np.ndarray:
    """Where each row is among the values; -1 if it is absent."""
    given = pd.Index(values[rows.dim].values)
    if rows.dim not in values.coords or given.equals(rows.labels):
        return np.arange(rows.labels.size)
    absent, foreign = rows.labels.difference(given), given.difference(rows.labels)
    if absent.size and not absent_as_zero:
        cause = f"none is labelled {absent[0]}"
    elif not (given.is_unique and rows.labels.is_unique):
        cause = "some labels repeat"
    elif foreign.size:
        cause = f"no {rows.noun} is labelled {foreign[0]}"
    else:
        return given.get_indexer(rows.labels)
    raise XliftError(
        f"The values' {rows.dim} labels are not those of the {rows.noun}s: {cause}. Compute them "
        f"from these {rows.noun}s, or give a plain array in their order."
    )


def _require_finite(values: np.ndarray, rows: Rows) -> None:
    """A curve with no value at all, such as a cell at sea, may stand beside others."""
    curves = values.reshape(-1, rows.labels.size)
    empty = np.isnan(curves).all(1)
    bad = ~np.isfinite(curves if empty.all() else curves[~empty]).all(0)
    if bad.any():
        raise XliftError(
            f"The values of {bad.sum():,} of the {rows.noun}s are NaN or infinite, first at "
            f"{rows.dim} {rows.labels[bad][0]}. Give a number for each, with 0 where there is no "
            "loss."
        )
