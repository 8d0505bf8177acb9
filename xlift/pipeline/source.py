"""The input of a run. It is opened only if a stage needs it, and read once."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from functools import cached_property
from pathlib import Path
from typing import Any

import dask
import psutil
import xarray as xr

from xlift.data.cf import axes
from xlift.data.companions import with_companions
from xlift.data.dask import computing
from xlift.data.record import Record
from xlift.io.read import reading
from xlift.io.sources import about, as_typed, safe_name, stamps
from xlift.io.store import staging
from xlift.io.store.store import Store
from xlift.model import preflight
from xlift.pipeline import threads
from xlift.pipeline.progress import Progress
from xlift.settings import Settings
from xlift.stages.margins.fitting import require_margins
from xlift.stages.scenarios import naive

HELD = 3 * 2**28  # bytes: a larger record is copied to the store, and not into memory
SMALL = 2**27  # and one so small fits wherever xlift itself does
CREDIT = ("source", "institution", "license", "references")


class Source:
    def __init__(
        self,
        source: Any,
        storage_options: Mapping[str, Any] | None,
        progress: Progress,
        ordered: bool = False,
    ) -> None:
        """`ordered` says that the order of the files matters, as it does where they overlap."""
        source = list(source) if isinstance(source, Iterator) else source
        self._ordered = ordered
        self._source = source
        self._options = storage_options
        self._progress = progress
        self._opened: dict[tuple[str | None, ...], xr.Dataset] = {}
        self._checked: dict[Settings, Record] = {}

    @cached_property
    def files(self) -> list[dict[str, Any]]:
        """The name, size and stamp of each file; none for an xarray object."""
        if isinstance(self._source, xr.Dataset | xr.DataArray):
            return []
        return stamps(self._source, self._options, self._ordered)

    def dataset(self, settings: Settings) -> xr.Dataset:
        key = settings.tail, settings.daily, settings.variable
        if key not in self._opened:
            with self._progress.stage("Opening the input"):
                self._opened[key] = reading.read(self._source, settings, self._options)
        return self._opened[key]

    def record(self, settings: Settings) -> Record:
        """The record, lazy, once the settings are known to be possible for it."""
        if settings in self._checked:
            return self._checked[settings]
        dataset = self.dataset(settings)
        array = axes.pick_variable(dataset, settings.variable, settings.dim)
        with self.naming():
            record = Record.of(
                array if array.chunks else array.chunk(), settings, lone=settings.method == "naive"
            )
            others = [
                axes.pick_variable(dataset, n, settings.dim) for n in settings.companions or ()
            ]
            record = with_companions(record, others, settings)
            require_margins(record, settings)
            if settings.method == "naive":
                naive.require_naive(record, settings)
            else:
                preflight.require_names(record, settings)
                preflight.require_run(record, settings)
        self._checked[settings] = record
        return record

    def copy_to(self, store: Store, settings: Settings) -> staging.Copy:
        """Read the record into a working copy."""
        record = self.record(settings)
        # What only this machine holds, in memory or in a temporary folder, is copied from here.
        here = bool(self.dataset(settings).encoding.get("xlift_local"))
        here |= not self.files and not dask.is_dask_collection(self._source)

        def compute(tasks: list[Any]) -> Any:
            with self.naming():
                return computing.compute(tasks, here=here)

        with self._progress.stage("Reading the input"):
            return staging.Copy.of(record, store, compute, _fits)

    def described(self, settings: Settings) -> dict[str, Any]:
        """What a store keeps of the input: its files, how they were named, and its makers."""
        attrs = {str(name).lower(): value for name, value in self.dataset(settings).attrs.items()}
        credit = {name: safe_name(attrs[name]) for name in CREDIT if name in attrs}
        typed = as_typed(self._source) if self.files else []
        relative = any("://" not in name and not Path(name).is_absolute() for name in typed)
        named = {"typed": typed, "folder": str(Path.cwd()) if relative else None}
        return {"files": self.files, "digest": None, "credit": credit} | named

    def naming(self) -> AbstractContextManager[None]:
        """Start any refusal with the files that it is about."""
        return about([file["name"] for file in self.files])


def _fits(size: int) -> bool:
    """Whether this process should hold a record of so many bytes."""
    if size > HELD or not threads.in_use():
        return False
    if size <= SMALL:
        return True
    from distributed.system import MEMORY_LIMIT  # which knows of containers and queues

    return size <= min(MEMORY_LIMIT, psutil.virtual_memory().available) / 4
