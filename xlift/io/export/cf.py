"""Results in the input's own layout, labelled as the CF conventions ask.

The order of dimensions stays even where CF would recommend another, and so do units and standard
names that it does not know. A mapping that cannot be understood is left out, with a caveat.
"""

import dataclasses
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from xlift.core.lattice import unwrap
from xlift.data.cf import axes, grid_mapping, units
from xlift.data.geometry.space import Space, without_references
from xlift.errors import printable
from xlift.io import projection
from xlift.io.export import udunits
from xlift.io.export.legal import legal_names, storable, unused
from xlift.version import __version__

CONVENTIONS = "CF-1.8"
DEGREES = {
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
}
# Names that CF keeps for a mass of water, and that files often give to a depth.
AS_DEPTH = {
    "precipitation_flux": "lwe_precipitation_rate",
    "precipitation_amount": "lwe_thickness_of_precipitation_amount",
}


def as_cf(fields: xr.Dataset, space: Space) -> tuple[xr.Dataset, list[str]]:
    """A group of a store as a CF Dataset, and what could not be put in CF's terms."""
    caveats = []
    dataset = fields.copy()
    for variable in dataset.variables.values():
        variable.attrs = _cf_attrs(variable)
    dataset = dataset.drop_vars(space.attrs.get("grid_mapping", []))
    dataset = _with_positions(dataset, space)
    if (space.crs and {"x", "y"} <= space.roles.keys()) or (space.crs and space.crs.is_geographic):
        mapping = _mapping(space)
        if "grid_mapping_name" in mapping.attrs:
            name = _unused(space.attrs.get("grid_mapping", "crs"), dataset)
            for array in dataset.data_vars.values():
                if set(space.dims) <= set(array.dims):
                    array.attrs["grid_mapping"] = name
            dataset[name] = mapping
        else:
            caveats.append(
                f"CF has no grid mapping for {space.crs.name}: use longitude and latitude."
            )
    elif (
        axes.grid_mapping(fields[fields.attrs["variable"]])
        or "crs" in fields[fields.attrs["variable"]].attrs
    ):
        caveats.append(
            "The input's grid mapping is not understood, and is left out. Run with crs to state it."
        )
    for label, variable in dataset.variables.items():
        if not {"long_name", "standard_name", "grid_mapping_name"} & variable.attrs.keys():
            variable.attrs["long_name"] = printable(str(label))
    dataset.attrs = {"Conventions": CONVENTIONS}
    return _with_legal_names(dataset, caveats), caveats


def space_of(fields: xr.Dataset, margins: xr.Dataset) -> Space:
    """The cells of a group, with their reference system wherever it can be made out."""
    array = fields[fields.attrs["variable"]]
    # An episode has its days before the cells, and a naive realization a whole series.
    within = array.dims[1:3] if "ranks" in fields.attrs else array.dims[1:2]  # members too
    inner = [dim for dim in within if dim not in margins["threshold"].dims]
    timed = inner == ["day"] or "ranks" in fields.attrs
    return with_hinted_crs(Space.of(array, [array.dims[0], *(inner if timed else [])]))


def with_hinted_crs(space: Space) -> Space:
    """The same cells, with the system that a grid mapping outside CF hints at."""
    name = space.attrs.get("grid_mapping")
    if name and not space.crs and (crs := projection.hinted(space.coords[name].attrs)):
        return dataclasses.replace(space, coords=space.coords | {name: projection.mapping(crs)})
    return space


def global_attrs(
    what: str, group: Mapping[Any, Any], run: Mapping[Any, Any], caveats: list[str]
) -> dict[Hashable, Any]:
    credit = run["input"].get("credit", {})
    origin = f", from {credit['source']}" if "source" in credit else ""
    # The input's institution and licence are its own, and not those of what is simulated from it.
    own = {f"input_{key}": text for key, text in credit.items()} | {
        "title": what,
        "source": f"xlift {run['xlift_version']}{origin}",
        "history": f"Exported by xlift {__version__}",
        "xlift_settings": run["settings"],
    }
    return storable({**group, **own} | ({"comment": " ".join(caveats)} if caveats else {}))


def encoding(dataset: xr.Dataset) -> dict[Hashable, dict[str, Any]]:
    """One compressed chunk to a field, and only the types that CF 1.8 has."""
    found: dict[Hashable, dict[str, Any]] = {}
    for name, variable in dataset.variables.items():
        kind = variable.dtype.kind
        own = found[name] = {}
        if name in dataset.coords:
            own["_FillValue"] = None
        if axes.is_dated(variable):
            own |= {"dtype": "float64", "units": "days since 1970-01-01"}
        elif kind in "iub":
            fits = variable.chunks or not variable.size or np.abs(variable.values).max() < 2**31
            own["dtype"] = "int32" if fits else "float64"
        elif kind in "OUST":
            own["dtype"] = str  # as characters, text would stop xarray from choosing chunks
        if name in dataset.data_vars and variable.ndim > 1:
            sizes = (
                [max(chunks) for chunks in variable.chunks] if variable.chunks else variable.shape
            )
            own |= {"zlib": True, "complevel": 1, "chunksizes": (1, *sizes[1:])}
    return found


