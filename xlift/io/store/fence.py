"""Fencing: every change to a store passes through a folder that the next writer takes away.

A lease alone cannot protect a store, since a writer may be suspended between checking its lease and
writing. So each holder of the lease has a folder of drafts, which is made once and never again. The
one step that changes the store needs a file in that folder, and a successor removes the folder
before it reads or writes anything. The storage itself then refuses whatever the earlier writer, or
one of its workers, was about to do.
"""

import abc
import contextlib
import errno
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from fsspec import AbstractFileSystem
from fsspec.implementations.local import LocalFileSystem

from xlift.errors import XliftError
from xlift.io import names

TOMBSTONE = b"Being removed by xlift: "  # and then the digits that make each one unique
TOMBSTONE_SIZE = len(TOMBSTONE) + 32


def lease_lost(folder: str) -> XliftError:
    return XliftError(
        f"This run has lost its lease on the store: its claim in {folder} was deleted, or another "
        "run took over while this one gave no sign of life. Let any other run finish, then repeat "
        "the command to carry on."
    )


@dataclass(frozen=True)
class Fence(abc.ABC):
    """One writer's right to change a store. Its copies on workers are revoked along with it."""

    fs: AbstractFileSystem
    folder: str

    @staticmethod
    def at(fs: AbstractFileSystem, folder: str) -> "Fence":
        return (DiskFence if isinstance(fs, LocalFileSystem) else BucketFence)(fs, folder)

    @abc.abstractmethod
    def create(self) -> None:
        """Make the folder. This is done once, before the lease is won."""

    @abc.abstractmethod
    def revoke(self) -> None:
        """Take the folder away. No change through this fence can begin afterwards."""

    @abc.abstractmethod
    def stands(self) -> bool:
        """Whether the folder is still there."""

    @abc.abstractmethod
    def put(self, path: str, content: bytes | memoryview) -> None:
        """Make or replace a file, whole or not at all."""

    @abc.abstractmethod
    def remove(self, path: str) -> None:
        """Remove a file or a folder, if it is there."""

    @abc.abstractmethod
    def tidy(self, root: str) -> None:
        """Remove what killed writers have left half done among the files of a store."""

    def check(self) -> None:
        """Raise XliftError if the fence has been revoked."""
        if not self.stands():
            raise lease_lost(self.folder.rpartition("/")[0]) from None

    def _new_draft(self) -> str:
        return f"{self.folder}/{uuid.uuid4().hex}"

    @contextlib.contextmanager
    def _explaining(self) -> Iterator[None]:
        """Give the true cause of a write that the storage has refused."""
        try:
            yield
        except OSError:
            self.check()
            raise


class DiskFence(Fence):
    """Each change is one rename, out of the folder or into it, which fails once that is gone."""

    def create(self) -> None:
        Path(self.folder).mkdir()

    def revoke(self) -> None:
        # The rename stops the writer at once. The removal also stops one on another machine, to
        # which NFS may still show the folder under its old name.
        revoked = Path(self.folder).with_stem(f"revoked-{uuid.uuid4().hex}")
        with contextlib.suppress(FileNotFoundError):
            Path(self.folder).rename(revoked)
        shutil.rmtree(revoked, ignore_errors=True)

    def stands(self) -> bool:
        return Path(self.folder).is_dir()

    def put(self, path: str, content: bytes | memoryview) -> None:
        draft = Path(self._new_draft())
        with self._explaining():
            draft.write_bytes(content)
            self._publish(draft, Path(path))

    def remove(self, path: str) -> None:
        removed = Path(self._new_draft())
        try:
            Path(path).rename(removed)
        except FileNotFoundError:
            self.check()
            return
        with self._explaining():
            if removed.is_dir() and not removed.is_symlink():
                shutil.rmtree(removed)
            else:
                removed.unlink()

    def tidy(self, root: str) -> None:
        # Earlier versions wrote their drafts beside the files that they were to replace.
        for draft in list(Path(root).rglob("*.partial")):
            self.remove(str(draft))

    def _publish(self, draft: Path, target: Path) -> None:
        """Rename a draft. Folders that it needs are made round it, and so are fenced as well.

        A draft whose target is taken is left where it was, for the caller to unwrap.
        """
        with contextlib.suppress(FileNotFoundError):
            draft.replace(target)
            return
        parent = Path(self._new_draft())
        parent.mkdir()
        wrapped = draft.rename(parent / target.name)
        try:
            self._publish(parent, target.parent)
        except OSError:
            if not (target.parent.is_dir() and wrapped.exists()):
                raise
            # Another task has made that folder meanwhile.
            wrapped.rename(draft)
            parent.rmdir()
            self._publish(draft, target)


