"""Algorithm 5, steps 4 to 6: scenarios in the user's units, each with its return period."""

import dataclasses
from typing import Any

import dask
import numpy as np
import xarray as xr

from xlift.core.lifting import Lifting, Target
from xlift.core.risk.draws import drawing
from xlift.core.risk.functional import Risk
from xlift.core.sampling.resampler import Resampler
from xlift.core.scenarios import Scenario, Simulation, Stations
from xlift.data import stacks
from xlift.data.cf import axes
from xlift.data.dask import graphs
from xlift.data.dask.realizations import LARGEST_BATCH, Ensemble, Output
from xlift.data.time.climate import Climate
from xlift.errors import note, warn
from xlift.settings.table import ScenarioOptions
from xlift.stages.events import parents
from xlift.stages.lifting.lifted import aiming, prepared, target_attrs
from xlift.stages.margins.layers import Layers
from xlift.stages.margins.review import warn_if_far_beyond
from xlift.stages.risk.model import Model
from xlift.stages.scenarios.conditioning import known_scores, reachable
from xlift.stages.scenarios.resampling import SOURCES, split_sources
from xlift.stages.scenarios.support import Support

CHOSEN = {"parents", "n_events", "min_return_period"}
REVIEWED = LARGEST_BATCH  # scenarios: few, since a lazy ensemble has to make them for this alone


def simulate(
    events: xr.Dataset,
    model: Model,
    lifting: Lifting,
    settings: ScenarioOptions,
    dates: np.ndarray | None = None,
) -> Ensemble:
    """The scenarios that grow from some observed events. Each lifts them to its own level.

    Given `dates`, decimal years as (date, day), the scenarios take those in turn.
    """
    periods, fitted = settings.target, np.asarray(model.margins.fitted)
    attrs = _attrs(events, model, lifting, settings)
    support = Support.of(model.space, fitted, settings)
    margins = support.margins(model.margins, settings.support_margins)
    others = (support.margins(each, None) for each in model.layers.each[1:])
    layers = Layers((margins, *others), model.duration)
    risk = support.risk(model.risk, bool(settings.given & {"site", "region", "weights"}), attrs)
    climate = _climate(events, model, settings, attrs)
    when = climate.when(model.duration)

    given, resampler = (
        support.conditioning(settings, model.duration),
        support.filler(fitted, settings),
    )
    if isinstance(resampler, Stations) and not lifting.one_parent:
        resampler = resampler._replace(active=np.zeros_like(fitted))  # the paper's keeps the gaps
    if isinstance(resampler, Resampler) and given is not None:
        margins.require_units("conditioning", settings.conditioning.attrs)
        known = known_scores(given, margins, when, settings.climate)
        resampler = dataclasses.replace(resampler, known=known)
        if settings.adjust:
            periods = reachable(periods, known, risk.under(layers, when), model.law, attrs)
    training, single = prepared(events, model, lifting), lifting.one_parent
    eligible = parents.eligible(events, model) if single else np.arange(len(training))
    draws = drawing(periods, settings.stratified, settings.seed)
    model.require_periods(draws.shortest, draws.rarest, settings.date)
    simulation = Simulation(
        lifting, model.law, resampler, draws, settings.adjust, settings.seed, eligible
    )
    if periods[0] < periods[1]:
        # If the shortest period is too short for these events, say so now, not from a late batch.
        lowest = Target(float(model.law.level(periods[0])), model.risk)
        dask.compute(
            graphs.call(lift_all, training, lowest, lifting, lazy=hasattr(training, "dask"))
        )

    dates = dates if dates is not None or when is None else when[None]

    def labels(indices: np.ndarray) -> dict[str, xr.Variable]:
        found = parents.origins(events, simulation.parents(indices)) if single else {}
        if periods[0] < periods[1]:
            units = "year-1" if model.unit == "years" else "1"
            about = {"long_name": "rate of the events that the scenario stands for", "units": units}
            found["frequency"] = xr.Variable("realization", draws.frequencies(indices.size), about)
        return found

    return Ensemble(
        _simulate_batch,
        (training, simulation, risk, layers, dates, settings.climate, given),
        _outputs(model, layers, climate) | (SOURCES if settings.keep_sources else {}),
        support.space,
        attrs | {"variable": margins.variable},
        stacks.day_coordinate(model.duration),
        climate,
        labels,
    )


