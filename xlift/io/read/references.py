"""Turns the settings that name a field, such as region='mask.nc:land', into that field."""

import dataclasses
import re
from collections.abc import Callable
from typing import Any

import xarray as xr

from xlift.data.cf import axes, names
from xlift.data.geometry import features
from xlift.data.geometry.outline import Outline
from xlift.errors import XliftError
from xlift.io.read import changes, formats
from xlift.io.read.geotiff import open_geotiff
from xlift.io.read.grib import open_grib
from xlift.io.read.polygons import read_outline
from xlift.io.sources import UNCACHED, ZARR_MARKS, File, Scratch, file_system, safe_name, secrets_of
from xlift.settings import Settings
from xlift.settings.checks import is_geometry

FIELDS = ("trend", "margins", "region", "weights", "support", "conditioning", "support_margins")
KEYWORDS = {("trend", "time"), ("weights", "area")}
# FILE#FEATURE or FILE:LAYER#FEATURE. A # elsewhere in a path is part of a name.
ONE_FEATURE = re.compile(
    r"(?P<file>.*?\.(?:geojson|json|gpkg|shp|kml|fgb|gdb/?|zip|gz)(?::[^/\\:#]+)?)#(?P<feature>.+)",
    re.IGNORECASE,
)
OTHER_FILES = {
    "trend": ", or a CSV file with the columns year and value",
    "region": ", or polygons as GeoJSON, a GeoPackage, a shapefile, KML or a geodatabase",
}


def resolve(settings: Settings, data: Callable[[], xr.Dataset]) -> Settings:
    """Settings with each name or path replaced by what it leads to. `data` opens the input."""
    found = {name: resolve_field(name, getattr(settings, name), data) for name in FIELDS}
    if settings.covariates:
        found["covariates"] = tuple(
            (resolve_field("covariates", field, data), weight)
            for field, weight in settings.covariates
        )
    return dataclasses.replace(settings, **found)


def resolve_field(setting: str, value: Any, data: Callable[[], xr.Dataset]) -> Any:
    """The same for one setting's value."""
    if setting == "region" and is_geometry(value):
        return Outline.of(value)
    if not isinstance(value, str) or (setting, value) in KEYWORDS:
        return value
    if not re.search(r"[./\\]", value):
        return _from_input(setting, value, data())
    if setting == "region" and (parts := ONE_FEATURE.fullmatch(value)):
        whole = _open(setting, parts["file"])
        if not isinstance(whole, Outline):
            raise XliftError("region: a # chooses among polygons, and this file holds a mask.")
        return features.select(whole, parts["feature"])
    return _open(setting, value)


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
        dataset = _read(path, setting)
    except (OSError, ValueError, KeyError) as error:
        cause = str(error).rstrip(".") if isinstance(error, XliftError) else type(error).__name__
        cause = "it does not exist" if isinstance(error, FileNotFoundError) else cause
        raise XliftError(
            f"{setting}: cannot read {safe_name(path)} ({cause}). Give a NetCDF file, a GeoTIFF "
            f"or a Zarr store{OTHER_FILES.get(setting, '')}."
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


def _read(path: str, setting: str) -> xr.Dataset:
    """A small file, whole; or, lazily, a Zarr store or a group of an xlift store."""
    fs, inner = file_system(path, UNCACHED)
    if fs.isdir(inner):
        if not any(fs.exists(f"{inner}/{mark}") for mark in ZARR_MARKS):
            raise XliftError("it is a folder, and not a Zarr store")
        fitted = setting.endswith("margins") and fs.isdir(f"{inner}/margins")
        group = "margins" if fitted else None
        return xr.open_zarr(File(path, fs, inner).zarr(), group=group, consolidated=False)
    file = File(safe_name(path), fs, inner, secrets=secrets_of(path, {}))
    fs.info(inner)  # which says whether it exists
    kind = formats.kind(file, refuse_foreign=False)
    if kind in formats.GRIDDED:
        return _gridded(file, kind)
    if setting != "trend" or kind != "table":
        raise XliftError("it is in none of the formats that this setting takes")
    from xlift.io.tables import read_series  # which few runs need

    with file.guard(), formats.unpacked(file) as stream:
        return read_series(stream)


def _gridded(file: File, kind: str) -> xr.Dataset:
    scratch = Scratch()
    try:
        with file.guard(), changes.while_read(file):
            (name, path), *others = formats.on_disk(file, scratch)
            if others:
                raise XliftError("it is an archive of several files")
            if kind == "netcdf":
                return xr.load_dataset(path.read_bytes(), engine="netcdf4")
            if kind == "grib":
                return xr.merge(open_grib(path, ()), compat="override", join="exact").load()
            with open_geotiff(path, name, None) as dataset:
                return dataset.load()
    finally:
        scratch.remove()
