"""Tests of the margins: on unseen years, and cell by cell against their own data."""

from dataclasses import dataclass
from functools import partial

import dask
import numpy as np
import xarray as xr

from xlift.errors import note
from xlift.settings import Settings
from xlift.stages import graphs, intervals
from xlift.stages.climate import Climate
from xlift.stages.margins import Margins
from xlift.stages.margins.calibration import calibrate
from xlift.stages.model import Model
from xlift.stages.risk import period_attrs
from xlift.stages.space import Space
from xlift.stages.validation.samples import Sample

RANKS = 80  # points of a quantile plot
PERIODS = np.array([0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000])


def calibration(sample: Sample, model: Model, settings: Settings) -> xr.Dataset:
    """How often unseen years pass the levels of margins fitted on the others."""
    result = calibrate(sample.record, intervals.refit_settings(model.margins, settings))
    result = result.rename({n: f"calibration_{n}" for n in ("ratio", "observed", "expected")})
    result.attrs = {
        "calibration_cells": int(np.asarray(model.margins.fitted)[sample.cells].sum()),
        "calibration_draws": result.attrs["n_draws"],
        "calibration_training": result.attrs["training_seasons"],
    }
    return result


@dataclass(frozen=True, eq=False)
class Plots:
    """A few cells' margins, on one date if they change with the date."""

    sample: Sample
    model: Model
    settings: Settings
    when: np.ndarray | None
    periods: np.ndarray

    @classmethod
    def of(cls, sample: Sample, model: Model, settings: Settings) -> "Plots":
        time = sample.record.time
        when = Climate(settings.date, settings.climate, time.calendar).when(1)
        if when is None and time.decimal_year is not None:
            when = time.decimal_year[[np.nanargmax(model.series["risk"].values)]]
        return cls(sample, model, settings, when, PERIODS[PERIODS * time.per_year >= 5])

    def quantiles(self) -> xr.Dataset:
        """The data in order, most extreme first, beside what the margins expect at each rank."""
        record = self.sample.record
        ((observed, fitted, chance),) = dask.compute(
            graphs.call(
                _quantiles,
                record.values,
                self.sample.rows,
                self.sample.margins(self.model.margins),
                record.time.decimal_year,
                self.when,
                self.settings.climate,
                lazy=record.lazy,
            )
        )
        dims, period = ("sample", "rank"), 1 / (chance * record.time.per_year)
        result = xr.Dataset(
            {
                "quantile_observed": (dims, observed, self._attrs("observed quantile")),
                "quantile_fitted": (dims, fitted, self._attrs("fitted quantile")),
                "quantile_period": (dims, period, period_attrs(self.model.unit)),
            },
            _places(self.model.space, self.sample.cells),
        )
        if not self.model.margins.stationary:
            day = record.time.labels.values[np.nanargmax(self.model.series["risk"].values)]
            note(
                result.attrs,
                "The quantile plots and return levels are in the season and climate of "
                f"{self.settings.date or str(day)[:10]}, and the data are carried there.",
            )
        return result

    def levels(self) -> xr.Dataset:
        levels = self._levels(self.sample.margins(self.model.margins))
        return self._along_periods({"return_level": levels})

    def level_intervals(self) -> xr.Dataset:
        sample, model = self.sample, self.model
        time = sample.record.time
        statistic = partial(
            _refitted_levels, sample.rows, self._scores(), self.when, self.settings.climate
        )
        draws = intervals.resample(sample.record, model.margins, self.settings, statistic)
        estimate = self._levels(sample.margins(model.margins))
        lower, upper = intervals.log_bounds(estimate, draws, time, self.settings.confidence)
        return self._along_periods({"return_level_lower": lower, "return_level_upper": upper})

    def _scores(self):
        return -1 / (self.periods * self.sample.record.time.per_year)

    def _levels(self, margins: Margins) -> np.ndarray:
        scores = np.tile(self._scores(), (margins.space.size, 1))
        return np.asarray(margins.from_uniform(scores, self.when, self.settings.climate))

    def _along_periods(self, arrays: dict[str, np.ndarray]) -> xr.Dataset:
        return xr.Dataset(
            {
                name: (("sample", "return_period"), array, self._attrs(name.replace("_", " ")))
                for name, array in arrays.items()
            },
            {"return_period": ("return_period", self.periods, period_attrs(self.model.unit))},
        )

    def _attrs(self, what: str) -> dict[str, str]:
        margins = self.model.margins
        units = {k: v for k, v in margins.variable_attrs.items() if k == "units"}
        return {"long_name": f"{what} of {margins.variable}"} | units


def _refitted_levels(rows, scores, when, climate, refit):
    scores = np.tile(scores, (refit.margins.space.size, 1))
    return refit.margins.from_uniform(scores, when, climate)[rows]


def _quantiles(
    values: np.ndarray,
    rows: np.ndarray,
    margins: Margins,
    days: np.ndarray | None,
    when: np.ndarray | None,
    climate: float | None,
) -> np.ndarray:
    values = values[rows].astype(float)
    if not margins.stationary:
        values = margins.from_uniform(margins.to_uniform(values, days), when, climate)
    sign = 1 if margins.tail == "upper" else -1
    ordered = -sign * np.sort(-sign * values, axis=1)
    count = np.count_nonzero(~np.isnan(values), axis=1)[:, None]
    # Every one of the first ranks, then ever wider steps to the last.
    steps = np.arange(min(RANKS, count.max()))
    spare = np.maximum(count - steps.size + 1, 1)
    ranks = steps + np.rint(spare ** (steps / max(steps[-1], 1)) ** 2).astype(int) - 1
    chance = np.where(ranks < count, (ranks + 1) / (count + 1), np.nan)
    fitted = margins.from_uniform(-chance, when, climate)
    return np.array([np.take_along_axis(ordered, ranks, axis=1), fitted, chance])


def _places(space: Space, cells: np.ndarray) -> dict[str, xr.Variable]:
    """Where some cells are: by number, in words, and on the map."""
    labels = [
        ", ".join(f"{name}={_plain(space.per_cell(name)[cell])}" for name in _naming(space))
        for cell in cells
    ]
    places = {
        "sample_cell": xr.Variable("sample", cells, {"long_name": "flat index of the cell"}),
        "sample_label": xr.Variable("sample", np.array(labels, object), {"long_name": "the cell"}),
    }
    for axis, name in zip("xy", space.plane or (), strict=False):
        given = space.coords[name].attrs if name in space.coords else {}
        attrs = {"long_name": name} | {k: v for k, v in given.items() if k == "units"}
        places[f"sample_{axis}"] = xr.Variable("sample", space.per_cell(name)[cells], attrs)
    return places


def _naming(space: Space) -> tuple[str, ...]:
    """The coordinates that tell cells apart, as `site` would take them."""
    named = any(space.coords[d].dtype.kind not in "fiu" for d in space.dims if d in space.coords)
    return space.plane if space.plane and not named else space.dims


def _plain(label: object) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="replace")
    return f"{label:.8g}" if isinstance(label, float | np.floating) else str(label)
