"""The options of Direct Sampling, apart from the sampler so that reading them loads no compiler."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Sampling:
    """How Direct Sampling searches. The settings of the same names describe each field."""

    n_neighbours: int = 20
    coordinate_weight: float = 0.1
    distance_threshold: float | None = None
    scan_budget: float | None = None
    search: Literal["guided", "plain"] = "guided"

    @property
    def limits(self) -> tuple[float, float]:
        """The distance threshold and the scan budget: as given, or else the search's own."""
        threshold, budget = (0.02, 0.25) if self.search == "plain" else (0.0, 32.0)
        return (
            threshold if self.distance_threshold is None else self.distance_threshold,
            budget if self.scan_budget is None else self.scan_budget,
        )
