"""The steps of the method, in order. Whoever asks for a result walks this one chain to it."""

import dataclasses
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xlift.core.lifting import Lifting
from xlift.data.dask import computing
from xlift.data.dask.realizations import Ensemble
from xlift.data.record import Record
from xlift.errors import remarks
from xlift.io.store.store import numbered
from xlift.settings import Settings
from xlift.stages.events.choosing import choose_events
from xlift.stages.events.extracting import extract_events
from xlift.stages.events.parents import choose_parents
from xlift.stages.lifting.lifted import lift_events
from xlift.stages.lifting.methods import METHODS
from xlift.stages.margins import Margins, margins_for
from xlift.stages.margins.companions import companion_margins
from xlift.stages.margins.layers import Layers
from xlift.stages.margins.review import reviewed
from xlift.stages.risk.model import Model, measure_risk
from xlift.stages.scenarios.naive import naive_ensemble
from xlift.stages.scenarios.simulating import simulate
from xlift.stages.validation import Trial, validate


class Chain:
    """Each result is made once, when it is first needed. This one keeps them in memory."""

    def __init__(self, read: Callable[[], Record], settings: Settings) -> None:
        self._read, self.settings, self.method = read, settings, METHODS[settings.lifting]

    def step(self, name: str, make: Callable[[Record], xr.Dataset]) -> xr.Dataset:
        """A step's result. A run takes it from its store instead, or puts it there."""
        return make(self.record)

    def held(self, arrays: Any) -> Any:
        """Lazy arrays that later steps use again and again, computed once."""
        return computing.persist(arrays)

    @cached_property
    def record(self) -> Record:
        return self._read()

    def fitted(self, name: str, fit: Callable[[Record], Margins]) -> Margins:
        """The same for a step that gives margins."""
        return reviewed(fit(self.record))

    @cached_property
    def margins(self) -> Margins:
        return self.fitted("margins", lambda record: margins_for(record, self.settings))

    @cached_property
    def layers(self) -> Layers:
        main = self.margins

        def fit(number: int, record: Record) -> Margins:
            return companion_margins(record.companions[number - 1], main)

        numbers = range(1, 1 + len(self.settings.companions or ()))
        others = (self.fitted(numbered("margins", n), partial(fit, n)) for n in numbers)
        return Layers((main, *others), self.settings.duration)

    @cached_property
    def model(self) -> Model:
        margins, law, settings = self.layers, self.method.law, self.settings
        series = self.step("risk", lambda record: measure_risk(record, margins, law, settings))
        return Model.of(margins, series.compute(), law, settings)

    @property
    def aimed(self) -> Settings:
        """Under a trend, a physical level belongs to one climate, and so do the fields at it."""
        climate = self.model.series.attrs.get("risk_climate", self.settings.climate)
        return dataclasses.replace(self.settings, climate=climate)

    @cached_property
    def strong(self) -> Record:
        """The record, with the days that the next steps need already read, all in one pass."""
        if self.settings.return_period is None:
            return self.record
        starts = np.append(choose_parents(self.model, self.settings), self.method.days(self.model))
        return self.record.holding(starts[:, None] + np.arange(self.model.duration), self.held)

    @cached_property
    def events(self) -> xr.Dataset:
        starts = choose_events(self.model, self.settings)
        return self.step("events", lambda _: extract_events(self.strong, self.model, starts))

    @cached_property
    def parents(self) -> xr.Dataset:
        if self.settings.parents == "events":
            return self.events
        starts = choose_parents(self.model, self.settings)
        return self.step("parents", lambda _: extract_events(self.strong, self.model, starts))

    @cached_property
    def lifting(self) -> Lifting:
        def keep(variable: int, learn: Callable[[Record], xr.Dataset]) -> xr.Dataset:
            return self.step(numbered("lifting", variable), lambda _: learn(self.strong))

        return self.method.lifting(self.model, self.settings, keep)

    @cached_property
    def lifted(self) -> xr.Dataset:
        given = self.events, self.model, self.lifting, self.aimed
        return self.step("lifted", lambda _: lift_events(*given))

    @cached_property
    def scenarios(self) -> Ensemble:
        if self.settings.method == "naive":
            return naive_ensemble(self.record, self.margins, self.settings)
        # The scenarios inherit the warnings of the lifted events.
        said = remarks([self.lifted.attrs, self.parents.attrs])
        return simulate(self.parents.assign_attrs(said), self.model, self.lifting, self.aimed)

    def validation(self) -> xr.Dataset:
        trial = Trial(self.record, self.model, self.lifting, self._on_trial)
        return validate(trial, self.settings, self.settings, self.settings)

    def _on_trial(
        self, events: xr.Dataset, periods: tuple[float, float], withheld: np.ndarray
    ) -> Ensemble:
        """Scenarios from other events, on the record's own cells and with no value imposed.

        Those that stand in for events `withheld` learn nothing from them, but take their dates.
        """
        model, lifting, dates = self.model, self.lifting, None
        if withheld.size:
            reach, when = np.arange(model.duration), self.record.time.decimal_year
            overlapping = withheld[:, None] + np.append(-reach, reach)
            model = dataclasses.replace(model, withheld=tuple(overlapping.ravel()))
            lifting = self.method.lifting(model, self.settings, lambda _, learn: learn(self.record))
            dates = None if when is None else when[withheld[:, None] + reach]
        free: Any = dict.fromkeys(["support", "support_margins", "conditioning", "date", "climate"])
        settings = dataclasses.replace(self.settings, return_period=periods, **free)
        return simulate(events, model, lifting, settings, dates)
