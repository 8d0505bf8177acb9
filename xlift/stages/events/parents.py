"""The observed events that scenarios come from."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from xlift.data import stacks
from xlift.data.cf import axes
from xlift.data.members import recognition
from xlift.data.time import dates
from xlift.errors import XliftError, warn
from xlift.settings.table import EventOptions, Settings
from xlift.stages.events.choosing import choose_events, ranked_events
from xlift.stages.risk.fitted import RiskModel

# Tuned for the variety of scenarios, on synthetic records of 7 and of 30 summers.
FEWEST, MOST = 30, 100  # events in a wide pool
DAYS_EACH = 122  # between those two, the pool has an event for so many days of the record
HIGHEST_SHARE = 0.2  # of the days: a short record gives fewer, and no ordinary weather
MOST_VALUES = 10_000_000  # which every batch of scenarios holds
COVERED = 0.5  # of the values that the fullest event has; one with fewer shows no pattern


def choose_parents(risk_model: RiskModel, settings: EventOptions) -> np.ndarray:
    """Where they start in the record. The first are the events themselves."""
    events = choose_events(risk_model, settings)
    if settings.parents == "events":
        return events
    risk, n_days = risk_model.days[0], risk_model.distribution.n_days
    starts = ranked_events(risk_model, settings.separation)
    strong = starts[risk[starts] > np.nanquantile(risk, 1 - HIGHEST_SHARE)]
    size = min(max(n_days // DAYS_EACH, FEWEST), MOST, MOST_VALUES // risk_model.field_size)
    return starts[: max(min(size, strong.size), events.size)]


def warn_if_few(attrs: dict[str, Any], risk_model: RiskModel, settings: Settings) -> None:
    """Warn where another setting has cut the pool, which changes every scenario."""
    if settings.parents == settings.traits.parents or "parents" in settings.given:
        return
    taken = choose_events(risk_model, settings).size
    usual = choose_parents(risk_model, dataclasses.replace(settings, parents="wide")).size
    if taken < usual:
        cause = min(settings.given & {"n_events", "min_return_period"}, default="keep_sources")
        warn(
            attrs,
            "few-parents",
            f"With {cause}, scenarios come from the {taken} events that lift returns, and not from "
            f"the usual {usual}. That changes every scenario, and they vary less. Give "
            "parents='wide' for the usual ones, or parents='events' to keep these."
            + " Under the first, source_event counts among the events of a larger n_events."
            * settings.keep_sources,
        )


def eligible(events: xr.Dataset, risk_model: RiskModel) -> np.ndarray:
    """The events that have data enough to be a scenario's only parent, in every variable."""
    enough = np.ones(events.sizes["event"], bool)
    for name, scores in risk_model.all_margins.names:
        counts = events[scores].count([d for d in events[scores].dims if d != "event"]).values
        enough &= counts >= max(COVERED * counts.max(), 1)
        if not enough.any():
            raise XliftError(
                f"{name} has too few data on the days of the events. Take more events."
            )
    return np.flatnonzero(enough)


def origins(events: xr.Dataset, parents: np.ndarray) -> dict[str, xr.Variable]:
    """Which event each scenario came from, its member, and its date as CF encodes one."""
    about = {"long_name": "rank of the observed event that the scenario comes from"}
    found = {"parent": xr.Variable("realization", parents.astype(np.int32), about)}
    if (member := recognition.labels_in(events)) is not None:
        about = {"long_name": "ensemble member of that event"}
        found["source_member"] = xr.Variable("realization", member.values[parents], about)
    time, attrs = stacks.observed_on(events), {"long_name": "first day of that event"}
    if time is None or not (axes.is_dated(time) or time.dtype.kind in "fiu"):
        return found
    values = time.values
    if axes.is_dated(time):
        values, calendar = dates.to_seconds(values)
        attrs |= {"units": dates.EPOCH, "calendar": str(calendar)}
    return found | {"source_date": xr.Variable("realization", values[parents], attrs)}
