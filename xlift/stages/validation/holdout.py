"""Tests of simulated fields: against stronger events held out, and against their own training."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import dask
import numpy as np
import xarray as xr

from xlift.core.lattice import Lattice
from xlift.core.lifting.interface import Lifting
from xlift.core.lifting.parents import Parents
from xlift.core.risk.functional import RiskFunctional
from xlift.core.sampling.scores import copied_share, variogram
from xlift.data import stacks
from xlift.data.dask import graphs
from xlift.data.dask.realizations import Realizations
from xlift.data.record import Record
from xlift.errors import XliftError, note
from xlift.stages.events.extracting import extract_events
from xlift.stages.lifting.lifted import dates_of, lift_each, make_targets, prepared
from xlift.stages.margins.multivariate import MultivariateMargins
from xlift.stages.risk.fitted import RiskModel

HELD_OUT, TRAINING, SCENARIOS = 20, 10, 250  # section 6.3 of the paper
HIGHEST_SHARE = 0.25  # of the days, for the events to be extremes at all
STATISTICS = ("mean", "median", "interquartile range", "minimum", "maximum", "range")
PATTERN_SCENARIOS = 30
PATTERN_PERIOD = 10.0  # years
LAGS = (1, 2, 4, 8, 16, 32)

Batch = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Trial:
    """A run's own way from events to scenarios, to be tried on other events."""

    record: Record
    risk_model: RiskModel
    lifting: Lifting
    simulate: Callable[[xr.Dataset, tuple[float, float], np.ndarray], Realizations]

    def holdout(self, starts: np.ndarray) -> xr.Dataset:
        """Section 6.3: scenarios from the 10 weakest of 30 events, against the other 20."""
        risk_model, record, risk = self.risk_model, self.record, self.risk_model.days[0]
        starts, needed = starts[risk[starts] > -1], HELD_OUT + TRAINING
        if starts.size < needed or needed > HIGHEST_SHARE * risk_model.distribution.n_days:
            raise XliftError(
                f"It needs {needed} separate events among {needed / HIGHEST_SHARE:.0f} fields or "
                f"more; the record has {starts.size:,} among {risk_model.distribution.n_days:,}."
            )
        held, training = (
            extract_events(record, risk_model, part)
            for part in np.split(starts[:needed], [HELD_OUT])
        )
        shortest, name = float(held["return_period"][-1]), risk_model.margins.variable
        ensemble = self.simulate(training, (shortest, math.inf), starts[:HELD_OUT])
        simulated = ensemble.reduce(_simulated, SCENARIOS, name, lazy=record.lazy)
        values, fitted = (
            stacks.unlabel(held[name], risk_model.space, "event"),
            risk_model.margins.fitted,
        )
        (observed,) = dask.compute(graphs.call(_statistics, values, fitted, lazy=record.lazy))
        low, high = np.quantile(simulated, [0.05, 0.95], axis=0)
        slack = 1e-6 * np.abs(observed)  # a dry cell in single precision is still dry
        inside = ((observed >= low - slack) & (observed <= high + slack)).mean(axis=0)
        units = {k: v for k, v in risk_model.margins.variable_attrs.items() if k == "units"}
        kind = "scenarios" if risk_model.space.lattice else "lifted events"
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
                "holdout_period": ((), shortest, stacks.period_attrs(risk_model.unit)),
            },
            {"statistic": np.array(STATISTICS, object)},
            {"holdout_fields": kind},
        )
        if not risk_model.space.lattice:
            note(
                result.attrs,
                "test-simplified",
                "The cells lie on no lattice, so the hold-out tests lifted events.",
            )
        return result

    def patterns(self, starts: np.ndarray, periods: tuple[float, float] | None) -> xr.Dataset:
        """Variograms and the copied share, for the events and the period that a run would take."""
        risk_model = self.risk_model
        if (lattice := risk_model.space.lattice) is None:
            raise XliftError("The cells lie on no lattice, so they cannot be resampled.")
        default = max(PATTERN_PERIOD, risk_model.distribution.years)
        periods = periods or (default, default)
        lags = [lag for lag in LAGS if lag <= max(max(lattice.shape) // 2, 1)]
        events = extract_events(self.record, risk_model, starts)
        training = prepared(events, risk_model, self.lifting)
        parents = self.lifting.parents(len(training), lambda: np.arange(len(training)), None)
        targets = (
            risk_model.functional,
            risk_model.all_margins,
            dates_of(events, risk_model, risk_model.climate()),
        )
        scores = self.simulate(events, periods, starts[:0]).reduce(
            _pattern_scores,
            PATTERN_SCENARIOS,
            training,
            self.lifting,
            parents,
            *targets,
            lattice,
            lags,
            lazy=self.record.lazy,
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
            if risk_model.duration > 1:
                result[f"daily_variogram_{name}"] = (), daily, attrs
        return result


def _statistics(fields: np.ndarray, cells: np.ndarray | slice) -> np.ndarray:
    """The paper's six for each field, over the values present in some cells."""
    rows = []
    for field in fields[..., cells]:
        values = field[~np.isnan(field)].astype(float)
        least, low, median, high, most = np.quantile(values, [0, 0.25, 0.5, 0.75, 1])
        rows.append([values.mean(), median, high - low, least, most, most - least])
    return np.array(rows)


def _simulated(batch: Batch, name: str) -> np.ndarray:
    return _statistics(batch[name], slice(None))


def _pattern_scores(
    batch: Batch,
    events: np.ndarray,
    lifting: Lifting,
    parents: Parents,
    functional: RiskFunctional,
    margins: MultivariateMargins,
    dates: np.ndarray | None,
    lattice: Lattice,
    lags: list[int],
) -> np.ndarray:
    def variograms(fields: np.ndarray) -> list[float]:
        steps = np.diff(np.log(-fields), axis=-2)
        daily = np.nanmean(steps**2) / 2 if np.isfinite(steps).any() else np.nan
        return [daily, *(variogram(lattice.to_grid(fields), lag) for lag in lags)]

    make_target = make_targets(functional, margins, None if dates is None else dates[:1], None)

    @functools.cache
    def lifted(level: float, trained_on: tuple[int, ...]) -> list[float]:
        fields = lift_each(events[list(trained_on)], level, lifting, make_target)
        return variograms(fields[:, : batch["uniform"].shape[1]])

    nodes = lattice.rows * lattice.shape[1] + lattice.columns
    event, cell = batch["source_event"], batch["source_cell"]
    sources = np.where(event < 0, -1, event.astype(int) * math.prod(lattice.shape) + nodes[cell])
    training = [parents.trained_on(one.max()) for one in event]
    return np.array(
        [
            [copied_share(source, lattice.shape), *variograms(field), *lifted(level, own)]
            for source, field, level, own in zip(
                lattice.to_grid(sources, -1),
                batch["uniform"],
                batch["level"],
                training,
                strict=True,
            )
        ]
    )
