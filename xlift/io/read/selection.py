"""The input settings, applied: months, years, a box, missing values, units and projection."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xlift.data.cf import axes, units
from xlift.data.geometry.space import Space
from xlift.data.time import dates
from xlift.errors import XliftError, note
from xlift.io import projection
from xlift.settings.reading import InputOptions


def in_season(seconds: np.ndarray, calendar: str | None, settings: InputOptions) -> np.ndarray:
    """Which times fall in the chosen months and years."""
    keep = np.ones(seconds.size, bool)
    if seconds.size and (settings.months or settings.years):
        if calendar is None:
            raise XliftError(
                "months and years need dates, and these data have none. Leave both settings out."
            )
        time = xr.DataArray(dates.from_seconds(seconds, calendar)).dt
        for found, wanted in (time.month, settings.months), (time.year, settings.years):
            if wanted:
                keep &= np.isin(found.values, wanted)
    return keep


def chosen_steps(seconds: np.ndarray, calendar: str | None, settings: InputOptions) -> np.ndarray:
    """The same, for a whole record, of which something must remain."""
    if not seconds.size:
        raise XliftError("There are no time steps. Download or write the data again.")
    keep = in_season(seconds, calendar, settings)
    if not keep.any():
        raise nothing_in_season(seconds.min(), seconds.max(), calendar)
    return keep


def nothing_in_season(first: int, last: int, calendar: str | None) -> XliftError:
    return XliftError(
        f"The selection is empty: the data run from {dates.spelled(first, calendar)} to "
        f"{dates.spelled(last, calendar)}, with no day in those months and years. Choose others."
    )


def in_box(space: Space, box: tuple[float, ...]) -> xr.Variable:
    """Which cells lie in a box, of which there must be some."""
    inside = space.inside(box)
    if not inside.any():
        known = dict(zip(("longitude", "latitude"), space.degrees or (), strict=False))
        projected = (
            space.plane if space.plane and space.plane[0] != space.roles.get("longitude") else ()
        )
        known |= {name: space.per_cell(name) for name in projected}
        spans = [f"{name} {np.nanmin(v):g} to {np.nanmax(v):g}" for name, v in known.items()]
        raise XliftError(
            f"The selection is empty: no cell lies in the box {','.join(map('{:g}'.format, box))}. "
            f"The data span {', '.join(spans)}. Give west, south, east, north within that."
        )
    return xr.Variable(space.dims, inside.reshape(space.shape))


def touched(inside: xr.Variable) -> dict[Hashable, np.ndarray]:
    """Along each dimension, the indices that have a cell inside."""
    return {
        dim: np.flatnonzero(inside.any([d for d in inside.dims if d != dim]).values)
        for dim in inside.dims
    }


def window(space: Space, settings: InputOptions) -> dict[Hashable, slice]:
    """The part of each dimension that has to be read."""
    if not settings.bbox:
        return {dim: slice(0, size) for dim, size in zip(space.dims, space.shape, strict=True)}
    picks = touched(in_box(space, settings.bbox))
    return {dim: slice(int(index[0]), int(index[-1]) + 1) for dim, index in picks.items()}


def cropped(dataset: xr.Dataset, space: Space, box: tuple[float, ...]) -> xr.Dataset:
    """The rows and columns that a box touches. Their cells outside it, if any, are missing."""
    inside = in_box(space, box)
    picks = touched(inside)
    longitude = space.roles.get("longitude")
    if longitude in picks and (np.diff(picks[longitude]) > 1).any():
        # The box straddles the grid's seam, so its two halves are put side by side.
        given = dataset[longitude].variable
        turned = given.values - 360 * np.floor((given.values - box[0] + 1e-5) / 360)
        index = picks[longitude]
        picks[longitude] = index[np.unique(turned[index], return_index=True)[1]]
        dataset = dataset.assign_coords({longitude: (longitude, turned, given.attrs)})
    picks = {d: i for d, i in picks.items() if not np.array_equal(i, range(inside.sizes[d]))}
    dataset = dataset.isel(picks)
    inside = inside.isel(picks)
    if inside.values.all():
        return dataset
    masked = {
        name: array.where(inside).assign_attrs(array.attrs)
        for name, array in dataset.data_vars.items()
        if set(inside.dims) <= set(array.dims) and array.dtype.kind != "b"
    }
    return dataset.assign(masked)


def blanked(values: np.ndarray, missing: tuple[float, ...]) -> np.ndarray:
    """NaN in place of some values, to the six digits that messages show."""
    for value in missing:
        close = np.isclose(values, value, rtol=1e-5 if abs(value) > 1e9 else 2e-7, atol=0)
        values = np.where(close, np.nan, values)
    return values


def declared(array: xr.DataArray, settings: InputOptions) -> xr.DataArray:
    """A variable with the missing values and the units that its file left unsaid."""
    array = array.copy(deep=False)
    if missing := settings.of_variable("missing_value", array.name):
        values = array.data.astype(np.result_type(array.dtype, np.float32))
        array.data = values.map_blocks(blanked, missing, meta=values._meta)
    is_companion = array.name in settings.variables[1:]
    if unit := settings.of_variable("units", array.name, unnamed=not is_companion):
        stated = str(array.attrs.get("units", "")).lower() not in ("", "unknown", "none", "-")
        if stated and not units.same(array.attrs, {"units": unit}):
            raise XliftError(
                f"{array.name} is in {array.attrs['units']}, and units says {unit}. "
                "xlift converts nothing: leave units out, or convert the data first."
            )
        array.attrs["units"] = unit
    return array


def with_crs(dataset: xr.Dataset, crs: str) -> xr.Dataset:
    """The same, with this reference system in place of any that the data state."""
    x = next(filter(None, (axes.find(array, "x") for array in dataset.data_vars.values())), None)
    mapping = projection.mapping(projection.parse(crs), dataset[x].attrs if x else None)
    stated = {axes.grid_mapping(array) for array in dataset.data_vars.values()}
    dataset = dataset.drop_vars([*stated, "crs"], errors="ignore").copy()
    dataset.attrs.pop("crs", None)
    for array in dataset.data_vars.values():
        array.encoding.pop("grid_mapping", None)
        if array.attrs.pop("crs", None) or array.attrs.get("grid_mapping", "crs") != "crs":
            note(
                array.attrs,
                "crs-replaced",
                f"The reference system {crs} replaces the one that the data state.",
            )
        array.attrs["grid_mapping"] = "crs"
    return dataset.assign_coords(crs=mapping)
