"""Cuts a year into events: windows of one length that do not overlap.

A day's severity is its squared excess over the thresholds, summed over the cells, and S is the sum
of that over a window. The windows maximise

    Σ S^(3/2)

Any positive power takes in as much of the excess as windows of that length can. A power above 1
also prefers a storm in one window to the same storm in two, as an insurer does under an hours
clause. The maximum is exact, by dynamic programming over the days.
"""

import numpy as np

CENTRING = 1e-3  # the extra weight of a window's middle, which only breaks ties


def window_starts(severity: np.ndarray, duration: int) -> np.ndarray:
    """Which days of (year, day) begin an event. Each year is treated alone.

    >>> severity = np.array([[0, 0, 9, 0, 0, 0, 0, 1, 5, 4, 0, 0]])
    >>> np.flatnonzero(window_starts(severity, duration=3)).tolist()
    [1, 7]
    """
    if duration == 1:
        return severity > 0
    n_years, n_days = severity.shape
    n_starts = n_days - duration + 1
    by_day = severity.T.astype(float)
    total = np.zeros((n_starts, n_years))
    for day in range(duration):
        weight = 1 + CENTRING * min(day, duration - 1 - day) / duration
        total += weight * by_day[day : day + n_starts]
    worth = total * np.sqrt(total)

    # best[t] is the most that the days from t on can give.
    best = np.zeros((n_days + 1, n_years))
    begins = np.zeros((n_days, n_years), bool)
    for day in reversed(range(n_starts)):
        with_window = worth[day] + best[day + duration]
        begins[day] = (worth[day] > 0) & (with_window >= best[day + 1])
        best[day] = np.where(begins[day], with_window, best[day + 1])

    free_from = np.zeros(n_years, int)
    for day in range(n_starts):
        begins[day] &= free_from <= day
        free_from[begins[day]] = day + duration
    return begins.T


def covered(starts: np.ndarray, duration: int) -> np.ndarray:
    """Which days of (year, day) lie in an event."""
    inside = starts.copy()
    for day in range(1, duration):
        inside[:, day:] |= starts[:, :-day]
    return inside
