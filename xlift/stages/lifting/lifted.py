"""Algorithm 5, step 4: the observed events, lifted to a return period."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.lifting.interface import Lifting, Target
from xlift.core.risk.draws import UniformInRate, draw_period
from xlift.core.risk.functional import RiskFunctional
from xlift.core.seeds import generator
from xlift.data import stacks
from xlift.data.dask import graphs
from xlift.data.geometry.space import Array
from xlift.data.time.climate import Climate
from xlift.errors import significant, warn
from xlift.settings.table import TargetOptions
from xlift.stages.margins.multivariate import MultivariateMargins
from xlift.stages.margins.review import warn_if_far_beyond
from xlift.stages.risk.fitted import RiskModel

LONG_PERIOD = 10  # times the record's length: a return period beyond this is warned of


def lift_events(
    events: xr.Dataset, risk_model: RiskModel, lifting: Lifting, settings: TargetOptions
) -> xr.Dataset:
    """Each event at the return period asked, or at its own draw from the range asked."""
    shortest, longest = settings.target
    all_margins = risk_model.all_margins
    streams = (generator(settings.seed, "event", index) for index in events["event"].values)
    periods = np.array([draw_period(shortest, longest, rng) for rng in streams])
    risk_model.require_periods(shortest, periods.max(), settings.date)
    levels = risk_model.distribution.level(periods)
    climate = risk_model.climate(settings.date, settings.climate)
    when = dates_of(events, risk_model, climate)
    training = prepared(events, risk_model, lifting)
    given = training, levels, lifting, risk_model.functional, all_margins, when, settings.climate
    both = graphs.array(_lift, given, (2, *training.shape), lazy=hasattr(training, "dask"))

    lifted = events.copy()
    days = stacks.day_coordinate(risk_model.duration)
    for names, parts in zip(all_margins.names, all_margins.apart(both), strict=True):
        for name, data in zip(names, parts, strict=True):
            attrs = events[name].attrs | climate.attrs
            lifted[name] = stacks.label(data, risk_model.space, "event", days, attrs)
    lifted["risk"] = events["risk"].copy(data=risk_model.functional.to_physical(levels))
    if risk_model.central:
        lifted["risk_central"] = "event", risk_model.central.at(periods), risk_model.central_attrs
    lifted["return_period"] = events["return_period"].copy(data=periods)
    lifted["observed_return_period"] = events["return_period"].assign_attrs(
        long_name="return period as observed"
    )
    attrs = risk_model.attrs(events) | target_attrs(settings.target)
    if shortest < longest:
        attrs["seed"] = settings.seed
    rarest = UniformInRate(shortest, longest, settings.seed).rarest
    warn_of_extrapolation(attrs, risk_model, rarest, when, settings.climate)
    return climate.stamp(lifted, ["event"]).assign_attrs(attrs)


def review_lifted(attrs: dict[str, Any], lifted: xr.Dataset, risk_model: RiskModel) -> None:
    """Apart from the lifting, so that a run which also has scenarios says this of those alone."""
    warn_if_far_beyond(attrs, lifted[risk_model.margins.variable], risk_model.margins, "lifted")


def prepared(events: xr.Dataset, risk_model: RiskModel, lifting: Lifting) -> Array:
    """Observed events as the lifting takes them, (event, layer, cell)."""
    parts = [
        stacks.unlabel(events[name], risk_model.space, "event")
        for _, name in risk_model.all_margins.names
    ]
    uniform = np.concatenate(parts, axis=1)
    given = (
        uniform,
        lifting,
        risk_model.all_margins,
        dates_of(events, risk_model, risk_model.climate()),
    )
    return graphs.array(_prepare, given, uniform.shape, lazy=hasattr(uniform, "dask"))


def dates_of(events: xr.Dataset, risk_model: RiskModel, climate: Climate) -> np.ndarray | None:
    """The decimal years (event, day) that some events are in."""
    leading = [dim for dim in events["uniform"].dims if dim not in risk_model.space.dims]
    when = climate.each(events["uniform"], leading)[0]
    return None if when is None else when.reshape(-1, risk_model.duration)


def make_targets(
    functional: RiskFunctional,
    margins: MultivariateMargins,
    dates: np.ndarray | None,
    covariate: float | None,
) -> Callable[[int, float], Target]:
    """The target of a field, by its number and its level. Fields take the dates in turn."""

    @functools.cache
    def on(turn: int) -> Target:
        when = None if dates is None else dates[turn]
        return Target(np.nan, functional.with_margins(margins, when), margins.wet(when, covariate))

    return lambda index, level: on(0 if dates is None else index % len(dates))._replace(level=level)


def lift_each(
    events: np.ndarray, levels: Any, lifting: Lifting, make_target: Callable[[int, float], Target]
) -> np.ndarray:
    """Prepared events (event, layer, cell), lifted to one level or each to its own."""
    pairs = enumerate(zip(events, np.broadcast_to(levels, len(events)), strict=True))
    return np.array([lifting.lift(event, make_target(i, level)) for i, (event, level) in pairs])


def target_attrs(target: tuple[float, float]) -> dict[str, Any]:
    """The range asked. JSON has no infinity, so -1 stands for no upper end."""
    return {"return_period": [target[0], -1.0 if math.isinf(target[1]) else target[1]]}


def warn_of_extrapolation(
    attrs: dict[str, Any],
    risk_model: RiskModel,
    period: float,
    when: np.ndarray | None,
    covariate: float | None,
) -> None:
    """Warn of a period far beyond the record's length, and of a climate far beyond its span."""
    years = risk_model.distribution.years
    if period > LONG_PERIOD * years * 1.01:  # since 1,826 days are not quite five years
        warn(
            attrs,
            "long-period",
            f"A return period of {period:,.0f} {risk_model.unit} lies far beyond the record, which "
            f"holds {significant(years)}. The result rests on the fitted tails more than on "
            "observations. Give a longer record, or a return_period of at most "
            f"{LONG_PERIOD * years:,.0f}.",
        )
    risk_model.margins.design.warn_if_far(attrs, None if when is None else when.ravel(), covariate)


def _prepare(
    events: np.ndarray, lifting: Lifting, margins: MultivariateMargins, when: np.ndarray | None
) -> np.ndarray:
    return lifting.prepare(events, margins.wet(when))


def _lift(
    events: np.ndarray,
    levels: np.ndarray,
    lifting: Lifting,
    functional: RiskFunctional,
    margins: MultivariateMargins,
    when: np.ndarray | None,
    covariate: float | None,
) -> np.ndarray:
    uniform = lift_each(events, levels, lifting, make_targets(functional, margins, when, covariate))
    return np.array([margins.in_units(uniform, when, covariate), uniform])
