"""Makes, checks and describes settings. This package loads no heavy library."""

import dataclasses
import difflib
import math
import secrets
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from xlift.errors import XliftError
from xlift.settings import groups
from xlift.settings.checks import Expected
from xlift.settings.describing import plain
from xlift.settings.reading import Options
from xlift.settings.table import Settings

TABLE = {name: Settings.__dataclass_fields__[name] for name in groups.EVERYTHING}

EXCLUSIVE = (
    ("n_events", "min_return_period"),
    ("dim", "blocks"),
    ("site", "region"),
    ("site", "weights"),
)
IMPLIED = "pool", "parents"
IMPLYING = (
    "lifting", "bulk_probability", "estimator", "method", "n_events", "min_return_period",
    "keep_sources",
)  # fmt: skip


def make(values: Mapping[str, Any], allowed: Iterable[str] = TABLE, **implied: Any) -> Settings:
    """Check settings, each alone and then together. None leaves a setting at its default."""
    allowed = list(allowed)
    checked = {}
    for name, value in values.items():
        if name not in allowed:
            raise XliftError(_unknown(name, allowed))
        if value is not None:
            checked[name] = check(name, TABLE[name].metadata["check"], value)
    if "site" in checked:
        checked.setdefault("risk", "site")
    settings = Settings(**implied | checked, given=frozenset(checked))
    _check_together(settings)
    return with_defaults(settings)


def merged(fitted: Settings, asked: Settings) -> Settings:
    """The settings of a question to a fitted model: its own, and for the rest the model's."""
    inherited = set(groups.TAKEN["Model"]) - asked.given
    if asked.given & {"n_events", "min_return_period"}:
        inherited -= {"n_events", "min_return_period"}
    if "date" in asked.given:  # which brings its own climate
        inherited.discard("climate")
    settings = dataclasses.replace(
        asked,
        given=asked.given | (fitted.given & inherited),
        **{name: getattr(fitted, name) for name in inherited},
    )
    _check_together(settings)
    return dataclasses.replace(settings, parents=with_defaults(settings).parents)


def check(name: str, accept: Callable[[Any], Any], value: Any) -> Any:
    """Pass one value through a check, and put its refusal in words."""
    try:
        return accept(value)
    except Expected as wanted:
        got = f"a {type(value).__name__}" if len(repr(value)) > 60 else repr(value)
        raise XliftError(f"{name} must be {wanted}; got {got}.") from None


def with_defaults(settings: Settings) -> Settings:
    """The same settings, with the defaults that depend on other settings."""
    given = settings.given
    if "bulk_probability" in given and "lifting" not in given:
        settings = dataclasses.replace(settings, lifting="pareto")
    pools = settings.traits.pools_tails and settings.estimator == "predictive"
    implied: dict[str, Any] = {"pool": "auto" if pools else 0, "parents": settings.traits.parents}
    if given & {"n_events", "min_return_period"} or settings.keep_sources:
        implied["parents"] = "events"  # which source_event has always pointed into
    if settings.method == "naive":
        implied["pool"] = "domain"  # as Algorithm 2 has it
    return dataclasses.replace(settings, **{k: v for k, v in implied.items() if k not in given})


def seeded(settings: Settings) -> Settings:
    """The same settings, with a seed drawn if they had none."""
    if settings.seed is not None:
        return settings
    return dataclasses.replace(settings, seed=secrets.randbits(31))


def describe(settings: Options, chosen: Iterable[str] = TABLE) -> dict[str, Any]:
    """Settings as plain JSON values. Arrays and functions appear by name and fingerprint."""
    return {name: plain(getattr(settings, name)) for name in chosen}


def changed(described: Mapping[str, Any]) -> dict[str, Any]:
    """Those of some described settings that must be given, for `with_defaults` to find the rest."""
    usual = describe(Settings())
    chosen = {n: value for n, value in described.items() if value != usual[n] and n not in IMPLIED}
    asked = {name: value for name, value in chosen.items() if name in IMPLYING}
    implied = describe(make(asked), IMPLIED)
    return chosen | {n: described[n] for n in IMPLIED if described.get(n, implied[n]) != implied[n]}


