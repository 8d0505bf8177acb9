"""Pictures of xlift's results, known to users as `xlift.plot`.

Each function takes Datasets from `.extremes`, or groups of `open_store`, and returns a matplotlib
Figure that shows itself in a notebook and is saved with `savefig`. None touches pyplot.
"""

from xlift.report.curves import exceedance_curve
from xlift.report.days import risk
from xlift.report.fields import ensemble, episodes, fields
from xlift.report.tails import cell_fit, margins, return_levels
from xlift.report.validation import (
    annual_maxima,
    extremal_coefficient,
    holdout,
    risk_levels,
    variograms,
)

__all__ = [
    "annual_maxima",
    "cell_fit",
    "ensemble",
    "episodes",
    "exceedance_curve",
    "extremal_coefficient",
    "fields",
    "holdout",
    "margins",
    "return_levels",
    "risk",
    "risk_levels",
    "variograms",
]
