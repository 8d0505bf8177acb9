"""Every setting, once, here or in reading.py: its name, type, default, check and help text.

Settings are grouped by the stage that reads them, and a stage's signature names its group. The
accessor's keywords, the command line's flags, the keys of a settings file and the attributes of a
store all come from here. After a change, run `make generated`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

from xlift.core.lifting.traits import TRAITS, Traits
from xlift.core.risk.named import RISKS
from xlift.core.sampling.options import Sampling
from xlift.errors import XliftError
from xlift.settings import checks
from xlift.settings.checks import either, number, one_of, setting, whole
from xlift.settings.reading import InputOptions, Options, RecordOptions


# fmt: off
@dataclass(frozen=True, eq=False)
class MarginOptions(RecordOptions):
    """How margins are fitted, unless some are given."""

    tail_probability: float = setting(
        0.05, number("(0, 0.5]"),
        "The share of days in each cell's Pareto tail. Left out, it is larger for a record of "
        "under 200 values, such as annual maxima.")
    estimator: str = setting(
        "predictive", one_of("predictive", "mle", "moment", "hill"),
        "How the tail is fitted: predictive averages over the uncertainty of scale and shape; "
        "mle, moment and hill are the paper's.")
    threshold: str = setting(
        "empirical", one_of("empirical", "kernel"),
        "Where the tail starts: at the empirical quantile, or at the kernel estimate's.")
    shape_bounds: tuple[float, ...] | None = setting(
        None, checks.shape_bounds,
        "The lowest and highest shape; a negative shape is a bounded tail. By default -1,5, "
        "and -1,0 for temperatures under the predictive estimator.",
        takes="Sequence[float] | str")
    shape_prior: tuple[float, ...] | None = setting(
        None, checks.shape_prior,
        "The mean and standard deviation of the predictive estimator's normal prior on the shape.",
        takes="Sequence[float] | str")
    cluster_gap: int = setting(
        3, whole(0, 366),
        "Extreme days up to this many days apart are one spell, which the predictive estimator "
        "counts as one observation; 0 takes days as independent.")
    physical_limit: float | tuple[float, ...] | None = setting(
        None, either(number(), checks.limits),
        "A value that the variable cannot pass, in its own units. With tail='both' it is the "
        "highest, or a pair of the lowest and the highest, such as 0,inf.",
        takes="Sequence[float] | float | str")
    dry_threshold: float | None = setting(
        None, number("[-inf, inf)"),
        "Values at or below this are dry days, a point mass; -inf turns that off. "
        "By default 0 for precipitation and for other data that pile up at 0.")
    pool: int | str = setting(
        0, either(whole(0, 10), one_of("domain", "auto")),
        "What cells share. Under 'auto', their tails borrow from their neighbours as far as the "
        "data support; that is the default, but for the paper's estimators and lifting, which "
        "take 0. A number pools the excesses within so many steps; 'domain' fits one distribution.")
    harmonics: int = setting(
        0, whole(0, 6),
        "The number of yearly harmonics in location and scale.")
    trend: Any = setting(
        None, checks.labelled,
        "A covariate in location and scale: 'time', or a series such as global mean temperature.",
        takes="Field")
    margins: Any = setting(
        None, checks.labelled,
        "Margins fitted earlier, to use instead of fitting.",
        takes="Fitted")


@dataclass(frozen=True, eq=False)
class RiskOptions(Options):
    """What makes a field extreme."""

    risk: Any = setting(
        "median",
        either(one_of(*RISKS), number("[0, 1]"), checks.function),
        f"What makes a day extreme: one of {', '.join(RISKS)}; a quantile such as 0.9; or a "
        "homogeneous function of a 1-D array. Of physical values, any increasing function will do.",
        takes="str | float | Callable[[Any], Any]")
    risk_scale: str = setting(
        "score", one_of("score", "physical"),
        "What the risk is taken of: each value's rarity in its own cell, or the values themselves, "
        "as for a basin's rain or a damage.")
    counting: str = setting(
        "days", one_of("days", "spells"),
        "What a return period counts: every day past its level, or each storm or heatwave once. "
        "cluster_gap says which days are one spell.")
    lifting: str = setting(
        "conditional", one_of(*TRAITS),
        "How rarer events differ from the observed ones: conditional learns that from the record; "
        "pareto is the paper's, in which they cover as much ground, and periods are often far off.")
    companions: tuple[str, ...] | None = setting(
        None, checks.companions,
        "Other variables, on the same days and cells, to lift and resample with the main one. A "
        "physical risk function may take them by name.",
        takes="Sequence[str] | str")
    site: dict[str, Any] | None = setting(
        None, checks.site,
        "The one cell that decides the risk, such as lon=5.4,lat=43.3.",
        takes="Mapping[str, Any] | str")
    region: Any = setting(
        None, checks.region,
        "The cells that decide the risk: a mask, a box west, south, east, north, or polygons, "
        "such as a GeoJSON, GeoPackage or shapefile. FILE#NAME chooses one of its features.",
        takes="Field | Sequence[float] | Polygons")
    weights: Any = setting(
        None, checks.labelled,
        "The cells' weights in the risk: 'area', or a field. Negative ones ask for a contrast "
        "between two regions, with tail='both' and risk_scale='physical'.",
        takes="Field")
    min_coverage: float = setting(
        0.8, number("(0, 1]"),
        "A day counts when at least this share of the region has data.")
    risk_probability: float = setting(
        0.05, number("(0, 0.5]"),
        "The share of days from which the extremal coefficient is estimated. The default tail "
        "takes twice as many, or fewer from a long record.")
    duration: int = setting(
        1, whole(1, 31),
        "The days in an event. Above 1, results gain a day dimension.")

    @property
    def traits(self) -> Traits:
        """What the lifting method allows and assumes."""
        return TRAITS[self.lifting]


@dataclass(frozen=True, eq=False)
class EventOptions(Options):
    """Which observed events are taken."""

    n_events: int = setting(
        6, whole(1, 10_000),
        "How many observed events to take, most extreme first.")
    min_return_period: float | None = setting(
        None, number("(0, inf)"),
        "Take every event with a longer return period than this, in years, instead of n_events.")
    parents: str = setting(
        "wide", one_of("wide", "events"),
        "What scenarios come from: a wide pool of 30 to 100 events, or only those that events "
        "returns. Giving n_events, min_return_period or keep_sources implies the second.")
    separation: int = setting(
        2, whole(1, 3660),
        "The fewest calendar days from one event's last day to the next one's first.")


@dataclass(frozen=True, eq=False)
class ClimateOptions(Options):
    """The season and climate of results."""

    date: str | None = setting(
        None, checks.date,
        "With harmonics or a trend: the date whose season and climate the results are in.",
        takes="datetime.date | str")
    climate: float | None = setting(
        None, number(),
        "With a trend: the covariate's value (a year, for 'time'), instead of its value at date.")


@dataclass(frozen=True, eq=False)
class SeedOptions(Options):
    """Where random draws start."""

    seed: int | None = setting(
        None, whole(0, 2**63 - 1),
        "The seed of all random draws. By default one is drawn, and kept with the result.")


@dataclass(frozen=True, eq=False)
class TargetOptions(ClimateOptions, SeedOptions):
    """What events are lifted to, and how."""

    return_period: tuple[float, float] | None = setting(
        None, checks.return_period,
        "The target, in years: a level such as 100, or a range such as 10-100 or 10-inf.",
        takes="Sequence[float | None] | float | str")
    bulk_probability: float | None = setting(
        None, number("(0, 1)"),
        "Values passed more often than this are the bulk, which the paper's lifting only "
        "stretches. By default the margins' tail probability. Giving it implies lifting='pareto'.")

    @property
    def target(self) -> tuple[float, float]:
        """The shortest and the longest return period asked."""
        if self.return_period is None:
            raise XliftError(
                "Give a return_period, in years: a level such as 100, or a range such as 10-100."
            )
        return self.return_period


@dataclass(frozen=True, eq=False)
class SamplingOptions(SeedOptions):
    """How new fields are drawn, and where."""

    n_realizations: int = setting(
        100, whole(1, 10_000_000),
        "How many fields to simulate.")
    n_neighbours: int = setting(
        Sampling.n_neighbours, whole(1, 100),
        "The cells in a Direct Sampling pattern.")
    coordinate_weight: float = setting(
        Sampling.coordinate_weight, number("[0, 1)"),
        "The share of the sampling distance given to location.")
    distance_threshold: float | None = setting(
        Sampling.distance_threshold, number("[0, 1]"),
        "The distance under which a candidate is taken at once. "
        "By default 0, or 0.02 for the plain search.")
    scan_budget: float | None = setting(
        Sampling.scan_budget, number("(0, inf)"),
        "The candidates tried per cell, or, up to 1, their share of the training locations. "
        "By default 32, or 0.25 for the plain search.")
    search: Literal["guided", "plain"] = setting(
        Sampling.search, one_of("guided", "plain"),
        "How candidates are found: guided is fast and true to the patterns; plain is the paper's.",
        takes="str")
    covariates: tuple[tuple[Any, float], ...] | None = setting(
        None, checks.covariates,
        "Fields such as altitude that enter the sampling distance, each with its weight.",
        takes="Mapping[str, float] | Sequence[tuple[Field, float]] | str")
    support: Any = setting(
        None, checks.labelled,
        "A mask to simulate on, with the data's spacing; it may be larger or shifted.",
        takes="Field")
    keep_sources: bool = setting(
        False, checks.flag,
        "Keep the event and the cell that each value was copied from.")
    conditioning: Any = setting(
        None, checks.labelled,
        "A field whose values every simulation honours; NaN where free.",
        takes="Field")
    ranks: str = setting(
        "observed", one_of("observed", "resampled"),
        "Where naive resampling takes its ranks: as observed, or resampled by Direct Sampling.")


@dataclass(frozen=True, eq=False)
class ScenarioOptions(SamplingOptions, TargetOptions):
    """How drawn fields become scenarios."""

    adjust: bool = setting(
        True, checks.flag,
        "Bring each scenario back to its drawn return period after resampling.")
    stratified: bool = setting(
        False, checks.flag,
        "Spread a range of periods evenly over its logarithm, and weight the scenarios to match. "
        "A range with no end is spread to 10,000 years.")
    support_margins: Any = setting(
        None, checks.labelled,
        "Margins on the support, where the data's own do not cover it.",
        takes="Fitted")


@dataclass(frozen=True, eq=False)
class YearOptions(ClimateOptions, SeedOptions):
    """Synthetic years."""

    n_years: int | None = setting(
        None, whole(1, 1_000_000),
        "How many synthetic years to make. simulate_years makes 1,000 by default; a run and a "
        "validation make none.")


@dataclass(frozen=True, eq=False)
class IntervalOptions(SeedOptions):
    """How intervals are found."""

    n_bootstrap: int = setting(
        0, whole(0, 100_000),
        "Give intervals, from this many resamplings of whole years, each with its margins fitted "
        "again; 200 is usually enough. The record needs five years. validate takes 100 by default.")
    confidence: float = setting(
        0.9, number("(0, 1)"),
        "The probability with which an interval is meant to cover the truth.")


@dataclass(frozen=True, eq=False)
class Settings(
    IntervalOptions, YearOptions, ScenarioOptions, EventOptions, RiskOptions, MarginOptions,
    InputOptions,
):
    """All the settings, checked. Make them with `xlift.settings.make`."""

    method: str = setting(
        "lift", one_of("lift", "naive"),
        "lift runs the whole method; naive gives the whole record new values in the same ranks.")
    keep_years: str = setting(
        "fields", one_of("fields", "region", "means", "events"),
        "What a run stores of its synthetic years: the whole fields; the box around region; the "
        "means over each feature of region; or the catalogue of events of some duration.")
    validate: bool = setting(
        False, checks.flag,
        "Also validate the model on the record, and keep the result for the report.")

    @property
    def beside(self) -> tuple[str, ...]:
        trend = (self.trend,) if isinstance(self.trend, str) else ()
        return (*trend, *(self.companions or ()))
# fmt: on
