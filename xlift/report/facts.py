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
from xlift.report.ground import Ground
from xlift.report.region import Region, means_over
from xlift.report.years import Years
from xlift.settings import Settings, describe
from xlift.settings.spelling import runs
from xlift.stages.validation import findings
from xlift.stages.validation.verdicts import Verdict

# Scenarios are independent draws, so the first ones are a fair sample of any number.
MOST_FIELDS = 1000
MOST_VALUES = 30_000_000
USUAL_PERIOD = 100  # of the level that is quoted, where no one period was asked


class Level(NamedTuple):
    """A return level, and its central estimate if there is one that differs."""

    period: float
    cautious: float
    central: float | None


class Outcome(NamedTuple):
    """What the first `counted` of some fields come to; each array has a value for each field."""

    size: int
    counted: int
    means: np.ndarray
    peaks: np.ndarray
    periods: np.ndarray | None
    risks: np.ndarray | None
    average: float  # of the means, each weighted by its frequency
    weighted: bool  # whether those frequencies differ
    regional: bool  # whether the means are those of the region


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
    def holds(self) -> str:
        """What the page is about: "fields" (events or scenarios), "years" or a "model"."""
        return "fields" if self.stacks else "years" if "years" in self.groups else "model"

    @property
    def traits(self) -> Traits:
        return TRAITS[self.settings["lifting"]]

    @cached_property
    def settings(self) -> dict[str, Any]:
        if self.is_run:
            return describe(Settings()) | self.state["settings"]
        method = "naive" if "ranks" in self.fit else "lift"
        return {
            "method": method,
            "duration": self.fit.get("duration", 1),
            "risk_scale": self.fit.get("risk_scale", "score"),
        }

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
        if not self.stacks:
            others = (name for name in self.groups if name.startswith("margins_"))
            return [self.groups[name].attrs["variable"] for name in others]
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
    def reach(self) -> float:
        """The longest return period asked, which may be infinite."""
        return float(self.settings["return_period"][1])

    @property
    def extrapolates(self) -> bool:
        """Whether that lies beyond the record's length, by more than a few missing days."""
        return self.reach > 1.02 * self.length

    @cached_property
    def region(self) -> Region | None:
        return Region.of_store(self.groups)

    @property
    def place(self) -> str:
        """What a return period belongs to: a "site", a "region" or the whole "map"."""
        if self.region is None:
            return "map"
        return "site" if self.settings["site"] else "region"

    @property
    def has_coasts(self) -> bool:
        """Whether the data say where on Earth they are."""
        if self.stacks:
            return next(iter(self.stacks.values())).ground.projection is not None
        return (
            Ground.of(contents.on_cells(self.groups["margins"], "status")[0]).projection is not None
        )

    @property
    def rarest(self) -> float:
        """The longest return period of a day or an episode of the record."""
        return float(self.groups["risk"]["return_period"].max())

    @property
    def risk_level(self) -> Level | None:
        """That of a physical risk, at the one period asked."""
        if self.settings["risk_scale"] != "physical" or self.target[0] != self.target[1]:
            return None
        first = self.groups["lifted"].isel(event=0)
        central = contents.central(first, "risk")
        return Level(self.reach, float(first["risk"]), None if central is None else float(central))

    @property
    def cell_level(self) -> Level | None:
        """That of the validation's first cell, at the period nearest to the one asked."""
        found = self.groups.get("validation", xr.Dataset())
        if "return_level" not in found:
            return None
        wanted = self.target[0] if self.stacks and self.target[0] == self.reach else USUAL_PERIOD
        nearest = np.abs(np.log(found["return_period"].values / wanted)).argmin()
        one = found.isel(sample=0, return_period=nearest)
        if (central := contents.central(one, "return_level")) is None:
            return None
        return Level(float(one["return_period"]), float(one["return_level"]), float(central))

    @cached_property
    def years(self) -> Years | None:
        if "years" not in self.groups:
            return None
        given = self.fit["variable"], self.settings["n_years"], -1 if self.lower else 1
        return Years(self.groups["years"], *given, self.region)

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
        years = dict.fromkeys(str(year) for year in np.unique(series[name].dt.year)[[0, -1]])
        return {
            "first": first,
            "last": last,
            "months": ", ".join(words),
            "years": " to ".join(years),
        }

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
        return self.groups["parents" if "parents" in self.groups else "events"].sizes["event"]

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
        region = self.region if self.region and self.region.averages(stack.space) else None
        parts = [
            (np.nanmean(means_over(block, region), axis=1), self.extreme(block, (1, 2)))
            for block in stack.blocks()
        ]
        means, peaks = np.concatenate(parts, axis=1)
        return Outcome(
            size=len(self.stacks[group]),
            counted=len(stack),
            means=means,
            peaks=peaks,
            periods=self._column(stack, "return_period"),
            risks=self._column(stack, "risk"),
            average=float(np.average(means, weights=stack.weights)),
            weighted=stack.is_weighted,
            regional=region is not None,
        )

    @staticmethod
    def _column(stack: Stack, name: str) -> np.ndarray | None:
        return stack.result[name].values if name in stack.result else None
