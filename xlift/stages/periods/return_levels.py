"""Maps of return levels: the value that each cell passes once in a period."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xlift.data.geometry.space import Array
from xlift.data.record import Record
from xlift.data.stacks import period_attrs
from xlift.data.time.climate import Climate
from xlift.data.time.timeline import Timeline
from xlift.errors import remarks
from xlift.settings.table import ClimateOptions, IntervalOptions
from xlift.stages.margins import Margins
from xlift.stages.periods.bootstrap import Refit, with_intervals


@dataclass(frozen=True, eq=False)
class Levels:
    """The values that cells pass with some daily chances, on one date."""

    chances: np.ndarray
    when: np.ndarray | None
    climate: float | None

    def of(self, margins: Margins) -> Array:
        """As (chance, cell)."""
        scores = np.tile(-self.chances, (margins.space.size, 1))
        return margins.from_uniform(scores, self.when, self.climate).T

    def refitted(self, refit: Refit) -> Array:
        return self.of(refit.margins)


def return_levels(
    time: Timeline,
    read: Callable[[], Record],
    margins: Margins,
    periods: tuple[float, ...],
    asked: ClimateOptions,
    settings: IntervalOptions,
) -> xr.Dataset:
    """In each cell, the value passed on one day in each return period, on average.

    `return_level` is that of the predictive margins, which allow for what the record leaves
    uncertain. `return_level_central` is that of the one Pareto tail in the middle of the posterior.
    Under tail="both" there are two, along `tail`: the one passed downward, and the one upward.
    """
    said = remarks([margins.attrs])
    # Given margins stand for the season that they were fitted on, whichever days this record has.
    per_year = time.per_year
    if time.unit == "years" and not time.stated:
        per_year = margins.attrs.get("days_per_year", per_year)
    climate = Climate.of(asked.date, asked.climate, time.calendar)
    chances = 1 / (np.array(periods) * per_year)
    coords: dict[str, Any] = {
        "return_period": ("return_period", list(periods), period_attrs(time.unit))
    }
    if margins.tail == "both":
        chances = np.array([1 - chances, chances])
        ends = np.array(["lower", "upper"], object)
        coords = {"tail": ("tail", ends, {"long_name": "end of the distribution"})} | coords
    levels = Levels(chances.ravel(), climate.when(1), asked.climate)

    def mapped(margins: Margins, what: str) -> xr.DataArray:
        values = levels.of(margins).reshape(*chances.shape, -1)
        about = {"long_name": f"{what} of {margins.variable}"}
        return margins.space.restore(
            values, *coords, attrs=margins.variable_attrs | climate.attrs | about
        )

    result = xr.Dataset(
        {
            "return_level": mapped(margins, "return level"),
            "return_level_central": mapped(
                margins.plug_in(), "central estimate of the return level"
            ),
        },
        coords,
        said | {"variable": margins.variable, "tail": margins.tail},
    )
    return with_intervals(result, "return_level", levels.refitted, read, margins, settings)
