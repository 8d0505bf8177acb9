"""The checks behind the settings.

A check takes a Python value, or the text typed on the command line, and returns the value in its
one internal form. It raises `Expected` to say what it wanted instead.
"""

import dataclasses
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from typing import Any

from xlift.errors import warn

Check = Callable[[Any], Any]

MOST_COMPANIONS = 8


class Expected(Exception):
    """The value was refused; the argument completes the sentence 'it must be ...'."""


def setting(default: Any, check: Check, help: str, takes: str | None = None) -> Any:
    """A field of a group. `takes` is the type that users give, if the check makes it another."""
    metadata = {"check": check, "help": help, "takes": takes}
    return dataclasses.field(default=default, metadata=metadata)


def text(value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise Expected("some text")
    return value


def names(value: Any) -> tuple[str, ...]:
    found = _items(value)
    if not found or not all(isinstance(name, str) and name.strip() for name in found):
        raise Expected("a name, or several, such as year,month,day")
    return tuple(name.strip() for name in found)


def companions(value: Any) -> tuple[str, ...] | None:
    found = _items(value)
    usable = all(isinstance(name, str) and name.strip() and "," not in name for name in found)
    if not usable or len(set(found)) < len(found) or len(found) > MOST_COMPANIONS:
        raise Expected(f"the names of up to {MOST_COMPANIONS} other variables, such as wind,pr")
    return tuple(name.strip() for name in found) or None


def by_variable(check: Check) -> Check:
    """One value, or one for each of some variables: {"t2m": "mean"}, or t2m=mean,tp=sum.

    The second kind is kept as that text, which a store, an attribute and a flag can all hold.
    """

    def each(value: Any) -> Any:
        if isinstance(value, Mapping):
            given = dict(value)
        elif isinstance(value, str) and "=" in value:
            given = dict(variable_values(value))
        else:
            return check(value)
        usable = (isinstance(name, str) and not re.search("[,=]", name) for name in given if name)
        if not given or not all(usable) or "" in given:
            raise Expected("one value, or values by the names of variables")
        items = []
        for name in sorted(given, key=lambda name: name or ""):
            one = check(given[name])
            written = ",".join(map(repr, one)) if isinstance(one, tuple) else one
            items.append(written if name is None else f"{name}={written}")
        return ",".join(items)

    return each


def variable_values(text: str) -> dict[str | None, str]:
    """The values in the text of `by_variable`. Any that names no variable is under None.

    >>> variable_values("-99,pr=-1,-2")
    {None: '-99', 'pr': '-1,-2'}
    """
    found: dict[str | None, list[str]] = {}
    name = None
    for item in text.split(","):
        if "=" in item:
            label, _, item = item.partition("=")
            name = label.strip()
        found.setdefault(name, []).append(item.strip())
    return {name: ",".join(items) for name, items in found.items()}


def accumulation(value: Any) -> str:
    hours = re.fullmatch(r"(\d+(?:\.\d+)?) ?h", value) if isinstance(value, str) else None
    if hours and 0.01 <= float(hours[1]) <= 24:
        return f"{float(hours[1]):g}h"
    if not isinstance(value, str) or value not in ("step", "running"):
        raise Expected("'step', 'running', or the hours that each value covers, from '1h' to '24h'")
    return value


def flag(value: Any) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise Expected("True or False")
    return bool(value)


def one_of(*choices: str) -> Check:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value not in choices:
            raise Expected("one of " + ", ".join(map(repr, choices)))
        return value

    return check


def either(*checks: Check) -> Check:
    def check(value: Any) -> Any:
        wanted = []
        for one in checks:
            try:
                return one(value)
            except Expected as refusal:
                wanted.append(str(refusal))
        raise Expected(", or ".join(wanted))

    return check


def number(interval: str = "(-inf, inf)") -> Check:
    """A number in an interval, written as in mathematics: '(0, 1]'."""
    low, high = map(float, interval[1:-1].split(","))

    def check(value: Any) -> float:
        x = _to_float(value)
        at_an_end = (x == low and interval[0] == "[") or (x == high and interval[-1] == "]")
        if not (low < x < high or at_an_end):
            raise Expected("a number" if interval == "(-inf, inf)" else f"a number in {interval}")
        return x

    return check


def whole(low: int, high: int) -> Check:
    def check(value: Any) -> int:
        x = _to_float(value)
        if not (x.is_integer() and low <= x <= high):
            raise Expected(f"a whole number from {low} to {high:,}")
        # Going through a float would round a large seed.
        return int(value) if str(value).isdigit() else int(x)

    return check


def numbers(value: Any) -> tuple[float, ...]:
    found = tuple(_to_float(item) for item in _items(value))
    if not found or any(map(math.isnan, found)):
        raise Expected("a number, or several")
    return found


def periods(value: Any) -> tuple[float, ...]:
    found = numbers(value)
    if not all(0 < period < math.inf for period in found):
        raise Expected("positive numbers of years")
    return found


def shape_bounds(value: Any) -> tuple[float, ...]:
    found = tuple(_to_float(item) for item in _items(value))
    if len(found) != 2 or not found[0] <= found[1] or found[1] < -1 or found[0] > 5:
        raise Expected("a pair (lowest, highest) that overlaps -1 to 5, such as (-1, 0)")
    # Below -1 the likelihood has no maximum; above 5 the quantiles overflow.
    return max(found[0], -1.0), min(found[1], 5.0)


def limits(value: Any) -> tuple[float, ...]:
    found = tuple(_to_float(item) for item in _items(value))
    if len(found) != 2 or not found[0] < found[1]:
        raise Expected("a pair (lowest, highest), such as (0, 100)")
    return found


def shape_prior(value: Any) -> tuple[float, ...]:
    found = tuple(_to_float(item) for item in _items(value))
    if len(found) != 2 or not (-1 <= found[0] <= 5 and 0 < found[1] < math.inf):
        raise Expected("a pair (mean, standard deviation), such as (0.1, 0.15)")
    return found


def box(value: Any) -> tuple[float, ...]:
    found = () if is_labelled(value) else tuple(_to_float(item) for item in _items(value))
    if len(found) != 4 or not all(map(math.isfinite, found)) or found[1] > found[3]:
        raise Expected("four numbers: west, south, east, north")
    return found


def return_period(value: Any) -> tuple[float, float]:
    """A level T becomes the range (T, T)."""
    if isinstance(value, str):
        value = re.sub(r"(?<=[\d.])\s*-\s*", ",", re.sub(r"\+$", ",inf", value.strip()))
    found = [math.inf if item is None else _to_float(item) for item in _items(value)]
    if len(found) not in (1, 2) or not 0 < found[0] <= 1e9 or math.isnan(found[-1]):
        raise Expected("a positive number of years up to 1e9, or a range: 100, 10-100, 10-inf")
    if found[0] > found[-1]:
        raise Expected(f"a range that starts with its shorter period: {found[1]:g}-{found[0]:g}")
    return found[0], found[-1]


def months(value: Any) -> tuple[int, ...]:
    wanted = "months from 1 to 12, such as 6-9, 12-2 or 1,4,7"
    chosen: set[int] = set()
    for first, last in _spans(value, 1, 12, wanted):
        chosen.update((first - 1 + k) % 12 + 1 for k in range((last - first) % 12 + 1))
    _warn_of_pair("months", value, lambda first, last: (last - first) % 12 > 1)
    return tuple(sorted(chosen))


def years(value: Any) -> tuple[int, ...]:
    wanted = "years in rising order, such as 2011-2016 or 2003,2019"
    spans = _spans(value, 0, 99_999, wanted)
    if any(first > last for first, last in spans):
        raise Expected(wanted)
    _warn_of_pair("years", value, lambda first, last: last - first > 1)
    return tuple(sorted({year for first, last in spans for year in range(first, last + 1)}))


def date(value: Any) -> str:
    found = re.fullmatch(r"(\d{4})-(\d\d)-(\d\d)([T ].*)?", str(value))
    longest = (31, 30, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)  # some calendars have 30 February
    if not (
        found and 1 <= int(found[2]) <= 12 and 1 <= int(found[3]) <= longest[int(found[2]) - 1]
    ):
        raise Expected("a date such as 2050-07-15")
    return str(value)[:10]


def function(value: Any) -> Any:
    if not callable(value):
        raise Expected("a function")
    return value


def site(value: Any) -> dict[str, Any]:
    if isinstance(value, str) and all("=" in item for item in value.split(",")):
        pairs = (item.split("=", 1) for item in value.split(","))
        value = {name.strip(): label.strip() for name, label in pairs}
    if not isinstance(value, Mapping) or not value:
        raise Expected("coordinates by name, such as lon=5.4,lat=43.3 or {'station': 'Amos'}")
    labels = {str(n): v if isinstance(v, str) else _to_float(v) for n, v in value.items()}
    if any(isinstance(label, float) and math.isnan(label) for label in labels.values()):
        raise Expected("one name or one number for each coordinate, such as {'station': 'Amos'}")
    return labels


def labelled(value: Any) -> Any:
    """An xarray object, or the text that leads to one."""
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    if not is_labelled(value):
        raise Expected("an xarray object, a variable's name, FILE or FILE:VARIABLE")
    return value


def region(value: Any) -> Any:
    if is_geometry(value):
        return value
    try:
        return either(box, labelled)(value)
    except Expected as wanted:
        raise Expected(
            f"{wanted}, or a polygon: a shapely geometry, a GeoDataFrame, GeoJSON or a file"
        ) from None


def covariates(value: Any) -> tuple[tuple[Any, float], ...]:
    if isinstance(value, str):
        value = [item.rpartition("=")[::2] for item in value.split(",")]
    try:
        pairs = value.items() if isinstance(value, Mapping) else value
        return tuple((labelled(field), number("(0, 1)")(weight)) for field, weight in pairs)
    except (Expected, TypeError, ValueError):
        raise Expected(
            "fields with weights between 0 and 1, such as [(altitude, 0.1)] or altitude=0.1"
        ) from None


def is_labelled(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "coords")


def is_geometry(value: Any) -> bool:
    """Whether it is a shapely geometry, a table of them or GeoJSON, without importing any."""
    if is_labelled(value):
        return False
    if isinstance(value, Mapping):
        return "type" in value and not {
            "coordinates",
            "geometry",
            "geometries",
            "features",
        }.isdisjoint(value)
    is_table = hasattr(value, "geometry") and hasattr(value, "crs")
    return is_table or hasattr(value, "__geo_interface__")


def _warn_of_pair(name: str, value: Any, skips: Callable[[int, int], bool]) -> None:
    """A pair is a range of return periods, so it is easily taken for one here."""
    ordered = not isinstance(value, str | range | Set | Iterator)
    pair = [str(item).strip() for item in _items(value)] if ordered else []
    if len(pair) == 2 and all(map(str.isdigit, pair)) and skips(*map(int, pair)):
        warn(
            {},
            "pair-not-range",
            f"{name}=({', '.join(pair)}) is not a range: it keeps those two {name} alone. Write "
            f"{'-'.join(pair)!r} for the range, or {','.join(pair)!r} for the two.",
        )


def _to_float(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _items(value: Any) -> list[Any]:
    if isinstance(value, str):
        return value.split(",")
    several = isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0
    return list(value) if several else [value]


def _spans(value: Any, low: int, high: int, wanted: str) -> list[tuple[int, int]]:
    found = [re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", str(item)) for item in _items(value)]
    spans = [(int(match[1]), int(match[2] or match[1])) for match in found if match]
    if (
        not spans
        or len(spans) < len(found)
        or min(map(min, spans)) < low
        or max(map(max, spans)) > high
    ):
        raise Expected(wanted)
    return spans
