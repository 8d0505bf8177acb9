"""Opens the user's files as one lazy, daily record."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xlift.data.cf import axes, names
from xlift.data.geometry.space import Space
from xlift.data.members import hindcasts, recognition
from xlift.data.time import accumulation, dates, steps
from xlift.data.time.daily import to_daily
from xlift.data.variable_settings import require_known_variables, settings_of_each
from xlift.errors import XliftError, code_of, kept, note, remarks, warn
from xlift.io.read import formats, selection
from xlift.io.read.concat import CHUNK_VALUES
from xlift.io.read.gridded import read_gridded
from xlift.io.sources import File, Scratch, about, find_files
from xlift.settings import groups, keywords, make
from xlift.settings.reading import FOR_TABLES, InputOptions
from xlift.settings.signatures import documented

TABLES = ("table", "parquet")


@documented
def open_data(
    source: Any,
    *,
    storage_options: Mapping[str, Any] | None = None,
    **settings: Unpack[keywords.OpenData],
) -> xr.Dataset:
    """Open NetCDF, Zarr, GRIB or GeoTIFF files, or tables such as SAFRAN's, as one lazy Dataset.

    The result is daily and in order of time. Files may overlap where their values agree, or where
    `overlap` says which wins.

    Parameters
    ----------
    source : str, path, or list of those
        A path, a glob or an fsspec URL.
    storage_options : dict, optional
        For the file system of a URL, such as `{"anon": True}`.

    Returns
    -------
    xarray.Dataset
        Backed by Dask, in the files' own layout.

    Examples
    --------
    >>> import xlift
    >>> xlift.demo_data(n_years=2, resolution=120).to_netcdf("summers.nc")
    >>> xlift.open_data("summers.nc", months="7-8").sizes["time"]
    124
    """
    return _opened(source, make(settings, groups.TAKEN["OpenData"]), storage_options)


def read(
    source: Any, settings: InputOptions, storage_options: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """The same as `open_data`, with checked settings, and under names that a store can hold.

    The source may be an xarray object. `encoding["xlift_local"]` is set where the result reads
    from this machine's temporary folder.
    """
    return names.storable(_opened(source, settings, storage_options))


def _opened(
    source: Any, settings: InputOptions, storage_options: Mapping[str, Any] | None
) -> xr.Dataset:
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or settings.variable or "values")
    if isinstance(source, xr.Dataset):
        idle = (*FOR_TABLES, "overlap")
        return _warned(_prepared(source, settings), settings, idle, "an xarray object")
    files = find_files(source, storage_options, bool(settings.overlap))
    scratch = Scratch()
    try:
        joined = _joined(files, settings, scratch)
        with about([file.name for file in files]):
            dataset = _prepared(joined, settings)
    except BaseException:
        scratch.remove()
        raise
    if scratch.folder:
        dataset.encoding["xlift_local"] = True
    return dataset


def _joined(files: Sequence[File], settings: InputOptions, scratch: Scratch) -> xr.Dataset:
    kinds = {file: formats.kind(file) for file in files}
    examples = {kind in TABLES: file.name for file, kind in kinds.items()}
    if len(examples) > 1:
        raise XliftError(
            f"{' and '.join(examples.values())} are of different kinds. Give tables or gridded "
            "files, not both."
        )
    [are_tables] = examples
    if are_tables:
        from xlift.io.tables import read_tables  # which grids need not wait for

        dataset = read_tables(kinds, settings, scratch)
    else:
        dataset = read_gridded(kinds, settings, scratch)
    if settings.overlap and files[1:]:
        for array in dataset.data_vars.values():
            note(
                array.attrs,
                "files-overlap",
                f"Where files overlap and differ, the {settings.overlap} one wins.",
            )
    if are_tables:
        return dataset
    return _warned(dataset, settings, FOR_TABLES, "gridded files, only on tables")


def _warned(
    dataset: xr.Dataset, settings: InputOptions, idle: Sequence[str], source: str
) -> xr.Dataset:
    """With a warning for each of some settings that was given."""
    said: dict[str, str] = {}
    for name in idle:
        if getattr(settings, name) is not None:
            warn(said, "no-effect", f"{name} has no effect on {source}. Drop it.")
    for array in dataset.data_vars.values() if said else ():
        array.attrs |= remarks([array.attrs, said])
    return dataset


def _prepared(dataset: xr.Dataset, settings: InputOptions) -> xr.Dataset:
    """Any Dataset, reduced to what the settings choose."""
    dataset = names.respelled(dataset, (*settings.variables, settings.dim, settings.member))
    dataset = hindcasts.at_valid_time(axes.with_labels(dataset, but=settings.variable))
    found = axes.fields(dataset)
    dataset = dataset.assign({name: _lazy(dataset[name]).variable for name in found})
    if found:  # one time axis for all, as in a file
        widest = max(found, key=lambda name: dataset[name].ndim)
        dataset = steps.by_bounds(
            dataset, settings.variable if settings.variable in found else widest
        )
    fields = {name: _labelled(axes.pick_variable(dataset, name)) for name in found}
    for name in settings.variables:
        if names.matching(name, fields) not in fields:
            raise axes.no_such_variable(name, fields)
    if not fields:
        raise XliftError("The data hold no numeric field. Give a variable in space and time.")
    main = settings.variable or max(fields, key=lambda name: (fields[name].ndim, fields[name].size))
    if settings.variable:
        records = [names.matching(name, fields) for name in settings.variables]
    else:
        records = [n for n, array in fields.items() if set(array.dims) == set(fields[main].dims)]
    require_known_variables(settings, records)
    for name in records:
        fields[name] = selection.declared(fields[name], settings)
    each = settings_of_each({name: fields[name] for name in records}, settings)
    fields |= {
        name: _lazy(hindcasts.as_members(fields[name], own, settings.min_lead))
        for name, own in each.items()
    }
    if settings.min_lead is not None and "forecasts-dated" not in _codes(fields[main]):
        raise XliftError(
            f"min_lead needs forecasts with a start and a lead, and {main} has none. Leave it out, "
            "and choose the days with months."
        )
    time = _time(fields[main], settings)
    along = fields[main][time].dims[0] if time else settings.dim
    chosen = {
        name: array
        for name, array in fields.items()
        if set(array.dims) <= set(fields[main].dims)
        and (
            not settings.variable or name in (*records, *settings.beside) or along not in array.dims
        )
    }
    dataset = xr.Dataset(chosen, attrs=dataset.attrs)
    dataset = _with_members(dataset, main, along, settings.member)
    if settings.crs:
        dataset = selection.with_crs(dataset, settings.crs)
    if settings.bbox:
        dataset = selection.cropped(dataset, Space.of(dataset[main], [along]), settings.bbox)
    if time:
        dataset = _daily(dataset, time, settings, each)
    else:
        selection.in_season(np.zeros(1), None, settings)
    return _tidied(dataset)


def _codes(array: xr.DataArray) -> list[str | None]:
    return [code_of(line) for line in kept(array.attrs, "notes")]


def _time(array: xr.DataArray, settings: InputOptions) -> str | None:
    """The coordinate of the days, unless the settings make replicates of them."""
    time = axes.time_coordinate(array)
    if time is None or settings.dim is None:
        return time
    dated = settings.days_per_year or axes.tells_time(array[time])
    dated = dated and not dates.counts_months(array[time])
    return time if dated and array[time].dims == (settings.dim,) else None


def _with_members(
    dataset: xr.Dataset, main: Hashable, along: Hashable | None, asked: str | None
) -> xr.Dataset:
    """With the members that the user named marked as such, for whatever is done next."""
    if not asked or (dim := recognition.find(dataset[main], asked, [along])) is None:
        return dataset
    dataset = (
        dataset.copy() if dim in dataset.coords else dataset.assign_coords({dim: dataset[dim]})
    )
    dataset.variables[dim].attrs |= recognition.MARK
    return dataset


def _lazy(array: xr.DataArray) -> xr.DataArray:
    """In chunks that a small worker can hold."""
    variable = array.variable.to_base_variable()
    if not variable.chunks or math.prod(map(max, variable.chunks)) > 2 * CHUNK_VALUES:
        along = axes.time_dimension(array)
        room = CHUNK_VALUES
        sizes = {}
        order = sorted(array.dims, key=lambda dim: dim != along)
        for dim in reversed(order):  # time last, so that fields stay whole
            sizes[dim] = max(1, min(max(variable.chunksizes.get(dim, [array.sizes[dim]])), room))
            room = max(1, room // sizes[dim])
        variable = variable.chunk(sizes)
    return array.copy(deep=False, data=variable.data)


def _labelled(array: xr.DataArray) -> xr.DataArray:
    """With its labels in memory, and its own grid mapping named."""
    array = array.copy(deep=False)
    for coordinate in array.coords.values():
        coordinate.variable.load()
    if mapping := axes.grid_mapping(array):
        array.attrs["grid_mapping"] = mapping
    return array


def _daily(
    dataset: xr.Dataset, time: str, settings: InputOptions, each: Mapping[Hashable, InputOptions]
) -> xr.Dataset:
    labels = dates.decoded(dataset[time].variable, time)
    [dim] = labels.dims
    dataset = dataset.assign_coords({time: labels})

    def daily(array: xr.DataArray) -> xr.DataArray:
        own = each.get(array.name) or dataclasses.replace(settings, accumulation=None)
        array = accumulation.stamped(array, time, own)
        stamps = array[time].values
        seconds, calendar = dates.to_seconds(stamps) if stamps.size else (stamps, None)
        keep = selection.chosen_steps(seconds, calendar, settings)
        return to_daily(array if keep.all() else array.isel({dim: keep}), time, own)

    arrays = {n: daily(a) if dim in a.dims else a for n, a in dataset.data_vars.items()}
    aligned = xr.align(*arrays.values(), join="outer", copy=False)
    return xr.Dataset(dict(zip(arrays, aligned, strict=True)), attrs=dataset.attrs)


def _tidied(dataset: xr.Dataset) -> xr.Dataset:
    """Without the packing of the files, or references to variables that were left behind."""
    dataset = dataset.drop_encoding()
    stale = (
        "bounds",
        "coordinates",
        "ancillary_variables",
        "cell_measures",
        "actual_range",
        steps.WINDOW,
    )
    for variable in dataset.variables.values():
        variable.attrs = {k: v for k, v in variable.attrs.items() if k not in stale}
        if variable.attrs.get("grid_mapping") not in dataset.variables:
            variable.attrs.pop("grid_mapping", None)
    return dataset
