"""Maps of return levels: the value that each cell passes once in a period."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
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
from xlift.stages.periods.bootstrap import Refit, cautious_levels, with_intervals

COMMONEST = 0.999  # daily chance of a level, since a bound's period may be shorter than a day


@dataclass(frozen=True, eq=False)
class Levels:
    """The values that cells pass once in some periods, on one date."""

    periods: np.ndarray
    per_year: float  # days
    when: np.ndarray | None
    climate: float | None
    both_ends: bool = False  # whether those that are passed downward come first

    def of(self, margins: Margins) -> Array:
        """As (end · period, cell)."""
        chances = np.minimum(1 / (self.periods * self.per_year), COMMONEST)
        if self.both_ends:
            chances = np.append(1 - chances, chances)
        scores = np.tile(-chances, (margins.space.size, 1))
        return margins.from_uniform(scores, self.when, self.climate).T

    def refitted(self, refit: Refit) -> Array:
        return self.of(refit.margins)

    def cautious(
        self, both: np.ndarray, record: Record, margins: Margins, confidence: float
    ) -> np.ndarray:
        """The bounds from resampling a record, as `bootstrap.cautious_levels` widens them."""

        def level_at(periods: np.ndarray) -> Array:
            return dataclasses.replace(self, periods=periods).of(margins).reshape(both[0].shape)

        n_years = record.time.size / self.per_year
        return cautious_levels(both, level_at, self.periods, n_years, confidence)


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
    coords: dict[str, Any] = {
        "return_period": ("return_period", list(periods), period_attrs(time.unit))
    }
    if margins.tail == "both":
        ends = np.array(["lower", "upper"], object)
        coords = {"tail": ("tail", ends, {"long_name": "end of the distribution"})} | coords
    margins.design.warn_if_far(said, climate.when(1), asked.climate)
    levels = Levels(
        np.array(periods), per_year, climate.when(1), asked.climate, margins.tail == "both"
    )

    def mapped(margins: Margins, what: str) -> xr.DataArray:
        values = levels.of(margins).reshape(*(len(labels) for _, labels, _ in coords.values()), -1)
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
    widen = partial(levels.cautious, margins=margins, confidence=settings.confidence)
    return with_intervals(
        result, "return_level", levels.refitted, read, margins, settings, widen=widen
    )
