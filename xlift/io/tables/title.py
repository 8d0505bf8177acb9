"""What the lines above a header say: the position of the one site, and the missing values' code."""

import re

from xlift.io.tables.cells import to_number
from xlift.io.tables.columns import SEPARATORS, headed, split
from xlift.io.tables.roles import Roles

# A number that goes on, as in 48°51' or 40 to 45, is no position in decimal degrees.
NUMBER = r"([-+]?\d+(?:[.,]\d+)?)(?![.,]?\d|[ °:]+\d| ?(?:to|-) ?-?\d)"
LABELS = {"longitude": "lon(?:gitude)?", "latitude": "lat(?:itude)?"}
ALTITUDE = re.compile(
    r"(?i)\b(?:elevation|altitude|station height)\W{1,3}?(-?\d+(?:\.\d+)?) ?m(?:et[er]+s)?\b"
)
MISSING_CODE = re.compile(r"(?i)\bmissing\b[^\d\n]*?(-99+(?:\.[09]+)?)(?!\.?\d)")


def position(lines: list[str]) -> dict[str, float]:
    """A longitude, a latitude and perhaps an altitude, by role; or nothing."""
    found = _in_words("\n".join(lines)) or _in_columns(lines)
    return (
        found if found and abs(found["latitude"]) <= 90 and abs(found["longitude"]) <= 360 else {}
    )


def missing_codes(lines: list[str]) -> set[float]:
    """The codes of missing values that a title declares.

    >>> missing_codes(["FILE FORMAT (MISSING VALUE CODE IS -9999):"])
    {-9999.0}
    """
    return {float(code) for line in lines for code in MISSING_CODE.findall(line)}


def in_tenths(lines: list[str], name: str) -> bool:
    """Whether a legend says that a column counts tenths, as those of KNMI and ECA&D do."""
    legend = re.compile(rf"[#\d\s-]*{re.escape(name)}\s*[:=].*\bin 0\.1\b")
    return any(map(legend.match, lines))


def _in_words(text: str) -> dict[str, float]:
    found = {}
    for role, label in LABELS.items():
        pattern = rf"(?i)\b{label}\b[ \t:=;,\"]*{NUMBER}[ °]*(?:([NSEW])(?:orth|outh|ast|est)?\b)?"
        if len(numbers := set(re.findall(pattern, text))) != 1:
            return {}
        number, side = numbers.pop()
        degrees = float(number.replace(",", "."))
        found[role] = -abs(degrees) if side.upper() in ("S", "W") else degrees
    altitude = ALTITUDE.search(text)
    return found | ({"altitude": float(altitude[1])} if altitude else {})


def _in_columns(lines: list[str]) -> dict[str, float]:
    """From a small table of one row, as Open-Meteo writes it."""
    filled = [line for line in lines if any(map(str.isalnum, line))]
    for separator in SEPARATORS if len(filled) == 2 else "":
        names, cells = (split(line, separator) for line in filled)
        roles = Roles([headed(*each) for each in enumerate(names[: len(cells)])])
        found = {
            role: number
            for role in (*LABELS, "altitude")
            if (column := roles.find(role))
            and (number := to_number(cells[column.index].replace(",", "."), ".")) is not None
        }
        if found.keys() >= LABELS.keys():
            return found
    return {}
