"""The extremal coefficient θ, with its interval."""

from collections.abc import Iterable
from functools import partial

import numpy as np
import xarray as xr

from xlift.core.risk.distribution import Counting
from xlift.core.risk.functional import Risk
from xlift.data.record import Record
from xlift.settings.table import IntervalOptions
from xlift.stages.periods.bootstrap import Refit, with_intervals
from xlift.stages.risk.diagnostics import theta
from xlift.stages.risk.model import Model

THETA = "extremal_coefficient"
THETA_ATTRS = {"long_name": "extremal coefficient", "units": "1"}


def extremal_coefficient(record: Record, model: Model, settings: IntervalOptions) -> xr.Dataset:
    attrs, counting = model.attrs(), model.law.counting
    result = xr.Dataset({THETA: ((), attrs[THETA], THETA_ATTRS)}, attrs=attrs)
    statistic = partial(refitted_thetas, model.risk, counting, [counting.probability])
    return with_intervals(result, THETA, statistic, record, model.margins, settings)


def refitted_thetas(
    risk: Risk, counting: Counting, probabilities: Iterable[float], refit: Refit
) -> np.ndarray:
    """θ in one resampling, from each of some shares of its days."""
    risk = risk.refitted(refit.margins)
    drawn = refit.drawn(refit.risks(risk, counting.duration), counting.duration)
    return np.array([theta(*drawn, counting, share) for share in probabilities])
