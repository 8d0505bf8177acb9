"""The named risk functionals. The settings read this table, so it imports nothing heavy."""

from collections.abc import Callable
from typing import Any, NamedTuple


class NamedFunctional(NamedTuple):
    # A quantile of the cells, or a function of the values present, their weights, and the number
    # of values that there would be without gaps. It must be homogeneous: r(a·x) = a·r(x).
    # It is given values on the Pareto scale, or for a physical risk in the data's own units.
    summary: float | Callable[[Any, Any, int], float]
    words: str  # for the report: "the field as a whole is judged by ..."
    # Whether a random sample of the cells has about the same risk as all of them.
    allows_subsampling: bool = True


def _mean(values: Any, weights: Any, _: int) -> float:
    return (values * weights).sum() / weights.sum()


RISKS = {
    "median": NamedFunctional(0.5, "the median: half of the values must be rare at once"),
    "mean": NamedFunctional(
        _mean, "the mean of the values, in which a few extreme ones weigh heavily"
    ),
    # Absent cells count as the mean of the others, so that a gap does not lower the sum.
    "sum": NamedFunctional(
        lambda values, weights, size: _mean(values, weights, size) * size,
        "the sum over all cells, in which a few extreme ones weigh heavily",
    ),
    # Of values, the mean times the days: a basin's depth of rain. Of scores, it ranks as the mean.
    "total": NamedFunctional(_mean, "the mean over the cells, added up over the days"),
    "min": NamedFunctional(
        0.0, "its least extreme value: all cells must be extreme at once", False
    ),
    "max": NamedFunctional(1.0, "its most extreme value: one cell is enough", False),
    "site": NamedFunctional(0.5, "one site alone"),
}