def _with_positions(dataset: xr.Dataset, space: Space) -> xr.Dataset:
    """Standard names and units on the positions, and true degrees beside a projection."""
    roles = {role: name for role, name in space.roles.items() if name in space.coords}
    for role in "xy":
        name = roles.get(role)
        if name and name not in map(roles.get, DEGREES):
            attrs = dataset[name].attrs
            attrs |= _axis_attrs(role, space.crs, attrs)
            if "units" not in attrs:
                attrs.pop("standard_name", None)
    for (role, attrs), values in zip(DEGREES.items(), space.degrees or (), strict=False):
        if role in roles:
            dataset[roles[role]].attrs |= attrs
        elif not (space.crs and space.crs.is_geographic and not space.crs.is_derived):
            dataset.coords[_unused(role[:3], dataset)] = (
                space.dims,
                values.reshape(space.shape),
                attrs,
            )
    east = roles.get("longitude")
    if east in dataset.dims and not _is_monotonic(dataset[east].values):
        dataset.coords[east] = east, unwrap(dataset[east].values), dataset[east].attrs
    for label, coordinate in dataset.coords.items():
        if coordinate.ndim and label not in dataset.dims:
            coordinate.attrs.pop("axis", None)
    # CF keeps a dimension's own name for numbers in order; other labels stand beside it.
    for dim in space.dims:
        if dim in dataset.coords and not _is_monotonic(dataset[dim].values):
            labels = dataset[dim].variable.to_base_variable()
            labels.attrs.pop("axis", None)
            dataset = dataset.drop_vars(dim).assign_coords(
                {_unused(f"{dim}_label", dataset): labels}
            )
    return dataset


def _axis_attrs(role: str, crs: pyproj.CRS | None, given: Mapping[Any, Any]) -> dict[str, Any]:
    if crs is None:
        return {}
    if crs.is_geographic and not crs.is_derived:
        return DEGREES["longitude" if role == "x" else "latitude"]
    if crs.is_geographic:  # a rotated pole
        name = "grid_longitude" if role == "x" else "grid_latitude"
        return {"standard_name": name, "units": "degrees", "axis": role.upper()}
    metres = crs.axis_info[0].unit_conversion_factor
    unit = given.get("units") or ("m" if metres == 1 else f"{metres} m")
    angular = "_angular" if units.factor(given, "radian") else ""  # as a satellite scans
    return {
        "standard_name": f"projection_{role}{angular}_coordinate",
        "units": unit,
        "axis": role.upper(),
    }


def _mapping(space: Space) -> xr.Variable:
    """The input's own grid mapping if it is CF's, and else one made from its reference system."""
    assert space.crs is not None
    made = projection.mapping(space.crs, space.attrs_of("x"))
    given = space.coords[space.attrs["grid_mapping"]].attrs if "grid_mapping" in space.attrs else {}
    is_cf = given.get("grid_mapping_name", "") == made.attrs.get("grid_mapping_name")
    if is_cf and "crs_wkt" not in given:
        origin = {
            k: made.attrs[k] for k in grid_mapping.FALSE_ORIGIN if k in given and k in made.attrs
        }
        made.attrs = given | origin
    made.attrs = storable(made.attrs)
    return made


def _is_monotonic(values: np.ndarray) -> bool:
    if values.dtype.kind not in "fiu":
        return False
    steps = np.diff(values.astype(float))
    return bool((steps > 0).all() or (steps < 0).all())


def _cf_attrs(variable: xr.Variable) -> dict[Hashable, Any]:
    attrs = without_references(variable.attrs)
    attrs.pop("cf_role", None)
    if methods := attrs.pop("cell_methods", None):
        attrs["original_cell_methods"] = methods  # they refer to the input's time axis
    if axes.is_dated(variable):
        attrs["standard_name"] = "time"
    elif attrs.get("standard_name") == "time":  # numbered days
        attrs = {"long_name": "number of the day"}
    if attrs.get("units") == "replicates":
        attrs |= {"units": "1", "long_name": f"{attrs.get('long_name', '')}, in replicates"}
    elif "units" in attrs:
        attrs["units"] = udunits.spelled(attrs)
    if attrs.get("standard_name") in AS_DEPTH and "g" not in str(attrs.get("units")):
        attrs["standard_name"] = AS_DEPTH[attrs["standard_name"]]
    return storable(attrs)


def _with_legal_names(dataset: xr.Dataset, caveats: list[str]) -> xr.Dataset:
    """Each name that has to change is kept in an attribute, and told in a caveat."""
    names = legal_names([*dataset.data_vars, *dataset.coords, *dataset.dims])
    changed = {old: new for old, new in names.items() if old != new}
    for name, variable in dataset.variables.items():
        if name in changed:
            variable.attrs["original_name"] = printable(str(name))
        if mapping := variable.attrs.get("grid_mapping"):
            variable.attrs["grid_mapping"] = names.get(mapping, mapping)
    if changed:
        listed = ", ".join(f"{printable(str(old))} is {new}" for old, new in changed.items())
        caveats.append(f"CF allows only letters, digits and _ in a name, so {listed}.")
    return dataset.rename(changed)


def _unused(name: str, dataset: xr.Dataset) -> str:
    """A name for a variable that the export adds, which must replace none of the user's."""
    return unused(name, {*dataset.variables, *dataset.dims})
