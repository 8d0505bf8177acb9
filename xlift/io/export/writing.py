"""Writes the fields of a run as one file for an impact model, or lists them in a table."""

import os
import re
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xlift.data.cf import axes
from xlift.data.cf.names import normal
from xlift.data.dask.client import active_client
from xlift.data.members import recognition
from xlift.errors import XliftError, printable, remarks
from xlift.io.export import cf, climada
from xlift.io.export.event_table import as_table
from xlift.io.export.results import Result, as_run
from xlift.io.export.spreadsheet import write_csv
from xlift.io.output import Output
from xlift.io.store.store import Store
from xlift.settings import check, checks

FORMATS = ("netcdf", "climada", "csv")
SUFFIXES = re.compile(
    r"\.(nc4?|csv|tsv|txt|json|html?|xlsx?|parquet|zarr|tiff?|gri?b2?|zip|gz)$", re.I
)
GROUPS = {"scenarios": "scenarios", "lifted": "lifted events", "events": "observed events"}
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
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
) -> str:
    """Write the fields of a finished run, or of a result in memory, to a file.

    Parameters
    ----------
    store : str, path, DataTree or Dataset
        The output of `run`, opened or not; one of its groups; or what `simulate`, `lift`, `events`
        or `naive_resample` returned.
    output : str or path
        A path or an fsspec URL. The file appears only once it is whole.
    format : str, default 'netcdf'
        "netcdf" for CF NetCDF in the input's layout; "climada" for an event set with
        frequencies, as `Hazard.from_xarray_raster` reads it; or "csv" for a row per scenario, with
        its frequency, return period, risk and source date, and no fields.
    group : str, default 'scenarios'
        "scenarios", "lifted" or "events". A group, or a result in memory, needs none.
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
    run = as_run(store, storage_options)
    group = _group(store, run, group)
    fields = run[group].to_dataset()
    qualified = {
        f"xlift_{kind}": "\n".join(run.attrs.get(kind, ())) for kind in ("warnings", "notes")
    }
    fields.attrs = fields.attrs | remarks([fields.attrs, qualified])
    dim = fields[fields.attrs["variable"]].dims[0]
    what = f"{fields.sizes[dim]:,} {GROUPS[group]} of {printable(str(fields.attrs['variable']))}"

    target = Output(output, overwrite, storage_options)
    source = run.encoding.get("source")
    if source and normal(f"{Store.at(output)}/").startswith(normal(f"{Store.at(source)}/")):
        raise XliftError(f"{target} lies in the store. Name a file elsewhere.")
    _check_suffix(os.fspath(output), format)
    target.check()
    if format == "csv":
        columns, caveats = as_table(fields, run.attrs["settings"])
        with target.draft() as draft:
            write_csv(draft, columns)
        return "\n".join([f"Wrote a table of {what} to {target}.", *caveats])

    fields = _within_reach(fields)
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


def _check_suffix(name: str, format: str) -> None:
    """A name must not promise another kind of file."""
    found = SUFFIXES.search(name.rstrip("/"))
    if found is None:
        return
    suffix = found[0].lower()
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
