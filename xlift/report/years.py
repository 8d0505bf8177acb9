"""What a store's synthetic years come to, whether it keeps fields, basin means or events."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from xlift.errors import code_of, kept, unannounced
from xlift.report import contents, maps, style
from xlift.report.contents import Stack
from xlift.report.maps import Map
from xlift.report.region import Region, means_over
from xlift.report.style import Figure
from xlift.stages.years import sources
from xlift.stages.years.curves import annual_curve

MOST_VALUES = 120_000_000  # that the page reads: a hundred summers of France
MOST_BASINS = 6
MOST_MAPS = 4
MOST_POINTS = 300  # of a curve
BAND_POINTS = 20
PERIODS = np.array([2, 10, 100, 1000])
FEWEST_PASSES = 5  # years past a level, for it to be quoted


class Annual(NamedTuple):
    """One number for each year that was read, such as the highest daily mean of a basin."""

    name: str
    values: np.ndarray


class Level(NamedTuple):
    """A return level, and the bounds of its 90% interval."""

    value: float
    lower: float
    upper: float


class Days(NamedTuple):
    """Two summaries of each day, as (year, day), or of each day of each event."""

    means: np.ndarray
    peaks: np.ndarray


class _Rows(Stack):
    @cached_property
    def inner(self) -> list[str]:
        return [dim for dim in ("time", "day") if dim in self.array.dims]


@dataclass(frozen=True, eq=False)
class Years:
    """The group `years`. Its rows are years, or in a catalogue events."""

    group: xr.Dataset
    name: str
    n_years: int
    sign: int  # of the extreme end
    region: Region | None

    @property
    def holds(self) -> str:
        dims = self.group[self.name].dims
        return "events" if "event" in dims else "means" if "region" in dims else "fields"

    @property
    def size(self) -> int:
        return self.group.sizes[self._dim]

    @cached_property
    def stack(self) -> Stack:
        """The first rows, as many as the page reads."""
        shown = self.group.isel(region=slice(MOST_BASINS)) if self.holds == "means" else self.group
        most = max(MOST_VALUES * self.size // max(shown[self.name].size, 1), 2)
        return _Rows(shown.isel({self._dim: slice(most)}), self._dim, self.name)

    @property
    def is_regional(self) -> bool:
        """Whether the means of its maps are those of the run's region."""
        return self.region is not None and self.region.averages(self.stack.space)

    @cached_property
    def days(self) -> Days:
        means, peaks = [], []
        for block in self.stack.blocks():
            means.append(means_over(block, self.region if self.is_regional else None))
            peaks.append(self._extreme(block, axis=2))
        return Days(np.concatenate(means), np.concatenate(peaks))

    @cached_property
    def annual(self) -> list[Annual]:
        """The annual extremes of a few things. A catalogue lacks the years' other days."""
        if self.holds == "events":
            return []
        if self.holds == "means":
            values = np.concatenate([self._extreme(b, axis=1) for b in self.stack.blocks()])
            labels = map(contents.short_label, self.stack.result["region"].values)
            names = (f"Region {label}" if label.isdigit() else label for label in labels)
            return [Annual(*pair) for pair in zip(names, values.T, strict=True)]
        mean = f"Mean of the {'region' if self.is_regional else 'map'}"
        cell = f"{'Highest' if self.sign > 0 else 'Lowest'} cell" + " of the map" * self.is_regional
        found = [
            Annual(name, self._extreme(values, axis=1))
            for name, values in zip((mean, cell), self.days, strict=True)
        ]
        return found if self.stack.space.size > 1 else [found[0]._replace(name="The one cell")]

    @property
    def periods(self) -> np.ndarray:
        """Those whose levels the years that were read can give."""
        return PERIODS[len(self.stack) >= PERIODS * FEWEST_PASSES]

    def levels(self, annual: Annual, periods: np.ndarray) -> list[Level]:
        """As `exceedance_curve` gives them."""
        curve = self._curve(annual, periods)
        level, *bounds = (
            self.sign * curve[f"return_level{side}"].values for side in ("", "_lower", "_upper")
        )
        return list(map(Level, level, *np.sort(bounds, axis=0)))

    @cached_property
    def has_narrow_intervals(self) -> bool:
        """Whether the years that were read show too little of the margins' uncertainty."""
        said = kept(self._curve(self.annual[0], self.periods).attrs, "warnings")
        return "narrow-interval" in map(code_of, said)

    @property
    def average(self) -> float:
        """Of a catalogue's events, each weighted by its frequency."""
        return float(np.average(self.days.means.mean(axis=1), weights=self.stack.weights))

    @property
    def peak(self) -> float:
        return float(self._extreme(self.days.peaks.ravel(), axis=0))

    def _curve(self, annual: Annual, periods: np.ndarray) -> xr.Dataset:
        years = self._with_seasons
        values = xr.DataArray(self.sign * annual.values, {self._dim: years[self._dim].values})
        with unannounced():
            return annual_curve(years, values, periods)

    @cached_property
    def _with_seasons(self) -> xr.Dataset:
        """The years that were read, and their observed seasons, which every interval needs."""
        years = self.stack.result
        seasons = sources.source_seasons(years)
        return years if seasons is None else years.assign_coords({sources.NAME: seasons})

    @property
    def _dim(self) -> str:
        return "event" if self.holds == "events" else "realization"

    def _extreme(self, values: np.ndarray, axis: int) -> np.ndarray:
        return (np.fmax if self.sign > 0 else np.fmin).reduce(values, axis=axis)


