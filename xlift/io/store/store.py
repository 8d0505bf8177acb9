"""The Zarr store of one run: its groups, and root attributes that say how far the run has come.

A group counts as written only once the root says so. Zarr leaves out chunks that hold only the
fill value, so the files themselves prove nothing.
"""

import contextlib
import json
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import fsspec
import numpy as np
import xarray as xr
import zarr
from fsspec.implementations.local import LocalFileSystem
from zarr.codecs import ZstdCodec

from xlift.data.time.climate import Climate
from xlift.errors import XliftError
from xlift.io import names
from xlift.io.sources import NO_ACCESS, UNCACHED, file_system, guard, safe_name, secrets_of
from xlift.io.store import index, lease
from xlift.io.store.fence import Fence, is_tombstone
from xlift.io.store.fenced_zarr import FencedZarr
from xlift.settings.checks import MOST_COMPANIONS

FORMAT_VERSION = 3
GROUPS = (
    "margins", "risk", "events", "parents", "lifting", "lifted", "scenarios", "validation",
    "generator", "years",
    *(f"{name}_{n}" for name in ("margins", "lifting") for n in range(1, MOST_COMPANIONS + 1)),
)  # fmt: skip
# Folders that a finished store no longer has.
WORK = ".work"
LEASE = ".lease"
SEAL = f"{WORK}/seal"  # present only while the working copy is whole
CHUNK_BYTES = 2**24
LABELS_PER_CHUNK = 2**16
QUICK = ZstdCodec(level=1)  # the usual level takes three times as long, and saves little


def numbered(name: str, variable: int) -> str:
    """Where a variable's own part of something is kept. The main one is number 0."""
    return f"{name}_{variable}" if variable else name


def open_store(
    store: str | os.PathLike[str], storage_options: Mapping[str, Any] | None = None
) -> xr.DataTree:
    """Open a finished run, lazily.

    Plain xarray opens a store too. This also refuses one that is unfinished, or of a later format.

    Parameters
    ----------
    store : str or path
        The output of `run`: a path or an fsspec URL.
    storage_options : dict, optional
        For the file system of a URL.

    Returns
    -------
    xarray.DataTree
        A group for each stage, under a root whose attributes hold the settings and the warnings.

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> _ = xlift.run(record, "heat.zarr", return_period=20, n_realizations=3)
    >>> xlift.open_store("heat.zarr")["scenarios"].sizes["realization"]
    3
    """
    found = Store.at(store, storage_options)
    state = found.require_state()
    if not state["complete"]:
        raise XliftError(f"The run in {found} is unfinished. Repeat its command to carry on.")
    groups = {name: found.read(name) for name in state["groups"]}
    if "risk" in groups and "location" in groups["margins"]:  # which vary in time
        for name in {"events", "lifted", "scenarios"} & groups.keys():
            # The first release kept the climate in attributes alone.
            scores = groups[name]["uniform"]
            climate = replace(Climate.carried(scores), matters=True)
            groups[name] = climate.stamp(groups[name], scores.dims)
    run = xr.DataTree.from_dict({"/": xr.Dataset(attrs=state)} | groups)
    run.encoding["source"] = str(found)
    return run


