"""Synthetic years and their catalogues as tables: a row for each year, or for each event."""

from typing import Any

import numpy as np
import xarray as xr

from xlift.data import catalogues
from xlift.data.catalogues import EVENT, YEARS
from xlift.errors import XliftError
from xlift.io.export.event_table import column, warnings_of


def year_event_table(events: xr.Dataset) -> tuple[dict[str, Any], list[str]]:
    """The columns, and what their user must know. With a loss assigned, it is a year loss table."""
    n_years = catalogues.year_labels(events).size
    quiet = n_years - np.unique(catalogues.year_positions(events)).size
    first = [name for name in ("year", EVENT, "date", "frequency") if name in events.variables]
    columns = _columns(events, EVENT, first)
    columns["frequency"] = np.full(events.sizes[EVENT], 1 / n_years)
    constants = {
        "n_years": n_years,
        "duration": events.attrs["duration"],
        "variable": events.attrs["variable"],
    }
    for name, value in constants.items():
        columns[f"xlift_{name}" if name in columns else name] = [value] * events.sizes[EVENT]
    said = f"Annual statistics must count all {n_years:,} years, of which {quiet:,} have no row."
    return columns, [said, *catalogues.left_out(events), *warnings_of(events)]


def year_table(years: xr.Dataset) -> tuple[dict[str, Any], list[str]]:
    """A row for each year, with the numbers that were assigned to it."""
    catalogues.year_labels(years)
    if not any(array.dims == (YEARS,) for array in years.data_vars.values()):
        raise XliftError(
            "A table of synthetic years needs a number for each year. Assign one, as in "
            "years.assign(loss=annual_loss); or export their catalogue."
        )
    if "year" in years.variables:
        raise XliftError("The table needs the name year itself. Rename that variable.")
    return _columns(years.rename({YEARS: "year"}), "year", ["year"]), warnings_of(years)


def _columns(data: xr.Dataset, dim: str, first: list[str]) -> dict[str, Any]:
    along = [name for name, variable in data.variables.items() if variable.dims == (dim,)]
    rows = data.drop_vars(set(data.variables) - set(along)).compute()
    return {str(name): column(rows[name]) for name in dict.fromkeys([*first, *along])}
