"""What a variable is: a temperature, precipitation, a wind speed, or none of those."""

import re
from collections.abc import Mapping
from typing import Any

from xlift.data.cf import names, units

UNKNOWN = "any variable"
# For each kind: its standard names, the words of its long names, and its usual short names.
KINDS = {
    "precipitation": (
        r"(\w+_)?(precipitation|rainfall|snowfall)(_amount|_flux|_rate)?",
        r"\b(pr[eé]cip(ita[tcz]\w*)?|rain(fall)?s?|snowfall|pluies?|lluvia|chuva|pioggia|neerslag"
        r"|\w*niederschlag\w*)\b",
        r"pr|prc|prsn|pradjust|tp|cp|lsp|m?tpr|rr\d*|rsk|prcp|ppt|a?pcp|prate|rain(n?c)?|rainf"
        r"|prec([tcl]|tot\w*)?|tot prec|pre(liq|nei)( q)?",
    ),
    "temperature": (
        r"\w*temperature(_anomaly)?",
        r"\b(\w*temp[eé]ratur[ea]?s?)\b",
        r"t ?(max|min|mean|avg)|tas(max|min)?|t2m( (max|min))?|m[xn]2t|t[xn]k?|temp|sst",
    ),
    "wind speed": (
        r"\w*wind_speed(_of_gust)?",
        r"\b(winds?|\w*wind ?speed|\w*gusts?|vent|rafales?|viento|racha|vento|windgeschw\w*)\b",
        r"ff( q)?|fx\w?|sfcwind(max)?|ws(10m?|pd)?|wdsp|awnd|si10|10si|i?10fg|fg10|wsgsmax",
    ),
}
SIGNED = re.compile(r"ward\b|anom|component|\b[uvwxy] wind|zonal|meridional|vertical|\bbias")
COMPONENT = re.compile(r"[uvw](as?|wnd|wind|\d*m?)")
# What is said of rain or wind without being it.
DERIVED = re.compile(
    r"\b(probability|number|count|duration|fraction|type|index|flag|direction|dir|stress|chill"
    r"|shear|power|waves?|tendency|minus|difference|change|error|evapo\w*|run ?off)\b"
)
OTHER_UNITS = ("Pa", "s", "W m-2", "J m-2", "m3 s-1")


def variable_kind(name: str, variable: Mapping[str, Any]) -> str:
    """What a variable is, by its units, standard name, long name and own name, in that order.

    >>> variable_kind("PRECT", {"units": "m/s"}), variable_kind("tp", {"units": "s"})
    ('precipitation', 'any variable')
    """
    return stated_kind(name, variable) or ("wind speed" if _bare_speed(name, variable) else UNKNOWN)


def stated_kind(name: str, variable: Mapping[str, Any]) -> str | None:
    """The same, but None where only a unit of speed hints at it, or nothing does."""
    standard = str(variable.get("standard_name", "")).removesuffix("unknown")  # as ERA5 has it
    if units.temperature(variable):
        return "temperature"
    for kind, (standard_names, _, _) in KINDS.items():
        if re.fullmatch(standard_names, standard):
            return kind
    short = _words(name)
    long = _words(variable.get("long_name", ""))
    # What a name goes on to say, as in "rain (number of gauges varies)", does not define it.
    heads = " ".join(re.split(r" \(|, | from | with ", text)[0] for text in (short, long))
    described = f"{_words(standard)} {heads}"
    if SIGNED.search(described) or DERIVED.search(described):
        return None
    # A standard name of CF's for something else outranks the rest; free text there does not.
    if "_" in standard and standard.islower() and not standard.startswith(("daily", "total")):
        return None
    possible = {kind: signs for kind, signs in KINDS.items() if _may_be(kind, variable)}
    for text in _words(standard), long, short:
        for kind, (_, words, usual) in possible.items():
            if re.search(words, text) or re.fullmatch(usual, text):
                return kind
    return None


def is_amount(name: str, variable: Mapping[str, Any]) -> bool:
    """Whether a variable is precipitation in so many millimetres, rather than so many an hour."""
    return variable_kind(name, variable) == "precipitation" and not units.is_rate(variable)


def _words(text: object) -> str:
    return re.sub(r"[\s_-]+", " ", names.normal(str(text)).lower()).strip()


def _may_be(kind: str, variable: Mapping[str, Any]) -> bool:
    """Whether the units leave room for a kind. Those that are not understood do."""
    if str(variable.get("units")) in ("%", "percent", "degree", "degrees"):
        return kind == "temperature" and str(variable["units"]).startswith("degree")
    others: tuple[str, ...] = OTHER_UNITS
    if kind != "precipitation":
        others += ("m", "kg m-2", "kg m-2 s-1") + ("m/s",) * (kind == "temperature")
    return not any(units.factor(variable, unit) for unit in others)


def _bare_speed(name: str, variable: Mapping[str, Any]) -> bool:
    """Whether a variable is in a unit of winds, and nothing says that it is something else."""
    short = _words(name)
    said = {_words(variable.get(key, "")) for key in ("standard_name", "long_name")}
    if said - {"", "unknown", short} or COMPONENT.fullmatch(short):
        return False
    if SIGNED.search(short) or DERIVED.search(short):
        return False
    return any(units.same(variable, {"units": unit}) for unit in ("m/s", "km/h", "knot", "mph"))
