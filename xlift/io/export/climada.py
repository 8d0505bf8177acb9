"""Results as an event set, in the form that CLIMADA's `Hazard.from_xarray_raster` reads.

With no options, that reader takes the coordinates `time` (one entry to an event), `latitude` and
`longitude`, and the variables `intensity`, `frequency`, `event_id`, `event_name` and `date`.
"""

import datetime
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xlift.data import catalogues
from xlift.data.cf import axes
from xlift.data.frequencies import Frequencies
from xlift.data.geometry.space import Space
from xlift.errors import XliftError
from xlift.io.export import cf, climada_call, udunits
from xlift.io.export.legal import storable

NO_FREQUENCY = (
    "Their frequency is written as NaN, since CLIMADA would otherwise assume one a year: impacts "
    "per event are sound, and annual ones come out as NaN."
)

ANNUAL_CALL = (
    "years = xarray.open_dataset(path)\n"
    'annual = numpy.bincount(years["period"] - 1, impact.at_event, years.attrs["n_years"])'
)
OWN_YEARS = (
    "The last line gives each synthetic year's impact. Do not use impact_yearset, which would deal "
    "the events out to new years at random, and lose their clustering."
)
SAMPLED_YEARS = (
    "The frequencies are unequal, so give impact_yearset with_replacement=True: its default "
    "distorts the annual impacts."
)


def as_event_set(
    fields: xr.Dataset, space: Space, settings: Mapping[str, Any]
) -> tuple[xr.Dataset, list[str]]:
    """A group of a store as CLIMADA's events and centroids, and what its user must know."""
    if "ranks" in fields.attrs:
        raise XliftError(
            "Naive resampling makes records like the observed one, and no events with "
            "frequencies. Export it as netcdf, or run with method='lift'."
        )
    array = fields[fields.attrs["variable"]]
    dim, *days = (dim for dim in array.dims if dim not in space.dims)
    size = array.sizes[dim]
    is_catalogue = catalogues.is_catalogue(fields)
    if is_catalogue:
        per_event, caveats = _of_catalogue(fields)
    else:
        per_event, caveats = _of_fields(fields, str(dim), settings)
    values = xr.Variable(("time", *days, "centroid"), _by_cell(array, space))
    intensities = _intensities(values, days, array, fields.attrs["tail"], caveats)

    # CLIMADA reads NaN as 0, and would give a coastal asset the 0 of the sea beside it.
    gaps = intensities["intensity"].isnull().sum("time").compute(scheduler="synchronous").values
    used = gaps < size
    if holes := int(gaps[used].sum()):
        caveats.append(
            f"{holes:,} values are missing, and CLIMADA reads them as an intensity of 0."
        )
    if fields.attrs["tail"] == "lower":
        caveats.append("Low intensities are the extreme ones: choose impact functions to match.")
    numbers = np.arange(1, size + 1, dtype=np.int32)
    dataset = xr.Dataset(
        intensities | {name: ("time", *content) for name, content in per_event.items()},
        {"time": ("time", numbers, {"long_name": "number of the event"})}
        | _centroids(space, caveats),
    )
    matching = climada_call.Matching.of(space)
    dataset = dataset.assign_coords(matching.coords).assign_attrs(matching.attrs)
    call = matching.call(str(array.attrs.get("units", "")))
    if is_catalogue:
        call += f"\n{ANNUAL_CALL}"
        dataset.attrs["n_years"] = fields.sizes[catalogues.YEARS]
    dataset.attrs["climada_call"] = call
    return dataset.isel(centroid=used), [matching.advice, call, *caveats]


