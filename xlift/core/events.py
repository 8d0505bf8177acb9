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
