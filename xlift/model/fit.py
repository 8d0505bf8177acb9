"""The steps of the method, in their order. Each is fitted once, when it is first needed."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.lifting.interface import Lifting
from xlift.data.dask import computing
from xlift.data.dask.realizations import Realizations
from xlift.data.geometry.space import Space
from xlift.data.record import Record
from xlift.data.time.timeline import Timeline
from xlift.errors import remarks
from xlift.io.store.store import numbered
from xlift.settings import Settings
from xlift.stages.events.choosing import choose_events
from xlift.stages.events.extracting import extract_events
from xlift.stages.events.parents import choose_parents, warn_if_few
from xlift.stages.lifting.lifted import lift_events
from xlift.stages.lifting.methods import METHODS
from xlift.stages.margins import Margins, margins_for
from xlift.stages.margins.companions import companion_margins
from xlift.stages.margins.multivariate import MultivariateMargins
from xlift.stages.margins.review import reviewed
from xlift.stages.risk.fitted import RiskModel, measure_risk
from xlift.stages.scenarios.simulating import simulate
from xlift.stages.validation import Trial, validate
from xlift.stages.years.fitting import fit_years

# What a trial of the validation leaves out, so that its scenarios are like the record's own fields.
NOT_ON_TRIAL = "support", "support_margins", "conditioning", "date", "climate"


class Fit:
    """All that is estimated from one record.

    The properties depend on the fit's own settings alone. The methods take those of a question.
    This class keeps its results in memory. A run and a saved model replace `step`, `fitted` and
    `held`, to go through a store.

    Parameters
    ----------
    read
        Gives the record. It is called only if a step needs that.
    lifts
        Whether events will be lifted, so that all the days which that takes are read in one pass.
    """

    def __init__(
        self, read: Callable[[], Record], settings: Settings, *, lifts: bool = False
    ) -> None:
        self.settings = settings
        self.method = METHODS[settings.lifting]
        self._read = read
        self._lifts = lifts
        self._pools: list[tuple[np.ndarray, xr.Dataset]] = []  # events, by where they start
        self._climates: dict[tuple[str | None, float | None], Fit] = {}

    def step(self, name: str, make: Callable[[], xr.Dataset]) -> xr.Dataset:
        """A step's result, which a store has as the group `name`."""
        return make()

    def fitted(self, name: str, fit: Callable[[], Margins]) -> Margins:
        """The same for a step that gives margins."""
        return reviewed(fit())

    def held(self, arrays: Any) -> Any:
        """Lazy arrays that later steps use again and again, computed once."""
        return computing.persist(arrays)

    @cached_property
    def record(self) -> Record:
        return self._read()

    @property
    def time(self) -> Timeline:
        return self.record.time

    @property
    def space(self) -> Space:
        return self.record.space

    @property
    def lazy(self) -> bool:
        """Whether results are left to Dask."""
        return self.record.lazy

    @cached_property
    def season_remarks(self) -> dict[str, str]:
        """What the days with data say of the season's length. A risk's series has that already."""
        said: dict[str, str] = {}
        self.time.check_season(np.asarray(~np.isnan(self.record.values).all(axis=0)), said)
        return said

    @cached_property
    def margins(self) -> Margins:
        """Step 1 of Algorithm 5, for the main variable."""
        return self.fitted("margins", lambda: margins_for(self.record, self.settings))

    @cached_property
    def all_margins(self) -> MultivariateMargins:
        """Those, and the margins of each companion."""
        each = [self.margins]
        for number in range(1, 1 + len(self.settings.companions or ())):
            each.append(self.fitted(numbered("margins", number), partial(self._companion, number)))
        return MultivariateMargins(tuple(each), self.settings.duration)

    @cached_property
    def risk_model(self) -> RiskModel:
        """Steps 2 and 3: the risk of each day, and its distribution."""
        all_margins, kind = self.all_margins, self.method.distribution
        series = self.step(
            "risk", lambda: measure_risk(self.record, all_margins, kind, self.settings)
        )
        return RiskModel.of(all_margins, series.compute(), kind, self.settings)

    @cached_property
    def lifting_terms(self) -> list[xr.Dataset]:
        """What the lifting method fits, for each variable."""
        return [
            self.step(numbered("lifting", number), partial(self._on_preloaded, fit))
            for number, fit in enumerate(self.method.fits(self.risk_model))
        ]

    @cached_property
    def lifting(self) -> Lifting:
        return self.method.lifting(self.lifting_terms, self.risk_model, self.settings)

    @cached_property
    def years(self) -> xr.Dataset:
        """The generator of synthetic years, which needs the margins and nothing else."""
        each = self.all_margins.each
        return self.step("generator", lambda: fit_years(self.record, each))

    def in_climate(self, settings: Settings) -> "Fit":
        """The fit for a question's date and climate.

        That is this one, but for a physical risk under a trend, whose levels belong to one climate.
        """
        asked = settings.date, settings.climate
        same = asked == (self.settings.date, self.settings.climate)
        if same or "risk_climate" not in self.risk_model.series.attrs:
            return self
        if asked not in self._climates:
            moved = dataclasses.replace(self.settings, date=asked[0], climate=asked[1])
            other = Fit(self.record.itself, moved, lifts=self._lifts)
            other.margins, other.all_margins = self.margins, self.all_margins
            self._climates[asked] = other
        return self._climates[asked]

    def events(self, settings: Settings) -> xr.Dataset:
        """The observed events that a question takes."""
        starts = choose_events(self.risk_model, settings)
        return self.step("events", partial(self._extracted, starts))

    def parents(self, settings: Settings) -> xr.Dataset:
        """The observed events that its scenarios come from."""
        if settings.parents == "events":
            return self.events(settings)
        starts = choose_parents(self.risk_model, settings)
        return self.step("parents", partial(self._extracted, starts))

    def lifted(self, settings: Settings) -> xr.Dataset:
        """Step 4."""
        given = self.events(settings), self.risk_model, self.lifting, self._targeted(settings)
        return self.step("lifted", partial(lift_events, *given))

    def scenarios(self, settings: Settings, said: Mapping[Any, Any] | None = None) -> Realizations:
        """Steps 4 to 6. Warnings that were `said` already are kept, and not given again."""
        parents = self.parents(settings)
        attrs = remarks([said or {}, parents.attrs])
        warn_if_few(attrs, self.risk_model, settings)
        parents = parents.assign_attrs(attrs)
        return simulate(parents, self.risk_model, self.lifting, self._targeted(settings))

    def validation(self, settings: Settings) -> xr.Dataset:
        on_trial = partial(self._on_trial, settings)
        trial = Trial(self.record, self.risk_model, self.lifting, on_trial)
        return validate(trial, settings, settings, settings, settings)

    def _companion(self, number: int) -> Margins:
        return companion_margins(self.record.companions[number - 1], self.margins)

    def _targeted(self, settings: Settings) -> Settings:
        """Under a trend, a physical level belongs to one climate, and so do the fields at it."""
        climate = self.risk_model.series.attrs.get("risk_climate", settings.climate)
        return dataclasses.replace(settings, climate=climate)

    @cached_property
    def _preloaded(self) -> Record:
        """The record, with the days of the parents and of the lifting's fit read in one pass."""
        if not self._lifts:
            return self.record
        risk_model = self.risk_model
        starts = np.append(choose_parents(risk_model, self.settings), self.method.days(risk_model))
        return self.record.holding(starts[:, None] + np.arange(risk_model.duration), self.held)

    def _on_preloaded(self, fit: Callable[[Record], xr.Dataset]) -> xr.Dataset:
        return fit(self._preloaded)

    def _extracted(self, starts: np.ndarray) -> xr.Dataset:
        """The events that start at some positions. They are often the first of a pool at hand."""
        for known, pool in self._pools:
            if np.array_equal(known[: starts.size], starts):
                return pool.isel(event=slice(starts.size))
        self._pools.append((starts, extract_events(self._preloaded, self.risk_model, starts)))
        return self._pools[-1][1]

    def _on_trial(
        self,
        settings: Settings,
        events: xr.Dataset,
        periods: tuple[float, float],
        withheld: np.ndarray,
    ) -> Realizations:
        """Scenarios from other events, for the validation.

        `withheld` are the first days of the events that the scenarios stand in for. The lifting is
        fitted again without those, and the scenarios take their dates.
        """
        risk_model, lifting = self.risk_model, self.lifting
        dates = None
        if withheld.size:
            days = np.arange(risk_model.duration)
            overlapping = withheld[:, None] + np.append(-days, days)
            risk_model = dataclasses.replace(risk_model, withheld=tuple(overlapping.ravel()))
            terms = [fit(self.record) for fit in self.method.fits(risk_model)]
            lifting = self.method.lifting(terms, risk_model, settings)
            if (when := self.time.decimal_year) is not None:
                dates = when[withheld[:, None] + days]
        left_out: Any = dict.fromkeys(NOT_ON_TRIAL)
        settings = dataclasses.replace(settings, return_period=periods, **left_out)
        return simulate(events, risk_model, lifting, settings, dates)
