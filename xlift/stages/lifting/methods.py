"""The ways to lift. Each is a tail for the risk's distribution, and a lifting of fields."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from xlift.core.lifting.interface import Lifting
from xlift.core.lifting.pareto import ParetoLifting
from xlift.core.risk.distribution import GaussianTail, ParetoTail, RiskDistribution
from xlift.data.record import Record
from xlift.settings.table import TargetOptions
from xlift.stages.lifting import fitting
from xlift.stages.risk.fitted import RiskModel

FitVariable = Callable[[Record], xr.Dataset]


class ParetoMethod:
    """The paper's method. Its lifting has no parameter to fit."""

    distribution: type[RiskDistribution] = ParetoTail

    def days(self, risk_model: RiskModel) -> np.ndarray:
        """Where the fields start that the fits read, so that one pass can fetch them."""
        return np.empty(0, int)

    def fits(self, risk_model: RiskModel) -> list[FitVariable]:
        """For each variable, a function that fits the lifting's parameters on the record."""
        return []

    def lifting(
        self, fitted: list[xr.Dataset], risk_model: RiskModel, settings: TargetOptions
    ) -> Lifting:
        """The lifting, from what those functions gave, now or in an earlier run."""
        bulk = settings.bulk_probability or risk_model.margins.tail_probability
        return ParetoLifting(risk_model.functional, -bulk)


class ConditionalMethod:
    """The default. Its methods are those of `ParetoMethod`."""

    distribution: type[RiskDistribution] = GaussianTail

    def days(self, risk_model: RiskModel) -> np.ndarray:
        return fitting.Sample.of(risk_model).starts

    def fits(self, risk_model: RiskModel) -> list[FitVariable]:
        return [
            partial(fitting.fit_conditional, risk_model=risk_model, variable=variable)
            for variable in range(len(risk_model.all_margins.each))
        ]

    def lifting(
        self, fitted: list[xr.Dataset], risk_model: RiskModel, settings: TargetOptions
    ) -> Lifting:
        return fitting.conditional_lifting(fitted, risk_model)


METHODS: dict[str, ConditionalMethod | ParetoMethod] = {
    "conditional": ConditionalMethod(),
    "pareto": ParetoMethod(),
}
