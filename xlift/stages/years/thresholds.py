"""The level beyond which a cell is extreme, for a catalogue of events.

It comes from the fitted margins and not from the years at hand, so that a year has the same events
in any selection of years.
"""

from typing import Any

import numpy as np
import xarray as xr

from xlift.data.geometry.space import Space
from xlift.errors import XliftError
from xlift.settings import check, checks
from xlift.stages.margins import Margins

NAME = "event_threshold"
LOW_NAME = "event_threshold_low"  # where both tails are extreme
CHANCE = 0.02  # with which a cell passes its default threshold on a day
N_DAYS = 24  # that stand for a season whose margins change
N_HALVINGS = 12


def default_thresholds(
    margins: Margins, when: np.ndarray | None, climate: float | None
) -> dict[str, xr.Variable]:
    """The variables that synthetic years carry, for their days and their climate."""
    margins = margins.computed()
    space = margins.space
    scores = {NAME: -CHANCE} | ({LOW_NAME: CHANCE - 1} if margins.tail == "both" else {})
    about = {"long_name": f"level that the cell passes on {CHANCE:.0%} of the days"} | space.attrs
    if "units" in margins.variable_attrs:
        about["units"] = margins.variable_attrs["units"]
    found = {}
    for name, score in scores.items():
        level = np.where(margins.fitted, _level(margins, score, when, climate), np.nan)
        found[name] = xr.Variable(space.dims, level.reshape(space.shape).astype(np.float32), about)
    return found


def _level(
    margins: Margins, score: float, when: np.ndarray | None, climate: float | None
) -> np.ndarray:
    """The x at which the mean over the season's days of F(x) - 1 is `score`, by bisection."""
    if when is not None:
        when = when[((np.arange(N_DAYS) + 0.5) * when.size / N_DAYS).astype(int)]
    shape = margins.space.size, 1 if when is None else N_DAYS
    daily = margins.from_uniform(np.full(shape, score), when, climate)
    low, high = daily.min(axis=1), daily.max(axis=1)
    for _ in range(0 if when is None else N_HALVINGS):
        middle = (low + high) / 2
        scores = margins.to_uniform(np.repeat(middle[:, None], N_DAYS, axis=1), when, climate)
        too_high = margins.sign * (scores.mean(axis=1) - score) > 0
        low, high = np.where(too_high, low, middle), np.where(too_high, middle, high)
    return (low + high) / 2


def chosen(
    years: xr.Dataset, variable: Any, space: Space, tail: str, given: Any
) -> dict[str, np.ndarray]:
    """Each cell's threshold under its name; two, where both tails are extreme."""
    both = tail == "both"
    names = [LOW_NAME, NAME] if both else [NAME]
    if given is None:
        if variable != years.attrs.get("variable") or not set(names) <= set(years.variables):
            raise XliftError(
                f"These years carry no threshold for {variable}. Give threshold, in its units: the "
                "level at which damage begins."
            )
        levels = [years[name] for name in names]
    elif both and not (isinstance(given, tuple | list) and len(given) == 2):
        raise XliftError("Both tails of these years are extreme. Give threshold as (low, high).")
    else:
        levels = list(given) if both else [given]
    found = {name: _per_cell(level, space) for name, level in zip(names, levels, strict=True)}
    if both and (found[LOW_NAME] > found[NAME]).any():
        raise XliftError("threshold must be (low, high), with the lower level first.")
    return found


def _per_cell(level: Any, space: Space) -> np.ndarray:
    if not (isinstance(level, xr.DataArray) and level.ndim):
        return np.full(space.size, check("threshold", checks.number(), level))
    values = space.field(level, "threshold")
    if values.dtype.kind not in "fiu" or not np.isfinite(values).any():
        raise XliftError("threshold must hold numbers, with NaN where a cell is to start no event.")
    return values.astype(float)
