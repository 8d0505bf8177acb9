"""What later stages know of a record: its margins, its risk, and how often that is passed."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr

from xlift.core.frequency import Frequency
from xlift.core.risk import Risk
from xlift.errors import XliftError, remarks
from xlift.settings import Settings, describe, names
from xlift.stages import axes, graphs
from xlift.stages.margins import Margins, fit
from xlift.stages.record import Record
from xlift.stages.risk import measure_risk
from xlift.stages.space import Space


@dataclass(frozen=True, eq=False)
class Model:
    margins: Margins
    risk: Risk
    frequency: Frequency
    series: xr.Dataset  # what `measure_risk` returned

    @classmethod
    def of(cls, margins: Margins, series: xr.Dataset, settings: Settings) -> "Model":
        """Put together the results of the first two stages, fresh or read from a store."""
        frequency = Frequency.estimate(
            series["risk"].values,
            series["day_number"].values,
            series.attrs["days_per_year"],
            settings.risk_probability,
            settings.duration,
        )
        weights = np.asarray(margins.space.flatten(series["weight"]))
        return cls(margins, Risk(settings.risk, weights, settings.min_coverage), frequency, series)

    @classmethod
    def fit(cls, record: Record, settings: Settings) -> "Model":
        """Compute the margins, unless the settings hold some, and the daily risk: once each."""
        margins = reviewed(margins_for(record, settings))
        if not record.lazy:
            margins = dataclasses.replace(margins, arrays=dask.compute(margins.arrays)[0])
        return cls.of(margins, measure_risk(record, margins, settings), settings)

    @property
    def space(self) -> Space:
        return self.margins.space

    @property
    def unit(self) -> str:
        """Of return periods: years, or replicates."""
        return self.series["return_period"].attrs["units"]

    @property
    def calendar(self) -> str | None:
        time = axes.time_coordinate(self.series["risk"])
        return self.series[time].dt.calendar if time and axes.is_dated(self.series[time]) else None

    def attrs(self, *earlier: xr.Dataset) -> dict[str, Any]:
        """The attributes that every result carries, with the remarks of those it is built on."""
        own = {"variable": self.margins.variable, "tail": self.margins.tail}
        return own | self.series.attrs | remarks(d.attrs for d in (self.series, *earlier))


def margins_for(record: Record, settings: Settings) -> Margins:
    """The margins that the user gave, checked against the record, or else new ones."""
    if settings.margins is None:
        return fit(record, settings)
    given = Margins.from_dataset(settings.margins, record).named(record.name, record.attrs)
    return graphs.beside(given, record.values)


def reviewed(margins: Margins) -> Margins:
    """Margins computed once and for all, with the warnings that they call for."""
    margins = dataclasses.replace(margins, arrays=dask.persist(margins.arrays)[0])
    return dataclasses.replace(margins, attrs=margins.attrs | margins.review())


def in_line_with_margins(settings: Settings) -> Settings:
    """Take the tail from the margins given, and refuse what only a new fit could honour."""
    if settings.margins is None:
        return settings
    if not isinstance(settings.margins, xr.Dataset):
        raise XliftError("margins must be the whole Dataset that fit returned.")
    margins = Margins.from_dataset(settings.margins)
    for name, value in describe(settings, names("margins tail")).items():
        if name in settings.given and not np.array_equal(value, margins.attrs.get(name, np.nan)):
            raise XliftError(
                f"{name} has no effect on margins that are already fitted. Drop it, or fit again "
                "with it."
            )
    return dataclasses.replace(settings, tail=margins.tail)
