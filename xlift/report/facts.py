"""What the report says about a run. The sentences themselves are in the templates."""

import calendar
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xlift.core.lifting.traits import TRAITS, Traits
from xlift.core.margins.arrays import Status
from xlift.data.cf import axes
from xlift.data.members import recognition
from xlift.report import contents, style
from xlift.report.contents import Stack
from xlift.settings import Settings, describe
from xlift.settings.spelling import runs
from xlift.stages.validation import findings
from xlift.stages.validation.verdicts import Verdict

# Scenarios are independent draws, so the first ones are a fair sample of any number.
MOST_FIELDS = 1000
MOST_VALUES = 30_000_000


class Outcome(NamedTuple):
    """What the first `counted` of some fields come to; each array has a value for each field."""

    size: int
    counted: int
    means: np.ndarray
    peaks: np.ndarray
    periods: np.ndarray | None
    average: float  # of the means, each weighted by its frequency


@dataclass(frozen=True, eq=False)
class Facts:
    """A finished store, or one result in memory, as the templates ask about it."""

    state: dict[str, Any]
    groups: dict[str, xr.Dataset]

    @classmethod
    def of(cls, tree: xr.DataTree) -> "Facts":
        groups = {name: node.to_dataset() for name, node in tree.children.items()}
        # These two are small, and are read a variable at a time.
        groups |= {name: groups[name].compute() for name in {"risk", "validation"} & set(groups)}
        return cls({str(key): value for key, value in tree.attrs.items()}, groups)

    @property
    def is_run(self) -> bool:
        """If not, there is one group of fields, and nothing is known beyond their attributes."""
        return self.state["settings"] is not None

    @property
    def traits(self) -> Traits:
        return TRAITS[self.settings["lifting"]]

    @cached_property
    def settings(self) -> dict[str, Any]:
        if self.is_run:
            return describe(Settings()) | self.state["settings"]
        method = "naive" if "ranks" in self.fit else "lift"
        return {"method": method, "duration": self.fit.get("duration", 1)}

    @property
    def fit(self) -> dict[Any, Any]:
        """How the margins were fitted, which the settings don't say of margins given ready-made."""
        if self.is_run:
            return self.groups["margins"].attrs
        [stack] = self.stacks.values()
        return stack.result.attrs | {f"variable_{k}": v for k, v in stack.array.attrs.items()}

    @property
    def units(self) -> str:
        return style.units({"units": self.fit.get("variable_units", "")})

    @property
    def lower(self) -> bool:
        return self.fit["tail"] == "lower"

    @property
    def companions(self) -> list[str]:
        names = next(iter(self.stacks.values())).result.attrs.get("companions", "")
        return list(filter(None, names.split(",")))

    @property
    def synthetic(self) -> bool:
        return style.is_synthetic(self.state["notes"])

    @property
    def target(self) -> tuple[float, float | None]:
        """The shortest and the longest return period asked; None for no upper end."""
        shortest, longest = map(float, self.settings["return_period"])
        return shortest, None if math.isinf(longest) else longest

    @property
    def unit(self) -> str:
        """Of return periods."""
        return self._timed["return_period"].attrs["units"]

    @property
    def length(self) -> float:
        """Of the record, in that unit."""
        return self._timed.attrs["days_observed"] / self._timed.attrs["days_per_year"]

    @property
    def _timed(self) -> xr.Dataset:
        return self.groups["risk"] if self.is_run else next(iter(self.groups.values()))

    @cached_property
    def dates(self) -> dict[str, str] | None:
        """The record's first and last dates, and its months unless it has them all."""
        series = self.groups["risk"]["risk"]
        name = axes.time_coordinate(series)
        if name is None or not axes.is_dated(series[name]):
            return None
        months = np.unique(series[name].dt.month).tolist()
        spans = runs(months) if len(months) < 12 else []
        if len(spans) > 1 and (months[0], months[-1]) == (1, 12):  # a season over the new year
            spans = [(spans[-1][0], spans[0][1]), *spans[1:-1]]
        words = [" to ".join(calendar.month_name[m] for m in dict.fromkeys(s)) for s in spans]
        first, last = (contents.when(series[name][end]) for end in (0, -1))
        return {"first": first, "last": last, "months": ", ".join(words)}

    @property
    def n_members(self) -> int:
        """Of the ensemble that the record was pooled from; 0 if it is none."""
        labels = recognition.labels_in(self.groups["risk"])
        return 0 if labels is None else np.unique(labels).size

    @cached_property
    def cells(self) -> dict[str, Any]:
        """How many were fitted, why others with data were not, and their most extreme value."""
        margins = self.groups["margins"][["status", "most_extreme"]].compute()
        status = margins["status"].values
        failed = Counter(status[~np.isin(status, (Status.FITTED, Status.EMPTY))].tolist())
        records = margins["most_extreme"].values[status == Status.FITTED]
        return {
            "fitted": records.size,
            "failed": {Status(k).name.lower().replace("_", " "): n for k, n in failed.items()},
            "record": self.extreme(records),
        }

    @cached_property
    def stacks(self) -> dict[str, Stack]:
        names = [name for name in ("events", "lifted", "scenarios") if name in self.groups]
        return {name: Stack.of(self.groups[name]) for name in names}

    @property
    def n_parents(self) -> int:
        """The observed events that the results come from."""
        return self.groups.get("parents", self.groups["events"]).sizes["event"]

    def sample(self, group: str) -> Stack:
        """As many of a group's fields as the report reads."""
        stack = self.stacks[group]
        most = min(max(MOST_VALUES // (stack.space.size * stack.n_days), 2), MOST_FIELDS)
        return (
            stack if len(stack) <= most else Stack.of(stack.result.isel({stack.dim: slice(most)}))
        )

    @cached_property
    def outcomes(self) -> dict[str, Outcome]:
        return {name: self._outcome(name) for name in self.stacks}

    @cached_property
    def verdicts(self) -> list[Verdict]:
        return list(findings(self.groups["validation"])) if "validation" in self.groups else []

    def extreme(self, values: np.ndarray, axis: Any = None) -> Any:
        return (np.fmin if self.lower else np.fmax).reduce(values, axis=axis)

    def _outcome(self, group: str) -> Outcome:
        stack = self.sample(group)
        parts = [(np.nanmean(b, axis=(1, 2)), self.extreme(b, (1, 2))) for b in stack.blocks()]
        means, peaks = np.concatenate(parts, axis=1)
        periods = stack.result["return_period"].values if "return_period" in stack.result else None
        average = float(np.average(means, weights=stack.weights))
        return Outcome(len(self.stacks[group]), len(stack), means, peaks, periods, average)
