"""Units, as the CF conventions spell them, with the habits of weather files.

Ordinary units are looked up in a table. Only the others go to pint, whose definitions take a
fifth of a second to load.
"""

import functools
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class Unit:
    """A value in this unit is `scale * value + offset` in SI units."""

    scale: float
    powers: tuple[tuple[str, float], ...] = ()  # of the SI base units, in order of name
    offset: float = 0.0

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Unit)
            and self.powers == other.powers
            and math.isclose(self.scale, other.scale)
            and math.isclose(self.offset, other.offset)
        )

    def is_convertible(self, other: str) -> bool:
        """Whether another unit measures the same thing."""
        unit = _literal(other)
        return unit is not None and unit.powers == self.powers


def _si(scale: float, offset: float = 0.0, **powers: float) -> Unit:
    return Unit(scale, tuple(sorted(powers.items())), offset)


# To UDUNITS, C is a coulomb, ms a millisecond and mph a milliphot.
HABITS = {
    r"(?i)(?:deg(?:rees?)?|[°º])?[\s_]*c(?:elsius)?|℃": "degC",
    r"(?i)(?:deg(?:rees?)?|[°º])?[\s_]*f(?:ahrenheit)?|℉": "degF",
    r"(?i)(?:deg(?:rees?)?|[°º])?[\s_]*k(?:elvins?)?": "K",
    r"(k?m|mm)(s|h|d|day)\W*-1": r"\1/\2",
    "(?i)kms?": "km",
    "M": "m",
    "kph": "km/h",
    "mph": "mile/h",
}
# The spellings of a temperature that UDUNITS reads as one.
CF_TEMPERATURE = re.compile(r"K|deg(rees?)?_?[CFK]|(?i:(degrees?_)?(celsius|fahrenheit|kelvins?))")
# In a daily record, these are one and the same: a kilogram of water is a litre.
ALIKE = {"mm": ("mm/day", "kg m-2", "kg m-2 day-1"), "kg m-2 s-1": ("mm/s",)}
# Spellings are parted by bars, and have no ** or ^ before a power.
ORDINARY = {
    "K": _si(1, kelvin=1),
    "degC": _si(1, 273.15, kelvin=1),
    "degF": _si(5 / 9, 459.67 * 5 / 9, kelvin=1),
    "m|meter|meters|metre|metres": _si(1, meter=1),
    "km|kilometer|kilometers|kilometre|kilometres": _si(1000, meter=1),
    "mm|millimeter|millimeters|millimetre|millimetres": _si(1e-3, meter=1),
    "m/s|m s-1": _si(1, meter=1, second=-1),
    "km/h|km h-1": _si(1 / 3.6, meter=1, second=-1),
    "mile/h": _si(0.44704, meter=1, second=-1),
    "knot|knots|kt|kts": _si(1852 / 3600, meter=1, second=-1),
    "mm/s|mm s-1": _si(1e-3, meter=1, second=-1),
    "mm/h|mm h-1|mm/hr": _si(1e-3 / 3600, meter=1, second=-1),
    "mm/day|mm day-1|mm/d|mm d-1": _si(1e-3 / 86_400, meter=1, second=-1),
    "kg m-2|kg/m2": _si(1, kilogram=1, meter=-2),
    "kg m-2 s-1|kg/m2/s": _si(1, kilogram=1, meter=-2, second=-1),
    "kg m-2 day-1": _si(1 / 86_400, kilogram=1, meter=-2, second=-1),
    "m3 s-1|m3/s": _si(1, meter=3, second=-1),
    "Pa": _si(1, kilogram=1, meter=-1, second=-2),
    "hPa": _si(100, kilogram=1, meter=-1, second=-2),
    "W m-2|W/m2": _si(1, kilogram=1, second=-3),
    "J m-2|J/m2": _si(1, kilogram=1, second=-2),
    "J cm-2": _si(1e4, kilogram=1, second=-2),
    "s": _si(1, second=1),
    "1|radian|rad|m3 m-3|kg kg-1": _si(1),
    "g kg-1": _si(1e-3),
    "%|percent": _si(0.01),
    "degree|degrees|degree_east|degrees_east|degree_north|degrees_north|degree_E|degrees_E"
    "|degree_N|degrees_N": _si(math.pi / 180),
    "|-|unknown|none|dB|dBZ|m of water equivalent": None,
}
_SPELLINGS = {text: unit for texts, unit in ORDINARY.items() for text in texts.split("|")}
MAX_LENGTH = 80  # characters: a longer text is a description


