"""Which columns give a table's dates and places: those that settings name, or the usual ones."""

import re
from dataclasses import dataclass, field

from xlift.data.cf.axes import ROLES
from xlift.errors import XliftError
from xlift.io.tables.columns import Column, named, simplified
from xlift.settings.reading import InputOptions

IN_HEADER, IN_FILE_NAME = "header", "file"  # values of place_columns that name no column
PAIRS = ("x", "y"), ("longitude", "latitude")
DATES = ("year", "month", "day"), ("year", "day of year")

# The names of each role's column, the likeliest first.
NAMES = {
    "date": ("date", "aaaammjj", "aaaammjjhh", "yyyymmdd", "timestamp", "date_time", "datum",
             "fecha", *ROLES["time"][1], "jour"),
    "year": ("year", "annee", "yyyy", "yr"),
    "month": ("month", "mois", "mm", "mo"),
    "day": ("day", "jour", "dd", "dy"),
    "day of year": ("doy", "day_of_year", "dayofyear", "yday", "day", "jour"),
    "hour": ("hour", "time", "heure", "hh", "hr"),
    **{role: ROLES[role][1] for role in ("x", "y", "longitude", "latitude")},
    "station": ("station_id", "station", "num_poste", "staid", "site_id", "site", "location",
                "station_name", "nom_usuel", "name", "nom", "poste"),
    "altitude": ("altitude", "elevation", "alti", "elev", "alt"),
}  # fmt: skip
# Patterns that are tried only for a table whose date, or place, has none of those names.
JULIAN = r"jdn?|jday|jul(ian)?(_?(day|date))?(_number)?"
PATTERNS = {
    "date": rf"(\w+_)?(date|datum|fecha|timestamp|datetime)(_\w+)?|time_(utc|stamp)|data|zeit"
    rf"|yearmoda|yyyy_?(mm_?dd(hh)?|ddd|doy)|(m|modified_)?({JULIAN})",
    "year": r"an|ann?o|anio|jahr|jaar|aaaa",
    "month": r"mon|monat|maand|mese?",
    "day": r"tag|dag|dia|giorno|jj|day_of_month",
    "day of year": JULIAN,
    "longitude": r"(\w+_)?(lon|longitude?|(geo)?la?e?nge)(_\w+)?",
    "latitude": r"(\w+_)?(lat|latitude?|(geo)?breite)(_\w+)?",
    "station": r"(\w+_)?(stations?|site|gauge|stn|location|climate|wmo)_?"
    r"(id|no|nr|num|number|code|name|abbr|location)|stn|sta|number_sta|gauge|estacion|indicativo"
    r"|stazione|city|town|place",
}


@dataclass
class Roles:
    """Hands out the columns of a header, each to one role."""

    free: list[Column]
    when: list[Column] = field(default_factory=list)  # the date or its parts; then perhaps the hour
    n_parts: int = 1  # how many of those make the date
    where: dict[str, Column] = field(default_factory=dict)
    usual: bool = True  # whether `NAMES` was enough

    def find(self, role: str, widely: bool = False) -> Column | None:
        found = next((c for name in NAMES[role] for c in self.free if c.key == name), None)
        if found or not widely or role not in PATTERNS:
            return found
        like = [column for column in self.free if re.fullmatch(PATTERNS[role], column.key)]
        # Of a start date and an end date, neither is the date. A station's number and name agree.
        return like[0] if len(like) == 1 or (like and role == "station") else None

    def take(self, *roles: str, widely: bool = False) -> list[Column]:
        """A column for each role, or none at all."""
        found = [column for role in roles if (column := self.find(role, widely))]
        return self.remove(found) if len(set(found)) == len(roles) else []

    def remove(self, columns: list[Column]) -> list[Column]:
        self.free = [column for column in self.free if column not in columns]
        return columns


