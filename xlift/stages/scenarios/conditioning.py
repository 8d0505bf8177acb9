"""Values that every scenario must hold: their scores, and the periods that they leave possible."""

from typing import Any

import numpy as np

from xlift.core.risk.distribution import RiskDistribution
from xlift.core.risk.functional import RiskFunctional
from xlift.errors import XliftError, note, significant
from xlift.stages.margins import Margins
from xlift.stages.margins.review import UNHEARD_OF


def known_scores(
    given: np.ndarray, margins: Margins, when: np.ndarray | None, covariate: float | None
) -> np.ndarray:
    known = np.asarray(margins.to_uniform(given.T, when, covariate)).T
    back = margins.in_units(known[None], when, covariate)[0]
    # A value in another unit, or off the scale, does not survive the round trip.
    impossible = (known > -UNHEARD_OF) | (np.abs(back - given) > 1e-3 * (1 + np.abs(given)))
    if impossible.any():
        raise XliftError(
            f"conditioning holds {given[impossible][0]:g}, which the margins of its cell call "
            "impossible. Give values in the data's units "
            f"({margins.variable_attrs.get('units', 'none')}), or widen shape_bounds."
        )
    return known


def reachable(
    periods: tuple[float, float],
    known: np.ndarray,
    functional: RiskFunctional,
    distribution: RiskDistribution,
    attrs: dict[str, Any],
) -> tuple[float, float]:
    """The part of the range that the free cells can reach, from their lowest to their highest."""
    if functional.n_variables > 1:  # the companions are free, so any period may be possible
        return periods
    with np.errstate(over="ignore", divide="ignore"):
        low, high = (
            float(distribution.period(functional(np.where(np.isnan(known), free, known))))
            for free in (-1.0, -1e-100)
        )
    shortest, longest = max(periods[0], low), min(periods[1], high)
    if shortest > longest * (1 + 1e-9):
        bound = (
            f"at least {significant(low)}" if low > periods[1] else f"at most {significant(high)}"
        )
        raise XliftError(
            "The conditioning values and the return period conflict: with those values, the "
            f"return period is {bound}, whatever the free cells hold. Change one of the two, or "
            "set adjust=False."
        )
    if periods[0] == periods[1] or (
        shortest == periods[0] and longest > min(periods[1], 1e50) * 0.999
    ):
        return periods
    note(
        attrs,
        "periods-narrowed",
        f"The conditioning values narrow the return periods to between "
        f"{significant(shortest)} and {significant(longest)}.",
    )
    return shortest, max(shortest, longest)
