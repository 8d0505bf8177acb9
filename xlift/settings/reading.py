"""The settings that turn files and arrays into a record. They know nothing of the method."""

from __future__ import annotations

import unicodedata
from dataclasses import dataclass
from typing import Any

from xlift.settings import checks
from xlift.settings.checks import by_variable, number, one_of, setting, whole


# fmt: off
@dataclass(frozen=True, eq=False)
class Options:
    given: frozenset[str] = frozenset()  # the names that the user set
    accompanying: tuple[Any, ...] = ()  # the arrays that `companions` names, for data in memory


@dataclass(frozen=True, eq=False)
class RecordOptions(Options):
    """How an array becomes a record."""

    tail: str = setting(
        "upper", one_of("upper", "lower", "both"),
        "Which values are extreme: upper for heat, lower for cold spells. With both, each end has "
        "a Pareto tail and the upper is lifted; such margins serve for either.")
    daily: str | None = setting(
        None, by_variable(one_of("max", "min", "mean", "sum")),
        "How sub-daily values become a day: max, min, mean or sum. "
        "By default as cell_methods and the kind of variable say, else as the tail does. A "
        "companion takes only a rule that names it, as in t2m=mean,tp=sum.",
        takes="Mapping[str, str] | str")
    accumulation: str | None = setting(
        None, by_variable(checks.accumulation),
        "What a value of rain, or of another sum, covers: its own step; running, for totals since "
        "some start; or so many hours, such as 1h. Or by variable, as in tp=running.",
        takes="Mapping[str, str] | str")
    days_per_year: float | None = setting(
        None, number("[1, 366]"),
        "The days in one year's season. Needed when days are numbered instead of dated.")
    dim: str | None = setting(
        None, checks.text,
        "The dimension of the replicates, for data without time. Periods then count replicates.")
    member: str | None = setting(
        None, checks.text,
        "The dimension of an ensemble's members, where it is not recognised. Or file, where each "
        "file is one, or none, where it holds places.")
    blocks: int | None = setting(
        None, whole(2, 10_000),
        "Cut one large field into square blocks of this many cells a side, as replicates.")

    def of_variable(self, name: str, variable: object, *, unnamed: bool = True) -> Any:
        """A setting of `BY_VARIABLE` for one variable; None if it gives nothing for that one.

        `unnamed` says whether a value that names no variable reaches it.
        """
        value = getattr(self, name)
        if not self.variables_in(name):
            return value if unnamed else None
        each = {_key(key): text for key, text in checks.variable_values(value).items()}
        text = each.get(_key(variable), each.get(None) if unnamed else None)
        return checks.numbers(text) if text and name == "missing_value" else text

    def variables_in(self, name: str) -> list[str]:
        """The variables that a setting of `BY_VARIABLE` names."""
        value = getattr(self, name, None)
        each = checks.variable_values(value) if isinstance(value, str) else {}
        return [key for key in each if key]


def _key(variable: object) -> str | None:
    """A name in one Unicode form, and as a store spells it."""
    if variable is None:
        return None
    return unicodedata.normalize("NFC", str(variable)).replace("/", "_")


BY_VARIABLE = ("daily", "accumulation", "missing_value", "units")
FOR_TABLES = ("date_columns", "place_columns", "date_format", "decimal", "encoding")


@dataclass(frozen=True, eq=False)
class InputOptions(RecordOptions):
    """How files are read."""

    variable: str | None = setting(
        None, checks.text,
        "The variable to read. It may be left out when only one fits.")
    months: tuple[int, ...] | None = setting(
        None, checks.months,
        "The months to keep, such as 6-9 or 12-2.",
        takes="Iterable[int] | int | str")
    years: tuple[int, ...] | None = setting(
        None, checks.years,
        "The calendar years to keep, such as 2011-2016.",
        takes="Iterable[int] | int | str")
    bbox: tuple[float, ...] | None = setting(
        None, checks.box,
        "The box to keep: west, south, east, north, in degrees or in the grid's own x and y.",
        takes="Sequence[float] | str")
    min_lead: float | None = setting(
        None, number("[0, inf)"),
        "The shortest lead to keep of forecasts, in days. Their members are alike at first.")
    missing_value: tuple[float, ...] | str | None = setting(
        None, by_variable(checks.numbers),
        "Values that stand for missing data where the file does not declare them: in every "
        "variable, or by variable, as in tmax=-99,pr=-1.",
        takes="Mapping[str, Any] | Sequence[float] | float | str")
    units: str | None = setting(
        None, by_variable(checks.text),
        "The variable's units, where the file does not give them. Or by variable, as in "
        "tmax=degC,pr=mm.",
        takes="Mapping[str, str] | str")
    crs: str | None = setting(
        None, checks.text,
        "The reference system of x and y, such as EPSG:27572, where the file does not give it.")
    overlap: str | None = setting(
        None, one_of("first", "last"),
        "Which file wins where files overlap with different values: the first or the last given.")
    date_columns: tuple[str, ...] | None = setting(
        None, checks.names,
        "A table's column of dates, or its columns of year, month and day, where not recognised.",
        takes="Sequence[str] | str")
    place_columns: tuple[str, ...] | None = setting(
        None, checks.names,
        "A table's column of stations, or its columns of x and y, where not recognised. Or header, "
        "or file, where those name the stations.",
        takes="Sequence[str] | str")
    date_format: str | None = setting(
        None, checks.text,
        "How a table spells its dates, such as %d/%m/%Y, where that is ambiguous.")
    decimal: str | None = setting(
        None, one_of(".", ","),
        "A table's decimal mark, where that is ambiguous.")
    encoding: str | None = setting(
        None, checks.text,
        "A table's text encoding, such as cp1250, where that is ambiguous.")

    @property
    def variables(self) -> tuple[str, ...]:
        """The main variable and its companions; none if no variable is named."""
        return (self.variable, *(getattr(self, "companions", None) or ())) if self.variable else ()

    @property
    def beside(self) -> tuple[str, ...]:
        """The other variables in time that are read with the main one."""
        return ()
# fmt: on
