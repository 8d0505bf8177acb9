"""Refuses a file that has changed since its labels were read, lest values get wrong dates."""

import contextlib
import platform
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fsspec.implementations.local import LocalFileSystem

from xlift.errors import XliftError
from xlift.io.sources import File, size_and_stamp

ZARR_METADATA = ("zarr.json", ".zarray")


@dataclass(frozen=True)
class Snapshot:
    """A file's state when it was opened. It can be pickled, and checked on another machine."""

    name: str
    fs: Any = field(repr=False)
    path: str = field(repr=False)
    state: tuple[Any, ...]
    host: str

    @classmethod
    def of(cls, name: str, fs: Any, path: str) -> "Snapshot":
        return cls(name, fs, path, _state(fs, path), platform.node())

    @classmethod
    def of_local(cls, name: str, path: Path | str) -> "Snapshot":
        return cls.of(name, LocalFileSystem(), str(path))

    @classmethod
    def of_array(cls, store: File, name: object) -> "Snapshot | None":
        """That of a Zarr array's metadata, which are written anew whenever the array is."""
        for metadata in ZARR_METADATA:
            # A web server may serve consolidated metadata alone.
            with contextlib.suppress(FileNotFoundError):
                return cls.of(store.name, store.fs, f"{store.path}/{name}/{metadata}")
        return None

    def require_unchanged(self) -> None:
        try:
            now = _state(self.fs, self.path)
        except FileNotFoundError:
            raise XliftError(
                f"{self.name} cannot be read: it has been moved or removed since it was opened, or "
                "is out of this machine's reach. Check the name and your access, and open it again."
            ) from None
        # Machines that share a file system may number its files differently.
        compared = slice(None if platform.node() == self.host else 2)
        if now[compared] != self.state[compared]:
            raise XliftError(
                f"{self.name} has changed since it was opened. Open it again, once nothing is "
                "writing to it."
            ) from None


@contextlib.contextmanager
def unchanged(snapshot: Snapshot | None) -> Iterator[None]:
    """Around a read. A change outranks any error, of which it is the likely cause."""
    if snapshot is None:
        yield
        return
    snapshot.require_unchanged()
    try:
        yield
    except Exception:
        snapshot.require_unchanged()
        raise
    snapshot.require_unchanged()


def while_read(file: File) -> contextlib.AbstractContextManager[None]:
    """The same, around the whole reading of a file, if it is on this machine."""
    watched = file.is_local and not file.is_zarr
    return unchanged(Snapshot.of_local(file.name, file.path) if watched else None)


def _state(fs: Any, path: str) -> tuple[Any, ...]:
    """The size and the time of writing; then, on a disk, the file's number."""
    if isinstance(fs, LocalFileSystem):
        status = Path(path).stat()
        return status.st_size, status.st_mtime_ns, status.st_ino
    return size_and_stamp(fs.info(path))
