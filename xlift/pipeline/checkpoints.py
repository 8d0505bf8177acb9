"""A run's progress in its store. Only this changes the root attributes, under the lease."""

from typing import Any

import xarray as xr

from xlift.data.dask.realizations import Realizations
from xlift.errors import log, remarks
from xlift.io.store.store import GROUPS, Store
from xlift.pipeline import batches
from xlift.pipeline.progress import Progress
from xlift.version import __version__


def fresh_state(source: dict[str, Any]) -> dict[str, Any]:
    return {
        "xlift_version": __version__,
        "complete": False,
        "input": source,
        "groups": [],
        "realizations": [],
        "warnings": [],
        "notes": [],
    }


class Checkpoints:
    """With `replacing`, results wait in memory until `commit`, and the earlier run stays whole."""

    def __init__(self, store: Store, state: dict[str, Any], replacing: bool) -> None:
        self.store = store
        self.state = state
        self._waiting: dict[str, xr.Dataset] | None = {} if replacing else None

    def __contains__(self, group: str) -> bool:
        return group in self.state["groups"]

    def save(self) -> None:
        if self._waiting is None:
            self.state["complete"] = False
            self.store.save(self.state)

    def keep(
        self, group: str, dataset: xr.Dataset, chunks: dict[str, int] | None = None
    ) -> xr.Dataset:
        """Store a stage's result, and hand it on."""
        if self._waiting is not None:
            self._waiting[group] = dataset
            return dataset
        self.state["groups"] = [name for name in self.state["groups"] if name != group]
        self.save()
        self.store.write(group, dataset, chunks)
        self.state["groups"] = [name for name in GROUPS if name in self or name == group]
        self.save()
        return dataset

    def commit(self) -> None:
        """Replace the earlier run, now that the input and the settings have proved good."""
        waiting, self._waiting = self._waiting, None
        if waiting is not None:
            self.save()
        for group in self.store.groups():
            if group not in self:
                self.store.remove(group)
        for group, dataset in (waiting or {}).items():
            self.keep(group, dataset)

    def keep_ensemble(
        self,
        ensemble: Realizations,
        size: int,
        progress: Progress,
        growing: batches.Growing = batches.SCENARIOS,
    ) -> None:
        """Bring a growing group up to `size`. What is already written is never touched."""
        state = self.state
        if growing.group not in self:
            state[growing.spans] = []
            self.keep(growing.group, ensemble.empty(), {growing.dim: ensemble.batch})
        size = max([size, *(stop for _, stop in state[growing.spans])])
        batch = self.store.array(f"{growing.group}/{growing.array}").chunks[0]
        spans = batches.missing(state[growing.spans], size, batch)
        # An unfinished store may still have the room that a larger request made.
        if not spans and state["complete"]:
            return
        if spans and state["xlift_version"] != __version__:
            log.warning(
                "%s was begun by xlift %s. What it holds is kept; xlift %s makes the rest.",
                self.store,
                state["xlift_version"],
                __version__,
            )
        state["settings"][growing.setting] = size
        self.save()
        self.store.resize(growing.group, ensemble.along(size), growing.dim)

        def written(span: list[int]) -> None:
            state[growing.spans] = batches.merged([*state[growing.spans], span])
            self.save()
            progress.update(sum(stop - start for start, stop in state[growing.spans]) / size)

        with progress.stage(growing.title):
            batches.write(ensemble, self.store, growing.group, spans, written)

    def finish(self, more_remarks: dict[str, Any]) -> None:
        gathered = remarks(
            [*(self.store.attrs(group) for group in self.state["groups"]), more_remarks]
        )
        for kind in "warnings", "notes":
            self.state[kind] = gathered.get(f"xlift_{kind}", "").splitlines()
        self.store.finish(self.state)
