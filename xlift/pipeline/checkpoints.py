"""A run's progress in its store. Only this changes the root attributes, under the lease."""

from typing import Any

import xarray as xr

from xlift.data.dask.realizations import Realizations
from xlift.errors import log, remarks
from xlift.io.store.lease import Lease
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

    def __init__(self, store: Store, lease: Lease, state: dict[str, Any], replacing: bool) -> None:
        self.store, self.state, self._lease = store, state, lease
        self._waiting: dict[str, xr.Dataset] | None = {} if replacing else None

    def __contains__(self, group: str) -> bool:
        return group in self.state["groups"]

    def save(self) -> None:
        if self._waiting is None:
            self._lease.check()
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

    def keep_ensemble(self, ensemble: Realizations, size: int, progress: Progress) -> None:
        """Bring the scenarios up to `size`. Those already written are never touched."""
        state = self.state
        if "scenarios" not in self:
            self.keep("scenarios", ensemble.empty(), {"realization": ensemble.batch})
        size = max([size, *(stop for _, stop in state["realizations"])])
        spans = batches.missing(
            state["realizations"], size, self.store.array("scenarios/uniform").chunks[0]
        )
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
        state["settings"]["n_realizations"] = size
        self.save()
        self.store.resize("scenarios", ensemble.along(size))

        def written(span: list[int]) -> None:
            state["realizations"] = batches.merged([*state["realizations"], span])
            self.save()
            progress.update(sum(stop - start for start, stop in state["realizations"]) / size)

        with progress.stage("Simulating"):
            batches.write(ensemble, self.store, spans, written)

    def finish(self, more_remarks: dict[str, Any]) -> None:
        gathered = remarks(
            [*(self.store.attrs(group) for group in self.state["groups"]), more_remarks]
        )
        for kind in "warnings", "notes":
            self.state[kind] = gathered.get(f"xlift_{kind}", "").splitlines()
        self._lease.check()
        self.store.finish(self.state)
