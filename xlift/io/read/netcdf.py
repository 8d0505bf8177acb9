"""Opens NetCDF files without harm to other readers."""

import contextlib
import mmap
import os
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from xlift.data.cf import missing
from xlift.io.read import inflating
from xlift.io.read.changes import Snapshot, unchanged

MAX_COPIED_BYTES = 2**25


@dataclass(frozen=True)
class OnDisk:
    """A NetCDF variable that is opened for each read, so that nothing is shared between tasks."""

    path: Path
    variable: Hashable
    strings: bool  # whether its file holds strings: see `_opened`
    snapshot: Snapshot

    def read(self, key: tuple[slice, ...], declared: missing.Declared) -> np.ndarray:
        with unchanged(self.snapshot):
            values, packing = self._raw(key)

        def true(raw: np.ndarray) -> np.ndarray:
            return declared(missing.decoded(xr.Variable("value", raw.ravel(), packing)).values)

        if values.dtype.kind in "iu" and values.itemsize == 2 and values.size > 2**17:
            # Looking each value up among all that the type has is faster than decoding it.
            table = true(np.arange(2**16, dtype="u2").view(values.dtype))
            return _looked_up(table, values.view("u2").ravel()).reshape(values.shape)
        return true(values).reshape(values.shape)

    def _raw(self, key: tuple[slice, ...]) -> tuple[np.ndarray, dict[str, Any]]:
        """The stored values, and the attributes that decode them."""
        # The C library is not thread-safe, even in opening and closing; xarray takes this lock too.
        with NETCDF4_PYTHON_LOCK, _opened(self.path, self.strings) as file:
            stored = file.variables[str(self.variable)]
            stored.set_auto_maskandscale(False)
            packing = {k: stored.getncattr(k) for k in missing.PACKING if k in stored.ncattrs()}
            deflated = inflating.faster(stored, self.path)
            if deflated is None:
                return stored[key], packing
        return deflated[key], packing


@contextlib.contextmanager
def described(path: Path) -> Iterator[tuple[xr.Dataset, bool]]:
    """A file with its times undecoded, and whether it holds strings."""
    stack = contextlib.ExitStack()
    try:
        with NETCDF4_PYTHON_LOCK:
            file = stack.enter_context(_opened(path, strings=True))
            strings = _holds_strings(file)
        store = xr.backends.NetCDF4DataStore(file)
        # Left to guess, xarray would import every reader that is installed.
        engine = xr.backends.StoreBackendEntrypoint
        dataset = xr.open_dataset(store, engine=engine, decode_times=False, decode_timedelta=False)
        yield dataset, strings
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
def _opened(path: Path, strings: bool) -> Iterator[netCDF4.Dataset]:
    """Open a file. One that may hold `strings`, and is open already, is opened as an image.

    HDF5 shares its state among all who have one file open. Once one of them has read strings and
    closed, the next to open it crashes the process. An image is a file of its own to HDF5.
    """
    image = _image(path) if strings and _may_be_open(path) else None
    with netCDF4.Dataset(path, memory=image) as file:
        yield file


def _may_be_open(path: Path) -> bool:
    """Whether this process has a file open, or cannot tell."""
    status = path.stat()
    try:
        descriptors = [int(entry.name) for entry in Path("/dev/fd").iterdir()]
    except OSError:
        return True
    for descriptor in descriptors:
        with contextlib.suppress(OSError):
            if os.path.samestat(os.fstat(descriptor), status):
                return True
    return False


def _image(path: Path) -> bytes | mmap.mmap | None:
    """A NetCDF-4 file in memory. A large one is mapped, so that only what is read gets loaded.

    Mapping comes last, since the system ends a process whose mapped file is cut short.
    """
    with path.open("rb") as stream:
        if stream.read(3) == b"CDF":
            return None
        stream.seek(0)
        if path.stat().st_size <= MAX_COPIED_BYTES:
            return stream.read()
        try:
            return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
        except OSError:  # some network file systems cannot map a file
            return None