@dataclass(frozen=True, repr=False)
class Store:
    """A store to read. `claim` gives one that can also be written, here or on a worker."""

    url: str
    options: dict[str, Any]  # may hold credentials: never shown, never stored
    fence: Fence | None = None

    @classmethod
    def at(cls, place: str | os.PathLike[str], options: Mapping[str, Any] | None = None) -> "Store":
        url = os.fspath(place)
        if "://" not in url or url.startswith("file://"):
            # Workers have another working directory.
            url = LocalFileSystem._strip_protocol(url)
        return cls(url.rstrip("/"), dict(options or {}))

    def __repr__(self) -> str:
        return safe_name(self.url)

    @property
    def fs(self) -> fsspec.AbstractFileSystem:
        return self._opened[0]

    @cached_property
    def _opened(self) -> tuple[fsspec.AbstractFileSystem, str]:
        with self.guard():
            return file_system(self.url, self.options | UNCACHED)

    def guard(self) -> contextlib.AbstractContextManager[None]:
        """Put a failure to reach the store in words, without the credentials."""
        return guard(str(self), secrets_of(self.url, self.options), NO_ACCESS, "reached")

    def path(self, *parts: str) -> str:
        return "/".join((self._opened[1], *parts))

    def zarr(self, *parts: str) -> Any:
        """The store, or a folder in it, as Zarr reads it."""
        if isinstance(self.fs, LocalFileSystem):
            return zarr.storage.LocalStore(self.path(*parts), read_only=True)
        options = self.options | UNCACHED
        store = names.LiteralStore.from_url(self.url, storage_options=options, read_only=True)
        store.path = self.path(*parts)
        return store

    @property
    def _writer(self) -> Fence:
        if self.fence is None:
            raise RuntimeError("A store is written only through what its `claim` gives.")
        return self.fence

    def _writable_zarr(self) -> FencedZarr:
        return FencedZarr(self.zarr(), self.path(), self._writer)

    def put(self, name: str, content: bytes) -> None:
        """Make or replace one file, whole or not at all."""
        self._writer.put(self.path(name), content)

    def state(self) -> dict[str, Any] | None:
        """The root attributes; None where no xlift run has written any."""
        with self.guard():
            try:
                state = json.loads(self.fs.cat_file(self.path("zarr.json")))["attributes"]
                version = int(state["xlift_format_version"])
            except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
                return None
        if version > FORMAT_VERSION:
            raise XliftError(
                f"{self} is in store format {version}, from xlift {state.get('xlift_version')}; "
                f"this xlift reads formats up to {FORMAT_VERSION}. Upgrade xlift."
            )
        return _from_format_1(state) if version == 1 else state

    def require_state(self) -> dict[str, Any]:
        state = self.state()
        if state is None:
            cause = "is not an xlift store" if self.fs.exists(self.path()) else "does not exist"
            raise XliftError(f"{self} {cause}. Give the output of xlift run.")
        return state

    def save(self, state: Mapping[str, Any]) -> None:
        """Replace the root attributes, in one atomic write."""
        self._save_root(state, {})

    def _save_root(self, state: Mapping[str, Any], more: Mapping[str, Any]) -> None:
        # A resumed run gathers its attributes in another order, and must write the same bytes.
        attrs = json.dumps({**state, "xlift_format_version": FORMAT_VERSION}, sort_keys=True)
        root = {"attributes": json.loads(attrs), "node_type": "group", "zarr_format": 3, **more}
        self.put("zarr.json", json.dumps(root, indent=2).encode())

    @contextlib.contextmanager
    def claim(self) -> Iterator["Store"]:
        """Be the one run that writes here, if this is an xlift store or an empty place.

        What it gives can write until the block ends or another run takes over, and never after.
        """
        with contextlib.ExitStack() as stack:
            with self.guard():
                if self.state() is None and self._holds_something():
                    raise XliftError(
                        f"{self} exists and is not an xlift store, so it is left alone. "
                        "Choose another output."
                    )
                if isinstance(self.fs, LocalFileSystem) and not self.fs.exists(self.path()):
                    stack.callback(self._remove_if_empty)
                held = stack.enter_context(lease.hold(self.fs, self.path(LEASE)))
                held.fence.tidy(self.path())
            try:
                yield replace(self, fence=held.fence)
            except Exception:
                # A run that has been replaced may first trip over its successor's files.
                with contextlib.suppress(OSError):
                    held.check()
                raise

    def _remove_if_empty(self) -> None:
        with contextlib.suppress(OSError):
            self.fs.rmdir(self.path())

    def _holds_something(self) -> bool:
        if not self.fs.exists(self.path()):
            return False
        listed = self.fs.ls(self.path(), detail=False)
        # An empty folder in a bucket is a key that ends in a slash, and is listed within itself.
        inside = [n.rstrip("/").rpartition("/")[2] for n in listed if n != self.path("")]
        # A run killed in its first moments, or in the last of `discard`, leaves only these.
        drafts = {name for name in inside if name.startswith("zarr.") and name.endswith(".partial")}
        others = set(inside) - drafts - {LEASE}
        if others == {"zarr.json"}:
            return not is_tombstone(self.fs, self.path("zarr.json"))
        return bool(others)

    def read(self, group: str, *, chunked: bool = True) -> xr.Dataset:
        """A group, by a listing; or, where there is none, by the index of a finished store.

        It is lazy either way, but a glance at a few numbers is quicker if it is not `chunked`.
        """
        chunks: Any = {} if chunked else None
        if "://" not in self.path():  # on the web, a folder's page may show anything
            with contextlib.suppress(PermissionError):
                return read_zarr(self.zarr(), group, chunks)
        with self.guard():
            root = json.loads(self.fs.cat_file(self.path("zarr.json")))
        if root.get("consolidated_metadata"):
            return read_zarr(self.zarr(), group, chunks, consolidated=True)
        raise XliftError(
            f"The files of {group} in {self} cannot be listed, and only a finished store has an "
            "index of them. Finish the run, or copy the whole store to a disk."
        )

    def attrs(self, group: str) -> dict[str, Any]:
        """The attributes of a group or an array, in one request."""
        return json.loads(self.fs.cat_file(self.path(group, "zarr.json")))["attributes"]

    def write(
        self, group: str, dataset: xr.Dataset, chunks: Mapping[str, int] | None = None
    ) -> None:
        """Write a group whole, replacing what an interrupted run left of it."""
        self.remove(group)
        dataset = for_zarr(dataset)
        encoding = {}
        for name, variable in dataset.variables.items():
            # The labels along a dimension that will grow are written whole, not batch by batch.
            grows = name in dataset.coords and variable.dims == tuple(chunks or [None])[:1]
            shape = (LABELS_PER_CHUNK,) if grows else chunk_sizes(variable, chunks or {})
            encoding[name] = {"chunks": shape, "compressors": [QUICK]} if shape else {}
            if variable.chunks:
                dataset[name] = variable.chunk(dict(zip(variable.dims, shape, strict=True)))
        dataset.to_zarr(
            self._writable_zarr(),
            group=group,
            mode="w",
            encoding=encoding,
            consolidated=False,
            zarr_format=3,
        )

    def append(self, group: str, dataset: xr.Dataset, dim: str) -> None:
        """Add rows to a group, along the first dimension of its arrays."""
        dataset = for_zarr(
            dataset.drop_vars([n for n, v in dataset.variables.items() if dim not in v.dims])
        )
        dataset.to_zarr(
            self._writable_zarr(),
            group=group,
            append_dim=dim,
            align_chunks=True,
            consolidated=False,
            zarr_format=3,
        )

    def truncate(self, group: str, dim: str, size: int) -> None:
        """Cut a group back to some length along a dimension."""
        self.resize(group, {dim: self.array(f"{group}/{dim}")[:size]}, dim)

    def replace_values(self, group: str, arrays: Mapping[str, Any]) -> None:
        """Replace all the values of some arrays of a group."""
        self._filling.clear()
        for name, values in arrays.items():
            self.fill(f"{group}/{name}", ..., values)

    def resize(
        self, group: str, labels: Mapping[str, np.ndarray], dim: str = "realization"
    ) -> None:
        """Give a group the length of `labels[dim]` along `dim`, and write those labels."""
        self._filling.clear()
        arrays = zarr.open_group(
            self._writable_zarr(), path=group, mode="r+", use_consolidated=False
        )
        for name, array in arrays.arrays():
            if dim in (getattr(array.metadata, "dimension_names", None) or ())[:1]:
                array.resize((len(labels[dim]), *array.shape[1:]))
            if name in labels:
                array[:] = labels[name]

    def array(self, path: str) -> Any:
        """One array, not decoded, in far less time than its group takes to open."""
        return zarr.open_array(self.zarr(), path=path, mode="r", zarr_format=3)

    def fill(self, path: str, region: Any, values: np.ndarray) -> None:
        """Write part of one array. Callers see to it that no two regions share a chunk."""
        if path not in self._filling:
            self._filling[path] = zarr.open_array(
                self._writable_zarr(), path=path, mode="r+", zarr_format=3
            )
        self._filling[path].set_basic_selection(region, values)

    @cached_property
    def _filling(self) -> dict[str, Any]:
        """The arrays that `fill` has opened since the last `resize`."""
        return {}

    def remove(self, *parts: str) -> None:
        """Remove a file or a folder, if it is there."""
        self._writer.remove(self.path(*parts))

    def groups(self) -> list[str]:
        """Those that have files here, whether or not they were finished."""
        self.fs.invalidate_cache(self.path())
        try:
            there = self.fs.ls(self.path(), detail=False)
        except FileNotFoundError:
            return []
        found = {path.rstrip("/").rpartition("/")[2] for path in there}
        return [name for name in GROUPS if name in found]

    def clear_work(self) -> None:
        # The seal goes first, so that a copy half removed never passes for a whole one.
        self.remove(SEAL)
        self.remove(WORK)

    def discard(self) -> None:
        """Remove all that xlift wrote here; the root last, since it says whose the rest is."""
        if state := self.state():
            self.save(state | {"groups": [], "complete": False})
        self.clear_work()
        for name in (*self.groups(), "zarr.json"):
            self.remove(name)

    def finish(self, state: Mapping[str, Any]) -> None:
        """Clear away what only an unfinished run needs, and then mark the run complete."""
        self.clear_work()
        nodes = index.consolidated_metadata(self.fs, self.path())
        self._save_root({**state, "complete": True}, {"consolidated_metadata": nodes})


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """Format 1 knew one way to lift, and so did not name it."""
    if state["settings"]["method"] == "naive":
        return state
    settings = state["settings"] | {"lifting": "pareto", "parents": "events"}
    return state | {"settings": settings, "first_format": 1}


