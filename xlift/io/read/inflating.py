"""Unpacks the compressed chunks of a NetCDF-4 variable, on as many threads as there are.

The NetCDF library lets one thread read at a time, and unpacks at a third of this pace. It still
reads whatever is stored in another way, or has any but a standard number type. h5py could find the
chunks too, but its copy of HDF5 has often clashed with that of netCDF4; pyfive has none.

docs/performance.md says what this is worth.
"""

import functools
import itertools
import math
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import deflate
import numpy as np

DEFLATE, SHUFFLE = 1, 2  # the numbers of HDF5's filters
DATATYPE = 3  # the number of the message that describes a variable's type
# By size in bytes: the exponent's first bit and length, the mantissa's, and the exponent's bias.
IEEE_754 = {4: (23, 8, 0, 23, 127), 8: (52, 11, 0, 52, 1023)}
SMALLEST = 2**14  # bytes in a chunk: for less, Python costs more than is gained
MOST = 2**16  # chunks in a variable, since each process lists them all


@dataclass(frozen=True, eq=False)
class Deflated:
    path: Path
    dtype: np.dtype
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    shuffled: bool  # whether a chunk holds the first byte of each value, then the second, and so on
    places: np.ndarray  # for each chunk, where it starts in the file, and its length

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        wanted = [range(size)[part] for size, part in zip(self.shape, key, strict=True)]
        values = np.empty([len(part) for part in wanted], self.dtype)
        octets = values[..., None].view(np.uint8)
        size = math.prod(self.chunk) * values.itemsize
        with self.path.open("rb") as file:
            for overlaps in itertools.product(*map(_overlaps, wanted, self.chunk)):
                number, source, target = zip(*overlaps, strict=True)
                start, length = self.places[number].tolist()
                file.seek(start)
                content = np.frombuffer(deflate.zlib_decompress(file.read(length), size), np.uint8)
                if self.shuffled:
                    for byte, plane in enumerate(content.reshape(self.dtype.itemsize, *self.chunk)):
                        octets[*target, byte] = plane[source]
                else:
                    values[target] = content.view(self.dtype).reshape(self.chunk)[source]
        return values


def faster(variable: Any, path: Path) -> Deflated | None:
    """What gives the raw values of a `netCDF4.Variable`, by slices without a step, if this can."""
    chunk = variable.chunking()
    dtype = variable.datatype
    if not (isinstance(chunk, list) and isinstance(dtype, np.dtype) and dtype.kind in "fiu"):
        return None
    size = math.prod(chunk)
    if size * dtype.itemsize < SMALLEST or variable.size > MOST * size:
        return None
    if not variable.filters()["zlib"]:
        return None
    about = path.stat()
    found = _listed(path, variable.name, (about.st_ino, about.st_size, about.st_mtime_ns))
    # The two libraries must agree. A variable may stop short of an unlimited dimension's end.
    same = found and (found.dtype, found.shape, [*found.chunk]) == (dtype, variable.shape, chunk)
    return found if same else None


@functools.lru_cache(16)
def _listed(path: Path, name: str, stamp: object) -> Deflated | None:
    import pyfive

    try:
        with path.open("rb") as file:
            root = pyfive.File(file)
            stored = root[name]
            if not _is_standard(_type_properties(root, name), stored.dtype):
                return None
            filters = [step["filter_id"] for step in stored.id.filter_pipeline]
            starts = list(map(range, itertools.repeat(0), stored.shape, stored.chunks))
            chunks = list(map(stored.id.get_chunk_info_by_coord, itertools.product(*starts)))
    except Exception:  # a chunk that was never written, or a layout that pyfive does not know
        return None
    if filters not in ([DEFLATE], [SHUFFLE, DEFLATE]) or any(c.filter_mask for c in chunks):
        return None
    places = np.reshape([(c.byte_offset, c.size) for c in chunks], (*map(len, starts), 2))
    return Deflated(path, stored.dtype, stored.shape, stored.chunks, SHUFFLE in filters, places)


def _type_properties(root: Any, name: str) -> bytes:
    """The properties in a variable's datatype message. pyfive skips them, and has no call for them.

    Should its internals change, this fails, and the NetCDF library reads the variable.
    """
    header = root._get_dataobjects(root._links[name])
    start = header.find_msg_type(DATATYPE)[0]["offset_to_message"] + 8
    return bytes(header.msg_data[start : start + 12])


def _is_standard(properties: bytes, dtype: np.dtype) -> bool:
    """Whether the stored bits are NumPy's. HDF5 also has 12-bit integers, and floats of any make.

    The layout is that of the HDF5 File Format Specification, under "Datatype Message".
    """
    every_bit = struct.pack("<HH", 0, 8 * dtype.itemsize)  # the first bit, and the precision
    layout = struct.pack("<BBBBI", *IEEE_754[dtype.itemsize]) if dtype.kind == "f" else b""
    return properties.startswith(every_bit + layout)


def _overlaps(wanted: range, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Along one axis: each chunk's number, the part of it that is wanted, and where that goes."""
    for first in range(wanted.start - wanted.start % size, wanted.stop, size):
        start, stop = max(first, wanted.start), min(first + size, wanted.stop)
        source, target = (slice(start - zero, stop - zero) for zero in (first, wanted.start))
        yield first // size, source, target
