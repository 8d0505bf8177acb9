"""The form that events and scenarios share: fields along one dimension, perhaps by day."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xlift.data.cf import axes
from xlift.data.geometry.space import Array, Space
from xlift.data.members import recognition
from xlift.data.time import climate

UNIFORM_ATTRS = {"long_name": "score on the uniform scale, F(x) - 1", "units": "1"}
RISK_ATTRS = {"long_name": "risk on the uniform scale", "units": "1"}


def period_attrs(unit: str) -> dict[str, str]:
    return {"long_name": "return period", "units": unit}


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
    sizes = {str(labels.dims[0]): labels.size for labels in inner.values()}
    data = data.reshape(len(data), *sizes.values(), space.size)
    return space.restore(data, dim, *sizes, attrs=attrs).assign_coords(inner)


def unlabel(fields: xr.DataArray, space: Space, dim: str) -> Array:
    """The reverse: (field, day, cell)."""
    if "day" in fields.dims and "day" not in (*space.dims, dim):
        return space.flatten(fields, dim, "day").transpose(1, 2, 0)
    return space.flatten(fields, dim).T[:, None]


def observed_on(events: xr.Dataset) -> xr.DataArray | None:
    """The coordinate that says which day of the record, or which replicate, each event is."""
    member = getattr(recognition.labels_in(events), "name", None)
    own = "event", climate.DATE, climate.COVARIATE, member
    along = [c for name, c in events.coords.items() if c.dims == ("event",) and name not in own]
    return max(along, key=axes.is_dated, default=None)
