"""The stored form of margins: each variable's type, extra dimension and meaning."""

import math
import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from xlift.core.margins.arrays import BULK_KNOTS, TAIL_KNOTS, Status
from xlift.core.margins.nonstationary import COEFFICIENTS
from xlift.core.margins.predictive import UNCERTAINTY
from xlift.core.margins.transform import TAIL
from xlift.core.margins.two_tailed import COMMON, at_other_end

FORMAT = 1
FORMAT_OF_BOTH_TAILS = 2  # so that a release that knows one tail refuses them


class Stored(NamedTuple):
    long_name: str
    in_units: bool = False  # of the variable; the others are pure numbers
    dtype: type = np.float64
    dim: str | None = None


# fmt: off
VARIABLES = {
    "threshold": Stored("value at which the tail starts", True),
    "scale": Stored("scale of the Pareto tail", True),
    "shape": Stored("shape of the Pareto tail; negative if it is bounded"),
    "scale_sd": Stored("posterior standard deviation of log scale, for a given shape"),
    "shape_sd": Stored("posterior standard deviation of the shape"),
    "scale_per_shape": Stored("posterior slope of log scale on the shape"),
    "bandwidth": Stored("bandwidth of the kernel estimate", True),
    "status": Stored("outcome of the fit", dtype=np.int8),
    "most_extreme": Stored("most extreme value observed", True),
    "n_days": Stored("number of values observed", dtype=np.int32),
    "tail_probability": Stored("probability of passing the threshold"),
    "wet_probability": Stored("probability of a day that is not dry"),
    "dry_threshold": Stored("highest value of a dry day; -inf if there are none", True),
    "lowest": Stored("lowest value that can come back; -inf if there is none", True),
    "season_share": Stored("share of the variance left between months", dtype=np.float32),
    "trend_size": Stored("trend left over the record, in standard deviations", dtype=np.float32),
    "bulk_knot": Stored("bandwidths beyond the threshold", dim="bulk_point"),
    "bulk_level": Stored("share of the bulk up to the knot", False, np.float32, "bulk_point"),
    "bulk_slope": Stored("derivative of bulk_level", False, np.float32, "bulk_point"),
    "tail_knot": Stored("log(1 + excess / scale)", dim="tail_point"),
    "tail_level": Stored("-log(share of the tail past the knot)", False, np.float32, "tail_point"),
    "tail_slope": Stored("derivative of tail_level", False, np.float32, "tail_point"),
    "centre": Stored("location in the record's average conditions", True),
    "location": Stored("coefficients of the location", True, dim="term"),
    "log_scale": Stored("coefficients of the logarithm of the relative scale", dim="term"),
    "wet_log_odds": Stored("coefficients of the log-odds of a wet day", dim="term"),
}
# fmt: on
ONE_TAIL = tuple(VARIABLES)
VARIABLES |= {
    at_other_end(name): stored._replace(long_name=f"at the opposite end: {stored.long_name}")
    for name, stored in VARIABLES.items()
    if name not in COMMON
}


def format_of(attrs: Mapping[str, Any]) -> int:
    return FORMAT_OF_BOTH_TAILS if attrs.get("both_tails") else FORMAT


def shapes(estimator: str, n_terms: int, both_tails: bool) -> dict[str, tuple[int, ...]]:
    """The variables that some margins have, each with its shape in one cell."""
    sizes = {"bulk_point": BULK_KNOTS, "tail_point": TAIL_KNOTS, "term": n_terms}
    absent = [] if estimator == "predictive" else [*TAIL, *UNCERTAINTY]
    absent += [] if n_terms > 1 else COEFFICIENTS
    one = {
        name: (sizes[dim],) if (dim := VARIABLES[name].dim) else ()
        for name in ONE_TAIL
        if name not in absent
    }
    return one | {at_other_end(name): shape for name, shape in one.items() if both_tails}


def attributes(name: str, variable: Mapping[str, Any]) -> dict[str, Any]:
    """The CF attributes of a stored variable."""
    attrs: dict[str, Any] = {"long_name": VARIABLES[name].long_name}
    if name in ("status", at_other_end("status")):
        attrs["flag_values"] = np.array(list(Status), VARIABLES[name].dtype)
        attrs["flag_meanings"] = " ".join(status.name.lower() for status in Status)
    elif not VARIABLES[name].in_units:
        attrs["units"] = "1"
    elif "units" in variable:
        attrs["units"] = variable["units"]
    return attrs


def plain(value: Any) -> Any:
    """An attribute as text, a number or a list of numbers, which NetCDF and Zarr both keep."""
    items = np.asarray(value, object)
    numeric = items.size and items.ndim < 2 and all(map(_is_number, items.flat))
    return np.asarray(value).tolist() if numeric else str(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
