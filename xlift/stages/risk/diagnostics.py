"""What a series of risks shows of its own limits, in words."""

import dataclasses
from typing import Any

import numpy as np

from xlift.core.risk.declustering import observed
from xlift.core.risk.distribution import Counting, ParetoTail, RiskDistribution
from xlift.core.risk.functional import RiskFunctional
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError, significant, warn
from xlift.settings.table import RiskOptions
from xlift.stages.margins import Margins
from xlift.stages.margins.multivariate import MultivariateMargins

FEWEST_EXCEEDANCES = 5  # for θ
DRIFT_LEVELS = np.array([0.9, 0.99])
EXPECTED, PLAUSIBLE = 15, range(5, 45)  # events past one level: within a factor of three


def require_enough(risk: np.ndarray, probability: float, settings: RiskOptions) -> None:
    counted = np.count_nonzero(~np.isnan(risk))
    needed = FEWEST_EXCEEDANCES / probability
    if counted < needed - 1e-9:
        raise XliftError(
            f"Only {counted:,} of {risk.size:,} days have a risk, and the extremal coefficient "
            f"needs {needed:.0f}. Give a longer record, a larger risk_probability, or, if cells "
            f"have gaps, a min_coverage under {settings.min_coverage:g}."
        )
    wet = np.count_nonzero(risk > np.nanmin(risk))
    if 0 < wet < 2 * FEWEST_EXCEEDANCES < counted:
        raise XliftError(
            f"Only {wet} days have a risk above that of a dry day, and the extremal coefficient "
            f"needs {2 * FEWEST_EXCEEDANCES}. Take risk='mean' or 'max', or a longer record."
        )


def check_companions(
    attrs: dict[str, Any], all_margins: MultivariateMargins, functional: RiskFunctional
) -> None:
    main, *others = all_margins.each
    for number, companion in enumerate(others, 1):
        lacking = np.asarray(main.fitted) & ~np.asarray(companion.fitted)
        words = (
            f"The companion {companion.variable} has no margins in {lacking.sum():,} of the "
            f"{int(main.fitted.sum()):,} cells of {main.variable}"
        )
        needed = number < functional.n_variables and functional.weights[lacking].any()
        if needed or 2 * lacking.sum() > main.fitted.sum():
            raise XliftError(f"{words}. Select the cells that they share.")
        if lacking.any():
            warn(attrs, "companion-gaps", f"{words}, and is NaN there.")


def warn_of_sum(
    attrs: dict[str, Any], margins: Margins, weights: np.ndarray, settings: RiskOptions
) -> None:
    """A sum over cells has the units of a depth, and is easily taken for one."""
    summed = settings.risk_scale == "physical" and settings.risk == "sum"
    if summed and settings.weights is None and (n_cells := np.count_nonzero(weights)) > 1:
        warn(
            attrs,
            "sum-over-cells",
            f"risk='sum' adds up the {margins.variable} of {n_cells:,} cells, so its levels depend "
            "on the grid. For a basin's depth over the event's days, take risk='total'.",
        )


def warn_of_gaps(
    attrs: dict[str, Any], risk: np.ndarray, time: Timeline, settings: RiskOptions
) -> None:
    seen, duration = observed(risk, settings.duration), settings.duration
    time.check_season(seen, attrs)
    if (lost := np.count_nonzero(~seen)) > 0.1 * seen.size:
        lacking = "cells" if duration == 1 else "cells or adjoining days"
        warn(
            attrs,
            "days-without-risk",
            f"{lost:,} of {seen.size:,} days lack too many {lacking} to have a risk, and are left "
            f"out. Lower min_coverage ({settings.min_coverage:g}), or choose a region with fewer "
            "gaps.",
        )
    # The last days of a season start no episode, even in a record without gaps.
    possible = seen.sum() - (duration - 1) * time.n_seasons
    if (judged := np.count_nonzero(~np.isnan(risk))) < 0.8 * possible:
        warn(
            attrs,
            "episodes-cut",
            f"Gaps cut {1 - judged / possible:.0%} of the episodes short. The strongest part of "
            "a spell is then often unseen, so events are more common than their stated return "
            "period. Take a shorter duration, or fill the gaps.",
        )


def warn_of_contradiction(
    attrs: dict[str, Any], risk: np.ndarray, time: Timeline, distribution: RiskDistribution
) -> None:
    """Warn if the record passes its own return level far too seldom, or far too often."""
    period = distribution.years / EXPECTED
    level = distribution.level(period)
    found = np.count_nonzero(risk[distribution.counting.peaks(risk, time.day)] > level)
    if level <= distribution.levels[-1] or found in PLAUSIBLE:
        return
    smaller = min(EXPECTED / distribution.n_days, distribution.counting.probability / 2)
    warn(
        attrs,
        "periods-contradicted",
        f"The record contradicts its return periods: {EXPECTED} of its events should pass the "
        f"level of {significant(period)} {time.unit}, and {found} do. A smaller "
        f"risk_probability, such as {smaller:.1g}, ties the periods to its strongest events.",
    )


def warn_of_drift(
    attrs: dict[str, Any], risk: np.ndarray, time: Timeline, distribution: RiskDistribution
) -> None:
    """Warn if θ changes with the level."""
    low, high = thetas_by_level(risk, time.day, distribution.counting, DRIFT_LEVELS)
    if words := drift(low, high, distribution.n_days):
        warn(attrs, "theta-drifts", words)


def theta(risk: np.ndarray, day: np.ndarray, counting: Counting, probability: float) -> float:
    """The extremal coefficient, from some share of the days."""
    counting = dataclasses.replace(counting, probability=probability, gap=0)
    return ParetoTail.estimate(risk, day, counting).theta


def thetas_by_level(
    risk: np.ndarray, day: np.ndarray, counting: Counting, levels: np.ndarray
) -> np.ndarray:
    """θ as the threshold at each level would give it; NaN where too few days pass that."""
    counted, thetas = risk[~np.isnan(risk)], np.full(levels.size, np.nan)
    for index, threshold in enumerate(np.quantile(counted, levels)):
        # At -1 the days are dry, and have no rank.
        if threshold > -1 and np.count_nonzero(counted > threshold) >= FEWEST_EXCEEDANCES:
            thetas[index] = theta(risk, day, counting, 1 - levels[index])
    return thetas


def drift(low: float, high: float, n_days: int) -> str:
    """Words for θ changing between the 90% and 99% levels by more than chance explains, or none."""
    # The level that k independent days pass is known to within 1/√k.
    if not abs(np.log(high / low)) >= max(np.log(1.3), 1.645 / np.sqrt(0.01 * n_days)):
        return ""
    return (
        f"The extremal coefficient drifts from {low:.2g} at the 90% level to {high:.2g} at the 99% "
        "level, where the method takes it as constant. If that goes on, lifted events are "
        + ("rarer" if high < low else "more common")
        + " than their stated return period."
    )