def assigned(columns: list[Column], first_row: list[str], settings: InputOptions) -> Roles | None:
    """The roles in a line, if it has the columns that the settings name."""
    variables = [simplified(name) for name in settings.variables] or [""]
    roles = Roles([column for column in columns if column.name and column.key not in variables])
    dates, places = (
        [_chosen(name, columns) for name in names or ()]
        for names in (settings.date_columns, settings.place_columns)
    )
    elsewhere = places == [None] and settings.place_columns in ((IN_HEADER,), (IN_FILE_NAME,))
    if None in dates or (None in places and not elsewhere):
        return None
    given_dates, given_places = (roles.remove([c for c in some if c]) for some in (dates, places))
    if given_dates:
        _given_dates(roles, given_dates, first_row)
    else:
        _usual_dates(roles)
    if given_places:
        _given_places(roles, given_places)
    elif not elsewhere:
        _usual_places(roles)
    if roles.where:
        roles.where |= zip(["altitude"], roles.take("altitude"), strict=False)
    roles.usual &= not (dates or places)
    return roles


def _chosen(name: str, columns: list[Column]) -> Column | None:
    """A column by its name, or else by its number from 1."""
    numbered = name.isdecimal() and 0 < int(name) <= len(columns)
    return named(name, columns) or (columns[int(name) - 1] if numbered else None)


def _usual_dates(roles: Roles) -> None:
    for widely in False, True:
        parts = next((form for form in DATES if all(roles.find(r, widely) for r in form)), ())
        date = roles.find("date", widely and not parts)
        vague = date and date.key != "date" and date.key in (*ROLES["time"][1], "jour")
        roles.when = roles.take(*parts, widely=widely) if vague or not date else []
        roles.when = roles.when or roles.remove([date] if date else [])
        if roles.when:
            roles.n_parts = len(roles.when)
            roles.when += roles.take("hour")
            return
        roles.usual = False


def _given_dates(roles: Roles, columns: list[Column], first_row: list[str]) -> None:
    if len(columns) > 4:
        raise XliftError(
            "date_columns takes a date; a year and a day of the year; or a year, a month and a "
            "day; each perhaps followed by the hour."
        )
    own = Roles(columns)
    parts = next(filter(None, (own.take(*form, widely=True) for form in DATES)), [])
    roles.when = parts + own.free
    roles.n_parts = len(parts)
    if not parts:
        cells = [cell for c in columns for cell in first_row[c.index : c.index + 1]]
        timed = columns[-1].key in NAMES["hour"] or ":" in "".join(cells[-1:])
        year = re.fullmatch(r"\d{4}([.,]0+)?", "".join(cells[:1]).strip())
        whole = len(columns) == 2 and not year and not Roles(columns).find("year", True)
        roles.n_parts = 1 if whole else min(3, max(1, len(columns) - timed))


def _usual_places(roles: Roles) -> None:
    for widely in False, True:
        for pair in PAIRS:
            roles.where |= zip(pair, roles.take(*pair, widely=widely), strict=False)
        station = roles.take("station", widely=not roles.usual)
        if not station and not roles.where:
            station = roles.remove(
                [c for k in ("id", "cell") for c in roles.free if c.key == k][:1]
            )
        roles.where |= zip(["station"], station, strict=False)
        if roles.where:
            return
        roles.usual = False


def _given_places(roles: Roles, columns: list[Column]) -> None:
    if len(columns) > 3:
        raise XliftError(
            "place_columns takes a column of stations, two of x and y, or those three. If each "
            f"column is a station, give place_columns='{IN_HEADER}'."
        )
    own = Roles(columns)
    # Beside a station's name, its position need not be named.
    source = roles if len(columns) == 1 else own
    for pair in PAIRS:
        roles.where |= zip(pair, source.take(*pair, widely=True), strict=False)
    if len(own.free) > 1:
        roles.where |= zip(PAIRS[0], own.remove(own.free[-2:]), strict=True)
    roles.where |= zip(["station"], own.free, strict=False)
