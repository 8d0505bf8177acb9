"""The stages in order: each is taken from the store if it is there, and stored if not."""

import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any

import xarray as xr

from xlift.errors import XliftError, warn
from xlift.io import staging
from xlift.io.lease import Lease
from xlift.pipeline import identity
from xlift.pipeline.checkpoints import Checkpoints
from xlift.pipeline.progress import Progress
from xlift.pipeline.request import Request
from xlift.settings import describe, names
from xlift.stages import naive, scenarios
from xlift.stages.events import choose_events, extract_events
from xlift.stages.lifting import lift_events
from xlift.stages.margins import Margins
from xlift.stages.model import Model, margins_for, reviewed
from xlift.stages.record import Record
from xlift.stages.risk import measure_risk
from xlift.stages.validation import validate


def carry_out(request: Request, lease: Lease, progress: Progress) -> None:
    """Do what is left of a request. The caller holds the store's lease."""
    store, stored = request.store, request.stored
    if store.state() != stored:
        raise XliftError(f"Another run has just written to {store}. Repeat the command.")
    digest = None
    try:
        if request.resumes and stored and not request.same_files:
            # Files that were only copied or touched still hold the same record.
            digest = request.source.copy_to(store, request.settings)
            if digest != stored["input"]["digest"]:
                request.require_replacing(
                    identity.input_difference(stored["input"], request.source.files)
                )
                request = dataclasses.replace(request, resumes=False)
        if request.fulfilled:
            store.clear_work()
        else:
            Job(request, lease, progress, digest).run()
    except XliftError:
        lease.check()
        state = store.state()
        if stored is None and not (state and state["realizations"]):
            store.discard()  # or the corrected command would be refused as another run
        elif state and state["complete"]:
            store.clear_work()
        raise


class Job:
    def __init__(
        self, request: Request, lease: Lease, progress: Progress, digest: str | None
    ) -> None:
        self.request, self.settings, self.progress = request, request.settings, progress
        replacing = request.stored is not None and not request.resumes
        self.kept = Checkpoints(request.store, lease, request.state(), replacing)
        self.kept.state["input"]["digest"] = digest or self.kept.state["input"]["digest"]
        self.remarks: dict[str, Any] = {}

    def run(self) -> None:
        if self.request.stored is None:
            self.kept.save()
        # Every later stage uses the margins, so they are read from the store once and kept.
        fitted = self._stage("margins", "Fitting the margins", self._fit).persist()
        margins = Margins.from_dataset(fitted)
        if self.settings.method == "naive":
            ensemble = naive.naive_ensemble(self.record, margins, self.settings)
            self.kept.commit()
            self.kept.keep_ensemble(ensemble, self.settings.n_realizations, self.progress)
        else:
            self._lift_and_resample(margins)
        self.kept.finish(self.remarks)

    def _lift_and_resample(self, margins: Margins) -> None:
        settings = self.settings
        series = self._stage(
            "risk", "Ranking the days", lambda record: measure_risk(record, margins, settings)
        )
        model = Model.of(margins, series.compute(), settings)
        events = self._stage(
            "events",
            "Extracting the events",
            lambda record: extract_events(record, model, choose_events(model, settings)),
        )
        lifted = self._stage(
            "lifted", "Lifting the events", lambda _: lift_events(events, model, settings)
        )
        ensemble = model.space.lattice and scenarios.simulate(events, lifted, model, settings)
        self.kept.commit()
        if ensemble:
            self.kept.keep_ensemble(ensemble, settings.n_realizations, self.progress)
            scenarios.review(self.remarks, self.kept.store.read("scenarios"), model)
        else:
            warn(
                self.remarks,
                "These cells do not lie on a lattice, which resampling needs. The store holds the "
                "lifted events, and no scenarios.",
            )
        if self.request.validates:
            record = self.record
            with self.progress.stage("Validating"):
                result = validate(record, model, settings)
            self.kept.state["settings"] |= describe(settings, names("validate intervals"))
            self.kept.keep("validation", result)

    def _stage(self, group: str, title: str, make: Callable[[Record], xr.Dataset]) -> xr.Dataset:
        if group in self.kept:
            return self.kept.store.read(group)
        record = self.record
        with self.progress.stage(title):
            return self.kept.keep(group, make(record))

    def _fit(self, record: Record) -> xr.Dataset:
        margins = margins_for(record, self.settings)
        with self.request.source.naming():
            return reviewed(
                dataclasses.replace(margins, arrays=self.progress.persist(margins.arrays))
            ).to_dataset()

    @cached_property
    def record(self) -> Record:
        """The working copy, which is made when a stage first needs it."""
        store, state = self.kept.store, self.kept.state
        known = state["input"]["digest"]
        if known is None or staging.sealed(store) != known:
            found = self.request.source.copy_to(store, self.settings)
            if known not in (None, found):
                raise XliftError(
                    f"The input has changed since {store} was begun. Run again with --overwrite."
                )
            state["input"]["digest"] = found
        record = staging.open_copy(store, self.settings)
        state["settings"]["variable"] = record.name
        if not state["complete"]:
            self.kept.save()
        return record
