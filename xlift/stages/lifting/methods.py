"""The ways to lift: each is a law of the risk, and a map that moves fields along it."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xlift.core.lifting import Lifting
from xlift.core.lifting.pareto import ParetoLifting
from xlift.core.risk.distribution import Law, NormalLaw, ParetoLaw
from xlift.data.record import Record
from xlift.settings.table import TargetOptions
from xlift.stages.lifting import fitting
from xlift.stages.risk.model import Model

# Calls a function on the record, and keeps what it learns of a variable; a store may have that.
Keep = Callable[[int, Callable[[Record], xr.Dataset]], xr.Dataset]


class Method(NamedTuple):
    law: type[Law]
    lifting: Callable[[Model, TargetOptions, Keep], Lifting]
    # Where the fields start that it learns from, so that they can be read with the events.
    days: Callable[[Model], np.ndarray] = lambda _: np.empty(0, int)


def _conditional(model: Model, _: TargetOptions, keep: Keep) -> Lifting:
    learnt = [
        keep(variable, partial(fitting.learn, model=model, variable=variable))
        for variable in range(len(model.layers.each))
    ]
    return fitting.conditional_lifting(learnt, model)


def _pareto(model: Model, settings: TargetOptions, _: Keep) -> Lifting:
    return ParetoLifting(model.risk, -(settings.bulk_probability or model.margins.tail_probability))


METHODS = {
    "conditional": Method(NormalLaw, _conditional, fitting.days_to_learn_from),
    "pareto": Method(ParetoLaw, _pareto),
}
