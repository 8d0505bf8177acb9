"""Turns the settings that name a field, such as region='mask.nc:land', into that field."""

import dataclasses
import io
import re
from collections.abc import Callable
from typing import Any

import xarray as xr

from xlift.data.cf import axes, names
from xlift.data.geometry.outline import Outline
from xlift.errors import XliftError
from xlift.io.read import formats
from xlift.io.read.polygons import read_outline
from xlift.io.sources import UNCACHED, File, file_system, safe_name
from xlift.settings import Settings
from xlift.settings.checks import is_geometry

FIELDS = ("trend", "margins", "region", "weights", "support", "conditioning", "support_margins")
KEYWORDS = {("trend", "time"), ("weights", "area")}
OTHER_FILES = {
    "trend": ", or a CSV file with the columns year and value",
    "region": ", or polygons as GeoJSON, a GeoPackage or a shapefile",
}


def resolve(settings: Settings, data: Callable[[], xr.Dataset]) -> Settings:
    """Settings with each name or path replaced by what it leads to. `data` opens the input."""

    def field(setting: str, value: Any) -> Any:
        if setting == "region" and is_geometry(value):
            return Outline.of(value)
        if not isinstance(value, str) or (setting, value) in KEYWORDS:
            return value
        return (
            _open(setting, value)
            if re.search(r"[./\\]", value)
            else _from_input(setting, value, data())
        )

    found = {name: field(name, getattr(settings, name)) for name in FIELDS}
    if settings.covariates:
        found["covariates"] = tuple((field("covariates", f), w) for f, w in settings.covariates)
    return dataclasses.replace(settings, **found)


def _from_input(setting: str, name: str, dataset: xr.Dataset) -> xr.DataArray:
    name = str(names.matching(name, dataset.variables))
    if name not in dataset.variables:
        raise XliftError(
            f"{setting} names {name!r}, which the data do not hold. Give one of "
            f"{', '.join(map(str, dataset.variables))}, or FILE:VARIABLE."
        )
    return dataset[name] if name in dataset.coords else axes.pick_variable(dataset, name)


def _open(setting: str, text: str) -> xr.DataArray | xr.Dataset | Outline:
    parts = re.fullmatch(r"(.*\.\w+/?):([^/\\:]+)", text)
    path, variable = (parts[1], parts[2]) if parts else (text, None)
    if setting == "region" and (outline := _outline(path, variable)):
        return outline
    try:
        dataset = _read(path, "margins" if setting.endswith("margins") else None)
    except (OSError, ValueError, KeyError) as error:
        cause = str(error).rstrip(".") if isinstance(error, XliftError) else type(error).__name__
        cause = "it does not exist" if isinstance(error, FileNotFoundError) else cause
        raise XliftError(
            f"{setting}: cannot read {safe_name(path)} ({cause}). Give a NetCDF file or a Zarr "
            f"store{OTHER_FILES.get(setting, '')}."
        ) from None
    if setting.endswith("margins"):
        return dataset
    fields = [name for name, array in dataset.data_vars.items() if array.ndim]
    try:
        return axes.pick_variable(
            dataset, variable or (fields[0] if len(fields) == 1 else None)
        ).load()
    except XliftError as error:
        raise XliftError(f"{setting}, in {safe_name(path)}: {error} Write FILE:VARIABLE.") from None


def _outline(path: str, layer: str | None) -> Outline | None:
    try:
        return read_outline(File(safe_name(path), *file_system(path, UNCACHED)), layer)
    except XliftError as error:
        raise XliftError(f"region: {error}") from None
    except (OSError, ValueError):
        return None  # It cannot be opened, which the attempt to read it as a mask will report.


def _read(path: str, group: str | None) -> xr.Dataset:
    """A small file, whole; or, lazily, a Zarr store or a group of an xlift store."""
    fs, inner = file_system(path, UNCACHED)
    if fs.isdir(inner):
        group = group if group and fs.isdir(f"{inner}/{group}") else None
        return xr.open_zarr(File(path, fs, inner).zarr(), group=group, consolidated=False)
    with formats.unpacked(File(safe_name(path), fs, inner)) as stream:
        content = stream.read()
    if content.startswith(formats.NETCDF):
        return xr.load_dataset(content, engine="netcdf4")
    from xlift.io.tables import read_series  # which few runs need

    return read_series(io.BytesIO(content))
