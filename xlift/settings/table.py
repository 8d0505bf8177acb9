"""Every setting, once: its name, default, check and help text.

The accessor's keywords, the command line's flags, the keys of a settings file and the attributes
of a store all come from this table.
"""

from dataclasses import dataclass, field
from typing import Any

from xlift.core.options import Sampling
from xlift.settings import checks
from xlift.settings.checks import Check, either, number, one_of, whole


def _setting(group: str, default: Any, check: Check, text: str) -> Any:
    return field(default=default, metadata={"group": group, "check": check, "help": text})


# fmt: off
@dataclass(frozen=True, eq=False)
class Settings:
    """Checked settings. Make them with `xlift.settings.make`."""

    variable: str | None = _setting(
        "input", None, checks.text,
        "The variable to read. It may be left out when only one fits.")
    months: tuple[int, ...] | None = _setting(
        "input", None, checks.months,
        "The months to keep, such as 6-9 or 12-2.")
    years: tuple[int, ...] | None = _setting(
        "input", None, checks.years,
        "The calendar years to keep, such as 2011-2016.")
    bbox: tuple[float, ...] | None = _setting(
        "input", None, checks.box,
        "The box to keep: west, south, east, north, in degrees or in the grid's own x and y.")
    missing_value: tuple[float, ...] | None = _setting(
        "input", None, checks.numbers,
        "Values that stand for missing data where the file does not declare them.")
    units: str | None = _setting(
        "input", None, checks.text,
        "The variable's units, where the file does not give them.")
    crs: str | None = _setting(
        "input", None, checks.text,
        "The reference system of x and y, such as EPSG:27572, where the file does not give it.")
    date_format: str | None = _setting(
        "input", None, checks.text,
        "How a table spells its dates, such as %d/%m/%Y, where that is ambiguous.")
    decimal: str | None = _setting(
        "input", None, one_of(".", ","),
        "A table's decimal mark, where that is ambiguous.")
    encoding: str | None = _setting(
        "input", None, checks.text,
        "A table's text encoding, such as cp1250, where that is ambiguous.")

    tail: str = _setting(
        "record", "upper", one_of("upper", "lower"),
        "Which values are extreme: upper for heat, lower for cold spells.")
    daily: str | None = _setting(
        "record", None, one_of("max", "min", "mean", "sum"),
        "How sub-daily values become a day: max, min, mean or sum. "
        "By default max for the upper tail and min for the lower.")
    days_per_year: float | None = _setting(
        "record", None, number("[1, 366]"),
        "The days in one year's season. Needed when days are numbered instead of dated.")

    dim: str | None = _setting(
        "replicates", None, checks.text,
        "The dimension of the replicates, for data without time. Periods then count replicates.")
    blocks: int | None = _setting(
        "replicates", None, whole(2, 10_000),
        "Cut one large field into square blocks of this many cells a side, as replicates.")

    tail_probability: float = _setting(
        "margins", 0.05, number("(0, 0.5]"),
        "The share of days in each cell's Pareto tail.")
    estimator: str = _setting(
        "margins", "predictive", one_of("predictive", "mle", "moment", "hill"),
        "How the tail is fitted: predictive averages over the uncertainty of scale and shape; "
        "mle, moment and hill are the paper's.")
    threshold: str = _setting(
        "margins", "empirical", one_of("empirical", "kernel"),
        "Where the tail starts: at the empirical quantile, or at the kernel estimate's.")
    shape_bounds: tuple[float, ...] | None = _setting(
        "margins", None, checks.shape_bounds,
        "The lowest and highest shape; a negative shape is a bounded tail. By default -1,5, "
        "and -1,0 for temperatures under the predictive estimator.")
    shape_prior: tuple[float, ...] | None = _setting(
        "margins", None, checks.shape_prior,
        "The mean and standard deviation of the predictive estimator's normal prior on the shape.")
    cluster_gap: int = _setting(
        "margins", 3, whole(0, 366),
        "Extreme days up to this many days apart are one spell, which the predictive estimator "
        "counts as one observation; 0 takes days as independent.")
    physical_limit: float | None = _setting(
        "margins", None, number(),
        "A value that the variable cannot pass, in its own units.")
    dry_threshold: float | None = _setting(
        "margins", None, number("[-inf, inf)"),
        "Values at or below this are dry days, a point mass; -inf turns that off. "
        "By default 0 for precipitation and for other data that pile up at 0.")
    pool: int | str = _setting(
        "margins", 0, either(whole(0, 10), one_of("domain")),
        "Fit each cell's tail on the cells within this many steps of it, or one distribution "
        "on the whole 'domain'.")
    harmonics: int = _setting(
        "margins", 0, whole(0, 6),
        "The number of yearly harmonics in location and scale.")
    trend: Any = _setting(
        "margins", None, checks.labelled,
        "A covariate in location and scale: 'time', or a series such as global mean temperature.")

    margins: Any = _setting(
        "fitted", None, checks.labelled,
        "Margins fitted earlier, to use instead of fitting.")

    risk: Any = _setting(
        "risk", "median",
        either(one_of("median", "mean", "sum", "min", "max", "site"),
               number("[0, 1]"), checks.function),
        "What makes a day extreme: the median, mean, sum, min or max of its cells on the Pareto "
        "scale, a quantile such as 0.9, one site, or a homogeneous function of a 1-D array.")
    site: dict[str, Any] | None = _setting(
        "risk", None, checks.site,
        "The one cell that decides the risk, such as lon=5.4,lat=43.3.")
    region: Any = _setting(
        "risk", None, either(checks.box, checks.labelled),
        "The cells that decide the risk: a mask, or a box west, south, east, north.")
    weights: Any = _setting(
        "risk", None, checks.labelled,
        "The cells' weights in the risk: 'area', or a field.")
    min_coverage: float = _setting(
        "risk", 0.8, number("(0, 1]"),
        "A day counts when at least this share of the region has data.")
    risk_probability: float = _setting(
        "risk", 0.05, number("(0, 0.5]"),
        "The share of days from which the extremal coefficient is estimated.")
    duration: int = _setting(
        "risk", 1, whole(1, 31),
        "The days in an event. Above 1, results gain a day dimension.")

    n_events: int = _setting(
        "events", 6, whole(1, 10_000),
        "How many observed events to take, most extreme first.")
    min_return_period: float | None = _setting(
        "events", None, number("(0, inf)"),
        "Take every event with a longer return period than this, in years, instead of n_events.")
    separation: int = _setting(
        "events", 2, whole(1, 3660),
        "The fewest calendar days from one event's last day to the next one's first.")

    return_period: tuple[float, float] | None = _setting(
        "lifting", None, checks.return_period,
        "The target, in years: a level such as 100, or a range such as 10-100 or 10-inf.")
    bulk_probability: float | None = _setting(
        "lifting", None, number("(0, 1)"),
        "Values passed more often than this are the bulk, which lifting only stretches. "
        "By default the margins' tail probability.")

    date: str | None = _setting(
        "climate", None, checks.date,
        "With harmonics or a trend: the date whose season and climate the results are in.")
    climate: float | None = _setting(
        "climate", None, number(),
        "With a trend: the covariate's value (a year, for 'time'), instead of its value at date.")

    seed: int | None = _setting(
        "random", None, whole(0, 2**63 - 1),
        "The seed of all random draws. By default one is drawn, and kept with the result.")

    n_realizations: int = _setting(
        "sampling", 100, whole(1, 10_000_000),
        "How many fields to simulate.")
    n_neighbours: int = _setting(
        "sampling", Sampling.n_neighbours, whole(1, 100),
        "The cells in a Direct Sampling pattern.")
    coordinate_weight: float = _setting(
        "sampling", Sampling.coordinate_weight, number("[0, 1)"),
        "The share of the sampling distance given to location.")
    distance_threshold: float | None = _setting(
        "sampling", Sampling.distance_threshold, number("[0, 1]"),
        "The distance under which a candidate is taken at once. "
        "By default 0, or 0.02 for the plain search.")
    scan_budget: float | None = _setting(
        "sampling", Sampling.scan_budget, number("(0, inf)"),
        "The candidates tried per cell, or, up to 1, their share of the training locations. "
        "By default 32, or 0.25 for the plain search.")
    search: str = _setting(
        "sampling", Sampling.search, one_of("guided", "plain"),
        "How candidates are found: guided is fast and true to the patterns; plain is the paper's.")
    covariates: tuple[tuple[Any, float], ...] | None = _setting(
        "sampling", None, checks.covariates,
        "Fields such as altitude that enter the sampling distance, each with its weight.")
    support: Any = _setting(
        "sampling", None, checks.labelled,
        "A mask to simulate on, with the data's spacing; it may be larger or shifted.")
    keep_sources: bool = _setting(
        "sampling", False, checks.flag,
        "Keep the event and the cell that each value was copied from.")

    conditioning: Any = _setting(
        "conditioning", None, checks.labelled,
        "A field whose values every simulation honours; NaN where free.")

    adjust: bool = _setting(
        "scenarios", True, checks.flag,
        "Bring each scenario back to its drawn return period after resampling.")
    support_margins: Any = _setting(
        "scenarios", None, checks.labelled,
        "Margins on the support, where the data's own do not cover it.")

    ranks: str = _setting(
        "naive", "observed", one_of("observed", "resampled"),
        "Where naive resampling takes its ranks: as observed, or resampled by Direct Sampling.")

    n_bootstrap: int = _setting(
        "intervals", 0, whole(0, 100_000),
        "Give intervals, from this many resamplings of whole years, each with its margins fitted "
        "again; 200 is usually enough. The record needs five years. validate takes 100 by default.")
    confidence: float = _setting(
        "intervals", 0.9, number("(0, 1)"),
        "The probability with which an interval is meant to cover the truth.")

    method: str = _setting(
        "run", "lift", one_of("lift", "naive"),
        "lift runs the whole method; naive gives the whole record new values in the same ranks.")
    validate: bool = _setting(
        "run", False, checks.flag,
        "Also validate the model on the record, and keep the result for the report.")

    given: frozenset[str] = frozenset()  # the names that the user set
# fmt: on
