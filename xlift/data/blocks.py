"""Cuts one large field into replicates, for data without time."""

import numpy as np
import xarray as xr

from xlift.data.geometry.space import Space, without_references
from xlift.errors import XliftError, note


def cut_into_blocks(field: xr.DataArray, side: int) -> xr.DataArray:
    """Square blocks along a new dimension `block`, with coordinates from each block's corner."""
    field = field.squeeze(drop=True)
    if field.ndim != 2 or min(field.shape) < side:
        raise XliftError(
            f"blocks={side} needs one two-dimensional field at least {side} cells a side; "
            f"this one has {Space.of(field)}."
        )
    counts = [size // side for size in field.shape]
    data = field.data[: counts[0] * side, : counts[1] * side]
    data = (
        data.reshape(counts[0], side, counts[1], side).transpose(0, 2, 1, 3).reshape(-1, side, side)
    )
    coords = {dim: (field[dim][:side] - field[dim][0]).values for dim in field.dims}
    attrs = without_references(field.attrs)
    if left := field.size - data.size:
        note(
            attrs,
            "cells-outside-blocks",
            f"{left:,} cells at the field's far edges fill no block, and are left out.",
        )
    coords["block"] = np.arange(len(data))
    return xr.DataArray(data, coords, ("block", *field.dims), field.name, attrs)
