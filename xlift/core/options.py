"""The options of Direct Sampling, apart from the sampler so that reading them loads no compiler."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Sampling:
    """How Direct Sampling searches. The settings of the same names describe each field."""

    n_neighbours: int = 20
    coordinate_weight: float = 0.1
    distance_threshold: float = 0.0
    scan_budget: float = 64
    search: Literal["guided", "plain"] = "guided"
