"""Which columns make each variable: in SAFRAN's (SIM2) files, in DWD's, and in any other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xlift.data.cf import axes
from xlift.errors import XliftError
from xlift.io.tables.columns import Column, named, simplified
from xlift.io.tables.header import Header
from xlift.io.tables.roles import IN_HEADER

SAFRAN_CRS = "EPSG:27572"
SAFRAN_CREDIT = {
    "source": "SAFRAN-ISBA reanalysis (SIM2)",
    "institution": "Météo-France",
    "license": "Licence Ouverte 2.0",
}
SAFRAN_STEP = 8000.0  # metres


def _attrs(long_name: str, units: str, standard_name: str | None = None) -> dict[str, str]:
    standard = {"standard_name": standard_name} if standard_name else {}
    return {"long_name": long_name, "units": units} | standard


SAFRAN = {
    "tsup_h": _attrs("daily maximum temperature", "degC", "air_temperature"),
    "tinf_h": _attrs("daily minimum temperature", "degC", "air_temperature"),
    "t": _attrs("daily mean temperature", "degC", "air_temperature"),
    "ff": _attrs("daily mean wind speed", "m s-1", "wind_speed"),
    "preliq": _attrs("daily rainfall", "mm", "thickness_of_rainfall_amount"),
    "prenei": _attrs("daily snowfall, as water", "mm", "lwe_thickness_of_snowfall_amount"),
    "q": _attrs("specific humidity", "g kg-1", "specific_humidity"),
    "hu": _attrs("relative humidity", "%", "relative_humidity"),
    "dli": _attrs("daily atmospheric radiation", "J cm-2"),
    "ssi": _attrs("daily visible radiation", "J cm-2"),
    "evap": _attrs("actual evapotranspiration", "mm"),
    "etp": _attrs("potential evapotranspiration", "mm"),
    "pe": _attrs("effective rainfall", "mm"),
    "swi": _attrs("soil wetness index", "1"),
    "sswi_10j": _attrs("standardized soil wetness index over 10 days", "1"),
    "drainc": _attrs("drainage", "mm"),
    "runc": _attrs("runoff", "mm"),
    "resr_neige": _attrs("snow water equivalent", "mm"),
    "resr_neige6": _attrs("snow water equivalent at 06 UTC", "mm"),
    "hteurneige": _attrs("snow depth", "m"),
    "hteurneige6": _attrs("snow depth at 06 UTC", "m"),
    "hteurneigex": _attrs("daily maximum snow depth", "m"),
    "snow_frac": {"long_name": "share of the cell under snow"},
    "ecoulement": _attrs("flow at the base of the snow", "mm"),
    "wg_racine": _attrs("liquid water in the root layer", "m3 m-3"),
    "wgi_racine": _attrs("frozen water in the root layer", "m3 m-3"),
    "pr": _attrs("daily precipitation", "mm", "lwe_thickness_of_precipitation_amount"),
}
ALIASES = {"tmax": ("tsup_h",), "tmin": ("tinf_h",), "pr": ("preliq", "prenei"), "wind": ("ff",)}

DWD_MISSING = -999.0
DWD = {
    "txk": SAFRAN["tsup_h"],
    "tnk": SAFRAN["tinf_h"],
    "tmk": SAFRAN["t"],
    "rsk": SAFRAN["pr"],
    "rs": SAFRAN["pr"],
    "fm": SAFRAN["ff"],
    "fx": _attrs("daily maximum gust", "m s-1", "wind_speed_of_gust"),
    "tt_tu": _attrs("air temperature", "degC", "air_temperature"),
    "r1": _attrs("hourly precipitation", "mm", "lwe_thickness_of_precipitation_amount"),
}


@dataclass(frozen=True)
class Variable:
    name: str
    columns: tuple[Column, ...]  # to add up
    attrs: dict[str, Any]


def is_safran(header: Header) -> bool:
    return [header.where[r].key for r in "xy" if r in header.where] == ["lambx", "lamby"]


def safran_scale(y: np.ndarray) -> int:
    """The metres in a unit of LAMBX and LAMBY. The published files use hectometres."""
    return 100 if np.median(y) < 1e5 else 1


def is_dwd(header: Header) -> bool:
    return header.when[0].key == "mess_datum"


class Absent(XliftError):
    """A table has no column for a variable."""


def choose(header: Header, usable: list[Column], names: Sequence[str]) -> dict[str, Variable]:
    """The named variables that a table has, or else every one; by a key that all files share."""
    if not names:
        return _chosen(header, usable, None)
    found: dict[str, Variable] = {}
    refusals = []
    for name in names:
        try:
            [(key, variable)] = _chosen(header, usable, name).items()
        except Absent as refusal:  # another file may have it
            refusals.append(refusal)
            continue
        if any(variable.columns == other.columns for other in found.values()):
            raise XliftError(f"{name} is a column that is read already. Name each variable once.")
        found[name if key in found else key] = variable
    if not found:
        raise XliftError(str(refusals[0]))
    return found


def _chosen(header: Header, usable: list[Column], name: str | None) -> dict[str, Variable]:
    safran = is_safran(header)

    def key(text: str) -> str:
        return simplified(text).removesuffix("_q") if safran else simplified(text) or text

    found: dict[str, Variable] = {}
    duplicates = set()
    # Of two columns that differ only in case, the one that is named exactly comes first.
    for column in sorted(usable, key=lambda column: column.name != name):
        own = key(column.name)
        if own in found:
            duplicates |= {own} if found[own].name != name or column.name == name else set()
        else:
            found[own] = _variable(column, own, header)
    if safran:
        lone = len(found) == 1 and not name
        for alias, parts in ALIASES.items():
            if alias not in found and all(part in found for part in parts):
                columns = tuple(found[part].columns[0] for part in parts)
                duplicates |= {alias} if duplicates.intersection(parts) else set()
                variable = Variable(alias, columns, SAFRAN.get(alias) or SAFRAN[parts[0]])
                found = ({} if lone else found) | {alias: variable}
    if name:
        chosen = found.get(key(name))
        if chosen is None and (meant := named(name, usable)):
            chosen = _variable(meant, key(meant.name), header)
        if chosen is None:
            refusal = axes.no_such_variable(name, [variable.name for variable in found.values()])
            if len(found) > 1 and all(column.index < 0 for column in header.where.values()):
                raise Absent(f"{refusal} If these are stations, give place_columns='{IN_HEADER}'.")
            raise Absent(str(refusal))
        found = {key(name): Variable(name, chosen.columns, chosen.attrs)}
    if not found:
        raise XliftError("No column holds numbers besides the date and the place. Add the values.")
    if repeated := duplicates.intersection(found):
        raise XliftError(f"Two columns are named {found[min(repeated)].name}. Rename one of them.")
    return found


def _variable(column: Column, key: str, header: Header) -> Variable:
    if is_safran(header) and key in SAFRAN:
        return Variable(key.upper(), (column,), SAFRAN[key])
    if units := column.quantity[1]:
        return Variable(column.name, (column,), {"units": units})
    return Variable(column.name, (column,), DWD.get(key, {}) if is_dwd(header) else {})
