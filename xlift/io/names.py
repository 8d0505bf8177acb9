"""Takes the user's names as they are, on any file system.

fsspec reads brackets, * and ? as a pattern in `rm`, `mv`, `copy`, `cat`, `get`, `put` and
`fsspec.open`, and so does Zarr whenever it deletes. Give those no name of the user's: use what is
here, or the methods on one file (`cat_file`, `pipe_file`, `put_file`, `rm_file`, `fs.open`).
"""

import contextlib
import glob
import unicodedata
from collections.abc import AsyncIterator, Iterator

import zarr.abc.store
from fsspec import AbstractFileSystem
from zarr.storage import FsspecStore

from xlift.data.cf.names import normal

REQUESTS = 32  # at once, to a file system that takes several


def as_stored(fs: AbstractFileSystem, path: str) -> str:
    """A path, with each part in the Unicode form under which it exists, if it does.

    An é is one character from most keyboards, and two in a name that has been through a Mac.
    """
    if path.isascii() or fs.exists(path):
        return path
    folder, slash, name = path.rpartition("/")
    start = as_stored(fs, folder) + slash
    found = (form for form in _spellings(fs, start, name) if fs.exists(start + form))
    return start + (name if name.isascii() else next(found, name))


def _spellings(fs: AbstractFileSystem, folder: str, name: str) -> Iterator[str]:
    yield from _forms(name)
    with contextlib.suppress(Exception):  # the folder may be absent, or give no listing
        listed = [path.rstrip("/").rpartition("/")[2] for path in fs.ls(folder, detail=False)]
        yield from (other for other in listed if normal(other) == normal(name))


def _forms(text: str) -> list[str]:
    return list(dict.fromkeys([text, normal(text), unicodedata.normalize("NFD", text)]))


def matches(fs: AbstractFileSystem, pattern: str) -> list[str]:
    """The paths that fit a pattern. As much of it as names a folder that exists is no pattern."""
    folder = pattern.rpartition("/")[0]
    while glob.has_magic(folder) and not fs.exists(folder):
        folder = folder.rpartition("/")[0]
    forms = _forms(pattern.removeprefix(folder))
    return sorted({path for rest in forms for path in fs.glob(glob.escape(folder) + rest)})


class LiteralStore(FsspecStore):
    """Deletes only the keys that it is given. Zarr deletes even to write an empty chunk."""

    async def delete(self, key: str) -> None:
        self._check_writable()
        with contextlib.suppress(*self.allowed_exceptions):
            await self.fs._rm_file(f"{self.path}/{key}")

    async def delete_dir(self, prefix: str) -> None:
        await zarr.abc.store.Store.delete_dir(self, prefix)  # which lists, and calls `delete`

    async def clear(self) -> None:
        await self.delete_dir("")

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        async for name in super().list_dir(prefix):
            # The key that marks a bucket's folder would be a group within itself, without end.
            if name:
                yield name
