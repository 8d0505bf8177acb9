"""Settles the margin settings that depend on what the variable is, and says what was chosen."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from xlift.core.margins.arrays import Options
from xlift.core.margins.two_tailed import at_other_end
from xlift.data.cf.kinds import UNKNOWN, stated_kind, variable_kind
from xlift.errors import XliftError, note
from xlift.settings.table import MarginOptions

# The mean and standard deviation of the shape. The means are about what a Gaussian temperature, a
# Weibull wind and daily rain show above their 95% level; docs/margins.md has the reasoning.
SHAPE_PRIORS = {
    "temperature": (-0.1, 0.15),
    "wind speed": (-0.2, 0.15),
    "precipitation": (0.1, 0.15),
    "any variable": (0.0, 0.2),
}
LIMITS = ("physical_limit", at_other_end("physical_limit"))  # at the extreme end, and at the other


def resolve(name: str, variable: Mapping[str, Any], settings: MarginOptions) -> dict[str, Any]:
    """The margin settings as attributes, with a note for each automatic choice."""
    attrs: dict[str, Any] = {
        "tail": settings.tail,
        "tail_probability": settings.tail_probability,
        "estimator": settings.estimator,
        "threshold": settings.threshold,
        "shape_bounds": list(settings.shape_bounds or Options.shape_bounds),
        "pool": settings.pool,
    }
    kind = variable_kind(name, variable)
    if settings.estimator == "predictive":
        attrs["shape_prior"] = list(settings.shape_prior or SHAPE_PRIORS[kind])
        attrs["cluster_gap"] = settings.cluster_gap
        if not settings.shape_prior and not stated_kind(name, variable):
            note(attrs, "assumed-kind", _doubt(name, kind))
        if kind == "temperature" and not settings.shape_bounds:
            attrs["shape_bounds"] = [-1.0, 0.0]
            note(
                attrs,
                "bounded-tail",
                f"{name} is a temperature, so the shape of its tail is held at or below 0. "
                "Give shape_bounds to change that.",
            )
    attrs |= _limits(settings)
    if settings.tail == "both":
        attrs |= _both_tails(settings)

    dry = settings.dry_threshold
    if settings.tail == "lower" and dry is not None and dry > -math.inf:
        raise XliftError(
            "Dry days are the least extreme days, so dry_threshold needs tail='upper'. "
            "Drop one of the two."
        )
    if settings.tail == "lower" or dry == -math.inf or (dry is None and kind == "temperature"):
        attrs["dry_threshold"] = "-inf"  # as text, since strict JSON has no infinity
    elif dry is None and kind == "precipitation":
        attrs["dry_threshold"] = 0.0
        note(
            attrs,
            "dry-days",
            f"{name} is precipitation, so days at or below 0 are dry days. "
            "Give dry_threshold to change that.",
        )
    else:
        attrs["dry_threshold"] = "automatic" if dry is None else dry
    attrs["nonnegative"] = int(kind in ("precipitation", "wind speed"))
    return attrs


def _both_tails(settings: MarginOptions) -> dict[str, Any]:
    if settings.tail_probability >= 0.5:
        raise XliftError(
            "Two tails of half the days each leave no bulk. With tail='both', give a "
            "tail_probability under 0.5."
        )
    # Whichever end is asked for later, sub-daily values must become days as they did here.
    return {"both_tails": 1} | ({"daily": settings.daily} if settings.daily else {})


def _limits(settings: MarginOptions) -> dict[str, float]:
    limit = settings.physical_limit
    if not isinstance(limit, tuple):
        return {} if limit is None else {"physical_limit": limit}
    if settings.tail != "both":
        raise XliftError(
            f"A pair as physical_limit needs tail='both'. Give the {settings.tail} limit alone."
        )
    return {name: x for name, x in zip(LIMITS, limit[::-1], strict=True) if math.isfinite(x)}


def physical_limit(attrs: Mapping[str, Any]) -> Any:
    """The setting that gives the limits of some margins, under their own `tail`."""
    if attrs["tail"] == "both" and LIMITS[1] in attrs:
        return attrs[LIMITS[1]], attrs.get(LIMITS[0], math.inf)
    return attrs.get(LIMITS[0])


def _doubt(name: str, kind: str) -> str:
    verdict = (
        f"The kind of {name} is unknown: its names and units show no temperature, precipitation or "
        "wind speed, so its tail takes a neutral prior."
        if kind == UNKNOWN
        else f"{name} is taken for a {kind} by its units alone, and its tail takes that prior."
    )
    return f"{verdict} Give it a standard_name and units, or give shape_prior."


def options(attrs: Mapping[str, Any]) -> Options:
    """The same choices as the core takes them."""
    dry = attrs["dry_threshold"]
    limit, other_limit = (float(attrs[name]) if name in attrs else None for name in LIMITS)
    own = Options(
        sign=-1.0 if attrs["tail"] == "lower" else 1.0,
        tail_probability=float(attrs["tail_probability"]),
        estimator=attrs["estimator"],
        threshold=attrs["threshold"],
        shape_bounds=tuple(attrs["shape_bounds"]),
        shape_prior=tuple(attrs.get("shape_prior", Options.shape_prior)),
        cluster_gap=int(attrs.get("cluster_gap", 0)),
        physical_limit=limit,
        dry_threshold=None if dry == "automatic" else float(dry),
        nonnegative=bool(attrs["nonnegative"]),
    )
    if not attrs.get("both_tails"):
        return own
    other = dataclasses.replace(
        own, sign=-own.sign, physical_limit=other_limit, dry_threshold=-math.inf
    )
    return dataclasses.replace(own, opposite=other)
