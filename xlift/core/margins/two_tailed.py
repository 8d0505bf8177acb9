"""Margins with a Pareto tail at each end: two fits of one tail, joined through the bulk.

The arrays of the end that counts as extreme keep their names, and those of the other end start with
`opposite_`. Each tail is exactly that of its own fit. Between the thresholds, the first fit's bulk
is stretched so that the distribution is continuous. A cell with dry days, or with another mass at
its low end, has no lower tail.
"""

import dataclasses

import numpy as np

from xlift.core.margins import fitting, nonstationary, transform
from xlift.core.margins.arrays import Arrays, Options, Status

OPPOSITE = "opposite_"
# These do not depend on which end is fitted, and are kept once.
COMMON = (
    "bandwidth",
    "n_days",
    "lowest",
    "season_share",
    "trend_size",
    *nonstationary.COEFFICIENTS,
)
LEAST = 2.0**-53  # the smallest chance that U = -1 + chance can hold


def at_other_end(name: str) -> str:
    """What an array is called when the other end is the extreme one."""
    if name in COMMON:
        return name
    return name.removeprefix(OPPOSITE) if name.startswith(OPPOSITE) else OPPOSITE + name


def paired(upper: Arrays, lower: Arrays) -> Arrays:
    """One model from the fits of the two ends. A cell that fails at either end fails at both."""
    crossed = lower["threshold"] >= upper["threshold"]
    # Values that pile up at the low end, as calms do in rounded winds, are a mass like dry days.
    dry = (upper["dry_threshold"] > -np.inf) | ((lower["status"] == Status.TIED) & ~crossed)
    below = np.where(dry | crossed, np.int8(Status.TIED), lower["status"])
    status = np.where((upper["status"] != Status.FITTED) | dry, upper["status"], below)
    lower = fitting.blank(lower | {"status": np.where(dry, below, status)})
    own = {at_other_end(name): array for name, array in lower.items() if name not in COMMON}
    return fitting.blank(upper | {"status": status}) | own


def to_uniform(
    values: np.ndarray, margins: Arrays, options: Options, basis: np.ndarray | None = None
) -> np.ndarray:
    """`transform.to_uniform`, with the opposite tail if there is one."""
    uniform = transform.to_uniform(values, margins, options, basis)
    if options.opposite is None:
        return uniform
    other = _opposite(margins)
    start, stretch = _bulk(margins, options)
    uniform = np.where(
        (uniform < start) & (stretch > 0), start + (uniform - start) * stretch, uniform
    )
    chance = -transform.to_uniform(values, other, options.opposite, basis)
    beyond = (chance < other["tail_probability"][:, None]) & (stretch > 0)
    return np.where(beyond, np.maximum(chance, LEAST) - 1, uniform)


def from_uniform(
    uniform: np.ndarray, margins: Arrays, options: Options, basis: np.ndarray | None = None
) -> np.ndarray:
    """`transform.from_uniform`, with the opposite tail if there is one."""
    if options.opposite is None:
        return transform.from_uniform(uniform, margins, options, basis)
    other, uniform = _opposite(margins), np.asarray(uniform, float)
    start, stretch = _bulk(margins, options)
    own = np.where((uniform < start) & (stretch > 0), start + (uniform - start) / stretch, uniform)
    values = transform.from_uniform(own, margins, options, basis)
    chance = np.maximum(uniform + 1, LEAST)
    beyond = (chance < other["tail_probability"][:, None]) & (stretch > 0)
    values = np.where(
        beyond, transform.from_uniform(-chance, other, options.opposite, basis), values
    )
    # A season or a trend may carry any part of the distribution past either limit.
    for end in options, options.opposite:
        if end.physical_limit is not None:
            values = end.sign * np.minimum(end.sign * values, end.sign * end.physical_limit)
    return values


def _opposite(margins: Arrays) -> Arrays:
    return {at_other_end(name): array for name, array in margins.items()}


def _bulk(margins: Arrays, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """The score at which the bulk starts, and its stretch, which is NaN in a cell of one tail."""
    start, end = -margins["tail_probability"], margins[at_other_end("tail_probability")] - 1
    unlimited = dataclasses.replace(options, physical_limit=None)
    # Both thresholds are for average conditions, so their scores are the same on every day.
    reached = transform.to_uniform(margins[at_other_end("threshold")][:, None], margins, unlimited)[
        :, 0
    ]
    return start[:, None], ((end - start) / (reached - start))[:, None]