def read_zarr(store: Any, group: str | None, chunks: Any, consolidated: bool = False) -> xr.Dataset:
    dataset = xr.open_zarr(
        store,
        group=group,
        chunks=chunks,
        consolidated=consolidated,
        zarr_format=3,
        decode_timedelta=False,
    )
    for name, coordinate in dataset.coords.items():
        if name in dataset.indexes and coordinate.dtype.kind != "T":
            continue
        values = coordinate.values
        # NetCDF has no place for NumPy's variable-width strings.
        values = values.astype(object) if values.dtype.kind == "T" else values
        dataset = dataset.assign_coords({name: (coordinate.dims, values, coordinate.attrs)})
    return dataset.drop_encoding()


def for_zarr(dataset: xr.Dataset) -> xr.Dataset:
    """Without inherited packing or chunks, and with text in the one form that Zarr 3 specifies."""
    dataset = dataset.drop_encoding()
    for name, variable in dataset.variables.items():
        if variable.dtype.kind in "SU":
            text = (
                np.char.decode(variable.values, errors="replace")
                if variable.dtype.kind == "S"
                else variable.values
            )
            dataset = dataset.assign(
                {name: (variable.dims, np.asarray(text).astype(object), variable.attrs)}
            )
    return dataset


def chunk_sizes(variable: xr.Variable, fixed: Mapping[str, int]) -> tuple[int, ...]:
    """Chunks that follow from the shape alone, so that any scheduler writes the same files."""
    room = CHUNK_BYTES // 8
    sizes = {}
    for dim in reversed(variable.dims):
        sizes[dim] = fixed.get(str(dim), max(1, min(variable.sizes[dim], room)))
        room = max(1, room // sizes[dim])
    return tuple(sizes[dim] for dim in variable.dims)
