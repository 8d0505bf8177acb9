"""Fits a model through a store: each step is read from it if it is there, and stored if not."""

import dataclasses
from collections.abc import Callable
from typing import Any

import xarray as xr

from xlift.data.dask import computing
from xlift.data.dask.client import active_client
from xlift.data.record import Record
from xlift.errors import XliftError, coded, remarks, warn
from xlift.io.store.staging import Copy
from xlift.model.fit import Fit
from xlift.pipeline import identity, labels, years
from xlift.pipeline.checkpoints import Checkpoints
from xlift.pipeline.progress import Progress
from xlift.pipeline.request import INHERITED, Request
from xlift.settings import describe, groups
from xlift.stages.margins import Margins
from xlift.stages.margins.review import reviewed
from xlift.stages.scenarios.naive import naive_ensemble
from xlift.stages.scenarios.simulating import review
from xlift.stages.years.keeping import KEEPING
from xlift.stages.years.simulating import simulate_years
from xlift.stages.years.tiles import held_in_tiles

TITLES = {
    "margins": "Fitting the margins",
    "risk": "Ranking the days",
    "events": "Extracting the events",
    "parents": "Extracting the parents",
    "lifting": "Fitting the lifting",
    "lifted": "Lifting the events",
    "generator": "Fitting the years",
}


def carry_out(request: Request, progress: Progress) -> None:
    """Do what is left of a request. Its store has been claimed."""
    store, stored = request.store, request.stored
    if store.state() != stored:
        raise XliftError(f"Another run has just written to {store}. Repeat the command.")
    copy = None
    try:
        if request.resumes and stored and not request.same_files:
            # Files that were only copied or touched still hold the same record.
            copy = request.source.copy_to(store, request.settings)
            if difference := _input_difference(request, stored, copy):
                request.require_replacing(difference)
                request = dataclasses.replace(request, resumes=False)
        if request.fulfilled:
            store.clear_work()
        else:
            Job(request, progress, copy).run()
    except XliftError:
        state = store.state()
        if stored is None and not (state and (state["realizations"] or years.written(state))):
            store.discard()  # or the corrected command would be refused as another run
        elif state and state["complete"]:
            store.clear_work()
        raise


def _input_difference(request: Request, state: dict[str, Any], copy: Copy) -> str | None:
    """How a copy of the input differs from the record of a run, in words."""
    if copy.digest != state["input"]["digest"]:
        return identity.input_difference(state["input"], request.source.files)
    if changed := labels.differences(_opened(copy, request), request.store, state):
        return f"the input has the same values under other labels ({', '.join(changed)})"
    return None


def _opened(copy: Copy, request: Request) -> Record:
    return copy.open(request.settings, len(request.settings.companions or ()))


class Job(Fit):
    """A fit whose steps are checkpoints in a store."""

    def __init__(self, request: Request, progress: Progress, copy: Copy | None) -> None:
        super().__init__(
            self._working_copy, request.settings, lifts=bool(request.settings.return_period)
        )
        self._done: dict[str, xr.Dataset] = {}
        self.request = request
        self.progress = progress
        replacing = request.stored is not None and not request.resumes
        self.kept = Checkpoints(request.store, request.state(), replacing)
        self._was_unfinished = not self.kept.state["complete"]
        self._copy = copy
        if copy:
            self.kept.state["input"]["digest"] = copy.digest

    def run(self) -> None:
        kept = self.kept
        settings = self.settings
        said: dict[str, Any] = {}
        if self.request.stored is None:
            kept.save()
        if settings.method == "naive":
            ensemble = naive_ensemble(self.record, self.margins, settings)
            kept.commit()
            kept.keep_ensemble(ensemble, settings.n_realizations, self.progress)
        elif not settings.return_period:
            _ = self.risk_model, self.years
            kept.commit()
        elif self.margins.space.lattice or not settings.traits.needs_lattice:
            lifted = self.lifted(settings)
            ensemble = self.scenarios(settings, said=lifted.attrs)
            kept.commit()
            kept.keep_ensemble(ensemble, settings.n_realizations, self.progress)
            review(said, kept.store.read("scenarios", chunked=False), self.risk_model, self.lifting)
        else:
            said = self.lifted(settings).attrs.copy()
            kept.commit()
            warn(
                said,
                "no-lattice",
                "These cells do not lie on a lattice, which the paper's resampling needs. The "
                "store holds the lifted events, and no scenarios.",
            )
        held = years.written(kept.state)
        if (settings.n_years or 0) > held or (held and self._was_unfinished):
            self._keep_years(max(settings.n_years or 0, held))
        if self.request.validates:
            result = self._made("Validating", lambda: self.validation(settings))
            kept.state["settings"] |= describe(self.settings, ("validate", *groups.INTERVALS))
            kept.keep("validation", result)
        if self.request.inherits_lifting:
            said = remarks([said, {"xlift_warnings": coded("inherited-lifting", INHERITED)}])
        kept.finish(said)

    def _keep_years(self, size: int) -> None:
        settings = dataclasses.replace(self.settings, n_years=size)
        if not self.settings.n_years:  # an earlier command's, which may have been interrupted
            settings = dataclasses.replace(
                settings, keep_years=self.kept.state["settings"]["keep_years"]
            )
        fitted = held_in_tiles(self.years, self.margins.space)
        made = simulate_years(fitted, self.all_margins.each, self.risk_model.time, settings)
        keeping = KEEPING[settings.keep_years](self.risk_model, settings)
        years.keep_years(made, keeping, self.kept, settings, self.progress)

    def step(self, name: str, make: Callable[[], xr.Dataset]) -> xr.Dataset:
        if name in self._done:
            return self._done[name]
        if name in self.kept:
            result = self.kept.store.read(name)
        else:
            title = TITLES[name.partition("_")[0]]
            result = self._made(title, lambda: self.kept.keep(name, make()))
        self._done[name] = result
        return result

    def held(self, arrays: Any) -> Any:
        # Short of a cluster, plain arrays spare the later steps all that Dask costs.
        return computing.persist(arrays) if active_client() else computing.compute([arrays])[0]

    def fitted(self, name: str, fit: Callable[[], Margins]) -> Margins:
        stored = Margins.from_dataset(self.step(name, lambda: self._fit(fit())))
        return dataclasses.replace(stored, arrays=self.held(stored.arrays)).compact()

    def _made(self, title: str, make: Callable[[], xr.Dataset]) -> xr.Dataset:
        _ = self.record  # read first, since that shows its own progress
        with self.progress.stage(title):
            return make()

    def _fit(self, margins: Margins) -> xr.Dataset:
        with self.request.source.naming():
            arrays = self.held(margins.arrays)
            return reviewed(dataclasses.replace(margins, arrays=arrays)).to_dataset()

    def _working_copy(self) -> Record:
        """The record, from the copy that an earlier run left, or from a new one."""
        request = self.request
        state = self.kept.state
        copy = self._copy or Copy.left_in(request.store)
        if copy is None or (copy is not self._copy and _input_difference(request, state, copy)):
            copy = request.source.copy_to(request.store, self.settings)
            if state["input"]["digest"] and _input_difference(request, state, copy):
                raise XliftError(
                    f"The input has changed since {request.store} was begun. Run again with "
                    "overwrite=True."
                )
        record = _opened(copy, request)
        state["input"] |= {"digest": copy.digest, "labels": labels.fingerprints(record)}
        state["settings"]["variable"] = record.name
        if not state["complete"]:
            self.kept.save()
        return record
