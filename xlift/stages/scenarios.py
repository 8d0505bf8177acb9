"""Algorithm 5, steps 4 to 6: scenarios in the user's units, each with its return period."""

import dataclasses
from typing import Any

import dask
import numpy as np
import xarray as xr

from xlift.core.frequency import Frequency
from xlift.core.lifting import lift_to
from xlift.core.risk import Risk
from xlift.core.scenarios import GENTLE, Simulation
from xlift.errors import XliftError, note, warn
from xlift.settings import Settings
from xlift.stages import axes, graphs, results
from xlift.stages.climate import Climate
from xlift.stages.ensemble import Ensemble, Output
from xlift.stages.feasible import require_target
from xlift.stages.lifting import bulk_of, target_attrs
from xlift.stages.margins import Margins
from xlift.stages.model import Model
from xlift.stages.resampling import SOURCES, split_sources
from xlift.stages.risk import period_attrs
from xlift.stages.support import Support

REVIEWED = 200  # scenarios


def simulate(events: xr.Dataset, lifted: xr.Dataset, model: Model, settings: Settings) -> Ensemble:
    """The scenarios that grow from some observed events.

    Each lifts the events to its own level; `lifted` only lends its warnings.
    """
    assert settings.seed is not None
    attrs = model.attrs(lifted) | target_attrs(settings)
    attrs |= {"seed": settings.seed, "adjusted": int(settings.adjust)}
    fitted = np.asarray(model.margins.fitted)
    support = Support.of(model.space, fitted, settings)
    margins = support.margins(model.margins, settings)
    risk = support.risk(model.risk, settings, attrs)
    climate = _climate(events, model, settings, attrs)
    when = climate.when(settings.duration)
    periods = require_target(settings)

    given = support.conditioning(settings, settings.duration)
    known = None
    if given is not None:
        margins.require_units("conditioning", settings.conditioning.attrs)
        known = _conditioning_scores(given, margins, when, climate.covariate)
        if settings.adjust:
            periods = _reachable(periods, known, risk, model.frequency, attrs)
    resampler = dataclasses.replace(support.resampler(fitted, settings), known=known)
    simulation = Simulation(
        resampler,
        model.risk,
        risk,
        model.frequency,
        periods,
        bulk_of(model, settings),
        settings.adjust,
        settings.seed,
    )
    training = results.unlabel(events["uniform"], model.space, "event")
    # If the shortest period is too short for these events, say so now, not from some late batch.
    shortest = float(model.frequency.level(periods[0]))
    lazy = hasattr(training, "dask")
    if periods[0] < periods[1]:
        dask.compute(graphs.call(_try_lifting, training, shortest, simulation, lazy=lazy))

    period = period_attrs(model.unit)
    outputs = {
        margins.variable: Output(margins.variable_attrs | climate.attrs),
        "uniform": Output(results.UNIFORM_ATTRS | climate.attrs),
        "return_period": Output(period, is_field=False),
        "resampled_return_period": Output(
            period | {"long_name": "return period before the correction"}, is_field=False
        ),
    }
    return Ensemble(
        _simulate_batch,
        (training, simulation, margins, when, climate.covariate, given),
        outputs | (SOURCES if settings.keep_sources else {}),
        support.space,
        attrs | {"variable": margins.variable},
        results.day_coordinate(settings.duration),
    )


def review(attrs: dict[str, Any], scenarios: xr.Dataset, model: Model) -> None:
    """Warn of what only the finished scenarios show. The first ones are a fair sample."""
    scenarios = scenarios.isel(realization=slice(REVIEWED))
    results.warn_if_far_beyond(
        attrs, scenarios[scenarios.attrs["variable"]], model.margins, "simulated"
    )
    ratio = (scenarios["return_period"] / scenarios["resampled_return_period"]).values
    if (share := np.mean(np.maximum(ratio, 1 / ratio) > GENTLE)) > 0.1:
        warn(
            attrs,
            f"{share:.0%} of the scenarios needed a correction of more than {GENTLE:g} times to "
            "reach their return period, which may distort their patterns. A risk that rests on "
            "more cells needs less.",
        )


def _try_lifting(events: np.ndarray, level: float, simulation: Simulation) -> None:
    for event in events:
        lift_to(event, level, simulation.risk, simulation.bulk)


def _simulate_batch(
    realizations: np.ndarray,
    events: np.ndarray,
    simulation: Simulation,
    margins: Margins,
    when: np.ndarray | None,
    covariate: float | None,
    given: np.ndarray | None,
) -> dict[str, np.ndarray]:
    scenarios = list(simulation.run(events, realizations))
    batch = {
        name: np.array([getattr(scenario, name) for scenario in scenarios])
        for name in ("uniform", "return_period", "resampled_return_period", "source")
    }
    values = results.in_units(batch["uniform"], margins, when, covariate)
    if given is not None:  # exactly as given, with no rounding from the trip through the margins
        values = np.where(np.isnan(given), values, given)
    return {margins.variable: values} | split_sources(batch.pop("source"), events) | batch


def _climate(
    events: xr.Dataset, model: Model, settings: Settings, attrs: dict[str, Any]
) -> Climate:
    """The date asked; failing that, when the margins need one, that of the most extreme event."""
    date = settings.date
    if date is None and not model.margins.stationary:
        time = next(c for c in events["risk"].coords.values() if c.ndim and axes.is_dated(c))
        date = str(time.dt.strftime("%Y-%m-%d").values[0])
        note(
            attrs,
            f"The scenarios are set on {date}, the most extreme event's date. Give date for "
            "another.",
        )
    return Climate(date, settings.climate, model.calendar)


def _conditioning_scores(
    given: np.ndarray, margins: Margins, when: np.ndarray | None, covariate: float | None
) -> np.ndarray:
    known = np.asarray(margins.to_uniform(given.T, when, covariate)).T
    back = results.in_units(known[None], margins, when, covariate)[0]
    # A value in another unit, or off the scale, does not survive the round trip.
    impossible = (known > -results.UNHEARD_OF) | (np.abs(back - given) > 1e-3 * (1 + np.abs(given)))
    if impossible.any():
        raise XliftError(
            f"conditioning holds {given[impossible][0]:g}, which the margins of its cell call "
            "impossible. Give values in the data's units "
            f"({margins.variable_attrs.get('units', 'none')}), or widen shape_bounds."
        )
    return known


def _reachable(
    periods: tuple[float, float],
    known: np.ndarray,
    risk: Risk,
    frequency: Frequency,
    attrs: dict[str, Any],
) -> tuple[float, float]:
    """The part of the range that the free cells can reach, from their lowest to their highest."""
    with np.errstate(over="ignore", divide="ignore"):
        low, high = (
            float(frequency.period(risk(np.where(np.isnan(known), free, known))))
            for free in (-1.0, -1e-100)
        )
    shortest, longest = max(periods[0], low), min(periods[1], high)
    if shortest > longest * (1 + 1e-9):
        bound = f"at least {low:.3g}" if low > periods[1] else f"at most {high:.3g}"
        raise XliftError(
            "The conditioning values and the return period conflict: with those values, the "
            f"return period is {bound}, whatever the free cells hold. Change one of the two, or "
            "set adjust=False."
        )
    if periods[0] == periods[1] or (
        shortest == periods[0] and longest > min(periods[1], 1e50) * 0.999
    ):
        return periods
    note(
        attrs, f"The conditioning values narrow the return periods to {shortest:.3g}-{longest:.3g}."
    )
    return shortest, max(shortest, longest)
