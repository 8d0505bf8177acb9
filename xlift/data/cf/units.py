"""Units, as UDUNITS reads them, with the habits of weather files that it does not know."""

import contextlib
import functools
import re
from collections.abc import Mapping
from typing import Any

from cf_units import Unit, suppress_errors

# To UDUNITS, C is a coulomb, ms a millisecond and mph a milliphot.
HABITS = {
    r"(?i)(?:deg(?:rees?)?|[°º])?[\s_]*(c)(?:elsius)?": "degC",
    r"(?i)(?:deg(?:rees?)?|[°º])?[\s_]*(f)(?:ahrenheit)?": "degF",
    r"(?i)(?:deg(?:rees?)?|[°º])?[\s_]*(k)(?:elvin)?": "K",
    r"(k?m|mm)(s|h|d|day)\W*-1": r"\1/\2",
    "(?i)kms?": "km",
    "M": "m",
    "kph": "km/h",
    "mph": "mile/h",
}
# In a daily record, these are one and the same: a kilogram of water is a litre.
ALIKE = {"mm": ("mm/day", "kg m-2", "kg m-2 day-1", "l/m2"), "kg m-2 s-1": ("mm/s",)}


def parsed(attrs: Mapping[Any, Any]) -> Unit | None:
    """A variable's unit; None if it states none that can be understood."""
    return _parsed(str(attrs.get("units", "")).strip())


def same(one: Mapping[Any, Any], other: Mapping[Any, Any]) -> bool:
    """Whether two variables have one unit, however it is spelled.

    >>> same({"units": "°C"}, {"units": "deg C"}), same({"units": "m/s"}, {"units": "km h**-1"})
    (True, False)
    """
    words = [re.sub(r"[\s_]", "", str(attrs.get("units", "")).lower()) for attrs in (one, other)]
    return words[0] == words[1] or (parsed(one) is not None and parsed(one) == parsed(other))


def temperature(attrs: Mapping[Any, Any]) -> str | None:
    """'degC', 'degF' or 'K', if a variable is in one of those."""
    return next((unit for unit in ("degC", "degF", "K") if same(attrs, {"units": unit})), None)


def factor(attrs: Mapping[Any, Any], unit: str) -> float | None:
    """How many of some unit make one of a variable's; None if they measure different things.

    >>> factor({"units": "kilometers"}, "m"), factor({"units": "degrees_east"}, "m")
    (1000.0, None)
    """
    own = _literal(str(attrs.get("units", "")).strip())
    # UDUNITS also converts a unit to its inverse, which a ratio of the two does not pass for.
    if own is None or own.is_time_reference() or not (own / Unit(unit)).is_dimensionless():
        return None
    return float(own.convert(1.0, Unit(unit)))


def is_rate(attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable is a depth or a mass of water in a unit of time."""
    return any(factor(attrs, unit) for unit in ("m/s", "kg m-2 s-1"))


def for_cf(attrs: Mapping[Any, Any]) -> str:
    """A variable's unit as it is spelled, unless UDUNITS would take a temperature for another."""
    text, scale = attrs["units"], temperature(attrs)
    with suppress_errors(), contextlib.suppress(ValueError):
        if scale and text.isascii() and Unit(text) == scale:
            return text
    return scale or text


@functools.cache
def _parsed(text: str) -> Unit | None:
    unit = _literal(text)
    return next((Unit(k) for k, alike in ALIKE.items() if unit is not None and unit in alike), unit)


@functools.cache
def _literal(text: str) -> Unit | None:
    for spelling in text, text.lower():
        for habit, meant in HABITS.items():
            if found := re.fullmatch(habit, spelling):
                spelling = found.expand(meant)
        try:
            with suppress_errors():
                unit = Unit(spelling)
        except ValueError:
            continue
        if unit.is_udunits():
            return unit
    return None