def curves(years: Years) -> Figure:
    """The annual extremes in order, against the period that their ranks give them.

    The interval is drawn as far as the page quotes levels.
    """
    size, unit = len(years.stack), years.group.attrs.get("synthetic", "years")
    columns = 2 if len(years.annual) == 4 else min(len(years.annual), 3)
    figure, panels = style.charts(-(-len(years.annual) // columns), columns, height=2.9)
    ranks = np.unique(np.geomspace(1, size, MOST_POINTS).round().astype(int)) - 1
    label = style.titled(years.name, years.stack.array.attrs)
    for panel, annual in zip(panels, years.annual, strict=False):
        if years.periods.size:
            periods = np.geomspace(PERIODS[0], size / FEWEST_PASSES, BAND_POINTS)
            periods = np.unique(periods.round(2))
            _, lower, upper = np.transpose(years.levels(annual, periods))
            panel.fill_between(periods, lower, upper, color=style.PALE, linewidth=0)
        ordered = -years.sign * np.sort(-years.sign * annual.values)
        panel.plot(size / (ranks + 0.5), ordered[ranks], ".-", color=style.MODELLED)
        panel.set(xscale="log", xlabel=f"return period ({unit})", ylabel=label)
        panel.set_title(annual.name, size=style.SMALL)
        style.plain_ticks(panel.xaxis)
    for spare in panels[len(years.annual) :]:
        spare.remove()
    return style.finished(figure, years.group.attrs)


def strongest(years: Years) -> Figure:
    """Maps of the most extreme events, or of the most extreme day of the most extreme years."""
    stack, means = years.stack, years.sign * years.days.means
    of_events = years.holds == "events"
    strength = means.mean(axis=1) if of_events else np.fmax.reduce(means, axis=1)
    made = []
    for row in np.argsort(-strength)[:MOST_MAPS]:
        one, [days] = stack.result.isel({stack.dim: row}), stack.read(row, row + 1)
        if of_events:
            title = f"event {one['event'].item()}\nof year {one['year'].item()}"
            made.append(Map(stack.ground, days.mean(axis=0), title))
            continue
        day, title = int(np.nanargmax(means[row])), f"year {one['realization'].item()}"
        if stack.inner:  # the year of a synthetic date means nothing
            title += "\n" + contents.when(one["time"][day], year=False)
        made.append(Map(stack.ground, days[day], title))
    values, attrs = np.concatenate([each.values for each in made]), stack.array.attrs
    shading = maps.shading(values, years.name, attrs, "upper" if years.sign > 0 else "lower")
    label = style.titled(years.name, attrs)
    label += f", mean of {stack.n_days} days" * (of_events and stack.n_days > 1)
    figure = maps.sheet(maps.wrapped("Synthetic", made, MOST_MAPS), shading, label)
    return style.finished(figure, years.group.attrs)
