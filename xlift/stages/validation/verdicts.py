"""Says in plain words what a validation found."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from xlift.core.lifting.traits import TRAITS
from xlift.errors import code_of, kept, significant, warn, words_of
from xlift.stages.risk.diagnostics import DRIFT_LEVELS, drift

# The factors by which the two periods tested may be off, either way. The record should hold 15 and
# 5 events past them, so chance alone seldom gives more.
UNSEEN = np.array([2.0, 3.0])
INSIDE = 0.6  # of the events held out, in the central 90% of the scenarios
CALIBRATION = np.array([2.0, 3.0])  # the same for the cells' levels
YEARS = 1.6  # the same for the annual maxima of synthetic years
SIGNIFICANCE = 0.1
VARIOGRAMS = (0.5, 2.0)
COPIED = 0.5
CODES = {
    "Return periods": "doubtful-periods",
    "Hold-out": "doubtful-holdout",
    "Calibration": "doubtful-calibration",
    "Extremal coefficient": "theta-drifts",
    "Patterns": "doubtful-patterns",
    "Synthetic years": "doubtful-years",
}


class Verdict(NamedTuple):
    test: str
    finding: str
    doubt: str = ""  # what follows for the user, if the finding should lower their trust
    undecided: bool = False  # whether a figure is off, but rests on too few events to tell

    @property
    def outcome(self) -> str:
        return "doubtful" if self.doubt else "undecided" if self.undecided else "passed"

    @property
    def code(self) -> str:
        """That of the warning which a doubt gives."""
        return CODES[self.test]


def summary(validation: xr.Dataset) -> str:
    """A line for each test, with its verdict."""
    lines = [
        f"{verdict.test}: {'DOUBTFUL' if verdict.doubt else verdict.outcome}. {verdict.finding}"
        for verdict in findings(validation)
    ]
    notes = kept(validation.attrs, "notes")
    left_out = [words_of(line) for line in notes if code_of(line) == "test-left-out"]
    return "\n".join(lines + left_out)


def with_verdicts(validation: xr.Dataset) -> xr.Dataset:
    """The same, with `passed` along `test`. The words are coordinates, so all data stay numbers."""
    found = findings(validation)
    words = {
        name: ("test", np.array([getattr(verdict, name) for verdict in found], object))
        for name in ("test", "finding", "doubt", "outcome")
    }
    passed = np.array([not verdict.doubt for verdict in found], bool)
    about = {"long_name": "whether the record showed no fault"}
    return validation.assign(passed=xr.DataArray(passed, words, "test", attrs=about))


def warn_of_findings(validation: xr.Dataset) -> None:
    warned = set(map(code_of, kept(validation.attrs, "warnings")))  # as θ's drift has been
    for verdict in findings(validation):
        if verdict.doubt and verdict.code not in warned:
            warn(
                validation.attrs, verdict.code, f"{verdict.test}: {verdict.finding} {verdict.doubt}"
            )


def findings(validation: xr.Dataset) -> list[Verdict]:
    """The verdict of each test that was made."""
    made = {
        _periods: "unseen_ratio" in validation,
        _holdout: "holdout_inside" in validation,
        _calibration: "calibration_ratio" in validation,
        # Validations of store format 1 name no lifting, and had the paper's.
        _coefficient: TRAITS[validation.attrs.get("lifting", "pareto")].constant_theta
        and np.isin(DRIFT_LEVELS, validation.get("level", [])).all(),
        _patterns: "variogram_scenarios" in validation,
        _years: "years_ratio" in validation,
    }
    return [judge(validation) for judge, was in made.items() if was]


def _periods(data: xr.Dataset) -> Verdict:
    ratio = data["unseen_ratio"].values
    finding = _passes(data, "unseen", "field's ")
    doubts = {
        "Fields are more common than their return periods say.": (ratio > UNSEEN).any(),
        "Fields are rarer than their return periods say.": (ratio < 1 / UNSEEN).any(),
    }
    return Verdict("Return periods", finding, _joined(doubts))


def _passes(data: xr.Dataset, test: str, whose: str) -> str:
    unit = data.attrs["period_units"].removesuffix("s")
    passes = " and ".join(
        f"the {whose}{period:g}-{unit} level {_times(times)} times"
        for period, times in zip(
            data[f"{test}_period"].values, data[f"{test}_ratio"].values, strict=True
        )
    )
    return f"Unseen {unit}s pass {passes} as often as they should."


def _times(ratio: float) -> str:
    return f"{ratio:.1f}" if 0.995 <= ratio < 9.95 else significant(ratio, 2)


def _joined(doubts: dict[str, Any]) -> str:
    return " ".join(text for text, holds in doubts.items() if holds)


def _holdout(data: xr.Dataset) -> Verdict:
    inside, size = data["holdout_inside"].values, data.sizes["held_out"]
    worst = data["statistic"].values[inside.argmin()]
    finding = (
        f"Of the {size} strongest events, {inside.min() * size:.0f} to {inside.max() * size:.0f} "
        f"lie within the central 90% of the {data.attrs['holdout_fields']} made from weaker ones, "
        f"depending on the statistic; the fewest for the {worst}."
    )
    missed = ", ".join(data["statistic"].values[inside < INSIDE])
    doubt = f"Fields made from a few events may misrepresent the {missed} of strong ones."
    return Verdict("Hold-out", finding, doubt if missed else "")


def _calibration(data: xr.Dataset) -> Verdict:
    ratio, finding = data["calibration_ratio"].values, _passes(data, "calibration", "")
    # Store formats 1 and 2 did not count the events, and took a low ratio far out as chance.
    events = np.where((ratio < 1) & (np.arange(ratio.size) > 0), 0.1, 1000)
    events = data["calibration_events"].values if "calibration_events" in data else events
    off, sure = judged(ratio, events, CALIBRATION)
    doubt = _joined(
        {
            "Return levels may be too low, and return periods too long.": sure[ratio > 1].any(),
            "Return levels may be too high, and return periods too short.": sure[ratio < 1].any(),
        }
    )
    unit = data.attrs["period_units"].removesuffix("s")
    for period, count in zip(
        data["calibration_period"][off & ~sure], events[off & ~sure], strict=True
    ):
        finding += (
            f" The {period.item():g}-{unit} figure rests on about {significant(count, 1)} "
            "independent events, too few to tell it from 1."
        )
    if impossible := float(data["impossible_share"]):
        finding += (
            f" In {significant(100 * impossible, 2)}% of the cells they hold an impossible value."
        )
        doubt += " The fitted tails end too early."
    return Verdict("Calibration", finding, doubt.strip(), undecided=bool((off & ~sure).any()))


def judged(ratio: np.ndarray, events: np.ndarray, factors: Any) -> tuple[np.ndarray, np.ndarray]:
    """Which ratios of observed to expected counts are off, and which are so beyond chance.

    A ratio is off if it is over some factor, or under its reciprocal. Chance is judged by a
    two-sided Poisson test, in which `events` is the expected number of independent events.
    """
    off = (ratio > factors) | (ratio < 1 / factors)
    observed = ratio * events
    at_most = special.gammaincc(observed + 1, events)
    at_least = special.gammainc(np.maximum(observed, 1e-300), events)
    return off, off & (np.minimum(at_most, at_least) < SIGNIFICANCE / 2)


def _years(data: xr.Dataset) -> Verdict:
    ratio, questions = data["years_ratio"].values, data["question"].values
    off, sure = judged(ratio, data["years_events"].values, YEARS)
    unit = data.attrs["period_units"].removesuffix("s")
    finding = (
        f"Unseen {unit}s pass the synthetic {data.attrs['years_tested_period']:.2g}-{unit} levels "
        f"of cells, areas and durations {_times(ratio.min())} to {_times(ratio.max())} times as "
        "often as they should."
    )
    if undecided := bool((off & ~sure).any()):
        finding += " Some of those rest on too few events to tell them from 1."
    doubts = {
        f"Synthetic years {how} the extremes of: {'; '.join(questions[sure & side])}.": (
            sure & side
        ).any()
        for how, side in (("understate", ratio > 1), ("overstate", ratio < 1))
    }
    return Verdict("Synthetic years", finding, _joined(doubts), undecided)


def _coefficient(data: xr.Dataset) -> Verdict:
    name = "extremal_coefficient"
    low, high = data[f"{name}_by_level"].sel(level=DRIFT_LEVELS).values
    finding = f"It is {float(data[name]):.2g}"
    if f"{name}_lower" in data:
        finding += (
            f" ({data.attrs['confidence']:.0%} interval {float(data[f'{name}_lower']):.2g} to "
            f"{float(data[f'{name}_upper']):.2g})"
        )
    finding += f": {low:.2g} at the 90% level, and {high:.2g} at the 99% level."
    return Verdict("Extremal coefficient", finding, drift(low, high, data.attrs["days_observed"]))


def _patterns(data: xr.Dataset) -> Verdict:
    ratios = [
        data[f"{name}_scenarios"] / data[f"{name}_lifted"]
        for name in ("variogram", "daily_variogram")
        if f"{name}_lifted" in data
    ]
    ratio, copied = xr.DataArray(np.hstack(ratios)), float(data["copied_share"])
    low, high = float(ratio.min()), float(ratio.max())
    finding = (
        f"The scenarios' variogram is {low:.2f} to {high:.2f} times that of the lifted events, and "
        f"{copied:.0%} of neighbouring cells are copied together."
    )
    doubts = {
        "Scenarios are rougher than the events.": high > VARIOGRAMS[1],
        "Scenarios are smoother than the events.": low < VARIOGRAMS[0],
        "Scenarios are largely copies of the events.": copied > COPIED,
    }
    return Verdict("Patterns", finding, _joined(doubts))
