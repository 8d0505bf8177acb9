"""What is asked of a store, and whether that carries on the run it holds or replaces it."""

import copy
import dataclasses
from dataclasses import dataclass
from typing import Any

from xlift.errors import XliftError
from xlift.io.store.store import Store, numbered
from xlift.model.resolving import resolved
from xlift.pipeline import identity, years
from xlift.pipeline.checkpoints import fresh_state
from xlift.pipeline.source import Source
from xlift.settings import Settings, describe, groups, seeded, with_defaults
from xlift.stages.margins import Margins
from xlift.stages.margins.multivariate import MultivariateMargins
from xlift.stages.risk.fitted import same_function

PARETO = {"lifting", "bulk_probability"}
INHERITED = (
    "This store was begun with the paper's lifting, which was then the only one, and keeps to it. "
    "Its return periods are now known to be unreliable: its fields are often many times rarer than "
    "they say. For sound ones, run into a new store, or with overwrite=True."
)


@dataclass(frozen=True)
class Request:
    store: Store
    source: Source
    settings: Settings  # with a seed, and with fields in place of their names
    described: dict[str, Any]  # the same, as the store keeps them
    stored: dict[str, Any] | None  # the root attributes found
    may_replace: bool
    resumes: bool

    @classmethod
    def of(cls, store: Store, source: Source, asked: Settings, overwrite: bool) -> "Request":
        """Check the settings and the input against each other and the store. Nothing is written."""
        stored = store.state()
        # Until a first stage is stored, there is nothing to lose.
        may_replace = overwrite or not (stored and stored["groups"])
        request = None
        if stored and not (overwrite and stored["complete"]):
            left_open = {
                n: stored["settings"][n] for n in ("seed", "variable") if getattr(asked, n) is None
            }
            if stored.get("first_format") == 1 and "lifting" not in asked.given:
                left_open["lifting"] = "pareto"
            same = with_defaults(dataclasses.replace(asked, **left_open))
            settings, described = _resolved_and_described(same, source)
            request = cls(store, source, settings, described, stored, may_replace, resumes=True)
            if found := identity.differences(stored, described) or request._other_function():
                request.require_replacing("; ".join(found))
                request = None
        request = request or cls(
            store,
            source,
            *_resolved_and_described(asked, source),
            stored,
            may_replace,
            resumes=False,
        )
        if not (request.resumes and request.same_files):
            source.record(request.settings)
        return request

    @property
    def inherits_lifting(self) -> bool:
        """Whether the run goes on with the paper's lifting, which nobody chose for it."""
        return self.settings.lifting == "pareto" and not self.settings.given & PARETO

    @property
    def same_files(self) -> bool:
        files = self.source.files
        stamped = files and all(file["stamp"] for file in files)
        return bool(self.stored and stamped and files == self.stored["input"]["files"])

    @property
    def fulfilled(self) -> bool:
        """Whether the store's run, if its input is the same, is all that is asked."""
        if not (self.resumes and self.stored and self.stored["complete"]):
            return False
        size = self.stored["settings"]["n_realizations"]
        enough = "scenarios" not in self.stored["groups"] or size >= self.settings.n_realizations
        enough &= years.written(self.stored) >= (self.settings.n_years or 0)
        return enough and not self.validates

    @property
    def validates(self) -> bool:
        """Whether a validation is asked that the store lacks, or holds with other intervals."""
        if not (self.resumes and self.stored and "validation" in self.stored["groups"]):
            return self.settings.validate
        if self.settings.n_years and not self.stored["settings"].get("n_years"):
            return self.settings.validate  # which now tests the years too
        asked = describe(self.settings, self.settings.given & set(groups.INTERVALS))
        return self.settings.validate and not asked.items() <= self.stored["settings"].items()

    def state(self) -> dict[str, Any]:
        """The root attributes to start from."""
        if not (self.resumes and self.stored):
            return copy.deepcopy(self.described | fresh_state(self.source.described(self.settings)))
        return copy.deepcopy(self.stored)

    def require_replacing(self, difference: str) -> None:
        if not self.may_replace:
            raise XliftError(
                f"{self.store} holds another run: {difference}. Choose another output, or replace "
                "that run with overwrite=True."
            )

    def _other_function(self) -> list[str]:
        """The difference, in words, if the user's risk function is not the stored run's."""
        if not (callable(self.settings.risk) and self.stored and "risk" in self.stored["groups"]):
            return []
        series = self.store.read("risk")
        numbers = range(1 + len(self.settings.companions or ()))
        each = (Margins.from_dataset(self.store.read(numbered("margins", n))) for n in numbers)
        margins = MultivariateMargins(tuple(each), self.settings.duration)
        same = same_function(margins, series, self.settings)
        return [] if same else ["the risk function gives other values"]


def _resolved_and_described(asked: Settings, source: Source) -> tuple[Settings, dict[str, Any]]:
    asked = seeded(asked)
    settings = resolved(asked, lambda: source.dataset(asked))
    return settings, identity.settings_state(asked, settings)
