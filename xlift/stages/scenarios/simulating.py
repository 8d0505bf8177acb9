"""Algorithm 5, steps 4 to 6: scenarios in the user's units, each with its return period."""

import dataclasses
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr

from xlift.core.lifting.interface import Lifting
from xlift.core.risk.draws import drawing
from xlift.core.risk.functional import RiskFunctional
from xlift.core.sampling.resampler import Resampler
from xlift.core.scenarios import Scenario, Simulation
from xlift.data import stacks
from xlift.data.cf import axes
from xlift.data.dask import graphs
from xlift.data.dask.realizations import LARGEST_BATCH, Output, Realizations
from xlift.data.time.climate import Climate
from xlift.errors import note, warn
from xlift.settings.table import ScenarioOptions
from xlift.stages.events import parents
from xlift.stages.lifting.lifted import (
    dates_of,
    lift_each,
    make_targets,
    prepared,
    target_attrs,
    warn_of_extrapolation,
)
from xlift.stages.margins.multivariate import MultivariateMargins
from xlift.stages.margins.review import warn_if_far_beyond
from xlift.stages.risk.fitted import CentralLevels, RiskModel
from xlift.stages.scenarios.conditioning import known_scores, reachable
from xlift.stages.scenarios.resampling import SOURCES, split_sources
from xlift.stages.scenarios.support import Support

REVIEWED = LARGEST_BATCH  # scenarios: few, since a lazy ensemble has to make them for this alone


def simulate(
    events: xr.Dataset,
    risk_model: RiskModel,
    lifting: Lifting,
    settings: ScenarioOptions,
    dates: np.ndarray | None = None,
) -> Realizations:
    """The scenarios that grow from some observed events. Each lifts them to its own level.

    Given `dates`, decimal years as (date, day), the scenarios take those in turn.
    """
    fitted = np.asarray(risk_model.margins.fitted)
    attrs = risk_model.attrs(events) | target_attrs(settings.target)
    attrs |= {
        "seed": settings.seed,
        "adjusted": int(settings.adjust),
        "stratified": int(settings.stratified),
        "resampled": int(bool(risk_model.space.lattice)),
    }

    # The margins and the functional, on the cells that are simulated.
    support = Support.of(risk_model.space, fitted, settings)
    margins = support.margins(risk_model.margins, settings.support_margins)
    others = (support.margins(each, None) for each in risk_model.all_margins.each[1:])
    all_margins = MultivariateMargins((margins, *others), risk_model.duration)
    localized = bool(settings.given & {"site", "region", "weights"})
    functional = support.functional(risk_model.functional, localized, attrs)
    climate = _climate(events, risk_model, settings, attrs)
    when = climate.when(risk_model.duration)
    if dates is None and when is not None:
        dates = when[None]

    periods = settings.target
    given = support.conditioning(settings, risk_model.duration)
    sampler = support.filler(fitted, settings)
    if isinstance(sampler, Resampler) and given is not None:
        margins.require_units("conditioning", settings.conditioning.attrs)
        known = known_scores(given, margins, when, settings.climate)
        sampler = dataclasses.replace(sampler, known=known)
        if settings.adjust:
            dated = functional.with_margins(all_margins, when)
            periods = reachable(periods, known, dated, risk_model.distribution, attrs)
    draws = drawing(periods, settings.stratified, settings.seed)
    risk_model.require_periods(draws.shortest, draws.rarest, settings.date)
    warn_of_extrapolation(attrs, risk_model, draws.rarest, dates, settings.climate)

    training = prepared(events, risk_model, lifting)
    covered = partial(parents.eligible, events, risk_model)
    chosen = lifting.parents(len(training), covered, settings.seed)
    simulation = Simulation(
        lifting, risk_model.distribution, sampler, draws, chosen, settings.adjust, settings.seed
    )
    if draws.shortest < draws.longest:
        # If the shortest period is too short for these events, say so now, not from a late batch.
        lowest = float(risk_model.distribution.level(draws.shortest))
        on = dates_of(events, risk_model, risk_model.climate())
        own = training, lowest, lifting, risk_model.functional, risk_model.all_margins, on
        dask.compute(graphs.call(_try_lifting, *own, lazy=hasattr(training, "dask")))

    def labels(indices: np.ndarray) -> dict[str, xr.Variable]:
        named = chosen.named(indices)
        found = {} if named is None else parents.origins(events, named)
        if draws.shortest < draws.longest:
            units = "year-1" if risk_model.unit == "years" else "1"
            about = {"long_name": "rate of the events that the scenario stands for", "units": units}
            found["frequency"] = xr.Variable("realization", draws.frequencies(indices.size), about)
        return found

    return Realizations(
        _simulate_batch,
        (
            training,
            simulation,
            functional,
            all_margins,
            dates,
            settings.climate,
            given,
            risk_model.central,
        ),
        _outputs(risk_model, all_margins, climate) | (SOURCES if settings.keep_sources else {}),
        support.space,
        attrs | {"variable": margins.variable},
        stacks.day_coordinate(risk_model.duration),
        climate,
        labels,
    )


