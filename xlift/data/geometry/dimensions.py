"""Refuses a dimension that would be taken for places, and holds something else."""

import xarray as xr

from xlift.data.cf import units
from xlift.data.geometry.space import STATION, Space
from xlift.data.time import dates
from xlift.errors import XliftError

NOT_PLACES = {
    "leads": ("step", "lead", "leadtime", "lead_time", "forecast_period", "forecastmonth"),
    "levels": ("level", "levels", "lev", "plev", "pressure_level", "height", "depth", "bottom_top"),
    "variants": ("model", "source_id", "scenario", "experiment", "experiment_id", "quantile",
                 "percentile", "band", "variable"),
}  # fmt: skip
FORECASTS = " Forecasts need a dated coordinate named init, and one named lead that has units."


def require_places(space: Space, name: str) -> None:
    """Every dimension of a record, but those of its days and members, must locate its cells."""
    wide = [dim for dim, size in zip(space.dims, space.shape, strict=True) if size > 1]
    located = {dim for role in space.roles.values() for dim in _dims(space, role)}
    stations = {dim for dim in space.dims if _names_stations(space, dim)}
    for dim in wide:
        if dim in located | stations:
            continue
        if content := _content(dim, space.coords.get(dim)):
            cause = f"it holds {content}"
        elif (space.plane and located) or stations:
            cause = f"the places lie along {' and '.join(sorted(located | stations))}"
        else:
            continue
        raise XliftError(
            f"{name} has a dimension {dim}, which is not one of places: {cause}. Select one level "
            f"of it, as in data.isel({dim}=0). Or give member to pool it as more years, as in "
            f"member={dim!r}; or member='none' to take it for places all the same."
            + (FORECASTS if content in ("leads", "times") else "")
        )


def _dims(space: Space, name: str) -> tuple[str, ...]:
    return tuple(map(str, space.coords[name].dims)) if name in space.coords else (name,)


def _names_stations(space: Space, dim: str) -> bool:
    along = [c for c in space.coords.values() if c.dims == (dim,)]
    return bool(STATION.fullmatch(dim.removesuffix("s"))) or any(
        "cf_role" in c.attrs for c in along
    )


def _content(dim: str, coordinate: xr.Variable | None) -> str | None:
    """What a dimension holds, where its name or its coordinate says that it is not places."""
    if named := next((kind for kind, names in NOT_PLACES.items() if dim.lower() in names), None):
        return named
    if coordinate is None:
        return None
    if dates.is_duration(coordinate) or dates.tells_time(coordinate):
        return "times"
    attrs = coordinate.attrs
    vertical = str(attrs.get("axis")) == "Z" or "positive" in attrs or units.factor(attrs, "Pa")
    return "levels" if vertical else None