def _attrs(
    events: xr.Dataset, model: Model, lifting: Lifting, settings: ScenarioOptions
) -> dict[str, Any]:
    attrs = model.attrs(events) | target_attrs(settings.target)
    attrs |= {"seed": settings.seed, "adjusted": int(settings.adjust)}
    attrs |= {"stratified": int(settings.stratified), "resampled": int(bool(model.space.lattice))}
    if lifting.one_parent and settings.keep_sources and not settings.given & CHOSEN:
        warn(
            attrs,
            "few-parents",
            f"With keep_sources, scenarios come from the {events.sizes['event']} events that lift "
            "returns, so that source_event points into those, and they vary less. For the usual "
            "scenarios give parents='wide', and look their sources up with a larger n_events.",
        )
    return attrs


def _outputs(model: Model, layers: Layers, climate: Climate) -> dict[str, Output]:
    """What each batch makes. `layers` are the margins on the cells that are simulated."""
    period, outputs = stacks.period_attrs(model.unit), {}
    for (name, scores), own, there in zip(
        layers.names, model.layers.each, layers.each, strict=True
    ):
        outputs[name] = Output(there.variable_attrs | climate.attrs)
        outputs[scores] = Output(stacks.UNIFORM_ATTRS | own.orientation | climate.attrs)
    before = period | {"long_name": "return period before the correction"}
    return outputs | {
        "risk": Output(model.risk_attrs, is_field=False),
        "return_period": Output(period, is_field=False),
        "resampled_return_period": Output(before, is_field=False),
    }


def lift_all(events: np.ndarray, target: Target, lifting: Lifting) -> np.ndarray:
    return np.array([lifting.lift(event, target) for event in events])


def review(attrs: dict[str, Any], scenarios: xr.Dataset, model: Model, lifting: Lifting) -> None:
    """Warn of what only the finished scenarios show. The first ones are a fair sample."""
    scenarios = scenarios.isel(realization=slice(REVIEWED))
    name = scenarios.attrs["variable"]
    scenarios = scenarios[[name, "return_period", "resampled_return_period"]].compute()
    warn_if_far_beyond(attrs, scenarios[name], model.margins, "simulated")
    ratio = (scenarios["return_period"] / scenarios["resampled_return_period"]).values
    gentle = lifting.limits[0]
    if (share := np.mean(np.maximum(ratio, 1 / ratio) > gentle)) > 0.1:
        warn(
            attrs,
            "large-correction",
            f"{share:.0%} of the scenarios needed a correction of more than {gentle:g} times to "
            "reach their return period, which may distort their patterns. A risk that rests on "
            "more cells needs less.",
        )


def _simulate_batch(
    realizations: np.ndarray,
    events: np.ndarray,
    simulation: Simulation,
    risk: Risk,
    margins: Layers,
    dates: np.ndarray | None,
    covariate: float | None,
    given: np.ndarray | None,
) -> dict[str, np.ndarray]:
    aim = aiming(risk, margins, dates, covariate)
    columns = zip(*simulation.run(events, aim, realizations), strict=True)
    batch = dict(zip(Scenario._fields, map(np.array, columns), strict=True))
    batch["risk"] = risk.shown(batch["risk"])
    when = None if dates is None else dates[realizations % len(dates)]
    uniform, source = batch["uniform"], batch.pop("source")[:, : margins.duration]
    values = margins.in_units(uniform, when, covariate)
    if given is not None:  # exactly as given, with no rounding from the trip through the margins
        values[:, : len(given)] = np.where(np.isnan(given), values[:, : len(given)], given)
    for names, parts in zip(margins.names, margins.apart(np.array([values, uniform])), strict=True):
        batch |= zip(names, parts, strict=True)
    return split_sources(source, events) | batch


def _climate(
    events: xr.Dataset, model: Model, settings: ScenarioOptions, attrs: dict[str, Any]
) -> Climate:
    """The date asked; failing that, when the margins need one, that of the most extreme event."""
    date = settings.date
    if date is None and not model.margins.stationary and model.calendar:
        time = next(c for c in events["risk"].coords.values() if c.ndim and axes.is_dated(c))
        date = str(time.dt.strftime("%Y-%m-%d").values[0])
        note(
            attrs,
            "assumed-date",
            f"The scenarios are set on {date}, the most extreme event's date. Give date for "
            "another.",
        )
    return model.climate(date, settings.climate)
