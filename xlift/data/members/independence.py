"""Whether an ensemble's members are separate samples of one climate, as pooling takes them to be.

Each test looks at the mean of each day's field, turned into normal scores by rank.
"""

from typing import Any

import numpy as np
from scipy import special

from xlift.data.geometry.space import Array
from xlift.data.members.recognition import Members
from xlift.data.time.timeline import SHORTEST_OFF_SEASON, Timeline
from xlift.errors import warn

SIGNIFICANCE = 1e-3  # that a test speaks of members that are independent
MIN_SHARED_VARIANCE = 0.1  # of the variance: less is not worth a warning, however sure
SAME_WEATHER = 0.25  # the correlation of two members' changes from day to day
PARTED_VARIANCE = 0.75  # of their later variance: members that have reached it have parted
MIN_BIAS = 0.2  # standard deviations of the days, between the members' means
MAX_LEAD = 60  # days from a start; further on, the season may change the spread
MIN_DAYS = 20  # days, to compare members on
MIN_SEASON_COVERAGE = 0.9  # of a season's usual days
OVERSTATED = "The record is worth fewer years than it counts"


def daily_means(values: Array) -> Array:
    """The mean of each day of (cell, day) values, or NaN. It stays lazy if they are."""
    known = ~np.isnan(values)
    count = known.sum(axis=0)
    return np.where(known, values, 0).sum(axis=0, dtype=float) / np.where(count, count, np.nan)


def warn_of_members(attrs: dict[str, Any], means: np.ndarray, time: Timeline) -> None:
    """Warn of members that repeat or follow one another, or that differ in climate."""
    assert time.members is not None
    means = means.reshape(time.members.size, -1)
    one = time.take(np.arange(means.shape[1]))
    scores = _normal_scores(means)
    findings = [_copies(means, time.members) or _same_weather(scores, one.day)]
    if not any(findings) and time.unit == "years":
        seasons = _season_means(scores, one.year)
        findings = [_same_start(scores, one.day), _same_seasons(*seasons)]
        findings.append(_other_climates(seasons[0], time.members))
    for finding in filter(None, findings):
        warn(attrs, "dependent-members", finding)


def _normal_scores(means: np.ndarray) -> np.ma.MaskedArray:
    # Ties fall at random, or members would seem to agree whenever all are dry.
    flat = means.ravel()
    ranks = np.lexsort((np.random.default_rng(0).random(flat.size), flat)).argsort()
    chances = np.where(np.isnan(flat), np.nan, (ranks + 0.5) / max((~np.isnan(flat)).sum(), 1))
    return np.ma.masked_invalid(special.ndtri(chances).reshape(means.shape))


def _copies(means: np.ndarray, members: Members) -> str:
    """Members that are equal on most days that are not dry. Sorting puts them side by side."""
    # Single precision forgives the order in which a mean was summed.
    wet_means = np.where(means > np.fmin.reduce(means, axis=None), means, np.nan).astype(np.float32)
    order = np.argsort(wet_means, axis=0, kind="stable")
    equal = np.diff(np.take_along_axis(wet_means, order, axis=0), axis=0) == 0
    pairs, counts = np.unique((order[:-1] * members.size + order[1:])[equal], return_counts=True)
    first, second = np.divmod(pairs, members.size)
    days = np.count_nonzero(~np.isnan(wet_means), axis=1)
    copies = np.flatnonzero(
        counts > np.maximum(MIN_DAYS, np.minimum(days[first], days[second]) / 2)
    )
    if not copies.size:
        return ""
    one, other = (members.spelled(side[copies[0]]) for side in (first, second))
    more = f", as do {copies.size - 1:,} more pairs" * (copies.size > 1)
    return (
        f"The members are not independent: {one} and {other} hold the same values on most "
        f"days{more}. {OVERSTATED}. Drop the copies."
    )


def _same_weather(scores: np.ma.MaskedArray, day: np.ndarray) -> str:
    """Changes from day to day hold next to nothing of a season or a trend."""
    changes = (scores[:, 1:] - scores[:, :-1])[:, np.diff(day) == 1]
    squares, freedom = _between_members(changes)
    if (n_days := np.count_nonzero(freedom)) < MIN_DAYS:
        return ""
    correlation = 1 - squares.sum() / freedom.sum() / (changes[:, freedom > 0] ** 2).mean()
    if not correlation > max(SAME_WEATHER, 4 / np.sqrt(n_days)):
        return ""
    return (
        "The members are not independent: they follow the same weather, as those of a reanalysis "
        f"or a short forecast do (their daily changes have a correlation of {correlation:.2f}). "
        f"{OVERSTATED}, and its events repeat. Select one member, or later days of the forecast."
    )


