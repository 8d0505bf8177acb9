"""The extremal coefficient θ, with its interval."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
import xarray as xr

from xlift.core.risk.distribution import Counting
from xlift.core.risk.functional import RiskFunctional
from xlift.data.record import Record
from xlift.settings.table import IntervalOptions
from xlift.stages.periods.bootstrap import Refit, with_intervals
from xlift.stages.risk.diagnostics import theta
from xlift.stages.risk.fitted import RiskModel

THETA = "extremal_coefficient"
THETA_ATTRS = {"long_name": "extremal coefficient", "units": "1"}


def extremal_coefficient(
    read: Callable[[], Record], risk_model: RiskModel, settings: IntervalOptions
) -> xr.Dataset:
    attrs, counting = risk_model.attrs(), risk_model.distribution.counting
    result = xr.Dataset({THETA: ((), attrs[THETA], THETA_ATTRS)}, attrs=attrs)
    statistic = partial(refitted_thetas, risk_model.functional, counting, [counting.probability])
    return with_intervals(result, THETA, statistic, read, risk_model.margins, settings)


def refitted_thetas(
    functional: RiskFunctional, counting: Counting, probabilities: Iterable[float], refit: Refit
) -> np.ndarray:
    """θ in one resampling, from each of some shares of its days."""
    functional = functional.refitted(refit.margins)
    drawn = refit.drawn(refit.risks(functional, counting.duration), counting.duration)
    return np.array([theta(*drawn, counting, share) for share in probabilities])
