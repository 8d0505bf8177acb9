"""A result as a table: a row for each scenario or event, and none of its fields."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xlift.data import stacks
from xlift.data.cf import axes
from xlift.data.frequencies import Frequencies
from xlift.errors import XliftError, kept
from xlift.io.export import udunits
from xlift.io.export.spreadsheet import Verbatim

FIRST = ("frequency", "return_period", "risk", "source_date")  # in every table, if only empty


def as_table(
    fields: xr.Dataset, settings: Mapping[str, Any] | None
) -> tuple[dict[str, Any], list[str]]:
    """The columns of a group of a store, and what their user must know."""
    if "ranks" in fields.attrs:
        raise XliftError(
            "Naive resampling makes records like the observed one, and no events to list. Export "
            "it as netcdf, or run with method='lift'."
        )
    dim = str(fields[fields.attrs["variable"]].dims[0])
    rows = fields.drop_vars([n for n, v in fields.variables.items() if v.dims != (dim,)]).compute()
    size = fields.sizes[dim]
    if "return_period" not in rows.variables:
        raise XliftError(
            f"return_period must be one number for each {dim}. Masking a whole result with where "
            "spoils it: mask the field alone."
        )
    if dim == "event" and (time := stacks.observed_on(rows)) is not None:
        rows = rows.rename({time.name: "source_date"})

    columns: dict[str, Any] = {dim: rows[dim].values} | {name: [None] * size for name in FIRST}
    columns |= {str(name): column(rows[name]) for name in rows.variables}
    # Asked of the whole result, in which a spoilt frequency still shows.
    whole = fields.assign({name: rows[name].variable for name in FIRST[:1] if name in rows})
    columns["frequency"], caveats = _frequency(whole, dim, settings)
    if absent := [name for name in FIRST[2:] if name not in rows.variables]:
        caveats.append(f"These scenarios keep no {' or '.join(absent)}, so that is left empty.")
    for name, value in _constants(rows).items():
        columns[f"xlift_{name}" if name in columns else name] = [value] * size
    return columns, [*caveats, *warnings_of(fields)]


def warnings_of(fields: xr.Dataset) -> list[str]:
    """A result's warnings, as lines of a summary."""
    warnings = kept(fields.attrs, "warnings")
    return ["A table has no place for the run's warnings:", *warnings] if warnings else []


def _frequency(
    fields: xr.Dataset, dim: str, settings: Mapping[str, Any] | None
) -> tuple[np.ndarray, list[str]]:
    size = fields.sizes[dim]
    attrs = fields.attrs
    unit = fields["return_period"].attrs.get("units", "years")
    if "return_period" not in attrs:
        observed = attrs["days_observed"] / attrs["days_per_year"]
        said = f"Each event has the frequency of once in the {observed:.4g} {unit} observed."
        return np.full(size, 1 / observed), [said]
    rates = Frequencies.of(fields, dim)
    if rates is None:
        period = attrs["return_period"][0]
        return np.full(size, np.nan), [
            f"Fields at exactly {period:g} {unit} have no frequency, so that is left empty. For "
            f"frequencies, run with a range, such as return_period='{period:g}-inf'."
        ]
    caveats = [
        rates.doubt
        or f"The frequencies sum to {rates.each.sum():.4g} a {unit.removesuffix('s')}, the rate "
        f"of events of {rates.span}. Sums over the table leave out all other events."
    ]
    if attrs.get("adjusted") == 0:
        caveats.append("The scenarios were not adjusted, so some lie outside that range.")
    if dim == "realization" and (settings or {}).get("conditioning"):
        caveats.append("That rate ignores the conditioning, which makes these fields rarer.")
    return rates.each, caveats


def _constants(rows: xr.Dataset) -> dict[str, Any]:
    """What the numbers mean. Each row repeats it, since CSV has no other place for it."""
    attrs = rows.attrs
    risk = rows["risk"].attrs if "risk" in rows.variables else {}
    dated = [rows[name] for name in rows.variables if axes.is_dated(rows[name])]
    return {
        "return_period_units": rows["return_period"].attrs.get("units"),
        "counting": attrs.get("counting", "days"),
        "variable": attrs["variable"],
        "tail": attrs.get("tail"),
        "risk_scale": attrs.get("risk_scale", "score"),
        "risk_units": udunits.spelled(risk) if "units" in risk else None,
        "duration": attrs.get("duration", 1),
        "calendar": dated[0].dt.calendar if dated else None,
    }


def column(array: xr.DataArray) -> Any:
    """Dates become ISO 8601 in their own calendar, with a time of day only where that matters."""
    if not axes.is_dated(array):
        return array.values
    dates = pd.DatetimeIndex(array.values) if array.dtype.kind == "M" else array.values
    stamps = ["" if pd.isna(date) else date.isoformat() for date in dates]
    days = array.name in ("source_date", "date") or all(
        s.endswith("T00:00:00") for s in stamps if s
    )
    return [Verbatim(stamp.partition("T")[0] if days else stamp) for stamp in stamps]
