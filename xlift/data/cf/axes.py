"""Recognises coordinates, from CF attributes first and from their usual names second."""

import re
from collections.abc import Hashable, Iterable

import cf_xarray  # noqa: F401  (registers `.cf`)
import numpy as np
import xarray as xr

from xlift.data.cf import missing, names, positions
from xlift.data.time.dates import is_dated as is_dated
from xlift.data.time.dates import tells_time
from xlift.data.time.steps import by_bounds
from xlift.errors import XliftError, note


def _role(keys: str, usual: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return tuple(keys.split()), tuple(usual.split())


# For each role: its CF keys, then the names that it usually has, in lower case.
ROLES = {
    "time": _role("T time", "time valid_time day days date dates datetime t times time_counter"),
    "x": _role(
        "X projection_x_coordinate projection_x_angular_coordinate grid_longitude",
        "x rlon lambx easting east xc x_l93 west_east projection_x_coordinate",
    ),
    "y": _role(
        "Y projection_y_coordinate projection_y_angular_coordinate grid_latitude",
        "y rlat lamby northing north yc y_l93 south_north projection_y_coordinate",
    ),
    "longitude": _role("longitude", "lon longitude long lng nav_lon xlong lon_dg lons"),
    "latitude": _role("latitude", "lat latitude nav_lat xlat lat_dg lats"),
}
VERSIONS = "expver"  # ERA5's final values are 1, and its early ones 5
TEXT_ATTRIBUTES = (
    "units", "standard_name", "long_name", "axis", "positive", "cf_role", "calendar", "bounds",
    "coordinates", "grid_mapping", "cell_methods", "cell_measures", "ancillary_variables",
)  # fmt: skip
MERGED = (
    "ERA5's versions (expver) are merged: the final values, and the early ones where it has none."
)


def find(array: xr.DataArray, role: str) -> str | None:
    """The name of the coordinate, or bare dimension, that plays a role of `ROLES`."""
    return find_each(array, [role])[role]


def find_each(array: xr.DataArray, roles: Iterable[str]) -> dict[str, str | None]:
    """The same for several roles, at the cost of one: most of it is reading the attributes."""
    array = with_text_attributes(array)
    known = array.cf.axes | array.cf.coordinates | array.cf.standard_names
    return {role: _find(array, role, known) for role in roles}


def _find(array: xr.DataArray, role: str, known: dict[str, list[Hashable]]) -> str | None:
    def candidates(role: str) -> list[str]:
        keys, usual = ROLES[role]
        found = [name for key in keys for name in known.get(key, ())]
        own = (*array.coords, *array.dims)
        found += [name for word in usual for name in own if str(name).lower() == word]
        return [str(name) for name in found if name in own and array[name].ndim]

    found = candidates(role)
    if role in ("longitude", "latitude"):
        # A rotated grid's own axes sometimes claim the units of true degrees.
        found = [name for name in found if not _is_rotated(array[name])]
    elif role == "time":
        found.sort(key=lambda name: name not in array.coords)  # any labels before none
    elif role in ("x", "y") and len(set(found)) > 1:
        # Longitudes often carry axis="X" beside a projected x, which spans the lattice.
        degrees = candidates("longitude" if role == "x" else "latitude")
        projected = [n for n in found if n in array.coords and n not in degrees]
        found = projected + found
    return found[0] if found else None


def with_text_attributes(data: positions.Labelled) -> positions.Labelled:
    """With text in the attributes that CF defines as text, where a file has numbers or bytes."""

    def variables(labelled: positions.Labelled) -> list[xr.Variable]:
        if isinstance(labelled, xr.Dataset):
            return list(labelled.variables.values())
        return [labelled.variable, *labelled.coords.variables.values()]

    def others(variable: xr.Variable) -> list[str]:
        return [key for key in TEXT_ATTRIBUTES if not isinstance(variable.attrs.get(key, ""), str)]

    if not any(map(others, variables(data))):
        return data
    data = data.copy(deep=False)
    for variable in variables(data):
        for key in others(variable):
            words = np.ravel(variable.attrs[key]).tolist()
            variable.attrs[key] = " ".join(str(names.normal(word)) for word in words)
    return data


def time_coordinate(array: xr.DataArray) -> str | None:
    """The name of the 1-D coordinate that dates or numbers the days."""
    dated = [str(name) for name, c in array.coords.items() if c.ndim == 1 and tells_time(c)]
    usual = find(array, "time")
    if usual in dated or not dated:
        return usual if usual and array[usual].ndim == 1 else None
    return max(dated, key=lambda name: (name in array.dims, array[name].size))


def time_dimension(array: xr.DataArray) -> str | None:
    name = time_coordinate(array)
    return str(array[name].dims[0]) if name else None


def grid_mapping(array: xr.DataArray) -> str:
    """The name of the variable that describes an array's x and y; empty if there is none."""
    listed = _mappings(array)
    if not any(listed.values()):
        return next(iter(listed), "")
    x = find(array, "x") or find(array, "longitude")
    return next((name for name, own in listed.items() if x is None or x in own), "")


def _mappings(array: xr.DataArray | xr.Variable) -> dict[str, list[str]]:
    """Each grid mapping, with its coordinates if they are listed, as in 'a: lat lon b: x y'."""
    text = str(array.attrs.get("grid_mapping") or array.encoding.get("grid_mapping") or "").strip()
    first, *rest = re.split(r"([^\s:]+)\s*:", text)
    listed = {name: own.split() for name, own in zip(rest[::2], rest[1::2], strict=True)}
    return listed or ({first: []} if first else {})


def unpacked(array: xr.DataArray) -> xr.DataArray:
    """True values and NaN, however they are packed, declared missing or split into versions."""
    array = with_text_attributes(array)
    timed = array.dtype.kind in "iu" and time_coordinate(array) is not None
    plain = missing.cleaned(str(array.name), array.variable, timed=timed)
    if plain is not array.variable:
        kept = {key: array.encoding[key] for key in ["grid_mapping"] if key in array.encoding}
        array = array.copy(deep=False, data=plain.data)
        array.attrs = plain.attrs
        array.encoding = kept
    if order := versions(array):
        merged = one_version(array.variable, order)
        array = array.isel({VERSIONS: 0}, drop=True).copy(data=merged.data)
        note(array.attrs, "versions-merged", MERGED)
    return array


def versions(array: xr.DataArray) -> tuple[int, ...]:
    """Where ERA5's versions lie along their dimension, the final one first; none if only one."""
    return tuple(array[VERSIONS].values.argsort()) if array.sizes.get(VERSIONS, 1) > 1 else ()


def one_version(variable: xr.Variable, order: tuple[int, ...]) -> xr.Variable:
    merged = variable.isel({VERSIONS: order[0]})
    for index in order[1:]:
        merged = merged.fillna(variable.isel({VERSIONS: index}))
    return merged


def with_labels(dataset: xr.Dataset, but: Hashable | None = None) -> xr.Dataset:
    """The same, with positions, dates, station names and grid mappings as coordinates."""
    dataset = with_text_attributes(dataset)
    mappings = {name for variable in dataset.variables.values() for name in _mappings(variable)}
    usual_positions = {
        word for role, (_, usual) in ROLES.items() if role != "time" for word in usual
    }
    widest = max((variable.ndim for variable in dataset.data_vars.values()), default=0)

    def is_label(name: Hashable, variable: xr.Variable) -> bool:
        if name in mappings:
            return True
        word = str(name).lower()
        # t is also a usual name of temperature.
        timed = tells_time(variable) or (word in ROLES["time"][1] and word != "t")
        if timed and variable.ndim == 1 and variable.dims[0] not in dataset.coords:
            return True
        return variable.ndim < widest and (
            word in usual_positions
            or str(variable.attrs.get("standard_name")) in ("longitude", "latitude", "time")
            or "cf_role" in variable.attrs
            or (variable.ndim == 1 and variable.dtype.kind in "SUOT")
        )

    labels = [n for n in dataset.data_vars if n != but and is_label(n, dataset.variables[n])]
    degrees = [name for name in _degrees(dataset) if name != but]
    return with_fixed_positions(dataset.set_coords([*labels, *degrees]))


def with_fixed_positions(data: positions.Labelled) -> positions.Labelled:
    """With one copy of the longitudes and latitudes that are repeated at every step."""
    degrees = [name for name in _degrees(data) if name in data.coords and data[name].size]
    if not any(data.coords.variables[name].ndim > 1 for name in degrees):
        return data
    dim = time_dimension(data[degrees[0]])
    repeated = [name for name in degrees if dim in data[name].dims and data[name].ndim > 1]
    return positions.without_time(data, repeated, dim) if repeated else data


def _degrees(data: xr.Dataset | xr.DataArray) -> list[Hashable]:
    """The longitudes and the latitudes, if there are both."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    found = [
        [
            name
            for name, variable in variables.items()
            if variable.dtype.kind in "fiu"
            and (
                str(name).lower() in ROLES[role][1]
                or str(variable.attrs.get("standard_name")) == role
            )
        ]
        for role in ("longitude", "latitude")
    ]
    return [*found[0], *found[1]] if all(found) else []


def fields(dataset: xr.Dataset) -> list[Hashable]:
    """The variables that hold numbers in space or time, other than the bounds of cells."""
    variables = dataset.variables.values()
    bounds = {str(v.attrs.get("bounds", v.encoding.get("bounds"))) for v in variables}
    return [
        name
        for name, variable in dataset.data_vars.items()
        if variable.ndim
        and variable.dtype.kind in "fiub"
        and name not in bounds
        and not tells_time(variable)
        and not str(name).endswith(("_bnds", "_bounds", "_vertices"))
    ]


def pick_variable(
    dataset: xr.Dataset, name: Hashable | None, along: str | None = None
) -> xr.DataArray:
    """One variable, with the positions and the grid mapping that its Dataset holds for it."""
    name = names.matching(name, dataset.variables)
    labelled = with_labels(dataset, but=name)
    if name is None:
        name = _only_candidate(labelled, along)
    if not isinstance(name, Hashable) or name not in labelled.data_vars:
        raise no_such_variable(name, fields(labelled))
    labelled = by_bounds(labelled, name)
    array = labelled[name]
    for flags, verdicts in missing.Verdicts.beside(labelled, name).items():
        flagged = verdicts.applied(missing.decoded(array.variable), labelled.variables[flags])
        array = array.copy(deep=False, data=flagged.data)
        array.attrs = dict(flagged.attrs)
        array.encoding = array.encoding | flagged.encoding
        note(array.attrs, "flagged-values", missing.FLAGGED.format(flags))
    array = unpacked(array)
    if "crs" in dataset.attrs and not grid_mapping(array):
        array = array.assign_attrs({"crs": dataset.attrs["crs"]} | array.attrs)
    return array


def no_such_variable(name: object, known: Iterable[Hashable]) -> XliftError:
    listed = ", ".join(map(str, known))
    remedy = f"Choose one of: {listed}." if listed else "The data hold no numeric field."
    return XliftError(f"There is no variable {name!r}. {remedy}")


def _is_rotated(coordinate: xr.DataArray) -> bool:
    standard = str(coordinate.attrs.get("standard_name"))
    return standard.startswith("grid_") or coordinate.name in ("rlon", "rlat")


def _only_candidate(dataset: xr.Dataset, along: str | None) -> Hashable:
    numeric = {name: dataset[name] for name in fields(dataset) if dataset[name].dtype.kind != "b"}
    records = [n for n, v in numeric.items() if (along or time_dimension(v)) in v.dims] or numeric
    widest = max((numeric[name].ndim for name in records), default=0)
    candidates = [name for name in records if numeric[name].ndim == widest]
    if len(candidates) != 1:
        listed = ", ".join(map(str, candidates or dataset.data_vars)) or "none"
        raise XliftError(f"Name the variable to use. The data hold: {listed}.")
    return candidates[0]
