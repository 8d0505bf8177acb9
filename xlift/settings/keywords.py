"""The keywords of each public function, for editors and type checkers.

`make generated` writes this file from table.py and groups.py: edit those.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Protocol, TypedDict

if TYPE_CHECKING:
    import datetime
    import os
    from collections.abc import Callable, Iterable, Mapping, Sequence

    import xarray as xr

    Field = xr.DataArray | str | os.PathLike[str]
    Fitted = xr.Dataset | str | os.PathLike[str]

    class Geometry(Protocol):
        @property
        def __geo_interface__(self) -> Any: ...

    Polygons = Geometry | Mapping[str, Any]


class OpenData(TypedDict, total=False):
    variable: str | None
    months: Iterable[int] | int | str | None
    years: Iterable[int] | int | str | None
    bbox: Sequence[float] | str | None
    min_lead: float | None
    missing_value: Mapping[str, Any] | Sequence[float] | float | str | None
    units: Mapping[str, str] | str | None
    crs: str | None
    overlap: str | None
    date_columns: Sequence[str] | str | None
    place_columns: Sequence[str] | str | None
    date_format: str | None
    decimal: str | None
    encoding: str | None
    tail: str
    daily: Mapping[str, str] | str | None
    accumulation: Mapping[str, str] | str | None
    days_per_year: float | None
    dim: str | None
    member: str | None


class Backtransform(TypedDict, total=False):
    tail: str
    days_per_year: float | None
    margins: Fitted | None
    date: datetime.date | str | None
    climate: float | None


class Resample(TypedDict, total=False):
    dim: str | None
    seed: int | None
    n_realizations: int
    n_neighbours: int
    coordinate_weight: float
    distance_threshold: float | None
    scan_budget: float | None
    search: str
    covariates: Mapping[str, float] | Sequence[tuple[Field, float]] | str | None
    support: Field | None
    keep_sources: bool
    conditioning: Field | None


class Fit(TypedDict, total=False):
    tail: str
    daily: Mapping[str, str] | str | None
    accumulation: Mapping[str, str] | str | None
    days_per_year: float | None
    dim: str | None
    member: str | None
    blocks: int | None
    tail_probability: float
    estimator: str
    threshold: str
    shape_bounds: Sequence[float] | str | None
    shape_prior: Sequence[float] | str | None
    cluster_gap: int
    physical_limit: Sequence[float] | float | str | None
    dry_threshold: float | None
    pool: int | str
    harmonics: int
    trend: Field | None


class Standardize(Fit, Backtransform, total=False):
    pass


class NaiveResample(Fit, total=False):
    margins: Fitted | None
    seed: int | None
    n_realizations: int
    n_neighbours: int
    coordinate_weight: float
    distance_threshold: float | None
    scan_budget: float | None
    search: str
    covariates: Mapping[str, float] | Sequence[tuple[Field, float]] | str | None
    ranks: str


class ReturnLevel(Standardize, total=False):
    seed: int | None
    n_bootstrap: int
    confidence: float


class ExtremalCoefficient(Fit, total=False):
    margins: Fitted | None
    risk: str | float | Callable[[Any], Any]
    risk_scale: str
    counting: str
    lifting: str
    companions: Sequence[str] | str | None
    site: Mapping[str, Any] | str | None
    region: Field | Sequence[float] | Polygons | None
    weights: Field | None
    min_coverage: float
    risk_probability: float
    duration: int
    seed: int | None
    n_bootstrap: int
    confidence: float


class ReturnPeriod(ExtremalCoefficient, Backtransform, total=False):
    pass


class ProbabilityRatio(ExtremalCoefficient, total=False):
    pass


class Events(Fit, total=False):
    margins: Fitted | None
    risk: str | float | Callable[[Any], Any]
    risk_scale: str
    counting: str
    lifting: str
    companions: Sequence[str] | str | None
    site: Mapping[str, Any] | str | None
    region: Field | Sequence[float] | Polygons | None
    weights: Field | None
    min_coverage: float
    risk_probability: float
    duration: int
    n_events: int
    min_return_period: float | None
    separation: int


class Lift(Events, Backtransform, total=False):
    return_period: Sequence[float | None] | float | str | None
    bulk_probability: float | None
    seed: int | None


class Validate(Lift, ReturnLevel, total=False):
    parents: str
    n_neighbours: int
    coordinate_weight: float
    distance_threshold: float | None
    scan_budget: float | None
    search: str
    covariates: Mapping[str, float] | Sequence[tuple[Field, float]] | str | None
    adjust: bool
    n_years: int | None


class Simulate(Lift, Resample, total=False):
    parents: str
    adjust: bool
    stratified: bool
    support_margins: Fitted | None


class SimulateYears(Standardize, total=False):
    companions: Sequence[str] | str | None
    seed: int | None
    n_years: int | None


class Run(Simulate, OpenData, Validate, NaiveResample, total=False):
    method: str
    keep_years: str
    validate: bool


class Model(Events, Backtransform, total=False):
    parents: str
    bulk_probability: float | None


class ModelStandardize(TypedDict, total=False):
    date: datetime.date | str | None
    climate: float | None


class ModelNaiveResample(TypedDict, total=False):
    seed: int | None
    n_realizations: int
    n_neighbours: int
    coordinate_weight: float
    distance_threshold: float | None
    scan_budget: float | None
    search: str
    covariates: Mapping[str, float] | Sequence[tuple[Field, float]] | str | None
    ranks: str


class ModelReturnLevel(ModelStandardize, total=False):
    seed: int | None
    n_bootstrap: int
    confidence: float


class ModelExtremalCoefficient(TypedDict, total=False):
    seed: int | None
    n_bootstrap: int
    confidence: float


class ModelReturnPeriod(ModelReturnLevel, total=False):
    pass


class ModelEvents(TypedDict, total=False):
    n_events: int
    min_return_period: float | None
    separation: int


class ModelLift(ModelEvents, ModelStandardize, total=False):
    return_period: Sequence[float | None] | float | str | None
    seed: int | None


class ModelValidate(ModelLift, ModelReturnLevel, total=False):
    parents: str
    n_neighbours: int
    coordinate_weight: float
    distance_threshold: float | None
    scan_budget: float | None
    search: str
    covariates: Mapping[str, float] | Sequence[tuple[Field, float]] | str | None
    adjust: bool
    n_years: int | None


class ModelSimulate(ModelLift, total=False):
    parents: str
    n_realizations: int
    n_neighbours: int
    coordinate_weight: float
    distance_threshold: float | None
    scan_budget: float | None
    search: str
    covariates: Mapping[str, float] | Sequence[tuple[Field, float]] | str | None
    support: Field | None
    keep_sources: bool
    conditioning: Field | None
    adjust: bool
    stratified: bool
    support_margins: Fitted | None


class ModelSimulateYears(ModelStandardize, total=False):
    seed: int | None
    n_years: int | None


class ModelProbabilityRatio(ModelExtremalCoefficient, total=False):
    pass
