"""Algorithm 5, step 4: the observed events, lifted to a return period."""

import math
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from xlift.core.frequency import draw_period
from xlift.core.lifting import lift_to
from xlift.core.risk import Risk
from xlift.core.seeds import generator
from xlift.errors import warn
from xlift.settings import Settings
from xlift.stages import graphs, results
from xlift.stages.climate import Climate
from xlift.stages.feasible import require_target
from xlift.stages.margins import Margins
from xlift.stages.model import Model

FAR = 10  # times the record's length


def lift_events(events: xr.Dataset, model: Model, settings: Settings) -> xr.Dataset:
    """Each event at the return period asked, or at its own draw from the range asked."""
    assert settings.seed is not None
    target = require_target(settings)
    periods = np.array(
        [draw_period(*target, generator(settings.seed, "event", i)) for i in events["event"].values]
    )
    levels = model.frequency.level(periods)
    climate = Climate(settings.date, settings.climate, model.calendar)
    uniform = results.unlabel(events["uniform"], model.space, "event")
    leading = tuple(dim for dim in events["uniform"].dims if dim not in model.space.dims)
    when = climate.when_each(events["uniform"], leading)
    lazy = hasattr(uniform, "dask")
    both = graphs.call(
        _lift,
        uniform,
        levels,
        model.risk,
        bulk_of(model, settings),
        model.margins,
        when,
        climate.covariate,
        lazy=lazy,
    )
    if lazy:
        both = dask.array.from_delayed(both, (2, *uniform.shape), float).persist()

    days = results.day_coordinate(settings.duration)
    name, attrs = model.margins.variable, model.attrs(events) | target_attrs(settings)
    lifted = events.assign(
        {
            name: results.label(
                both[0], model.space, "event", days, events[name].attrs | climate.attrs
            ),
            "uniform": results.label(
                both[1], model.space, "event", days, results.UNIFORM_ATTRS | climate.attrs
            ),
            "risk": events["risk"].copy(data=levels),
            "return_period": events["return_period"].copy(data=periods),
            "observed_return_period": events["return_period"].assign_attrs(
                long_name="return period as observed"
            ),
        }
    )
    if target[0] < target[1]:
        attrs["seed"] = settings.seed
    warn_if_long(attrs, model, target[0] if math.isinf(target[1]) else target[1])
    model.margins.terms.warn_if_far(attrs, when, climate.covariate)
    results.warn_if_far_beyond(attrs, lifted[name], model.margins, "lifted")
    lifted.attrs = attrs
    return lifted


def bulk_of(model: Model, settings: Settings) -> float:
    """The paper's u_marg."""
    return -(settings.bulk_probability or model.margins.tail_probability)


def target_attrs(settings: Settings) -> dict[str, Any]:
    """The range asked. JSON has no infinity, so -1 stands for no upper end."""
    shortest, longest = require_target(settings)
    return {"return_period": [shortest, -1.0 if math.isinf(longest) else longest]}


def warn_if_long(attrs: dict[str, Any], model: Model, period: float) -> None:
    years = model.frequency.years
    if period > FAR * years:
        warn(
            attrs,
            f"A return period of {period:,.0f} {model.unit} lies far beyond the record, which "
            f"holds {years:.3g}. The result rests on the fitted tails more than on observations.",
        )


def _lift(
    events: np.ndarray,
    levels: np.ndarray,
    risk: Risk,
    bulk: float,
    margins: Margins,
    when: np.ndarray | None,
    covariate: float | None,
) -> np.ndarray:
    uniform = np.array([lift_to(e, v, risk, bulk)[0] for e, v in zip(events, levels, strict=True)])
    when = None if when is None else when.reshape(events.shape[:2])
    return np.array([results.in_units(uniform, margins, when, covariate), uniform])