def _outputs(
    risk_model: RiskModel, all_margins: MultivariateMargins, climate: Climate
) -> dict[str, Output]:
    """What each batch makes. `all_margins` are the margins on the cells that are simulated."""
    period, outputs = stacks.period_attrs(risk_model.unit), {}
    for (name, scores), own, there in zip(
        all_margins.names, risk_model.all_margins.each, all_margins.each, strict=True
    ):
        outputs[name] = Output(there.variable_attrs | climate.attrs)
        outputs[scores] = Output(stacks.UNIFORM_ATTRS | own.orientation | climate.attrs)
    if risk_model.central:
        outputs["risk_central"] = Output(risk_model.central_attrs, is_field=False)
    before = period | {"long_name": "return period before the correction"}
    return outputs | {
        "risk": Output(risk_model.risk_attrs, is_field=False),
        "return_period": Output(period, is_field=False),
        "resampled_return_period": Output(before, is_field=False),
    }


def _try_lifting(
    events: np.ndarray,
    level: float,
    lifting: Lifting,
    functional: RiskFunctional,
    margins: MultivariateMargins,
    dates: np.ndarray | None,
) -> None:
    lift_each(events, level, lifting, make_targets(functional, margins, dates, None))


def review(
    attrs: dict[str, Any],
    scenarios: xr.Dataset,
    risk_model: RiskModel,
    lifting: Lifting,
    *,
    made: bool,
) -> None:
    """Warn of what only the finished scenarios show: all if they are `made`, or else the first."""
    name, size = scenarios.attrs["variable"], scenarios.sizes["realization"]
    if not made:
        wanted = scenarios.isel(realization=slice(REVIEWED))
        needed = {name, "return_period", "resampled_return_period", "frequency"}
        scenarios = wanted.drop_vars(set(wanted.data_vars) - needed).compute()
    frequency = scenarios["frequency"].values if "frequency" in scenarios else None
    warn_if_far_beyond(
        attrs, scenarios[name], risk_model.margins, "simulated", frequency=frequency, out_of=size
    )
    which = "the scenarios" if made or size <= REVIEWED else f"the first {REVIEWED} scenarios"
    ratio = (scenarios["return_period"] / scenarios["resampled_return_period"]).values
    gentle = lifting.tolerances.period_ratio
    if (share := np.mean(np.maximum(ratio, 1 / ratio) > gentle)) > 0.1:
        warn(
            attrs,
            "large-correction",
            f"{share:.0%} of {which} needed a correction of more than {gentle:g} times to "
            "reach their return period, which may distort their patterns. A risk that rests on "
            "more cells needs less.",
        )


def _simulate_batch(
    realizations: np.ndarray,
    events: np.ndarray,
    simulation: Simulation,
    functional: RiskFunctional,
    margins: MultivariateMargins,
    dates: np.ndarray | None,
    covariate: float | None,
    given: np.ndarray | None,
    central: CentralLevels | None,
) -> dict[str, np.ndarray]:
    make_target = make_targets(functional, margins, dates, covariate)
    columns = zip(*simulation.run(events, make_target, realizations), strict=True)
    batch = dict(zip(Scenario._fields, map(np.array, columns), strict=True))
    batch["risk"] = functional.to_physical(batch["risk"])
    if central:
        batch["risk_central"] = central.at(batch["return_period"])
    when = None if dates is None else dates[realizations % len(dates)]
    uniform, source = batch["uniform"], batch.pop("source")[:, : margins.duration]
    values = margins.in_units(uniform, when, covariate)
    if given is not None:  # exactly as given, with no rounding from the trip through the margins
        values[:, : len(given)] = np.where(np.isnan(given), values[:, : len(given)], given)
    for names, parts in zip(margins.names, margins.apart(np.array([values, uniform])), strict=True):
        batch |= zip(names, parts, strict=True)
    return split_sources(source, events) | batch


def _climate(
    events: xr.Dataset, risk_model: RiskModel, settings: ScenarioOptions, attrs: dict[str, Any]
) -> Climate:
    """The date asked; failing that, when the margins need one, that of the most extreme event."""
    date = settings.date
    if date is None and not risk_model.margins.stationary and risk_model.calendar:
        time = next(c for c in events["risk"].coords.values() if c.ndim and axes.is_dated(c))
        date = str(time.dt.strftime("%Y-%m-%d").values[0])
        note(
            attrs,
            "assumed-date",
            f"The scenarios are set on {date}, the most extreme event's date. Give date for "
            "another.",
        )
    return risk_model.climate(date, settings.climate)
