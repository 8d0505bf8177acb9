"""Finds the files behind paths, globs and URLs, and names them without their credentials."""

import atexit
import contextlib
import errno
import glob
import hashlib
import itertools
import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from string import digits
from typing import Any
from urllib.parse import unquote

import fsspec
from fsspec.implementations.local import LocalFileSystem
from zarr.storage import LocalStore

from xlift.errors import XliftError, missing_extra
from xlift.io.names import LiteralStore, as_stored, matches

MAX_FILES = 100_000
MAX_TYPED_FILES = 3  # files, which may well have been typed one by one
DAMAGED = "It may be truncated or damaged: download or write it again."
NO_ACCESS = "Check the name and your access to it."
ZARR_MARKS = ("zarr.json", ".zgroup", ".zmetadata", ".zarray")
# s3fs keeps a listing for ever, and so would hide what another process has written since.
UNCACHED = {"use_listings_cache": False}

# A password may hold a slash, and a path an @; digits before the slash are a port.
_USER = re.compile(r"(?<=://)(?:[^/\s]*|[^/:@\s]*:(?!\d+/)[^@\s]*)@")
# Outside HTTP a lone ? is a wildcard, so it takes an = to make a query.
_QUERY = re.compile(r"(https?://[^?#\s]*)[?#][^\s'\"]*|(://[^?\s]*)\?[^\s'\"]*=[^\s'\"]*")


def safe_name(path_or_url: Any) -> str:
    """A path or URL as messages may show it: without user, password or query string.

    >>> safe_name("https://me:secret@example.org/tmax.nc?token=abc")
    'https://example.org/tmax.nc'
    """
    links = str(path_or_url).split("::")
    return "::".join(_QUERY.sub(r"\1\2", _USER.sub("", link)) for link in links)


@dataclass(frozen=True, eq=False)
class File:
    """One file, or one Zarr store."""

    name: str  # absolute, and safe to show
    fs: Any = field(repr=False)
    path: str = field(repr=False)
    is_zarr: bool = False
    secrets: tuple[str, ...] = field(default=(), repr=False)

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @property
    def is_web(self) -> bool:
        return "://" in self.path

    def zarr(self) -> Any:
        """The store, for reading. Given as text, a name with :: in it would be taken for a URL."""
        if self.is_local:
            return LocalStore(self.path, read_only=True)
        return LiteralStore.from_mapper(self.fs.get_mapper(self.path), read_only=True)

    def guard(self) -> contextlib.AbstractContextManager[None]:
        return guard(self.name, self.secrets)