def _of_fields(
    fields: xr.Dataset, dim: str, settings: Mapping[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The values and attributes that label scenarios or observed events, and their caveats."""
    array = fields[fields.attrs["variable"]]
    frequency, caveats = _frequency(fields, settings)
    if np.ptp(frequency[0]) > 0:
        caveats.append(SAMPLED_YEARS)
    numbers = np.arange(1, fields.sizes[dim] + 1, dtype=np.int32)
    label = "scenario" if dim == "realization" else "event"
    periods = fields["return_period"]
    per_event = {
        "frequency": frequency,
        "event_id": (numbers, {"long_name": "number of the event, from 1"}),
        "event_name": (
            [f"{label} {i}" for i in fields[dim].values],
            {"long_name": "name in the store"},
        ),
        "date": (
            _ordinals(array),
            {"long_name": "day as a Gregorian ordinal; 1 where there is none"},
        ),
        "return_period": (periods.values, {"long_name": f"return period, in {periods.units}"}),
    }
    return per_event, caveats


def _of_catalogue(events: xr.Dataset) -> tuple[dict[str, Any], list[str]]:
    """The same for a catalogue. Its years are numbered from 1, and date its events."""
    periods = catalogues.year_positions(events) + 1
    n_years, labels = events.sizes[catalogues.YEARS], events[catalogues.EVENT].values
    unit = "year-1" if events.attrs["synthetic"] == "years" else "1"
    per_event = {
        "frequency": (np.full(labels.size, 1 / n_years), {"long_name": "frequency", "units": unit}),
        "event_id": (labels, {"long_name": "label of the event in the catalogue"}),
        "event_name": ([f"event {label}" for label in labels], {"long_name": "name of the event"}),
        "date": (
            catalogues.ordinals(periods, *catalogues.months_and_days(events)),
            {"long_name": "first day as a Gregorian ordinal, with the period as its year"},
        ),
        "period": (periods, {"long_name": "number of the synthetic year, from 1"}),
    }
    caveats = [OWN_YEARS, *catalogues.left_out(events)]
    if n_years > datetime.MAXYEAR:
        caveats.append(f"CLIMADA's impact_per_year fails on dates beyond year {datetime.MAXYEAR}.")
    if unit != "year-1":
        caveats.append("CLIMADA counts per year, and each replicate is taken as one.")
    return per_event, caveats


def _by_cell(array: xr.DataArray, space: Space) -> Any:
    """(field, perhaps day, cell), with each field in one chunk."""
    leading = [dim for dim in array.dims if dim not in space.dims]
    whole = array.transpose(*leading, *space.dims)
    if whole.chunks:
        whole = whole.chunk(dict.fromkeys(space.dims, -1))
    return whole.data.reshape(*whole.shape[: len(leading)], space.size)


def _intensities(
    values: xr.Variable, days: list[Any], array: xr.DataArray, tail: str, caveats: list[str]
) -> dict[str, xr.Variable]:
    found = {"intensity": ("", values)}
    if days:
        extreme = "min" if tail == "lower" else "max"
        rules = {"intensity": extreme, "intensity_mean": "mean", "intensity_sum": "sum"}
        found = {
            name: (f", {rule} over the days", getattr(values, rule)(days, skipna=False))
            for name, rule in rules.items()
        }
        caveats.append(
            f"An event spans {values.shape[1]} days, and intensity is each cell's {extreme}imum. "
            "Give CLIMADA intensity='intensity_mean' or 'intensity_sum' for those instead."
        )
    title = array.attrs.get("long_name", array.name)
    units = {"units": udunits.spelled(array.attrs)} if array.attrs.get("units") else {}
    return {
        name: xr.Variable(
            variable.dims, variable.data, storable({"long_name": f"{title}{how}"} | units)
        )
        for name, (how, variable) in found.items()
    }


def _frequency(
    fields: xr.Dataset, settings: Mapping[str, Any]
) -> tuple[tuple[np.ndarray, dict[str, str]], list[str]]:
    """Each field's frequency, with its attributes, and what it means."""
    dim = fields[fields.attrs["variable"]].dims[0]
    size = fields.sizes[dim]
    attrs = fields.attrs
    unit = fields["return_period"].attrs["units"]
    one = unit.removesuffix("s")
    shortest, longest = attrs.get("return_period", (math.nan, math.nan))
    drawn = Frequencies.of(fields, dim) if "return_period" in attrs else None
    own = drawn.each if drawn else None
    if shortest == longest:
        rate = math.nan
        said = (
            f"Fields at exactly {shortest:g} {unit} have no frequency. {NO_FREQUENCY} For "
            f"frequencies, run with a range, such as return_period='{shortest:g}-inf'."
        )
    elif "return_period" in attrs:
        rate = 1 / shortest - (1 / longest if longest > 0 else 0)
        span = f"{shortest:g} to {longest:g}" if longest > 0 else f"at least {shortest:g}"
        said = (
            f"The frequencies sum to {rate:.4g} a {one}, the rate of events of {span} {unit}. "
            "Annual impacts leave out all other events."
        )
        if own is not None and not math.isclose(own.sum(), rate, rel_tol=1e-3):
            said = (
                f"The frequencies sum to {own.sum():.4g} a {one}, although events of {span} {unit} "
                f"come at a rate of {rate:.4g}. Annual impacts count these fields alone."
            )
    else:
        observed = attrs["days_observed"] / attrs["days_per_year"]
        rate = size / observed
        said = f"Each event has the frequency of once in the {observed:.4g} {unit} observed."
    caveats = [said]
    if not math.isnan(rate):
        if unit != "years":
            caveats.append("CLIMADA counts per year: multiply by the replicates in a year.")
        if attrs.get("adjusted") == 0:
            caveats.append("The scenarios were not adjusted, so some lie outside that range.")
        if dim == "realization" and settings.get("conditioning"):
            caveats.append("That rate ignores the conditioning, which makes these fields rarer.")
    described = {"long_name": f"frequency per {one}", "units": "year-1" if unit == "years" else "1"}
    if own is None or math.isnan(rate):
        own = np.full(size, rate / size)
    return (own, described), caveats


def _ordinals(array: xr.DataArray) -> np.ndarray:
    """The days on which events were observed, where the Gregorian calendar has them."""
    days = np.ones(array.shape[0], np.int32)
    for time in array.coords.values():
        if time.dims == array.dims[:1] and axes.is_dated(time):
            parts = zip(time.dt.year.values, time.dt.month.values, time.dt.day.values, strict=True)
            for index, (year, month, day) in enumerate(parts):
                if datetime.MINYEAR <= year <= datetime.MAXYEAR:
                    days[index] = datetime.date(year, month, 1).toordinal() + day - 1
    return days


def _centroids(space: Space, caveats: list[str]) -> dict[str, Any]:
    if space.degrees:
        east, north = space.degrees
        positions = {"longitude": np.where(east > 180, east - 360.0, east), "latitude": north}
        return {role: ("centroid", values, cf.DEGREES[role]) for role, values in positions.items()}
    if not space.plane:
        raise XliftError(
            "CLIMADA needs positions, and these cells have neither lon and lat nor x and y. "
            "Add them to the input, or export as netcdf."
        )
    caveats.append(
        f"The input has no reference system, so longitude and latitude hold its {space.plane[0]} "
        f"and {space.plane[1]}, not degrees. Give CLIMADA their crs, or state it to xlift, as in "
        "crs='EPSG:2154'."
    )
    return {
        role: ("centroid", space.per_cell(name), {"long_name": f"{name} of the input, not degrees"})
        for role, name in zip(cf.DEGREES, space.plane, strict=True)
    }
