"""Writes one file whole, and only where nothing of the user's would be lost."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from fsspec.implementations.local import LocalFileSystem

from xlift.errors import XliftError
from xlift.io.sources import file_system, guard, safe_name, secrets_of


@dataclass(frozen=True, repr=False)
class Output:
    """A file to write. Without `overwrite`, it replaces an empty one, or one that `is_ours`."""

    place: str | os.PathLike[str]
    overwrite: bool = False
    options: Mapping[str, Any] | None = None  # may hold credentials
    is_ours: Callable[["Output"], bool] = field(default=lambda _: False)

    def __repr__(self) -> str:
        return safe_name(os.fspath(self.place))

    @cached_property
    def location(self) -> tuple[Any, str]:
        """The file system, and the path in it."""
        with self._guard():
            return file_system(os.fspath(self.place), dict(self.options or {}))

    def head(self, size: int) -> bytes:
        """The start of what is there now, if anything."""
        fs, path = self.location
        return fs.cat_file(path, start=0, end=size) if fs.isfile(path) else b""

    def check(self) -> None:
        """Raise XliftError unless the file may be written. Call it before any long work."""
        fs, path = self.location
        with self._guard():
            fs.invalidate_cache()
            if not fs.exists(path):
                return
            if not fs.isfile(path):
                raise XliftError(f"{self} is a folder or a device, and is left alone. Name a file.")
            if not (self.overwrite or fs.size(path) == 0 or self.is_ours(self)):
                raise XliftError(
                    f"{self} exists, and is left alone. Choose another output, or replace it with "
                    "overwrite=True."
                )

    @contextlib.contextmanager
    def draft(self) -> Iterator[Path]:
        """A local file to fill. It takes the output's place once it is whole."""
        fs, path = self.location
        folder = Path(path).parent if isinstance(fs, LocalFileSystem) else None
        with self._guard():
            if folder:
                folder.mkdir(parents=True, exist_ok=True)
            # Beside the output, a rename is atomic; on an object store, so is an upload.
            with tempfile.TemporaryDirectory(prefix=".xlift-", dir=folder) as scratch:
                # An upload takes its content type from the suffix.
                draft = Path(scratch, f"partial{Path(str(self)).suffix}")
                yield draft
                self.check()
                if folder:
                    draft.replace(path)
                else:
                    fs.put_file(str(draft), path)

    def _guard(self) -> contextlib.AbstractContextManager[None]:
        secrets = secrets_of(os.fspath(self.place), self.options)
        remedy = "Check that its folder can be written to, and has room."
        return guard(str(self), secrets, remedy, verb="written")
