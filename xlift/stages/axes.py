"""Recognises coordinates, from CF attributes first and from their usual names second."""

from collections.abc import Hashable

import cf_xarray  # noqa: F401  (registers `.cf`)
import numpy as np
import xarray as xr

from xlift.errors import XliftError

# For each role: its CF keys, then the names that it usually has, in lower case.
ROLES = {
    "time": (("T", "time"), ("time", "valid_time", "day", "days", "date", "dates", "t", "times")),
    "x": (
        ("X", "projection_x_coordinate", "grid_longitude"),
        (
            "x",
            "rlon",
            "lambx",
            "easting",
            "east",
            "xc",
            "x_l93",
            "west_east",
            "projection_x_coordinate",
        ),
    ),
    "y": (
        ("Y", "projection_y_coordinate", "grid_latitude"),
        (
            "y",
            "rlat",
            "lamby",
            "northing",
            "north",
            "yc",
            "y_l93",
            "south_north",
            "projection_y_coordinate",
        ),
    ),
    "longitude": (
        ("longitude",),
        ("lon", "longitude", "long", "nav_lon", "xlong", "lon_dg", "lons"),
    ),
    "latitude": (("latitude",), ("lat", "latitude", "nav_lat", "xlat", "lat_dg", "lats")),
}


def find(array: xr.DataArray, role: str) -> str | None:
    """The name of the coordinate, or bare dimension, that plays a role of `ROLES`."""
    keys, usual = ROLES[role]
    known = array.cf.axes | array.cf.coordinates | array.cf.standard_names
    names = [name for key in keys for name in known.get(key, ())]
    names += [n for word in usual for n in (*array.coords, *array.dims) if str(n).lower() == word]
    return next((str(name) for name in names if array[name].ndim), None)


def is_dated(coordinate: xr.DataArray | xr.Variable) -> bool:
    """Whether a coordinate holds dates, of NumPy or of any CF calendar."""
    if coordinate.dtype.kind == "O":
        return coordinate.size > 0 and hasattr(coordinate.values.flat[0], "calendar")
    return coordinate.dtype.kind == "M"


def time_coordinate(array: xr.DataArray) -> str | None:
    """The name of the 1-D coordinate that dates or numbers the days."""
    dated = [str(name) for name, c in array.coords.items() if c.ndim == 1 and is_dated(c)]
    usual = find(array, "time")
    if usual in dated or not dated:
        return usual if usual and array[usual].ndim == 1 else None
    return max(dated, key=lambda name: (name in array.dims, array[name].size))


def time_dimension(array: xr.DataArray) -> str | None:
    name = time_coordinate(array)
    return str(array[name].dims[0]) if name else None


def pick_variable(
    dataset: xr.Dataset, name: Hashable | None, along: str | None = None
) -> xr.DataArray:
    """One variable, with the positions and the grid mapping that its Dataset holds for it."""
    if name is None:
        name = _only_candidate(dataset, along)
    if name not in dataset.data_vars:
        raise XliftError(
            f"There is no variable {name!r}. Choose one of: {', '.join(map(str, dataset.data_vars))}."
        )
    array = dataset[name]
    mapping = str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or "")
    positions = {word for role, (_, usual) in ROLES.items() if role != "time" for word in usual}
    companions = {
        other: variable.variable
        for other, variable in dataset.data_vars.items()
        if other != name
        and set(variable.dims) < set(array.dims)
        and (
            other in mapping.replace(":", " ").split()
            or str(other).lower() in positions
            or variable.attrs.get("standard_name") in ("longitude", "latitude")
            or "cf_role" in variable.attrs
        )
    }
    array = array.assign_coords(companions)
    if "crs" in dataset.attrs and not mapping:
        array = array.assign_attrs({"crs": dataset.attrs["crs"]} | array.attrs)
    return array


def _only_candidate(dataset: xr.Dataset, along: str | None) -> Hashable:
    bounds = {v.attrs.get("bounds") or v.encoding.get("bounds") for v in dataset.variables.values()}
    fields = {
        name: variable
        for name, variable in dataset.data_vars.items()
        if variable.ndim
        and np.issubdtype(variable.dtype, np.number)
        and name not in bounds
        and not str(name).endswith(("_bnds", "_bounds", "_vertices"))
    }
    records = [n for n, v in fields.items() if (along or time_dimension(v)) in v.dims] or list(
        fields
    )
    widest = max((fields[name].ndim for name in records), default=0)
    candidates = [name for name in records if fields[name].ndim == widest]
    if len(candidates) != 1:
        listed = ", ".join(map(str, candidates or dataset.data_vars)) or "none"
        raise XliftError(f"Name the variable to use. The data hold: {listed}.")
    return candidates[0]
