"""Refuses what a record cannot give, from its dates and layout alone, before any work starts."""

from typing import Protocol

import numpy as np

from xlift.core.risk.declustering import unbroken
from xlift.data.geometry.space import Space
from xlift.data.record import Record
from xlift.data.time.climate import Climate
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError, unannounced
from xlift.settings import Settings
from xlift.stages.margins import Margins
from xlift.stages.periods.bootstrap import whole_years
from xlift.stages.risk.weights import cell_weights
from xlift.stages.scenarios.support import Support
from xlift.stages.years.seasons import whole_seasons

RESERVED = ("event", "realization", "uniform", "return_period", "risk", "risk_central")


class Extent(Protocol):
    """A record's days and cells, which a model knows even without its record."""

    @property
    def time(self) -> Timeline: ...

    @property
    def space(self) -> Space: ...


def require_names(record: Record, settings: Settings) -> None:
    """Refuse weights that leave no cell, and names that results need for themselves."""
    with unannounced():  # the stage gives them
        cell_weights(record.space, settings)
    others = [other.name for other in record.companions]
    reserved = {*RESERVED, *(f"uniform_{name}" for name in others)}
    reserved |= {"day"} if settings.duration > 1 else set()
    for name in {record.name, *others, *record.space.dims} & reserved:
        raise XliftError(f"Results use the name {name!r} themselves. Rename it in the data.")


def require_risk(record: Extent, settings: Settings) -> None:
    record.time.require_rate()
    if settings.duration > 1 and record.time.unit != "years":
        raise XliftError("Replicates do not follow one another, so they have no duration. Drop it.")
    if settings.counting == "spells" and record.time.unit != "years":
        raise XliftError("Replicates do not follow one another, so they make no spells. Drop it.")
    record.time.require_episodes(settings.duration)


def require_events(record: Extent, settings: Settings) -> None:
    require_risk(record, settings)
    most = _most_events(record.time, settings)
    if settings.min_return_period is None and settings.n_events > most:
        raise XliftError(
            f"n_events is {settings.n_events:,}, but the record's {record.time.size:,} days hold "
            f"at most {most:,} events with a separation of {settings.separation}. Ask for fewer."
        )


def require_model(record: Extent, settings: Settings) -> None:
    require_events(record, settings)
    require_climate(record.time, settings)


def require_lifting(record: Extent, settings: Settings) -> None:
    require_events(record, settings)
    require_period(record.time, settings.target[0], settings.duration)
    require_climate(record.time, settings)
    if _varies(settings) and record.time.calendar is None:
        raise XliftError(
            "Under harmonics or a trend, lifted events need dates, and these days are only "
            "numbered. Give the days dates, or fit without those."
        )


def require_scenarios(record: Extent, settings: Settings) -> None:
    require_lifting(record, settings)
    if settings.traits.needs_lattice:
        record.space.require_lattice("Resampling")
    for name in sorted(settings.given & {"support", "conditioning", "covariates"}):
        record.space.require_lattice(name)
    if record.space.lattice is None:
        return
    support = Support.of(record.space, np.ones(record.space.size, bool), settings)
    support.conditioning(settings, settings.duration)


def require_years(record: Extent, settings: Settings) -> None:
    whole_seasons(record.time)
    require_climate(record.time, settings)


def require_run(record: Extent, settings: Settings) -> None:
    """A run makes scenarios if it has a return period, and synthetic years if it has n_years."""
    if settings.n_years:
        require_years(record, settings)
    if not settings.return_period:
        require_risk(record, settings)
    elif record.space.lattice is None and settings.traits.needs_lattice:
        require_lifting(record, settings)  # and the lifted events are all that it stores
    else:
        require_scenarios(record, settings)


def require_validation(record: Extent, settings: Settings) -> None:
    require_risk(record, settings)
    require_climate(record.time, settings)
    if settings.return_period:
        require_period(record.time, settings.return_period[0], settings.duration)


def require_estimates(record: Extent, settings: Settings) -> None:
    record.time.require_rate()
    require_climate(record.time, settings)
    if settings.n_bootstrap:
        whole_years(record.time)


def require_periods(record: Extent, settings: Settings) -> None:
    require_risk(record, settings)
    require_estimates(record, settings)


def require_trend(record: Extent, settings: Settings) -> None:
    require_periods(record, settings)
    given = settings.margins
    if settings.trend is None and (given is None or given.attrs.get("trend") == "none"):
        raise XliftError(
            "Two climates differ only under a trend. Give trend='time', or a series such as the "
            "global mean temperature."
        )


def require_period(time: Timeline, period: float, duration: int = 1) -> None:
    if period * time.per_year <= duration:
        shortest = (
            "one replicate" if time.unit != "years" else f"{duration} day{'s' * (duration > 1)}"
        )
        raise XliftError(
            f"A return period of {period:g} {time.unit} is no longer than {shortest} of the "
            f"record. Ask for more than {duration / time.per_year:.3g}."
        )


def require_climate(time: Timeline | None, settings: Settings) -> None:
    """A date or a climate must be one that the margins know. `time` is that of their record."""
    for name in sorted(settings.given & {"date", "climate"}):
        if not _varies(settings):
            raise XliftError(
                f"{name} has no effect, since the margins are the same on every date. "
                "Fit them with harmonics or a trend, or drop it."
            )
    if not settings.date:
        return
    if time is not None:
        if time.calendar is None:
            raise XliftError(
                "date has no meaning for days that are only numbered. Give the days dates."
            )
        Climate.of(settings.date, None, time.calendar).when(1)
    fitted = time if settings.margins is None else Margins.from_dataset(settings.margins)
    if fitted and fitted.months and int(settings.date[5:7]) not in fitted.months:
        raise XliftError(
            f"The margins are fitted on the months {fitted.months}, and say nothing about "
            f"{settings.date}. Give a date in those, or fit on more months."
        )


def _varies(settings: Settings) -> bool:
    if settings.margins is None:
        return bool(settings.harmonics) or settings.trend is not None
    return not Margins.from_dataset(settings.margins).stationary


def _most_events(time: Timeline, settings: Settings) -> int:
    """Taking each event as early as it can start packs in the most."""
    count, free_from = 0, -np.inf
    for day in time.day[unbroken(time.day, settings.duration)].tolist():
        if day >= free_from:
            count, free_from = count + 1, day + settings.duration - 1 + settings.separation
    return count
