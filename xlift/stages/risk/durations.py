"""Keeps the return levels of an accumulation from falling as its duration grows.

Each duration has a tail of its own, and far beyond the record two fitted tails may cross. But the
wettest three days of a storm hold its wettest day. So with D_k(T) the fitted depth of k days at the
period T, and m the mean depth of a day, the level of d days is held to at least

    max over k < d of  D_k(T) + (d - k) · m
"""

from collections.abc import Callable

import numpy as np

from xlift.core.risk.declustering import unbroken
from xlift.core.risk.distribution import FLOOR_PERIODS, RiskDistribution
from xlift.core.risk.functional import RiskFunctional
from xlift.settings.table import RiskOptions
from xlift.stages.margins import Margins

# The risks that add up over days, and whether they then divide by the number of days.
PER_DAY = {"total": False, "sum": False, "mean": True}


def accumulates(margins: Margins, weights: np.ndarray, settings: RiskOptions) -> bool:
    """Whether the risk is an amount over several days, of a variable that is never negative."""
    adds_up = settings.risk_scale == "physical" and settings.risk in tuple(PER_DAY)
    positive = margins.attrs["nonnegative"] and margins.sign > 0 and weights.min() >= 0
    return bool(adds_up and positive and settings.duration > 1)


def least_levels(
    daily: np.ndarray,
    day: np.ndarray,
    settings: RiskOptions,
    fit: Callable[[np.ndarray, int], tuple[RiskFunctional, RiskDistribution]],
) -> np.ndarray:
    """The bound above, at FLOOR_PERIODS, as results state the risk.

    Parameters
    ----------
    daily, day
        (time,): the risk of each single day, and the days' numbers in the calendar.
    fit
        Fits a series of risks of some duration, as a run with that duration would.
    """
    per_day = PER_DAY[settings.risk]
    bounds = []
    for days in range(1, settings.duration):
        divisor = days if per_day else 1
        sums = np.convolve(daily, np.ones(days))[days - 1 :]
        functional, distribution = fit(np.where(unbroken(day, days), sums / divisor, np.nan), days)
        depth = divisor * functional.to_physical(distribution.level(FLOOR_PERIODS))
        bounds.append(depth + (settings.duration - days) * np.nanmean(daily))
    return np.max(bounds, axis=0) / (settings.duration if per_day else 1)
