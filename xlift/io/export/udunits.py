"""Spells a unit so that UDUNITS, and so every reader of CF, takes it as its writer meant it.

UDUNITS tells capitals from small letters, and reads letters that run together as prefixes: to it,
ms-1 is a frequency, mph a milliphot and mb a millibarn.
"""

import re
from collections.abc import Mapping
from typing import Any

from xlift.data.cf import units

# Each is matched against a whole unit in small letters.
ABBREVIATIONS = {
    "mph": "mile/h",
    "kph|kmph|kmh": "km/h",
    "mps": "m/s",
    "kts?|kn": "knot",
    "mb|mbar": "mbar",
    "hpa": "hPa",
    "cfs": "ft3/s",
    "cumecs?": "m3/s",
    "deg|°": "degree",
    "gpm": "m",
}
# Symbols of which weather's units are products, by their small letters. Longer ones come first.
SYMBOLS = {
    symbol.lower(): symbol
    for symbol in ("day", "min", "kg", "km", "cm", "mm", "ft", "hr", "MJ", "kJ", "kW", *"WJmshd")
}
# As they stand, these mean something else that a user may well have meant.
AMBIGUOUS = re.compile(r"Mm|m[JW]|^(?:kN|[HS]|[cdkm]?m?s)$")

_SYMBOL = "|".join(SYMBOLS)
_FACTOR = re.compile(rf"(?i)([\s./*]*)({_SYMBOL})((?:\^|\*\*)?-?\d)?")
_PRODUCT = re.compile(rf"(?:{_FACTOR.pattern.removeprefix('(?i)')}){{1,4}}", re.IGNORECASE)


def spelled(attrs: Mapping[Any, Any]) -> str:
    """The unit of a variable. A spelling that UDUNITS reads rightly is kept.

    >>> [spelled({"units": text}) for text in ("mph", "ms-1", "MM/DAY", "Wm-2", "m s**-1")]
    ['mile/h', 'm s-1', 'mm/day', 'W m-2', 'm s**-1']
    """
    text = str(attrs["units"]).strip()
    if AMBIGUOUS.search(text):
        return text
    for abbreviation, meant in ABBREVIATIONS.items():
        if re.fullmatch(abbreviation, text.lower()):
            return meant
    if _PRODUCT.fullmatch(text) and (product := _product(text)):
        return product
    return units.for_cf({"units": text})


def _product(text: str) -> str | None:
    """A product with its factors set apart, each in its own case; None if it may be one word."""
    factors = _FACTOR.findall(text)
    _, *later = factors
    # Letters that run together are two factors only if a power shows it, as in kgm-2.
    if any(not separator and not power for separator, _, power in later):
        return None
    words = [
        f"{separator or ' '}{SYMBOLS[symbol.lower()]}{power}"
        for separator, symbol, power in factors
    ]
    return "".join(words).strip()
