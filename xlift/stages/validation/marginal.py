"""Tests of the margins: on unseen years, and cell by cell against their own data."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xlift.data.geometry.places import name_of
from xlift.data.geometry.space import Space
from xlift.data.record import Record
from xlift.data.stacks import period_attrs
from xlift.data.time.climate import Climate
from xlift.errors import note
from xlift.settings.table import ClimateOptions, IntervalOptions
from xlift.stages.margins import Margins
from xlift.stages.margins.fitting import refit_settings
from xlift.stages.periods import bootstrap
from xlift.stages.periods.return_levels import Levels
from xlift.stages.risk.fitted import RiskModel
from xlift.stages.validation.calibration import calibrate
from xlift.stages.validation.samples import Sample

RANKS = 80  # points of a quantile plot
SHORTEST = 5  # days, or replicates, in the shortest return period drawn
PERIODS = np.array([0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100, 200, 500, 1000])


def calibration(sample: Sample, seed: int | None) -> xr.Dataset:
    """How often unseen years pass the levels of margins fitted on the others."""
    result = calibrate(sample.record, refit_settings(sample.margins), seed)
    return result.assign_attrs(calibration_cells=int(sample.margins.fitted.sum()))


@dataclass(frozen=True, eq=False)
class Plots:
    """A few cells' margins, on one date if they change with the date."""

    sample: Sample
    risk_model: RiskModel
    periods: np.ndarray
    curve: Levels  # at those periods
    date: str

    @classmethod
    def of(cls, sample: Sample, risk_model: RiskModel, settings: ClimateOptions) -> "Plots":
        time, strongest = sample.record.time, np.nanargmax(risk_model.series["risk"].values)
        when = Climate.of(settings.date, settings.climate, time.calendar).when(1)
        if when is None and time.decimal_year is not None:
            when = time.decimal_year[[strongest]]
        # A date that the margins cannot reach is the user's to mend, not a test to leave out.
        sample.margins.design.basis(when, settings.climate, 1)
        periods = PERIODS[PERIODS * time.per_year >= SHORTEST]
        curve = Levels(periods, time.per_year, when, settings.climate)
        date = settings.date or str(time.labels.values[strongest])[:10]
        return cls(sample, risk_model, periods, curve, date)

    def quantiles(self) -> xr.Dataset:
        """The data in order, most extreme first, beside what the margins expect at each rank."""
        sample, curve = self.sample, self.curve
        observed, fitted, chance = sample.reduce(_quantiles, curve.when, curve.climate)[
            :, sample.rows
        ]
        dims, period = ("sample", "rank"), 1 / (chance * sample.record.time.per_year)
        result = xr.Dataset(
            {
                "quantile_observed": (dims, observed, self._attrs("observed quantile")),
                "quantile_fitted": (dims, fitted, self._attrs("fitted quantile")),
                "quantile_period": (dims, period, period_attrs(self.risk_model.unit)),
            },
            _places(self.risk_model.space, sample.cells),
        )
        sample.margins.design.warn_if_far(result.attrs, curve.when, curve.climate)
        if not sample.margins.stationary:
            climate = "" if curve.climate is None else f", with the covariate at {curve.climate:g}"
            note(
                result.attrs,
                "assumed-date",
                f"The quantile plots and return levels are for {self.date}{climate}, and the data "
                "are carried there.",
            )
        return result

    def levels(self) -> xr.Dataset:
        margins = self.sample.margins
        both = {"return_level": margins, "return_level_central": margins.plug_in()}
        return self._along_periods(
            {name: np.asarray(self.curve.of(each)) for name, each in both.items()}
        )

    def level_intervals(self, settings: IntervalOptions) -> xr.Dataset:
        sample = self.sample
        both = bootstrap.bounds(
            np.asarray(self.curve.of(sample.margins)),
            sample.resample(settings, self.curve.refitted),
            sample.record.time,
            settings.confidence,
        )
        lower, upper = self.curve.cautious(both, sample.record, sample.margins, settings.confidence)
        return self._along_periods({"return_level_lower": lower, "return_level_upper": upper})

    def _along_periods(self, arrays: dict[str, np.ndarray]) -> xr.Dataset:
        dims, rows = ("sample", "return_period"), self.sample.rows
        return xr.Dataset(
            {
                name: (dims, array.T[rows], self._attrs(name.replace("_", " ")))
                for name, array in arrays.items()
            },
            {"return_period": ("return_period", self.periods, period_attrs(self.risk_model.unit))},
        )

    def _attrs(self, what: str) -> dict[str, str]:
        margins = self.risk_model.margins
        units = {k: v for k, v in margins.variable_attrs.items() if k == "units"}
        return {"long_name": f"{what} of {margins.variable}"} | units


def _quantiles(
    record: Record, margins: Margins, when: np.ndarray | None, climate: float | None
) -> np.ndarray:
    values, days = record.values.astype(float), record.time.decimal_year
    if not margins.stationary:
        values = margins.from_uniform(margins.to_uniform(values, days), when, climate)
    ordered = -margins.sign * np.sort(-margins.sign * values, axis=1)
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
    labels = [name_of(space, cell) for cell in cells]
    places = {
        "sample_cell": xr.Variable("sample", cells, {"long_name": "flat index of the cell"}),
        "sample_label": xr.Variable("sample", np.array(labels, object), {"long_name": "the cell"}),
    }
    for axis, name in zip("xy", space.plane or (), strict=False):
        given = space.coords[name].attrs if name in space.coords else {}
        attrs = {"long_name": name} | {k: v for k, v in given.items() if k == "units"}
        places[f"sample_{axis}"] = xr.Variable("sample", space.per_cell(name)[cells], attrs)
    return places
