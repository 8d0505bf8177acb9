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
from xlift.stages.validation.verdicts import UNSEEN, Verdict

# A record holds an event of so many times its own length once in as many records.
OUTLANDISH = 1000
UNMODELLED = {"strong-season": "season", "strong-trend": "trend"}  # by the code of the warning
YEARS = "Synthetic years"
OF_YEARS = YEARS, "Calibration"  # the tests that bear on synthetic years


class Count(NamedTuple):
    """How often the events past one return period came, over how often they should."""

    period: float
    ratio: float
    unseen: bool  # in years that the fit had not seen; else in the record that it was made on


@dataclass(frozen=True)
class Status:
    tested: list[Count]  # in unseen years
    failed: Count | None  # the count that is furthest off, if any is too far
    mixed: bool  # whether some signs say too rare, and others too common
    outlandish: float | None  # the period of an observed event that cannot be so rare
    unmodelled: list[str]
    doubted: list[str]  # the other checks that raised a doubt
    undecided: list[str]  # those with a figure that is off, on too few events to tell
    constant_theta: bool  # whether the periods rest on that assumption of the paper
    years: Verdict | None  # of the test of synthetic years

    @classmethod
    def of(cls, facts: Facts) -> "Status":
        tested, own = _unseen(facts.groups.get("validation", xr.Dataset())), _own(facts)
        off = [
            c for c, most in zip(tested, UNSEEN, strict=False) if not 1 / most <= c.ratio <= most
        ]
        off += [own] * (round(own.ratio * EXPECTED) not in PLAUSIBLE and _can_count(facts))
        outlandish = facts.rarest if facts.rarest > OUTLANDISH * facts.length else None
        too_common = {count.ratio > 1 for count in off} | ({True} if outlandish else set())
        warned = set(map(code_of, facts.state["warnings"]))
        others = [
            each
            for each in facts.verdicts
            if each.code != "doubtful-periods" and (facts.holds != "years" or each.test in OF_YEARS)
        ]
        return cls(
            tested=tested,
            failed=max(off, key=lambda count: abs(np.log(count.ratio + 1e-9)), default=None),
            mixed=len(too_common) > 1,
            outlandish=outlandish,
            unmodelled=[name for code, name in UNMODELLED.items() if code in warned],
            doubted=[each.test for each in others if each.outcome == "doubtful"],
            undecided=[each.test for each in others if each.outcome == "undecided"],
            constant_theta=facts.traits.constant_theta,
            years=next((each for each in others if each.test == YEARS), None),
        )

    @property
    def kind(self) -> str:
        if self.failed or self.outlandish:
            return "failed"
        if not self.tested:
            return "untested"
        return "partly" if self._has_reservations or self.constant_theta else "held"

    @property
    def kind_of_years(self) -> str:
        """The same for synthetic years, which do not rest on the risk or on the lifting."""
        if self.years is None:
            return "untested"
        if self.years.outcome != "passed":
            return "failed" if self.years.doubt else "undecided"
        return "partly" if self._has_reservations else "held"

    @property
    def _has_reservations(self) -> bool:
        return bool(self.doubted or self.undecided or self.unmodelled)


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
