"""Settings as they were given, made ready for a fit."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xlift.errors import XliftError, warn
from xlift.io.read.references import resolve
from xlift.settings import Settings, describe, groups, make, merged, seeded, without_effect
from xlift.stages.margins import Margins, choices


def resolved(asked: Settings, data: Callable[[], xr.Dataset]) -> Settings:
    """With a seed, with fields in place of their names, and in line with any margins given."""
    for message in without_effect(asked):
        warn({}, "no-effect", message)
    settings = resolve(seeded(asked), data)
    if settings.margins is not None:
        settings = _with_margins(settings)
    if isinstance(settings.support_margins, xr.Dataset):
        turned = _facing(settings.support_margins, settings.tail)
        settings = dataclasses.replace(settings, support_margins=turned)
    return settings


def resolved_question(
    fitted: Settings, given: Mapping[str, Any], taken: Collection[str], **implied: Any
) -> Settings:
    """The same for a question to a model that was fitted with some settings."""
    for name in sorted(given.keys() & set(groups.FIXED)):
        raise XliftError(f"{name} is settled when a model is fitted. Give it to extremes.model.")
    asked = make(given, taken, **implied)
    for message in without_effect(asked):
        warn({}, "no-effect", message)
    return merged(fitted, resolve(seeded(asked), xr.Dataset))


def _with_margins(settings: Settings) -> Settings:
    if not isinstance(settings.margins, xr.Dataset):
        raise XliftError("margins must be the whole Dataset that fit returned.")
    dataset = settings.margins
    if "tail" in settings.given:
        dataset = _facing(dataset, settings.tail)
    margins = Margins.from_dataset(dataset)
    for name, value in describe(settings, (*groups.FITTING, "tail")).items():
        if name in settings.given and not _agrees(name, value, settings, margins):
            raise XliftError(
                f"{name} has no effect on margins that are already fitted. Drop it, or fit again "
                "with it."
            )
    daily = settings.daily or margins.attrs.get("daily")
    return dataclasses.replace(settings, margins=dataset, tail=margins.tail, daily=daily)


def _agrees(name: str, described: Any, settings: Settings, margins: Margins) -> bool:
    if name == "physical_limit" and margins.both_tails:
        given, both = settings.physical_limit, margins.oriented("both").attrs
        if isinstance(given, tuple) and given[0] == -np.inf:
            return given[1] == choices.physical_limit(both)
        return given in map(choices.physical_limit, (margins.attrs, both))
    return np.array_equal(described, margins.attrs.get(name, np.nan))


def _facing(margins: xr.Dataset, tail: str) -> xr.Dataset:
    """Margins with both tails, turned to the one asked for; any others as they are."""
    if not margins.attrs.get("both_tails") or margins.attrs["tail"] == tail:
        return margins
    return Margins.from_dataset(margins).oriented(tail).to_dataset()
