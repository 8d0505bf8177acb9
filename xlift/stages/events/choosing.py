"""Which days of a record are its events."""

import numpy as np

from xlift.core.risk.declustering import decluster
from xlift.errors import XliftError, significant
from xlift.settings.table import EventOptions
from xlift.stages.risk.fitted import RiskModel


def ranked_events(risk_model: RiskModel, separation: int) -> np.ndarray:
    """The positions in the record at which separate events start, most extreme first."""
    return decluster(*risk_model.days, risk_model.duration - 1 + separation)


def choose_events(risk_model: RiskModel, settings: EventOptions) -> np.ndarray:
    """The first of those: so many, or all that are rare enough."""
    starts = ranked_events(risk_model, settings.separation)
    if settings.min_return_period is None:
        if starts.size < settings.n_events:
            raise XliftError(
                f"n_events is {settings.n_events:,}, but the record holds only {starts.size:,} "
                f"with enough data and a separation of {settings.separation}. Ask for fewer."
            )
        return starts[: settings.n_events]
    periods = risk_model.distribution.period(risk_model.days[0][starts])
    if periods[0] <= settings.min_return_period:
        raise XliftError(
            f"No event has a return period above {settings.min_return_period:g} "
            f"{risk_model.unit}; the longest is {significant(periods[0])}. Lower "
            "min_return_period, or give n_events instead."
        )
    return starts[periods > settings.min_return_period]