def _same_start(scores: np.ma.MaskedArray, day: np.ndarray) -> str:
    """The spread of the members on the first days after each long gap, against that later on."""
    starts = np.diff(day, prepend=day[0] - SHORTEST_OFF_SEASON) >= SHORTEST_OFF_SEASON
    lead = day - day[starts][np.cumsum(starts) - 1]
    early = lead < MAX_LEAD
    squares, freedom = (np.bincount(lead[early], x) for x in _between_members(scores[:, early]))
    leads = np.flatnonzero(freedom)
    if leads.size < 4:
        return ""
    variance = squares[leads] / freedom[leads]
    ratio = variance / np.median(variance[leads.size // 2 :])
    first = freedom[leads[0]]
    if not (ratio[0] < 0.5 and special.chdtr(first, first * ratio[0]) < SIGNIFICANCE / 10):
        return ""
    n_days = int(leads[np.argmax(ratio >= PARTED_VARIANCE)])
    return (
        f"The members are not independent at first: they share about {n_days} "
        f"day{'s' * (n_days > 1)} after each start, with {np.sqrt(ratio[0]):.0%} of their later "
        "spread on the first. Events on those days count once for each member. Leave them out."
    )


def _between_members(values: np.ma.MaskedArray) -> tuple[np.ndarray, np.ndarray]:
    """Each day's sum of squares about the members' mean, and its degrees of freedom."""
    squares = ((values - values.mean(axis=0)) ** 2).filled(0).sum(axis=0)
    return squares, np.maximum(values.count(axis=0) - 1, 0)


def _season_means(scores: np.ma.MaskedArray, year: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As (member, season), and their years: of the seasons that every member has whole."""
    years, first = np.unique(year, return_index=True)
    days = np.add.reduceat(~np.ma.getmaskarray(scores), first, axis=1, dtype=int)
    whole = days.min(axis=0) >= max(MIN_SEASON_COVERAGE * np.median(days.max(axis=0)), 1)
    return np.add.reduceat(scores.filled(0), first, axis=1)[:, whole] / days[:, whole], years[whole]


def _residual(means: np.ndarray) -> tuple[float, int]:
    """The variance that neither member nor season explains, and its degrees of freedom."""
    left = means - means.mean(axis=0) - means.mean(axis=1, keepdims=True) + means.mean()
    freedom = (means.shape[0] - 1) * (means.shape[1] - 1)
    return max(float((left**2).sum()) / freedom, 1e-12), freedom


def _same_seasons(means: np.ndarray, years: np.ndarray) -> str:
    """An analysis of variance. A straight trend is taken out, since margins can follow one."""
    n_members, n_seasons = means.shape
    if n_seasons < 4:
        return ""
    common = means.mean(axis=0)
    x = years - years.mean()
    common = common - common.mean() - x * (x @ common) / (x @ x)
    noise, freedom = _residual(means)
    ratio = n_members * (common @ common) / (n_seasons - 2) / noise
    share = (ratio - 1) / (ratio - 1 + n_members)
    if share < MIN_SHARED_VARIANCE or special.fdtrc(n_seasons - 2, freedom, ratio) > SIGNIFICANCE:
        return ""
    return (
        f"The members are not independent: they share {share:.0%} of the variance from one season "
        f"to the next, so the record is worth between {n_seasons:,} and {means.size:,} years. "
        "More seasons would add more than more members."
    )


def _other_climates(means: np.ndarray, members: Members) -> str:
    n_members, n_seasons = means.shape
    if n_seasons < 2:
        return ""
    own = means.mean(axis=1)
    (noise, freedom) = _residual(means)
    ratio = n_seasons * own.var(ddof=1) / noise
    beyond_chance = own.var(ddof=1) - noise / n_seasons
    if beyond_chance < MIN_BIAS**2 or special.fdtrc(n_members - 1, freedom, ratio) > SIGNIFICANCE:
        return ""
    high = members.spelled(int(own.argmax()))
    low = members.spelled(int(own.argmin()))
    return (
        f"The members differ in climate: the mean of {high} lies {np.ptp(own):.2g} standard "
        f"deviations above that of {low}, so a few members give most of the extremes. Pool the "
        "members of one model, or correct their biases first."
    )
