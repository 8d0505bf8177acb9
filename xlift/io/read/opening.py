"""Opens a gridded file of any format as Datasets, and says how their variables are read later."""

import dataclasses
import functools
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xlift.data.cf import missing
from xlift.io.read import formats, netcdf
from xlift.io.read.changes import Snapshot, unchanged
from xlift.io.read.geotiff import open_geotiff
from xlift.io.read.grib import open_grib
from xlift.io.sources import File, Scratch
from xlift.settings.reading import InputOptions

# What reads a variable, by its name in the file.
Sources = Callable[[Hashable], Any]


@dataclass(frozen=True)
class Unloaded:
    """A variable that xarray has opened, and not read."""

    variable: xr.Variable
    snapshot: Snapshot | None

    def read(self, key: tuple[slice, ...], declared: missing.Declared) -> np.ndarray:
        with unchanged(self.snapshot):
            return declared(self.variable[key].values)


def opened(
    file: File, kind: str, settings: InputOptions, scratch: Scratch
) -> Generator[tuple[File, xr.Dataset, Sources], None, None]:
    """Each Dataset in a file. It is open until the next is asked for."""
    if kind == "zarr":
        with _open_zarr(file) as store:
            yield file, store, functools.partial(_zarr_array, file, store)
        return
    for name, path in formats.on_disk(file, scratch):
        part = dataclasses.replace(file, name=name)
        snapshot = Snapshot.of_local(name, path)
        if kind == "netcdf":
            with netcdf.described(path) as (dataset, strings):
                source = functools.partial(netcdf.OnDisk, path, strings=strings, snapshot=snapshot)
                yield part, dataset, source
            continue
        for dataset in _through_extra(path, name, kind, settings):
            with dataset:
                yield part, dataset, functools.partial(_unloaded, dataset, snapshot)


def _through_extra(path: Path, name: str, kind: str, settings: InputOptions) -> list[xr.Dataset]:
    if kind == "grib":
        return open_grib(path, settings.variables)
    return [open_geotiff(path, name, settings.variable)]


def _unloaded(dataset: xr.Dataset, snapshot: Snapshot, name: Hashable) -> Unloaded:
    return Unloaded(dataset.variables[name], snapshot)


def _zarr_array(file: File, store: xr.Dataset, name: Hashable) -> Unloaded:
    return Unloaded(store.variables[name], Snapshot.of_array(file, name))


def _open_zarr(file: File) -> xr.Dataset:
    return xr.open_dataset(
        file.zarr(), engine="zarr", cache=False, decode_times=False, decode_timedelta=False
    )