def accepted_type(name: str) -> str:
    """The type that users may give a setting, as source text."""
    field = TABLE[name]
    takes = field.metadata["takes"]
    return takes + " | None" * (field.default is None) if takes else str(field.type)


def without_effect(settings: Settings) -> list[str]:
    """A sentence for each setting that was given, and that the others leave nothing to do."""
    naive, validates = settings.method == "naive", settings.validate
    idle = {
        "without estimator='predictive'": ["cluster_gap"]
        * (settings.estimator != "predictive" and settings.counting == "days"),
        "without n_bootstrap": ["confidence"] * (not settings.n_bootstrap and not validates),
        "without n_years": ["keep_years"] * (not settings.n_years),
        "without method='naive'": ["ranks"] * (not naive),
        "without ranks='resampled'": groups.SEARCH * (naive and settings.ranks == "observed"),
    }
    return [
        f"{name} has no effect {cause}. Drop it."
        for cause, names in idle.items()
        for name in names
        if name in settings.given and getattr(settings, name) != TABLE[name].default
    ]


def _unknown(name: str, allowed: list[str]) -> str:
    if name in groups.INPUT:
        return (
            f"{name} applies to reading files: give it to xlift.open_data, or select with xarray."
        )
    if name in TABLE:
        return f"The setting {name} does not apply here. These do: {', '.join(allowed)}."
    close = difflib.get_close_matches(str(name), allowed, n=1)
    advice = f"Did you mean {close[0]}?" if close else f"The settings are: {', '.join(allowed)}."
    return f"There is no setting {name!r}. {advice}"


def _check_together(settings: Settings) -> None:
    for pair in EXCLUSIVE:
        if settings.given.issuperset(pair):
            raise XliftError(f"Give {pair[0]} or {pair[1]}, not both.")
    physical = settings.risk_scale == "physical"
    if (settings.risk == "site") != (settings.site is not None) and not (
        physical and settings.site
    ):
        raise XliftError(
            "risk='site' and site go together: give site=lon=5.4,lat=43.3 alone, or another risk."
        )
    if settings.weights is not None and callable(settings.risk):
        raise XliftError("weights do not reach your own risk function: apply them inside it.")
    if settings.given >= {"lifting", "bulk_probability"} and settings.lifting != "pareto":
        raise XliftError("bulk_probability belongs to lifting='pareto': drop one of the two.")
    traits = with_defaults(settings).traits
    if physical and not traits.takes_physical_risk:
        raise XliftError("The paper's lifting takes its risk of scores: drop it, or risk_scale.")
    if settings.companions and (not traits.takes_companions or settings.method == "naive"):
        raise XliftError("The paper's methods take one variable: drop them, or companions.")
    if settings.companions and settings.support_margins is not None:
        raise XliftError("support_margins are those of one variable: drop them, or companions.")
    if settings.stratified and len(set(settings.return_period or ())) == 1:
        raise XliftError("stratified spreads a range: give a return_period such as 1-inf.")
    if settings.keep_years in ("region", "means") and not (
        settings.region is not None or settings.site
    ):
        raise XliftError(f"keep_years={settings.keep_years!r} needs a region. Give one.")
    if settings.shape_prior and settings.estimator != "predictive":
        raise XliftError("shape_prior belongs to estimator='predictive': drop one of the two.")
    if settings.coordinate_weight + sum(weight for _, weight in settings.covariates or ()) >= 1:
        raise XliftError(
            "coordinate_weight and the covariates' weights leave nothing for the pattern: "
            "make them sum to less than 1."
        )
    if settings.n_bootstrap and settings.n_bootstrap * (1 - settings.confidence) < 1.999:
        fewest = math.ceil(1.999 / (1 - settings.confidence))
        raise XliftError(f"n_bootstrap is too small for this confidence: take {fewest} or more.")
