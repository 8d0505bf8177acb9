"""Tests of simulated fields: against stronger events held out, and against their own training."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import xarray as xr

from xlift.core.events import decluster
from xlift.core.frequency import Frequency, draw_period
from xlift.core.lattice import Lattice
from xlift.core.lifting import lift_to
from xlift.core.resampling import Resampler
from xlift.core.risk import Risk
from xlift.core.sampling.scores import copied_share, variogram
from xlift.core.scenarios import Scenario, Simulation
from xlift.core.seeds import generator
from xlift.errors import XliftError, note
from xlift.settings import Settings
from xlift.stages import graphs, results
from xlift.stages.events import choose_events
from xlift.stages.lifting import bulk_of
from xlift.stages.margins import Margins
from xlift.stages.model import Model
from xlift.stages.record import Record
from xlift.stages.risk import period_attrs
from xlift.stages.support import Support

HELD_OUT, TRAINING, SCENARIOS = 20, 10, 250  # section 6.3 of the paper
HIGHEST_SHARE = 0.25  # of the days, for the events to be extremes at all
STATISTICS = ("mean", "median", "interquartile range", "minimum", "maximum", "range")
PATTERN_SCENARIOS = 30
PATTERN_PERIOD = 10.0  # years
LAGS = (1, 2, 4, 8, 16, 32)
BATCH = 10


@dataclass(frozen=True, eq=False)
class Trial:
    """Simulates on the record's own cells, with no conditioning."""

    record: Record
    model: Model
    settings: Settings
    resampler: Resampler | None  # None for scattered points

    @classmethod
    def of(cls, record: Record, model: Model, settings: Settings) -> "Trial":
        if record.space.lattice is None:
            return cls(record, model, settings, None)
        fitted = np.asarray(model.margins.fitted)
        support = Support.of(model.space, fitted, dataclasses.replace(settings, support=None))
        return cls(record, model, settings, support.resampler(fitted, settings))

    def holdout(self) -> xr.Dataset:
        """Section 6.3: scenarios from the 10 weakest of 30 events, against the other 20."""
        model, settings = self.model, self.settings
        risk, day = model.series["risk"].values, model.series["day_number"].values
        starts = decluster(risk, day, settings.duration - 1 + settings.separation)
        starts, needed = starts[risk[starts] > -1], HELD_OUT + TRAINING
        if starts.size < needed or needed > HIGHEST_SHARE * model.frequency.n_days:
            raise XliftError(
                f"It needs {needed} separate events among {needed / HIGHEST_SHARE:.0f} fields or "
                f"more; the record has {starts.size:,} among {model.frequency.n_days:,}."
            )
        shortest = float(model.frequency.period(risk[starts[HELD_OUT - 1]]))
        values, when = self._events(starts[:needed])
        training = self._scores(values, when)[HELD_OUT:]
        when = None if when is None else when[:HELD_OUT]
        maker = self._maker((shortest, math.inf))
        simulated = self._reduce(_summaries, SCENARIOS, maker, training, model.margins, when)
        (observed,) = dask.compute(
            graphs.call(
                _observed,
                values[:HELD_OUT],
                np.asarray(model.margins.fitted),
                lazy=self.record.lazy,
            )
        )
        low, high = np.quantile(simulated, [0.05, 0.95], axis=0)
        slack = 1e-6 * np.abs(observed)  # a dry cell in single precision is still dry
        inside = ((observed >= low - slack) & (observed <= high + slack)).mean(axis=0)
        units = {k: v for k, v in model.margins.variable_attrs.items() if k == "units"}
        kind = "scenarios" if self.resampler else "lifted events"
        result = xr.Dataset(
            {
                "holdout_simulated": (
                    ("statistic", "realization"),
                    simulated.T,
                    {"long_name": f"statistic of the {kind}"} | units,
                ),
                "holdout_observed": (
                    ("statistic", "held_out"),
                    observed.T,
                    {"long_name": "statistic of the events held out"} | units,
                ),
                "holdout_inside": (
                    "statistic",
                    inside,
                    {"long_name": f"share of the events within the central 90% of the {kind}"},
                ),
                "holdout_period": ((), shortest, period_attrs(model.unit)),
            },
            {"statistic": np.array(STATISTICS, object)},
            {"holdout_fields": kind},
        )
        if not self.resampler:
            note(result.attrs, "The cells lie on no lattice, so the hold-out tests lifted events.")
        return result

    def patterns(self) -> xr.Dataset:
        """Variograms and the copied share, for the events and the period that a run would take."""
        if (lattice := self.model.space.lattice) is None:
            raise XliftError("The cells lie on no lattice, so they cannot be resampled.")
        default = max(PATTERN_PERIOD, self.model.frequency.years)
        periods = self.settings.return_period or (default, default)
        lags = [lag for lag in LAGS if lag <= max(max(lattice.shape) // 2, 1)]
        events = self._scores(*self._events(choose_events(self.model, self.settings)))
        scores = self._reduce(
            _pattern_scores, PATTERN_SCENARIOS, self._maker(periods), events, lattice, lags
        )
        copied, *both = scores.mean(axis=0)
        result = xr.Dataset(
            {"copied_share": ((), copied, {"long_name": "share of neighbours copied together"})},
            {"lag": ("lag", lags, {"long_name": "distance in cells"})},
            {"variogram_period": periods[0]},
        )
        for name, (daily, *spatial) in zip(
            ("scenarios", "lifted"), np.split(np.array(both), 2), strict=True
        ):
            attrs = {"long_name": f"variogram of -log(-U), {name}", "units": "1"}
            result[f"variogram_{name}"] = "lag", spatial, attrs
            if self.settings.duration > 1:
                result[f"daily_variogram_{name}"] = (), daily, attrs
        return result

    def _events(self, starts: np.ndarray) -> tuple[Any, np.ndarray | None]:
        """The values (event, day, cell) of some events, and their decimal years (event, day)."""
        positions = starts[:, None] + np.arange(self.settings.duration)
        days = self.record.take(positions.ravel())
        values = days.values.rechunk(-1).persist() if days.lazy else days.values
        when = days.time.decimal_year
        return (
            values.T.reshape(*positions.shape, -1),
            None if when is None else when.reshape(positions.shape),
        )

    def _scores(self, values: Any, when: np.ndarray | None) -> Any:
        flat = values.reshape(-1, values.shape[-1]).T
        uniform = self.model.margins.to_uniform(flat, None if when is None else when.ravel())
        uniform = uniform.rechunk(-1) if self.record.lazy else np.asarray(uniform)
        return uniform.T.reshape(values.shape)

    def _maker(self, periods: tuple[float, float]) -> "Maker":
        return Maker(
            self.resampler,
            self.model.risk,
            self.model.frequency,
            periods,
            bulk_of(self.model, self.settings),
            self.settings.adjust,
            self.settings.seed,
        )

    def _reduce(
        self, function: Callable[..., np.ndarray], size: int, *arguments: Any
    ) -> np.ndarray:
        """A row of numbers for each realization. The fields never leave the task that made them."""
        batches = np.split(np.arange(size), range(BATCH, size, BATCH))
        return np.concatenate(graphs.spread(function, batches, arguments, self.record.lazy))


@dataclass(frozen=True, eq=False)
class Maker:
    resampler: Resampler | None
    risk: Risk
    frequency: Frequency
    periods: tuple[float, float]
    bulk: float
    adjust: bool
    seed: Any

    def scenarios(self, events: np.ndarray, indices: np.ndarray) -> Iterator[Scenario]:
        assert self.resampler
        return Simulation(
            self.resampler,
            self.risk,
            self.risk,
            self.frequency,
            self.periods,
            self.bulk,
            self.adjust,
            self.seed,
        ).run(events, indices)

    def lifted(self, event: np.ndarray, index: int) -> np.ndarray:
        """An event at the level that realization `index` draws."""
        period = draw_period(*self.periods, generator(self.seed, "realization", index))
        return lift_to(event, float(self.frequency.level(period)), self.risk, self.bulk)[0]


def statistics(field: np.ndarray) -> list[float]:
    """The paper's six, over the values present."""
    values = field[~np.isnan(field)].astype(float)
    least, low, median, high, most = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
    return [values.mean(), median, high - low, least, most, most - least]


def _observed(values: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return np.array([statistics(event[:, fitted]) for event in values])


def _summaries(
    indices: np.ndarray, maker: Maker, events: np.ndarray, margins: Margins, when: np.ndarray | None
) -> np.ndarray:
    if maker.resampler:
        uniform = [scenario.uniform for scenario in maker.scenarios(events, indices)]
    else:
        uniform = [maker.lifted(events[index % len(events)], index) for index in indices]
    # The fields take the dates of the events held out in turn, to share their season and climate.
    when = None if when is None else when[indices % len(when)]
    values = results.in_units(np.array(uniform), margins, when, None)
    return np.array([statistics(field) for field in values])


def _pattern_scores(
    indices: np.ndarray, maker: Maker, events: np.ndarray, lattice: Lattice, lags: list[int]
) -> np.ndarray:
    def variograms(fields: np.ndarray) -> list[float]:
        steps = np.diff(np.log(-fields), axis=-2)
        daily = np.nanmean(steps**2) / 2 if np.isfinite(steps).any() else np.nan
        return [daily, *(variogram(lattice.spread(fields), lag) for lag in lags)]

    nodes = lattice.rows * lattice.shape[1] + lattice.columns
    rows = []
    for index, scenario in zip(indices, maker.scenarios(events, indices), strict=True):
        image, cell = np.divmod(scenario.source, nodes.size)
        source = np.where(scenario.source < 0, -1, image * math.prod(lattice.shape) + nodes[cell])
        lifted = np.array([maker.lifted(event, index) for event in events])
        copied = copied_share(lattice.spread(source, -1), lattice.shape)
        rows.append([copied, *variograms(scenario.uniform), *variograms(lifted)])
    return np.array(rows)
