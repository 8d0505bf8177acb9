"""Algorithm 5, step 4: the observed events, lifted to a return period."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.lifting import Lifting, Target
from xlift.core.risk.draws import draw_period
from xlift.core.risk.functional import Risk
from xlift.core.seeds import generator
from xlift.data import stacks
from xlift.data.dask import graphs
from xlift.data.geometry.space import Array
from xlift.data.time.climate import Climate
from xlift.errors import warn
from xlift.settings.table import TargetOptions
from xlift.stages.margins.layers import Layers
from xlift.stages.margins.review import warn_if_far_beyond
from xlift.stages.risk.model import Model

FAR = 10  # times the record's length


def lift_events(
    events: xr.Dataset, model: Model, lifting: Lifting, settings: TargetOptions
) -> xr.Dataset:
    """Each event at the return period asked, or at its own draw from the range asked."""
    target, margins = settings.target, model.margins
    streams = (generator(settings.seed, "event", index) for index in events["event"].values)
    periods = np.array([draw_period(*target, rng) for rng in streams])
    model.require_periods(target[0], periods.max(), settings.date)
    levels = model.law.level(periods)
    climate = model.climate(settings.date, settings.climate)
    training, when = prepared(events, model, lifting), dates_of(events, model, climate)
    given = training, levels, lifting, model.risk, model.layers, when, settings.climate
    both = graphs.array(_lift, given, (2, *training.shape), lazy=hasattr(training, "dask"))

    lifted, days = events.copy(), stacks.day_coordinate(model.duration)
    for names, parts in zip(model.layers.names, model.layers.apart(both), strict=True):
        for name, data in zip(names, parts, strict=True):
            attrs = events[name].attrs | climate.attrs
            lifted[name] = stacks.label(data, model.space, "event", days, attrs)
    lifted["risk"] = events["risk"].copy(data=model.risk.shown(levels))
    lifted["return_period"] = events["return_period"].copy(data=periods)
    lifted["observed_return_period"] = events["return_period"].assign_attrs(
        long_name="return period as observed"
    )
    attrs = model.attrs(events) | target_attrs(target)
    if target[0] < target[1]:
        attrs["seed"] = settings.seed
    _warn_if_long(attrs, model, target[0] if math.isinf(target[1]) else target[1])
    margins.terms.warn_if_far(attrs, None if when is None else when.ravel(), settings.climate)
    warn_if_far_beyond(attrs, lifted[margins.variable], margins, "lifted")
    return climate.stamp(lifted, ["event"]).assign_attrs(attrs)


def prepared(events: xr.Dataset, model: Model, lifting: Lifting) -> Array:
    """Observed events as the lifting map takes them, (event, layer, cell)."""
    parts = [stacks.unlabel(events[name], model.space, "event") for _, name in model.layers.names]
    uniform = np.concatenate(parts, axis=1)
    given = uniform, lifting, model.layers, dates_of(events, model, model.climate())
    return graphs.array(_prepare, given, uniform.shape, lazy=hasattr(uniform, "dask"))


def dates_of(events: xr.Dataset, model: Model, climate: Climate) -> np.ndarray | None:
    """The decimal years (event, day) that some events are in."""
    leading = [dim for dim in events["uniform"].dims if dim not in model.space.dims]
    when = climate.each(events["uniform"], leading)[0]
    return None if when is None else when.reshape(-1, model.duration)


def aiming(
    risk: Risk, margins: Layers, dates: np.ndarray | None, covariate: float | None
) -> Callable[[int, float], Target]:
    """The target of a field, by its number and its level. Fields take the dates in turn."""

    @functools.cache
    def on(turn: int) -> Target:
        when = None if dates is None else dates[turn]
        return Target(np.nan, risk.under(margins, when), margins.wet(when, covariate))

    return lambda index, level: on(0 if dates is None else index % len(dates))._replace(level=level)


def target_attrs(target: tuple[float, float]) -> dict[str, Any]:
    """The range asked. JSON has no infinity, so -1 stands for no upper end."""
    return {"return_period": [target[0], -1.0 if math.isinf(target[1]) else target[1]]}


def _warn_if_long(attrs: dict[str, Any], model: Model, period: float) -> None:
    years = model.law.years
    if period > FAR * years:
        warn(
            attrs,
            "long-period",
            f"A return period of {period:,.0f} {model.unit} lies far beyond the record, which "
            f"holds {years:.3g}. The result rests on the fitted tails more than on observations.",
        )


def _prepare(
    events: np.ndarray, lifting: Lifting, margins: Layers, when: np.ndarray | None
) -> np.ndarray:
    return lifting.prepare(events, margins.wet(when))


def _lift(
    events: np.ndarray,
    levels: np.ndarray,
    lifting: Lifting,
    risk: Risk,
    margins: Layers,
    when: np.ndarray | None,
    covariate: float | None,
) -> np.ndarray:
    aim = aiming(risk, margins, when, covariate)
    uniform = np.array([lifting.lift(event, aim(i, levels[i])) for i, event in enumerate(events)])
    return np.array([margins.in_units(uniform, when, covariate), uniform])
