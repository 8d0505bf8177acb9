"""A fit in a Zarr store. A saved model has the groups and the root of a run that lifted nothing."""

import contextlib
import dataclasses
from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import xarray as xr

from xlift.data.geometry.space import Space
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError, kept, remarks
from xlift.io.store.store import GROUPS, Store, numbered
from xlift.model.fit import Fit
from xlift.settings import Settings, changed, describe, groups, make
from xlift.stages.events.choosing import ranked_events
from xlift.stages.margins import Margins
from xlift.stages.risk.fitted import same_function
from xlift.version import __version__

POOLS = "events", "parents"
ASKED_ANEW = (*POOLS, "lifted")  # a run's results for its own question, which another may not share


def save(fit: Fit, store: Store, overwrite: bool) -> None:
    """Write what was fitted, and the parents. All is at hand before a file is touched."""
    datasets = {
        numbered("margins", number): margins.computed().to_dataset()
        for number, margins in enumerate(fit.all_margins.each)
    }
    datasets["risk"] = fit.risk_model.series
    datasets["parents"] = fit.parents(fit.settings).compute()
    for number, terms in enumerate(fit.lifting_terms):
        datasets[numbered("lifting", number)] = terms.compute()
    with contextlib.suppress(XliftError):  # a record may be too short for synthetic years
        datasets["generator"] = fit.years.compute()
    said = remarks(dataset.attrs for dataset in datasets.values())
    state = {
        "xlift_version": __version__,
        "holds": "model",
        "complete": False,
        "settings": describe(fit.settings) | {"variable": fit.margins.variable, "seed": None},
        "fingerprints": {},
        "input": {"files": [], "digest": None, "credit": {}},
        "groups": [name for name in GROUPS if name in datasets],
        "realizations": [],
        "warnings": kept(said, "warnings"),
        "notes": kept(said, "notes"),
    }
    with store.claim() as claimed:
        earlier = claimed.state()
        if earlier and earlier.get("holds") != "model":
            raise XliftError(f"{store} holds a run, which a model never replaces. Save elsewhere.")
        if earlier and earlier["complete"] and not overwrite:
            raise XliftError(f"{store} holds a model. Save elsewhere, or give overwrite=True.")
        claimed.save(state)
        for name in claimed.groups():
            claimed.remove(name)
        for name, dataset in datasets.items():
            claimed.write(name, dataset)
        claimed.finish(state)


class StoredFit(Fit):
    """A fit that was read from a saved model or from a run, and has no record.

    All of it is read at once, so it stays whole if the store is then replaced.
    """

    def __init__(self, store: Store, function: Callable[..., Any] | None) -> None:
        state = store.require_state()
        if not state["complete"]:
            raise XliftError(f"{store} is unfinished. Repeat the run or the save that wrote it.")
        if "risk" not in state["groups"]:
            raise XliftError(
                f"{store} holds naive resampling, which fits margins and no model. Give it as "
                "margins= instead."
            )
        wanted = set(state["groups"]) - {"lifted", "scenarios", "validation", "years"}
        self._groups = {name: store.read(name, chunked=False).load() for name in wanted}
        settings = _settings(state["settings"], self._groups["margins"], function)
        super().__init__(_no_record, settings)
        if function and not same_function(self.all_margins, self._groups["risk"], settings):
            raise XliftError(f"This risk function is not the one that {store} was fitted with.")
        starts = ranked_events(self.risk_model, settings.separation)
        for pool in filter(None, map(self._groups.get, POOLS)):
            climate = self.risk_model.climate()  # which store format 1 did not stamp
            self._pools.append((starts[: pool.sizes["event"]], climate.stamp(pool, ["event"])))

    def step(self, name: str, make: Callable[[], xr.Dataset]) -> xr.Dataset:
        if name == "generator" and name not in self._groups:
            raise XliftError(
                "This store holds no generator of synthetic years. Repeat its run with n_years, "
                "or save a model of three whole years or more."
            )
        if name not in (*ASKED_ANEW, *self._groups):
            raise XliftError(
                "This run made synthetic years alone, and fitted no lifting. Make a model from the "
                "record, and give it margins=model.margins to spare their fit."
            )
        return make() if name in ASKED_ANEW else self._groups[name]

    def fitted(self, name: str, fit: Callable[[], Margins]) -> Margins:
        return Margins.from_dataset(self._groups[name]).compact()

    @property
    def time(self) -> Timeline:
        return self.risk_model.time

    @property
    def space(self) -> Space:
        return self.margins.space

    @property
    def lazy(self) -> bool:
        return True

    @cached_property
    def season_remarks(self) -> dict[str, str]:
        return remarks([self._groups["risk"].attrs])


def _settings(
    described: dict[str, Any], margins: xr.Dataset, function: Callable[..., Any] | None
) -> Settings:
    """The settings of a stored fit. Those that named a field stay text, and are not read again."""
    given = {n: v for n, v in changed(described).items() if n in groups.TAKEN["Model"]}
    own = str(described["risk"]).startswith("<function")  # as `describe` writes one
    if own and function is None:
        raise XliftError(
            f"This model's risk is your own {described['risk'].strip('<>')}, which a store cannot "
            "hold. Give it again, as open_model(store, risk=function)."
        )
    if function and not own:
        raise XliftError(f"This model's risk is {described['risk']}, and no function. Drop risk.")
    settings = make(given | ({"risk": function} if own else {}))
    return dataclasses.replace(settings, margins=margins, given=settings.given - {"margins"})


def _no_record() -> NoReturn:
    raise XliftError(
        "That needs the record, which a stored model does not hold: intervals, validation, naive "
        "resampling, more events than were stored, and a physical risk in another climate all do. "
        "Ask the record itself, and give it margins=model.margins to spare their fit."
    )