@contextlib.contextmanager
def guard(
    name: str, secrets: tuple[str, ...], remedy: str = DAMAGED, verb: str = "read"
) -> Iterator[None]:
    """Turn whatever a library raises about a file into one message, cleared of credentials."""
    try:
        yield
    except (XliftError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        if remedy == DAMAGED and isinstance(error, OSError):
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                remedy = f"Make room in {tempfile.gettempdir()}, or set TMPDIR to a larger disk."
            elif isinstance(error, PermissionError | FileNotFoundError | ConnectionError):
                remedy = NO_ACCESS
        for secret in secrets:
            cause = cause.replace(secret, "***")
        # A traceback shows the original, and with it the whole URL.
        shown = None if secrets or "://" in name else error
        raise XliftError(f"{name} cannot be {verb}: {safe_name(cause)[:300]}. {remedy}") from shown


@contextlib.contextmanager
def about(names: str | Sequence[str]) -> Iterator[None]:
    """Start any refusal with the files that it concerns, unless it names one of them already."""
    names = [names] if isinstance(names, str) else names
    try:
        yield
    except XliftError as error:
        if not names or any(str(error).startswith(name) for name in names):
            raise
        others = f" and {len(names) - 1:,} more" if names[1:] else ""
        raise XliftError(f"{names[0]}{others}: {error}") from None


def find_files(
    source: Any, storage_options: Mapping[str, Any] | None = None, ordered: bool = False
) -> list[File]:
    """The files of a path, a glob, a URL or a list of them: each once, in order of name.

    If `ordered`, a list keeps its own order.
    """
    options = dict(storage_options or {})
    found = {(f.name, f.path): f for item in _items(source) for f in _expand(item, options)}
    return [found[key] for key in (found if ordered else sorted(found))]


def as_typed(source: Any) -> list[str]:
    """The names and patterns given, without credentials.

    A shell hands over the files that a pattern fits. Where one pattern fits just those, it is back.
    """
    names = [safe_name(item) for item in _items(source)]
    if len(names) > MAX_TYPED_FILES and not any(
        "://" in name or glob.has_magic(name) for name in names
    ):
        start = os.path.commonprefix(names)  # noqa: RUF071
        end = os.path.commonprefix([name[len(start) :][::-1] for name in names])[::-1]  # noqa: RUF071
        for pattern in f"{start.rstrip(digits)}*{end.lstrip(digits)}", f"{start}*{end}":
            if sorted(glob.glob(pattern, include_hidden=True)) == names:  # noqa: PTH207
                return [pattern]
    return names


def _items(source: Any) -> list[Any]:
    single = isinstance(source, str | os.PathLike) or not hasattr(source, "__iter__")
    items = [source] if single else list(source)
    if not items or not all(isinstance(item, str | os.PathLike) and str(item) for item in items):
        raise XliftError("The input must be a path, a glob or a URL, or a list of them.")
    return [os.fspath(item) for item in items]


def stamps(
    source: Any, storage_options: Mapping[str, Any] | None = None, ordered: bool = False
) -> list[dict[str, Any]]:
    """The name, size and modification stamp of each input file. No data are read.

    The stamp is empty where the storage cannot tell whether the values have changed.
    """
    found = []
    for file in find_files(source, storage_options, ordered):
        with file.guard():
            size, stamp = (
                _store_stamp(file) if file.is_zarr else size_and_stamp(file.fs.info(file.path))
            )
        found.append({"name": file.name, "size": size, "stamp": stamp})
    return found


class Scratch:
    """A temporary folder that is made when it is first needed, and removed at exit."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self._owner = os.getpid()
        self._numbers = itertools.count()

    def new_file(self) -> Path:
        if self.folder is None:
            self.folder = Path(tempfile.mkdtemp(prefix="xlift-"))
            atexit.register(self.remove)
        return self.folder / str(next(self._numbers))

    def remove(self) -> None:
        if self.folder and os.getpid() == self._owner:  # a forked child leaves it alone
            shutil.rmtree(self.folder, ignore_errors=True)


def _expand(url: str, options: dict[str, Any]) -> list[File]:
    shown = safe_name(url)
    secrets = secrets_of(url, options)
    with guard(shown, secrets, NO_ACCESS):
        fs, path = file_system(url, options)
        pattern = glob.has_magic(path.split("?")[0] if "://" in path else path)
        if pattern and not fs.exists(path):
            paths = matches(fs, path)
            if not paths:
                raise XliftError(f"No file matches {shown}. Check the folder and the pattern.")
            if len(paths) > MAX_FILES:
                raise XliftError(
                    f"{shown} matches {len(paths):,} files; xlift takes up to {MAX_FILES:,}. "
                    "Narrow the pattern."
                )
        else:
            paths = [path]
        files = [_file(fs, path, url, secrets) for path in paths]
        if any(file.is_zarr for file in files):
            # Zarr lists through a copy of this file system, whose cache cannot be cleared here.
            fs = file_system(url, options | UNCACHED)[0]
        return [replace(file, fs=fs) for file in files]


def file_system(url: str, options: dict[str, Any]) -> tuple[Any, str]:
    """The file system of a path or URL, and the absolute path in it."""
    if "://" not in url:
        fs, path = LocalFileSystem(), _absolute(Path(url).expanduser())
    else:
        try:
            fs, path = fsspec.core.url_to_fs(url, **options)
        except ImportError:
            if "s3://" in url:
                raise missing_extra("A file on S3", "s3fs", "s3") from None
            raise
    fs.invalidate_cache()
    return fs, as_stored(fs, path)


def _absolute(path: Path) -> str:
    """Links keep their names, except where `..` goes up from one, to the parent of its target."""
    absolute = Path()
    for part in path.absolute().parts:
        if part != "..":
            absolute /= part
        else:
            absolute = (absolute.resolve() if absolute.is_symlink() else absolute).parent
    return absolute.as_posix()


def _file(fs: Any, path: str, url: str, secrets: tuple[str, ...]) -> File:
    path = path.rstrip("/")
    if isinstance(fs, LocalFileSystem):
        name = path
    elif "://" in path:
        name = safe_name(path)
    else:
        # Keep the host, or the archive, which the file system's own paths leave out.
        outer = safe_name(url).partition("::")[2]
        host = re.match(r"(s?ftp|ssh|smb|hdfs|webhdfs)://[^/]*", safe_name(url))
        name = host[0] + path if host else safe_name(fs.unstrip_protocol(path))
        name += f"::{outer}" if outer and not outer.endswith(path) else ""
    # A web server shows a folder as a page, or not at all.
    web = "://" in path
    if (web and "?" not in path) or (not web and fs.isdir(path)):
        if any(fs.exists(f"{path}/{mark}") for mark in ZARR_MARKS):
            if web and not _shows_its_arrays(fs, path):
                raise XliftError(
                    f"{name} has no consolidated metadata, and its server lists no files. Download "
                    "it, or ask its owner to run zarr.consolidate_metadata on it."
                )
            return File(name, fs, path, True, secrets)
        if not web:
            raise XliftError(
                f"{name} is a folder, and not a Zarr store. Name its files, as in '{name}/*.nc'."
            )
    try:
        fs.info(path)
    except FileNotFoundError:
        raise XliftError(f"{name} does not exist, or is out of reach. {NO_ACCESS}") from None
    return File(name, fs, path, False, secrets)


def _shows_its_arrays(fs: Any, store: str) -> bool:
    """Whether the names in a Zarr store on the web can be known. If not, it would open empty."""
    root = f"{store}/zarr.json"
    if fs.exists(f"{store}/.zmetadata"):
        return True
    if fs.exists(root) and json.loads(fs.cat_file(root)).get("consolidated_metadata"):
        return True
    return fs.exists(f"{store}/") and bool(fs.ls(f"{store}/"))


def secrets_of(url: str, options: Any) -> tuple[str, ...]:
    """Every piece of text that a library's message must not repeat, longest first."""
    words = _strings(options)
    if "://" in url:
        for user in _USER.findall(url):
            words += [user[:-1], user[:-1].partition(":")[2]]
        query = url.partition("?")[2]
        words += [query, *re.findall(r"=([^&]+)", query)]
    spellings = {form for word in words for form in (word, unquote(word)) if len(form) > 3}
    return tuple(sorted(spellings, key=len, reverse=True))


def _strings(value: Any) -> list[str]:
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [word for item in value for word in _strings(item)]
    return [value] if isinstance(value, str) else []


def size_and_stamp(info: Mapping[str, Any]) -> tuple[int, str]:
    """From what fsspec says of a file. The stamp is empty if it says nothing of its writing."""
    keys = ("ETag", "etag", "mtime", "LastModified", "Last-Modified", "updated", "created", "CRC")
    stamp = next((info[key] for key in keys if info.get(key)), "")
    return int(info.get("size") or 0), str(stamp).strip('"')


def _store_stamp(store: File) -> tuple[int, str]:
    if store.is_web:  # new values change the chunks alone, and the web does not list them
        return 0, ""
    listing = store.fs.find(store.path, detail=True)
    parts = sorted(
        (path.removeprefix(store.path), *size_and_stamp(info)) for path, info in listing.items()
    )
    digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
    known = parts and all(stamp for _, size, stamp in parts if size)
    return sum(size for _, size, _ in parts), digest if known else ""
