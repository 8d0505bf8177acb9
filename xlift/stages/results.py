"""The form that events and scenarios share: fields along one dimension, perhaps by day."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xlift.errors import warn
from xlift.stages.margins import Margins
from xlift.stages.space import Array, Space

UNIFORM_ATTRS = {"long_name": "score on the uniform scale, F(x) - 1", "units": "1"}
UNHEARD_OF = 1e-12  # a daily chance that is less than once in the age of the Earth


def day_coordinate(duration: int) -> dict[str, xr.Variable]:
    """The dimension that episodes add."""
    if duration == 1:
        return {}
    return {
        "day": xr.Variable("day", np.arange(duration), {"long_name": "day of the episode, from 0"})
    }


def label(
    data: Array, space: Space, dim: str, inner: Mapping[str, xr.Variable], attrs: Mapping[str, Any]
) -> xr.DataArray:
    """(field, day, cell) in the user's layout. Without `inner` labels, the days are dropped."""
    if not inner:
        return space.restore(data[:, 0], dim, attrs=attrs)
    [middle] = next(iter(inner.values())).dims
    return space.restore(data, dim, str(middle), attrs=attrs).assign_coords(inner)


def unlabel(fields: xr.DataArray, space: Space, dim: str) -> Array:
    """The reverse: (field, day, cell)."""
    if "day" in fields.dims and "day" not in (*space.dims, dim):
        return space.flatten(fields, dim, "day").transpose(1, 2, 0)
    return space.flatten(fields, dim).T[:, None]


def in_units(
    uniform: np.ndarray, margins: Margins, when: np.ndarray | None, climate: float | None
) -> np.ndarray:
    """Transform (field, day, cell) back; `when` is for each day, or each field and day."""
    when = None if when is None else np.broadcast_to(when, uniform.shape[:2]).ravel()
    flat = uniform.reshape(-1, uniform.shape[-1]).T
    return np.asarray(margins.from_uniform(flat, when, climate)).T.reshape(uniform.shape)


def warn_if_far_beyond(
    attrs: dict[str, Any], fields: xr.DataArray, margins: Margins, kind: str
) -> None:
    """Warn of values that pass the record by half its own distance from the threshold."""
    sign = 1 if margins.tail == "upper" else -1
    fitted = margins.to_dataset()[["most_extreme", "threshold"]].compute() * sign
    record, reached = float(fitted["most_extreme"].max()), float((sign * fields).max())
    if reached - record > (record - float(fitted["threshold"].median())) / 2:
        units = fields.attrs.get("units", "")
        warn(
            attrs,
            f"A {kind} value reaches {sign * reached:.4g} {units}, far beyond the most extreme one "
            f"observed, {sign * record:.4g} {units}. If that is not possible, give a "
            "physical_limit or tighter shape_bounds.",
        )


def warn_if_unheard_of(attrs: dict[str, Any], uniform: Array) -> None:
    if count := int((uniform > -UNHEARD_OF).sum()):
        warn(
            attrs,
            f"The margins give {count:,} values a daily chance under {UNHEARD_OF:g}. Check that "
            "they are in the units that the margins were fitted in, and are no errors.",
        )
