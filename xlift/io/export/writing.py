"""Writes the fields of a run as one file for an impact model, or lists them in a table."""

import contextlib
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from xlift.data import catalogues
from xlift.data.cf import axes
from xlift.data.cf.names import normal
from xlift.data.dask.client import active_client
from xlift.data.geometry.space import Space
from xlift.data.members import recognition
from xlift.errors import XliftError, printable, remarks
from xlift.io.export import cf, climada, oasis, year_tables
from xlift.io.export.event_table import as_table
from xlift.io.export.results import Result, as_run, fields_dimension
from xlift.io.export.spreadsheet import write_csv
from xlift.io.output import Output
from xlift.io.store.store import Store
from xlift.settings import check, checks

FORMATS = ("netcdf", "climada", "csv", "oasis")
SUFFIXES = re.compile(
    r"\.(nc4?|csv|tsv|txt|json|html?|xlsx?|parquet|zarr|tiff?|gri?b2?|zip|gz)$", re.I
)
GROUPS = {
    "scenarios": "scenarios",
    "lifted": "lifted events",
    "events": "observed events",
    "years": "synthetic years",
}
UNSEEN_CONDITIONING = (
    "That rate ignores any conditioning, which makes fields rarer, and of which a result in memory "
    "keeps no record."
)


def export(
    store: Result,
    output: str | os.PathLike[str],
    *,
    format: str = "netcdf",
    group: str = "scenarios",
    intensity_bins: Sequence[float] | str | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> str:
    """Write the fields of a finished run, or of a result in memory, to a file.

    Parameters
    ----------
    store : str, path, DataTree or Dataset
        The output of `run`, opened or not; one of its groups; or what `simulate`, `lift`, `events`,
        `naive_resample`, `simulate_years` or `catalogue` returned.
    output : str or path
        A path or an fsspec URL. The file appears only once it is whole. For Oasis, it is a folder.
    format : str, default 'netcdf'
        "netcdf" for CF NetCDF in the input's layout; "climada" for an event set with
        frequencies, as `Hazard.from_xarray_raster` reads it; "csv" for a row per scenario, event or
        year, with its labels and no fields; or "oasis" for a catalogue as the hazard files of an
        Oasis loss model.
    group : str, default 'scenarios'
        "scenarios", "lifted", "events", or "years", which may hold their catalogue. A group, a
        result in memory, or a run of years alone needs none.
    intensity_bins : sequence of floats, optional
        For Oasis, the edges of the bins. By default there are 80 to 200 equal bins, from the
        catalogue's threshold to its most extreme value.
    overwrite : bool, default False
        Whether to replace a file that exists, and is not empty.
    storage_options : dict, optional
        For the file system of the store and of the output, where they are URLs.

    Returns
    -------
    str
        What was written, and any caveat, a line each.

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> _ = xlift.run(record, "heat.zarr", return_period=20, n_realizations=3)
    >>> xlift.export("heat.zarr", "heat.nc")
    'Wrote 3 scenarios of tmax to heat.nc.'
    """
    check("format", checks.one_of(*FORMATS), format)
    check("group", checks.one_of(*GROUPS), group)
    edges = None
    if intensity_bins is not None:
        edges = check("intensity_bins", oasis.bin_edges, intensity_bins)
        if format != "oasis":
            raise XliftError("intensity_bins is for format='oasis'. Leave it out.")
    run = as_run(store, storage_options)
    group = _group(store, run, group)
    fields = run[group].to_dataset()
    qualified = {
        f"xlift_{kind}": "\n".join(run.attrs.get(kind, ())) for kind in ("warnings", "notes")
    }
    fields.attrs = fields.attrs | remarks([fields.attrs, qualified])
    is_catalogue = catalogues.is_catalogue(fields)
    _require_exportable(fields, group, format)
    dim = fields_dimension(fields, group)
    noun = "synthetic events" if is_catalogue else GROUPS[group]
    what = f"{fields.sizes[dim]:,} {noun} of {printable(str(fields.attrs['variable']))}"

    target = Output(output, overwrite, storage_options)
    source = run.encoding.get("source")
    if source and normal(f"{Store.at(output)}/").startswith(normal(f"{Store.at(source)}/")):
        raise XliftError(f"{target} lies in the store. Name a file elsewhere.")
    _check_suffix(os.fspath(output), format)
    if format == "oasis":
        caveats = _write_oasis(fields, target, edges)
        return "\n".join([f"Wrote {what} for Oasis to {target}.", *caveats])
    target.check()
    if format == "csv":
        if is_catalogue:
            columns, caveats = year_tables.year_event_table(fields)
        elif group == "years":
            columns, caveats = year_tables.year_table(fields)
        else:
            columns, caveats = as_table(fields, run.attrs["settings"])
        with target.draft() as draft:
            write_csv(draft, columns)
        return "\n".join([f"Wrote a table of {what} to {target}.", *caveats])

    fields = _within_reach(fields)
    if catalogues.is_synthetic(fields):
        space = _synthetic_space(fields)
    else:
        space = cf.space_of(fields, _cells(run, fields))
    with target.draft() as draft:
        if format == "climada":
            settings = run.attrs["settings"]
            dataset, caveats = climada.as_event_set(fields, space, settings or {})
            if settings is None and group == "scenarios" and dataset["frequency"].notnull().all():
                caveats.append(UNSEEN_CONDITIONING)
        else:
            dataset, caveats = cf.as_cf(fields, space)
        dataset.attrs |= cf.global_attrs(what, fields.attrs, run.attrs, caveats)
        encoding = cf.encoding(dataset)
        writing = dataset.to_netcdf(draft, engine="netcdf4", encoding=encoding, compute=False)
        # One chunk at a time, here: a cluster's workers could not reach the file.
        writing.compute(scheduler="synchronous")
    return "\n".join([f"Wrote {what} to {target}.", *caveats])


def _require_exportable(fields: xr.Dataset, group: str, format: str) -> None:
    is_catalogue = catalogues.is_catalogue(fields)
    remedy = "Export the catalogue of synthetic years, or a run with keep_years='events'."
    if format == "oasis" and not is_catalogue:
        raise XliftError(
            f"Oasis needs events that each lie in a year, and these are {GROUPS[group]}. {remedy}"
        )
    if format == "climada" and group == "years" and not is_catalogue:
        raise XliftError(f"CLIMADA needs events, and these are whole years. {remedy}")
    if format != "csv" and fields.attrs["variable"] not in fields:
        raise XliftError(
            f"These data no longer hold {fields.attrs['variable']}. Keep it, or ask for a table "
            "with format='csv'."
        )
    if is_catalogue and not catalogues.year_positions(fields).size:
        raise XliftError("This catalogue has no events. Make it with a milder threshold.")


def _write_oasis(events: xr.Dataset, folder: Output, edges: Any) -> list[str]:
    """No file appears before all are whole. Others in the folder are left alone."""
    fs, path = folder.location
    if fs.isfile(path):
        raise XliftError(f"{folder} is a file, and Oasis needs a folder. Name one.")
    place = os.fspath(folder.place).rstrip("/")
    files = {
        name: Output(f"{place}/{name}", folder.overwrite, folder.options) for name in oasis.FILES
    }
    for file in files.values():
        file.check()
    events = _within_reach(events)
    with contextlib.ExitStack() as drafts:
        paths = {name: drafts.enter_context(file.draft()) for name, file in files.items()}
        return oasis.write_model(events, _synthetic_space(events), edges, paths)


def _synthetic_space(fields: xr.Dataset) -> Space:
    """The cells of synthetic years, or of their events."""
    array = fields[fields.attrs["variable"]]
    # Arithmetic on the field may have dropped its reference system, which the threshold keeps.
    kept = getattr(fields.get("event_threshold"), "attrs", {})
    array = array.assign_attrs({k: kept[k] for k in ("crs", "grid_mapping") if k in kept})
    others = catalogues.YEARS, catalogues.EVENT, "time", "day"
    return cf.with_hinted_crs(Space.of(array, others))


def _check_suffix(name: str, format: str) -> None:
    """A name must not promise another kind of file."""
    found = SUFFIXES.search(name.rstrip("/"))
    if found is None:
        return
    suffix = found[0].lower()
    if format == "oasis":
        raise XliftError(f"This export is a folder of files, not {found[0]}. Drop that suffix.")
    if format == "csv" and suffix not in (".csv", ".txt"):
        raise XliftError(f"A table is a CSV file, not {found[0]}. End its name in .csv.")
    if format != "csv" and suffix not in (".nc", ".nc4"):
        table = ", or ask for a table with format='csv'" * (suffix == ".csv")
        raise XliftError(
            f"This export is a NetCDF file, not {found[0]}. End its name in .nc{table}."
        )


def _group(given: Result, run: xr.DataTree, asked: str) -> str:
    """The group asked of a whole run; or the one given alone, which the default does not deny."""
    held = [name for name in GROUPS if name in run.children]
    if isinstance(given, xr.DataTree) and given.parent is run:
        held = [check("group", checks.one_of(*GROUPS), given.name)]
    elif run.attrs["settings"] is not None:
        if asked == "scenarios" and asked not in held and "years" in held:
            return "years"
        if asked not in held:
            name = run.encoding.get("source", "This run")
            raise XliftError(f"{name} holds no {GROUPS[asked]}. Export with group={held[0]!r}.")
        return asked
    if asked not in ("scenarios", *held):
        raise XliftError(f"These are {GROUPS[held[0]]}, not {GROUPS[asked]}. Leave out group.")
    return held[0]


def _within_reach(fields: xr.Dataset) -> xr.Dataset:
    """Fields that this process can compute. What rests on a cluster's memory is fetched whole."""
    if active_client():
        from distributed import futures_of

        if futures_of(fields):
            return fields.compute()
    # A cluster's workers may not reach the store either, so the short variables are read here.
    short = [name for name, array in fields.data_vars.items() if array.ndim == 1]
    return fields.assign(fields[short].compute(scheduler="synchronous").data_vars)


def _cells(run: xr.DataTree, fields: xr.Dataset) -> xr.Dataset:
    """The margins, which tell the cells' dimensions from the days'; or one field in their place."""
    if "margins" in run.children:
        return run["margins"].to_dataset()
    array = fields[fields.attrs["variable"]]
    field = array[0]
    field = (
        field if recognition.labels_in(field) is None else field[0]
    )  # naive copies of an ensemble
    days = axes.time_dimension(field) if "ranks" in fields.attrs else "day"
    return xr.Dataset({"threshold": field[0] if field.dims[:1] == (days,) else field})
