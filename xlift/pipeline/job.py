"""Walks the chain through a store: each step is read from it if it is there, and stored if not."""

import dataclasses
from collections.abc import Callable
from typing import Any

import xarray as xr

from xlift.data.dask import computing
from xlift.data.dask.client import active_client
from xlift.data.record import Record
from xlift.errors import XliftError, coded, remarks, warn
from xlift.io.store.lease import Lease
from xlift.io.store.staging import Copy
from xlift.pipeline import identity
from xlift.pipeline.chain import Chain
from xlift.pipeline.checkpoints import Checkpoints
from xlift.pipeline.progress import Progress
from xlift.pipeline.request import INHERITED, Request
from xlift.settings import describe, groups
from xlift.stages.margins import Margins
from xlift.stages.margins.review import reviewed
from xlift.stages.scenarios.simulating import review

TITLES = {
    "margins": "Fitting the margins",
    "risk": "Ranking the days",
    "events": "Extracting the events",
    "parents": "Extracting the parents",
    "lifting": "Learning their growth",
    "lifted": "Lifting the events",
}


def carry_out(request: Request, lease: Lease, progress: Progress) -> None:
    """Do what is left of a request. The caller holds the store's lease."""
    store, stored = request.store, request.stored
    if store.state() != stored:
        raise XliftError(f"Another run has just written to {store}. Repeat the command.")
    copy = None
    try:
        if request.resumes and stored and not request.same_files:
            # Files that were only copied or touched still hold the same record.
            copy = request.source.copy_to(store, request.settings)
            if copy.digest != stored["input"]["digest"]:
                request.require_replacing(
                    identity.input_difference(stored["input"], request.source.files)
                )
                request = dataclasses.replace(request, resumes=False)
        if request.fulfilled:
            store.clear_work()
        else:
            Job(request, lease, progress, copy).run()
    except XliftError:
        lease.check()
        state = store.state()
        if stored is None and not (state and state["realizations"]):
            store.discard()  # or the corrected command would be refused as another run
        elif state and state["complete"]:
            store.clear_work()
        raise


class Job(Chain):
    def __init__(
        self, request: Request, lease: Lease, progress: Progress, copy: Copy | None
    ) -> None:
        super().__init__(self._working_copy, request.settings)
        self.request, self.progress = request, progress
        replacing = request.stored is not None and not request.resumes
        self.kept = Checkpoints(request.store, lease, request.state(), replacing)
        self._copy = copy
        if copy:
            self.kept.state["input"]["digest"] = copy.digest

    def run(self) -> None:
        kept, naive, said = self.kept, self.settings.method == "naive", dict[str, Any]()
        if self.request.stored is None:
            kept.save()
        if naive or self.margins.space.lattice or self.settings.lifting != "pareto":
            ensemble = self.scenarios
            kept.commit()
            kept.keep_ensemble(ensemble, self.settings.n_realizations, self.progress)
            if not naive:
                review(said, kept.store.read("scenarios", chunked=False), self.model, self.lifting)
        else:
            said = self.lifted.attrs.copy()
            kept.commit()
            warn(
                said,
                "no-lattice",
                "These cells do not lie on a lattice, which the paper's resampling needs. The "
                "store holds the lifted events, and no scenarios.",
            )
        if self.request.validates:
            result = self._made("Validating", lambda _: self.validation())
            kept.state["settings"] |= describe(self.settings, ("validate", *groups.INTERVALS))
            kept.keep("validation", result)
        if self.request.inherits_lifting:
            said = remarks([said, {"xlift_warnings": coded("inherited-lifting", INHERITED)}])
        kept.finish(said)

    def step(self, name: str, make: Callable[[Record], xr.Dataset]) -> xr.Dataset:
        if name in self.kept:
            return self.kept.store.read(name)
        title = TITLES[name.partition("_")[0]]
        return self._made(title, lambda record: self.kept.keep(name, make(record)))

    def held(self, arrays: Any) -> Any:
        # Short of a cluster, plain arrays spare the later steps all that Dask costs.
        return computing.persist(arrays) if active_client() else computing.compute([arrays])[0]

    def fitted(self, name: str, fit: Callable[[Record], Margins]) -> Margins:
        stored = Margins.from_dataset(self.step(name, lambda record: self._fit(fit(record))))
        return dataclasses.replace(stored, arrays=self.held(stored.arrays)).compact()

    def _made(self, title: str, make: Callable[[Record], xr.Dataset]) -> xr.Dataset:
        record = self.record  # which shows its own progress
        with self.progress.stage(title):
            return make(record)

    def _fit(self, margins: Margins) -> xr.Dataset:
        with self.request.source.naming():
            arrays = self.held(margins.arrays)
            return reviewed(dataclasses.replace(margins, arrays=arrays)).to_dataset()

    def _working_copy(self) -> Record:
        store, state = self.kept.store, self.kept.state
        known, copy = state["input"]["digest"], self._copy or Copy.left_in(store)
        if copy is None or copy.digest != known:
            copy = self.request.source.copy_to(store, self.settings)
            if known not in (None, copy.digest):
                raise XliftError(
                    f"The input has changed since {store} was begun. Run again with --overwrite."
                )
            state["input"]["digest"] = copy.digest
        record = copy.open(self.settings, len(self.settings.companions or ()))
        state["settings"]["variable"] = record.name
        if not state["complete"]:
            self.kept.save()
        return record