class BucketFence(Fence):
    """Each change is a copy of a draft, made by the server, which fails once the draft is gone.

    A bucket has no folders, so a draft can be uploaded at any time. A writer therefore looks for
    its token after each upload, and a successor deletes the token before it lists the drafts.
    Either the writer misses its token, or the successor finds the draft.

    A deletion has no source to take away. So the file is first replaced by a tombstone that is
    unlike any other content, and is then deleted on condition that it still has that ETag. The
    file's own ETag would not do, since a successor often writes the same bytes again.
    """

    @property
    def _token(self) -> str:
        return f"{self.folder}/token"

    def create(self) -> None:
        self.fs.pipe_file(self._token, b"")

    def revoke(self) -> None:
        self._delete(self._token)
        self.fs.invalidate_cache()
        _for_each(self._delete, self.fs.find(self.folder))

    def stands(self) -> bool:
        self.fs.invalidate_cache(self._token)
        return bool(self.fs.isfile(self._token))

    def put(self, path: str, content: bytes | memoryview) -> None:
        with self._draft(bytes(content)) as draft:
            self._copy(draft, path)

    def remove(self, path: str) -> None:
        self.fs.invalidate_cache()
        self._remove_files(self.fs.find(path))

    def tidy(self, root: str) -> None:
        self.fs.invalidate_cache()
        listed = self.fs.find(root, detail=True)
        suspects = [path for path, info in listed.items() if info["size"] == TOMBSTONE_SIZE]
        self._remove_files([path for path in suspects if is_tombstone(self.fs, path)])

    def _remove_files(self, paths: list[str]) -> None:
        if not paths:
            return
        with self._draft(TOMBSTONE + uuid.uuid4().hex.encode()) as tombstone:
            _for_each(lambda path: self._delete(path, self._copy(tombstone, path)), paths)

    @contextlib.contextmanager
    def _draft(self, content: bytes) -> Iterator[str]:
        draft = self._new_draft()
        self.fs.pipe_file(draft, content)
        try:
            self.check()
            with self._explaining():
                yield draft
        finally:
            self._delete(draft)

    def _copy(self, draft: str, path: str) -> str | None:
        """Copy on the server. S3 answers with the ETag of the copy."""
        if not hasattr(self.fs, "call_s3"):
            self.fs.cp_file(draft, path)
            return None
        source = _s3_object(draft)
        answer = self.fs.call_s3("copy_object", CopySource=source, **_s3_object(path))
        self.fs.invalidate_cache(path)
        return str(answer["CopyObjectResult"]["ETag"])

    def _delete(self, path: str, etag: str | None = None) -> None:
        with contextlib.suppress(FileNotFoundError):
            if etag is None:
                self.fs.rm_file(path)
                return
            try:
                self.fs.call_s3("delete_object", IfMatch=etag, **_s3_object(path))
            except Exception as error:
                if not _lacks_conditions(error):
                    raise
                self.check()
                self.fs.rm_file(path)
            self.fs.invalidate_cache(path)


def is_tombstone(fs: AbstractFileSystem, path: str) -> bool:
    """Whether a file is one that a writer had begun to remove from a bucket."""
    try:
        return fs.isfile(path) and fs.cat_file(path, start=0, end=len(TOMBSTONE)) == TOMBSTONE
    except FileNotFoundError:
        return False


def _s3_object(path: str) -> dict[str, str]:
    bucket, _, key = path.partition("/")
    return {"Bucket": bucket, "Key": key}


def _lacks_conditions(error: Exception) -> bool:
    """Whether the server, or an old botocore, does not know conditional deletion."""
    unknown_here = "ParamValidationError" in (type(e).__name__ for e in (error, error.__cause__))
    return unknown_here or getattr(error, "errno", None) == errno.ENOSYS


def _for_each(request: Callable[[str], None], paths: Iterable[str]) -> None:
    with ThreadPoolExecutor(names.REQUESTS) as pool:
        list(pool.map(request, paths))
