"""Marginal models of a record: fitting them, storing them, and standardizing with them."""

from xlift.stages.margins.fitted import Margins
from xlift.stages.margins.fitting import fit

__all__ = ["Margins", "fit"]
