"""Tells a file's format from its first bytes, whatever its name says."""

import bz2
import contextlib
import lzma
import math
import re
import shutil
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pyarrow

from xlift.errors import XliftError
from xlift.io.sources import File, Scratch

HDF5 = b"\x89HDF"
ZIP = b"PK\x03\x04"
SIGNATURES = {
    "netcdf": (b"CDF\x01", b"CDF\x02", b"CDF\x05", HDF5),
    "grib": (b"GRIB",),
    "geotiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "parquet": (b"PAR1",),
}
GRIDDED = ("netcdf", "grib", "geotiff")
# HDF5 allows a block of the user's before its signature, of 512 bytes or a power of two more.
USER_BLOCKS = [512 << doublings for doublings in range(12)]
GRIB_START = re.compile(rb"GRIB...[\x01\x02]", re.DOTALL)  # perhaps after a bulletin's heading
PACKERS: dict[bytes, Any] = {
    b"\x1f\x8b": lambda raw: pyarrow.CompressedInputStream(raw, "gzip"),  # faster than Python's
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: pyarrow.CompressedInputStream(raw, "zstd"),
}
FOREIGN = {
    (b"BUFR",): "a BUFR file. Convert it to a table",
    (b"ARROW1",): "a Feather file. Save it as Parquet or CSV",
    (b"\xd0\xcf\x11\xe0",): "a workbook. Save it as CSV",
    (b"\x0e\x03\x13\x01",): "an HDF4 file. Convert it to NetCDF",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a web page, not data. Download it again",
}


def kind(file: File, refuse_foreign: bool = True) -> str:
    """'zarr', 'table', or one of `SIGNATURES`."""
    if file.is_zarr:
        return "zarr"
    with file.guard():
        if members := gridded_members(file):
            if len(kinds := set(members.values())) > 1:
                raise XliftError(f"{file.name} holds files of several formats. Unpack it first.")
            return kinds.pop()
        with unpacked(file) as stream:
            found, start = _signature(stream)
    if not start:
        raise XliftError(f"{file.name} is empty. Download or write it again.")
    for marks, verdict in FOREIGN.items():
        if refuse_foreign and not found and start.startswith(marks):
            raise XliftError(f"{file.name} is {verdict}.")
    return found or "table"


def gridded_members(file: File) -> dict[str, str]:
    """The gridded files in a zip archive, with their formats; none in any other file."""
    with _raw(file) as raw:
        if raw.read(4) != ZIP:
            return {}
    found = {}
    with file.fs.open(file.path) as raw, zipfile.ZipFile(raw) as archive:
        for name in sorted(archive.namelist()):
            with archive.open(name) as member:
                own = _signature(member)[0]
            if own in GRIDDED and not name.endswith(".ovr"):  # a GeoTIFF's smaller copies
                found[name] = own
    return found


def on_disk(file: File, scratch: Scratch) -> Iterator[tuple[str, Path]]:
    """Each file in an input, by name. Libraries need it plain and local, or else a copy."""
    if file.is_local and not file.fs.head(file.path, 8).startswith((ZIP, *PACKERS)):
        require_whole(Path(file.path), file.name)
        yield file.name, Path(file.path)
        return
    members: list[str | None] = [*gridded_members(file)]
    for member in members or [None]:
        # A GeoTIFF's own name may hold its date.
        named = members[1:] or str(member).lower().endswith((".tif", ".tiff"))
        name = f"{file.name} ({member})" if named else file.name
        path = scratch.new_file()
        with unpacked(file, member) as stream, path.open("wb") as copy:
            shutil.copyfileobj(stream, copy, 2**22)
        require_whole(path, name)
        yield name, path


def _signature(stream: IO[bytes]) -> tuple[str | None, bytes]:
    """The format among `SIGNATURES` that a stream is in, if any, and its first bytes."""
    start = stream.read(USER_BLOCKS[0] + len(HDF5))
    for name, marks in SIGNATURES.items():
        if start.startswith(marks) and (name != "grib" or GRIB_START.match(start)):
            return name, start
    # Blocks are padded with zeros, which spares reading far into a table.
    if b"\0" in start and not start.startswith(ZIP):
        start += stream.read(USER_BLOCKS[-1])
    if any(start.startswith(HDF5, offset) for offset in USER_BLOCKS):
        return "netcdf", start
    return "grib" if GRIB_START.search(start[: USER_BLOCKS[0]]) else None, start


@contextlib.contextmanager
def unpacked(file: File, member: str | None = None) -> Iterator[IO[bytes]]:
    """A file's bytes, out of any compression. `member` chooses among those of an archive."""
    with _raw(file) as raw:
        start = raw.read(8)
    unpack = next((how for mark, how in PACKERS.items() if start.startswith(mark)), None)
    with contextlib.ExitStack() as stack:
        if start.startswith(ZIP):
            archive = zipfile.ZipFile(stack.enter_context(file.fs.open(file.path)))
            yield stack.enter_context(archive.open(member or _only_member(archive, file)))
        else:
            raw = stack.enter_context(_raw(file))
            yield stack.enter_context(unpack(raw)) if unpack else raw


def require_whole(path: Path, name: str) -> None:
    """Refuse a NetCDF 3 file that was cut short, which the library would fill with zeros."""
    with path.open("rb") as stream:
        magic = stream.read(4)
        needed = _classic_size(stream, magic[3]) if magic.startswith(b"CDF") else 0
    if (size := path.stat().st_size) < needed:
        raise XliftError(
            f"{name} is truncated: it has {size:,} of its {needed:,} bytes. Download it again."
        )


def _raw(file: File) -> IO[bytes]:
    # Many web servers cannot serve ranges, and a block size of 0 asks for none.
    return file.fs.open(file.path, **({"block_size": 0} if file.is_web else {}))


def _only_member(archive: zipfile.ZipFile, file: File) -> str:
    names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise XliftError(f"{file.name} is a workbook. Save it as CSV.")
    if len(names) != 1:
        raise XliftError(f"{file.name} is an archive of {len(names)} files. Unpack it first.")
    return names[0]


def _classic_size(stream: IO[bytes], version: int) -> int:
    """Where the last value ends, by the header of a classic, 64-bit offset or CDF-5 file."""
    widths = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}

    def number(size: int = 8 if version == 5 else 4) -> int:
        data = stream.read(size)
        if len(data) < size:
            raise EOFError("it is truncated inside its header")
        return int.from_bytes(data, "big", signed=True)

    def padded(size: int) -> int:
        return -(-size // 4) * 4

    def entries() -> Iterator[None]:
        """Step through a list, to just after each entry's name."""
        number(4)
        for _ in range(number()):
            stream.seek(padded(number()), 1)
            yield

    def skip_attributes() -> None:
        for _ in entries():
            stream.seek(padded(widths[number(4)] * number()), 1)

    n_records = number()
    lengths = [number() for _ in entries()]  # 0 marks the dimension of records
    skip_attributes()
    fixed = [0]
    records = []
    for _ in entries():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = widths[number(4)] * math.prod(filter(None, shape))
        number()
        start = number(4 if version == 1 else 8)
        if 0 in shape:
            records.append((start, size))
        else:
            fixed.append(start + size)
    stride = sum(padded(size) if records[1:] else size for _, size in records)
    ends = [start + (n_records - 1) * stride + size for start, size in records if n_records > 0]
    return max(fixed + ends)