def parsed(attrs: Mapping[Any, Any]) -> Unit | None:
    """A variable's unit; None if it states none that can be understood."""
    return _parsed(_text(attrs))


def same(one: Mapping[Any, Any], other: Mapping[Any, Any]) -> bool:
    """Whether two variables have one unit, however it is spelled.

    >>> same({"units": "°C"}, {"units": "deg C"}), same({"units": "m/s"}, {"units": "km h**-1"})
    (True, False)
    """
    words = [re.sub(r"[\s_]", "", _text(attrs).lower()) for attrs in (one, other)]
    return words[0] == words[1] or (parsed(one) is not None and parsed(one) == parsed(other))


def temperature(attrs: Mapping[Any, Any]) -> str | None:
    """'degC', 'degF' or 'K', if a variable is in one of those."""
    return next((unit for unit in ("degC", "degF", "K") if same(attrs, {"units": unit})), None)


def factor(attrs: Mapping[Any, Any], unit: str) -> float | None:
    """How many of some unit make one of a variable's; None if they measure different things.

    >>> factor({"units": "kilometers"}, "m"), factor({"units": "degrees_east"}, "m")
    (1000.0, None)
    """
    own = _literal(_text(attrs))
    other = _literal(unit)
    if own is None or other is None or own.powers != other.powers:
        return None
    return own.scale / other.scale


def is_rate(attrs: Mapping[Any, Any]) -> bool:
    """Whether a variable is a depth or a mass of water in a unit of time."""
    return any(factor(attrs, unit) for unit in ("m/s", "kg m-2 s-1"))


def for_cf(attrs: Mapping[Any, Any]) -> str:
    """A variable's unit as it is spelled, unless UDUNITS would take it for another.

    >>> [for_cf({"units": text}) for text in ("C", "mph", "ms-1", "MM", "mm/day")]
    ['degC', 'mile/h', 'm/s', 'mm', 'mm/day']
    """
    text = _text(attrs)
    if CF_TEMPERATURE.fullmatch(text):
        return text
    return temperature(attrs) or _meant(text)


def _text(attrs: Mapping[Any, Any]) -> str:
    return str(attrs.get("units", "")).strip()


def _meant(text: str) -> str:
    """A unit without its writer's habits, such as capitals throughout."""
    for spelling in text, text.lower():
        for habit, meant in HABITS.items():
            if found := re.fullmatch(habit, spelling):
                return found.expand(meant)
        if _bare_powers(spelling) in _SPELLINGS and spelling != "s":  # S is a siemens
            return spelling
    return text


def _bare_powers(text: str) -> str:
    return text.replace("**", "").replace("^", "")


@functools.cache
def _parsed(text: str) -> Unit | None:
    unit = _literal(text)
    for usual, alike in ALIKE.items():
        if unit is not None and unit in map(_literal, alike):
            return _literal(usual)
    return unit


@functools.cache
def _literal(text: str) -> Unit | None:
    text = _meant(text)
    if _bare_powers(text) in _SPELLINGS:
        return _SPELLINGS[_bare_powers(text)]
    return _through_pint(text) or _through_pint(text.lower())


def _through_pint(text: str) -> Unit | None:
    """None for a date, a logarithmic unit such as dBZ, or what is no unit."""
    # pint evaluates arithmetic, and a power of a number could keep it busy for ever.
    if (
        len(text) > MAX_LENGTH
        or " since " in text
        or re.search(r"[\d)]\s*(\*\*|\^)\s*[^-\s]", text)
    ):
        return None
    # CF writes m.s-1 and m s-1 for m * s**-1.
    text = re.sub(r"(?<=[a-zA-Z])\.|\.(?=[a-zA-Z])", " ", text)
    text = re.sub(r"(?<=[a-zA-Z])(?<!\d[eE])(?=-?\d)", "**", text)
    try:
        registry = _registry()
        one = registry.Quantity(registry.parse_expression(text))
        base = one.to_base_units()
        doubled = registry.Quantity(2 * one.m, one.u).to_base_units()
        scale = float(base.magnitude)
        linear = scale > 0 and math.isclose(doubled.magnitude, 2 * scale)
    except ImportError:
        raise
    except Exception:  # pint's parser raises errors of many kinds
        return None
    powers = {name: power for name, power in base.unit_items() if name not in ("radian", "count")}
    return _si(scale, **powers) if linear and math.isfinite(scale) else None


@functools.cache
def _registry() -> Any:
    """One of xlift's own. Importing cf_xarray's would replace the user's, for the whole process."""
    import pint

    registry: Any = pint.UnitRegistry()
    registry.define("@alias meter = gpm")
    return registry
