"""Means over regions, of a record, of scenarios or of synthetic years.

With w the area of cell c inside region r, and sums over the cells that have a value that day,

    mean(r) = Σ w(r, c) · x(c) / Σ w(r, c)

Both sums are taken chunk by chunk, in double precision. So no task holds more than one chunk of
the fields, and chunks that no region touches are never computed.
"""

import itertools
from collections.abc import Hashable
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy import sparse

from xlift.data.cf import axes
from xlift.data.dask import graphs
from xlift.data.geometry.coverage import MAX_OFF_DATA
from xlift.data.geometry.space import RESULT_DIMS, Array, Space, without_references
from xlift.errors import XliftError, remarks, warn
from xlift.settings import check, checks
from xlift.stages.years import regions, thresholds

REGION = "region"
COVERAGE_ATTRS = {"long_name": "share of the region's cells, by area, with data", "units": "1"}


def area_mean(
    data: xr.Dataset,
    variable: Hashable | None = None,
    *,
    region: Any,
    names: str | None = None,
    min_coverage: float = 0.8,
) -> xr.Dataset:
    """The data with `region` in place of their cells. A result keeps its labels and companions."""
    min_coverage = check("min_coverage", checks.number("[0, 1]"), min_coverage)
    arrays = with_companions(data, variable)
    given = regions.opened(region, data)
    cell_dims = _cell_dimensions(arrays[0], given)
    others = [dim for dim in arrays[0].dims if dim not in cell_dims]
    if REGION in others:
        raise XliftError(f"The data have a dimension {REGION} already. Rename it.")
    space = Space.of(arrays[0], others)

    is_result = data.attrs.get("variable") in data.data_vars
    labels = data if is_result else arrays[0].coords.to_dataset()
    result = labels.drop_dims(space.dims, errors="ignore").drop_encoding()
    result = result.drop_vars([REGION, space.attrs.get("grid_mapping", REGION)], errors="ignore")
    attrs = {key: value for key, value in data.attrs.items() if key != "crs"}
    attrs |= remarks([data.attrs, arrays[0].attrs])
    if is_result and arrays[0].name != attrs["variable"]:
        attrs["variable"] = arrays[0].name
        attrs.pop("companions", None)
        attrs.pop("tail", None)
    found = regions.regions_on(space, given, names, attrs)
    result = result.assign_coords({REGION: found.names})

    # A result lacks the same cells in every field, and its years must not depend on each other.
    time = None if is_result else axes.time_dimension(arrays[0])
    for array in reversed(arrays):
        mean, coverage = _weighted_mean(array, space, found.weights)
        if time in mean.dims:
            mean = mean.where(coverage >= min_coverage * coverage.max(time) * (1 - 1e-9))
        about = {k: v for k, v in without_references(array.attrs).items() if k[:6] != "xlift_"}
        about["cell_methods"] = f"{about.get('cell_methods', '')} area: mean".strip()
        precision = np.result_type(array.dtype, np.float32)
        result[array.name] = mean.dims, mean.data.astype(precision), about

    if thresholds.NAME in data:  # which is NaN in the cells that synthetic years lack
        held = found.weights @ space.flatten(data[thresholds.NAME].notnull().compute())
        _warn_of_empty_cells(attrs, found.names, held / found.weights.sum(axis=1))
    else:
        if "coverage" not in result.variables:
            result["coverage"] = coverage.dims, coverage.data.astype(np.float32), COVERAGE_ATTRS
        if not coverage.chunks and coverage.size:
            _warn_of_empty_cells(attrs, found.names, coverage.max(coverage.dims[:-1]).values)
    fields = [array.name for array in arrays]
    result = result[[*fields, *(name for name in result.variables if name not in fields)]]
    result.attrs = attrs
    return result


def with_companions(data: xr.Dataset, variable: Hashable | None) -> list[xr.DataArray]:
    """One variable; and where that is the main one of a result, its companions after it."""
    main = data.attrs.get("variable")
    if main in data.data_vars and variable is None:
        variable = main
    first = axes.pick_variable(data, variable)
    companions = str(data.attrs.get("companions", "")).split(",") if first.name == main else []
    return [first, *(axes.pick_variable(data, name) for name in companions if name in data)]


