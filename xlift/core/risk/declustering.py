"""Picks separate events out of a series of risks."""

import numpy as np


def decluster(risk: np.ndarray, day: np.ndarray, apart: int) -> np.ndarray:
    """The positions of events that start at least `apart` days from each other, most extreme first.

    `day` numbers the calendar days, in rising order, so a gap in the record counts in full.

    >>> decluster(np.array([-0.3, -0.1, -0.2, -0.4]), np.array([1, 2, 3, 300]), apart=2)
    array([1, 3])
    """
    order = np.argsort(-risk, kind="stable")[: np.count_nonzero(~np.isnan(risk))]
    if apart == 1:
        return order
    first = np.searchsorted(day, day - apart, side="right")
    last = np.searchsorted(day, day + apart, side="left")
    free = np.ones(risk.size, bool)
    chosen = []
    for position in order:
        if free[position]:
            chosen.append(position)
            free[first[position] : last[position]] = False
    return np.array(chosen, np.int64)


def spells(risk: np.ndarray, day: np.ndarray, gap: int, threshold: float) -> np.ndarray:
    """The positions of the spells' peaks, most extreme first.

    Days above the threshold are one spell while they are up to `gap` days apart. Under it, a day
    is a peak if none that near is higher.

    >>> spells(np.array([5.0, 3, 3, 3, 4, 0, 0, 0, 1]), np.arange(9), gap=2, threshold=2)
    array([0, 8])
    """
    order = decluster(risk, day, 1)
    rank = np.full(risk.size, risk.size)
    rank[order] = np.arange(order.size)
    peak = ~np.isnan(risk)
    for lag in range(1, min(gap, risk.size - 1) + 1):
        near = day[lag:] - day[:-lag] <= gap
        peak[lag:] &= ~(near & (rank[:-lag] < rank[lag:]))
        peak[:-lag] &= ~(near & (rank[lag:] < rank[:-lag]))
    if (above := np.flatnonzero(risk > threshold)).size:
        starts = np.append(0, np.flatnonzero(np.diff(day[above]) > gap) + 1)
        peak[above] = np.isin(rank[above], np.minimum.reduceat(rank[above], starts))
    return order[peak[order]]


def unbroken(day: np.ndarray, duration: int) -> np.ndarray:
    """Which days start a run of `duration` consecutive days."""
    starts = max(day.size - duration + 1, 0)
    whole = np.zeros(day.size, bool)
    whole[:starts] = day[duration - 1 :] - day[:starts] == duration - 1
    return whole


def observed(risk: np.ndarray, duration: int) -> np.ndarray:
    """Which days lie in some event that has a risk. On the others, none could have been seen.

    >>> observed(np.array([-0.3, np.nan, np.nan, -0.4, np.nan]), duration=2)
    array([ True,  True, False,  True,  True])
    """
    return np.convolve(~np.isnan(risk), np.ones(duration))[: risk.size] > 0
