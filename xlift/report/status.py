"""Whether a run's return periods held on its record. The words are in verdict.html."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xlift.core.risk.distribution import Counting
from xlift.errors import code_of
from xlift.report.facts import Facts
from xlift.stages.risk.diagnostics import EXPECTED, PLAUSIBLE
from xlift.stages.risk.fitted import spell_gap
from xlift.stages.validation.verdicts import UNSEEN

# A record holds an event of so many times its own length once in as many records.
OUTLANDISH = 1000
UNMODELLED = {"strong-season": "season", "strong-trend": "trend"}  # by the code of the warning


class Count(NamedTuple):
    """How often the events past one return period came, over how often they should."""

    period: float
    ratio: float
    unseen: bool  # in years that the fit had not seen; else in the record that it was made on


@dataclass(frozen=True)
class Status:
    tested: list[Count]  # in unseen years
    failed: Count | None  # the count that is furthest off, if any is too far
    outlandish: float | None  # the period of an observed event that cannot be so rare
    unmodelled: list[str]
    doubted: list[str]  # the other checks that raised a doubt
    constant_theta: bool  # whether the periods rest on that assumption of the paper

    @classmethod
    def of(cls, facts: Facts) -> "Status":
        tested, own = _unseen(facts.groups.get("validation", xr.Dataset())), _own(facts)
        off = [
            c for c, most in zip(tested, UNSEEN, strict=False) if not 1 / most <= c.ratio <= most
        ]
        off += [own] * (round(own.ratio * EXPECTED) not in PLAUSIBLE and _can_count(facts))
        rarest = float(facts.groups["risk"]["return_period"].max())
        warned = set(map(code_of, facts.state["warnings"]))
        return cls(
            tested,
            max(off, key=lambda count: abs(np.log(count.ratio + 1e-9)), default=None),
            rarest if rarest > OUTLANDISH * facts.length else None,
            [name for code, name in UNMODELLED.items() if code in warned],
            [
                each.test
                for each in facts.verdicts
                if each.doubt and each.code != "doubtful-periods"
            ],
            facts.traits.constant_theta,
        )

    @property
    def kind(self) -> str:
        if self.failed or self.outlandish:
            return "failed"
        if not self.tested:
            return "untested"
        return "partly" if self.doubted or self.unmodelled or self.constant_theta else "held"


def _unseen(validation: xr.Dataset) -> list[Count]:
    if "unseen_ratio" not in validation:
        return []
    pairs = zip(validation["unseen_period"].values, validation["unseen_ratio"].values, strict=True)
    return [Count(float(period), float(ratio), True) for period, ratio in pairs]


def _own(facts: Facts) -> Count:
    """Counted anew, since a store from an earlier version may not have been warned of it."""
    series, settings, period = facts.groups["risk"], facts.settings, facts.length / EXPECTED
    gap = spell_gap(facts.fit, settings["counting"], settings["cluster_gap"])
    counting = Counting(1, settings["risk_probability"], settings["duration"], gap=gap)
    periods = series["return_period"].values
    peaks = periods[counting.peaks(periods, series["day_number"].values)]
    return Count(period, np.count_nonzero(peaks > period) / EXPECTED, False)


def _can_count(facts: Facts) -> bool:
    """Whether the record has events enough, and periods short enough, for that count."""
    return float(facts.groups["risk"]["return_period"].min()) < facts.length / EXPECTED