def _cell_dimensions(array: xr.DataArray, given: regions.Given) -> set[Hashable]:
    """Those along which the positions vary, or the mask does."""
    positions = axes.find_each(array, ("x", "y", "longitude", "latitude")).values()
    dims = {dim for name in positions if name for dim in array[name].dims}
    if isinstance(given, xr.DataArray):
        dims |= set(given.dims) & set(array.dims)
    dims -= {axes.time_dimension(array), *RESULT_DIMS}
    if not dims:
        raise XliftError(
            f"{array.name} has no cells to average: none of its dimensions "
            f"({', '.join(map(str, array.dims))}) has x and y, or lon and lat. Add those, or give "
            "the region as a mask along the cells."
        )
    return dims


def _weighted_mean(
    array: xr.DataArray, space: Space, weights: sparse.csc_array
) -> tuple[xr.Variable, xr.Variable]:
    """The mean, and the share of the weight that has data. Each is (..., region)."""
    fields = array.variable.transpose(..., *space.dims)
    n_axes = len(space.dims)
    if fields.chunks:
        sums = _sums_by_chunk(fields.data, space, weights)
    else:
        sums = _sums(fields.values, weights, n_axes)
    dims = *fields.dims[:-n_axes], REGION
    total = xr.Variable(dims, sums[..., 0, :])
    weight = xr.Variable(dims, sums[..., 1, :])
    return total / weight.where(weight > 0), weight / xr.Variable(REGION, weights.sum(axis=1))


def _sums_by_chunk(fields: da.Array, space: Space, weights: sparse.csc_array) -> Array:
    n_axes = len(space.dims)
    indices = [f"axis {axis}" for axis in range(fields.ndim)]
    outer = indices[:-n_axes]
    cell_chunks = fields.chunks[-n_axes:]
    cells = np.arange(space.size).reshape(space.shape)
    blocks = itertools.product(*(range(len(sizes)) for sizes in cell_chunks))
    parts = []
    for block, slices in zip(blocks, da.core.slices_from_chunks(cell_chunks), strict=True):
        own = weights[:, cells[slices].ravel()]
        if own.nnz:
            part = da.blockwise(
                _sums, [*outer, "sum", REGION],
                fields.blocks[(slice(None),) * len(outer) + block], indices,
                graphs.share(own), None, n_axes, None,
                new_axes={"sum": 2, REGION: weights.shape[0]}, concatenate=True,
                meta=np.empty((0,) * (len(outer) + 2)), token="area-sums",
            )  # fmt: skip
            parts.append(part)
    return da.stack(parts).sum(axis=0)


def _sums(fields: np.ndarray, weights: sparse.csc_array, n_axes: int) -> np.ndarray:
    """Σ w · x and Σ w over the cells with data, as (..., 2, region)."""
    used = np.flatnonzero(np.diff(weights.indptr))
    weights = weights[:, used]
    flat = fields.reshape(-1, np.prod(fields.shape[-n_axes:]))
    sums = np.empty((len(flat), 2, weights.shape[0]))
    step = max(2**18 // used.size, 1)  # fields at a time, whose copies stay in the cache
    for start in range(0, len(flat), step):
        values = flat[start : start + step].T[used].astype(float)
        absent = np.isnan(values)
        values[absent] = 0
        sums[start : start + step, 0] = (weights @ values).T
        sums[start : start + step, 1] = (weights @ ~absent).T
    return sums.reshape(*fields.shape[:-n_axes], *sums.shape[1:])


def _warn_of_empty_cells(attrs: dict[str, Any], names: list[Any], coverage: np.ndarray) -> None:
    if (lacking := np.flatnonzero(coverage < 1 - MAX_OFF_DATA)).size:
        worst = coverage.argmin()
        others = f" So does over {MAX_OFF_DATA:.0%} of {lacking.size - 1:,} more."
        warn(
            attrs,
            "region-off-data",
            f"{1 - coverage[worst]:.0%} of region {names[worst]!r} lies in cells without data."
            f"{others if lacking.size > 1 else ''} A mean is that of the rest alone, or NaN if "
            "nothing is left. Check the regions, or give data that cover them.",
        )
