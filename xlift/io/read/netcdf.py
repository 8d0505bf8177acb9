"""Gets at the NetCDF files behind an input, and opens them without harm to other readers."""

import contextlib
import mmap
import shutil
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xlift.data.cf import missing
from xlift.io.read import formats
from xlift.io.sources import File, Scratch


@dataclass(frozen=True)
class OnDisk:
    """A NetCDF variable that is opened for each read, so that nothing is shared between tasks."""

    path: Path
    variable: Hashable
    apart: bool  # whether its file holds strings: see `_opened`

    def read(self, key: tuple[slice, ...], declared: missing.Declared) -> np.ndarray:
        # The C library is not thread-safe, even in opening and closing; xarray takes this lock too.
        with NETCDF4_PYTHON_LOCK, _opened(self.path, self.apart) as file:
            stored = file.variables[str(self.variable)]
            stored.set_auto_maskandscale(False)
            packing = {k: stored.getncattr(k) for k in missing.PACKING if k in stored.ncattrs()}
            values = stored[key]

        def true(raw: np.ndarray) -> np.ndarray:
            return declared(missing.decoded(xr.Variable("value", raw.ravel(), packing)).values)

        if values.dtype.kind in "iu" and values.itemsize == 2 and values.size > 2**17:
            # Looking each value up among all that the type has is faster than decoding it.
            table = true(np.arange(2**16, dtype="u2").view(values.dtype))
            return _looked_up(table, values.view("u2").ravel()).reshape(values.shape)
        return true(values).reshape(values.shape)


def on_disk(file: File, scratch: Scratch) -> Iterator[tuple[str, Path]]:
    """Each NetCDF file in an input, by name. The library needs it plain and local, or a copy."""
    if file.is_local and file.fs.head(file.path, 4).startswith(formats.NETCDF):
        formats.require_whole(Path(file.path), file.name)
        yield file.name, Path(file.path)
        return
    members: list[str | None] = [*formats.netcdf_members(file)]
    for member in members or [None]:
        name = f"{file.name} ({member})" if members[1:] else file.name
        path = scratch.new_file()
        with formats.unpacked(file, member) as stream, path.open("wb") as copy:
            shutil.copyfileobj(stream, copy, 2**22)
        formats.require_whole(path, name)
        yield name, path


@contextlib.contextmanager
def described(path: Path) -> Iterator[tuple[xr.Dataset, bool]]:
    """A file with its times undecoded, and whether it holds strings."""
    stack = contextlib.ExitStack()
    try:
        with NETCDF4_PYTHON_LOCK:
            file = stack.enter_context(_opened(path, apart=True))
            strings = _holds_strings(file)
        store = xr.backends.NetCDF4DataStore(file)
        yield xr.open_dataset(store, decode_times=False, decode_timedelta=False), strings
    finally:
        with NETCDF4_PYTHON_LOCK:
            stack.close()


def _looked_up(table: np.ndarray, index: np.ndarray) -> np.ndarray:
    """In pieces that fit the processor's cache, since NumPy first widens each index."""
    found = np.empty(index.size, table.dtype)
    for start in range(0, index.size, 2**15):
        piece = slice(start, start + 2**15)
        table.take(index[piece], out=found[piece], mode="clip")
    return found


def _holds_strings(group: netCDF4.Dataset) -> bool:
    own = (isinstance(v.datatype, netCDF4.VLType) for v in group.variables.values())
    return any(own) or any(map(_holds_strings, group.groups.values()))


@contextlib.contextmanager
def _opened(path: Path, apart: bool) -> Iterator[netCDF4.Dataset]:
    """Open a file; with `apart`, as an image in memory, of which only what is read gets loaded.

    HDF5 shares its state among all who have one file open. Once one of them has read strings and
    closed, the next to open it crashes the process. An image is a file of its own to HDF5.
    """
    image = None
    if apart:
        # Some network file systems cannot map a file.
        with path.open("rb") as stream, contextlib.suppress(OSError):
            if stream.read(4) == formats.HDF5:
                image = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    with netCDF4.Dataset(path, memory=image) as file:
        yield file
