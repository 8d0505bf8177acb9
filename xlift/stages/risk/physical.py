"""A risk that is taken of the values themselves, such as a basin's mean rain or a damage."""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xlift.core.normal import from_normal, to_normal
from xlift.core.risk.functional import Risk
from xlift.core.risk.transform import FLAT, SCORES, Ruler, plain_fields
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError, note
from xlift.settings.table import RiskOptions
from xlift.stages.margins import Margins
from xlift.stages.margins.layers import Layers
from xlift.stages.risk.measures import Measure, Own, Summary

STRONG = -0.01
DATES = 24  # tried, for the height of the season
PROBES = 12
OFF_SEASON = 2.0  # normal scores: a date that needs so much more is thousands of times less likely


@dataclass(frozen=True, eq=False, kw_only=True)
class PhysicalRisk(Risk):
    """To the law and the lifting, its values are on the uniform scale, as any other risk's are."""

    measure: Measure
    sides: np.ndarray  # (layer, deciding cell): -1 where the risk rises as the value gets milder
    usual: np.ndarray  # two of that shape: an ordinary value, and from there to a strong one
    margins: Layers  # of the variables and cells that decide
    when: Any  # the decimal year that fields are in, or one for each day
    climate: float | None  # with a trend, the covariate's value that all levels are given at
    sign: int = 1  # -1 if the measure falls as fields get more extreme
    ruler: Ruler = dataclasses.field(default=Ruler(SCORES, SCORES))

    @classmethod
    def of(
        cls, margins: Layers, weights: np.ndarray, settings: RiskOptions, attrs: dict[str, Any]
    ) -> "PhysicalRisk":
        """`attrs` are those that `reference` gives."""
        main, cells, days = margins.each[0], np.flatnonzero(weights), settings.duration
        when, climate = attrs.get("risk_season"), attrs.get("risk_climate")
        own = margins.at(cells)
        sides = np.ones((len(own.each) * days, cells.size))
        sides[:days] = np.sign(weights[cells])

        def even(score: float) -> np.ndarray:
            return own.in_units(_turned(np.full(sides.shape, score), sides)[None], when, climate)[0]

        measure: Measure = Summary(settings.risk, weights[cells], main.sign)
        names = [name for name, _ in own.names][:1]
        if callable(settings.risk):
            every = [name for name, _ in own.names]
            measure = Own.tried(settings.risk, every, main.space, cells, even(STRONG))
            names = measure.names
        own, sides = Layers(own.each[: len(names)], days), sides[: len(names) * days]
        for companion in list(own.apart(sides))[1:]:  # a fire index rises as rain falls
            rising = measure(even(STRONG))
            companion *= -1
            companion *= 1 if measure(even(STRONG)) > rising else -1
        risk = cls(
            settings.risk,
            np.abs(weights),
            settings.min_coverage,
            len(sides),
            measure=measure,
            sides=sides,
            usual=np.array([even(-0.5), even(STRONG) - even(-0.5)]),
            margins=own,
            when=when,
            climate=climate,
        )
        return risk._ruled()

    def __call__(self, uniform: np.ndarray) -> float:
        uniform = np.atleast_2d(uniform)[: self.layers]
        if not self.covers(uniform).all():
            return np.nan
        return float(self.scored(self._measured(uniform.take(self._cells, axis=1))))

    def of_days(
        self, values: np.ndarray, margins: Any, when: Any, climate: Any, duration: int
    ) -> np.ndarray:
        parts = values.reshape(self.n_variables, self.weights.size, -1)
        judged = np.array(self.covers(parts.swapaxes(1, 2)).all(axis=0))
        parts = parts[:, self._cells].astype(float)
        if self.climate is not None:
            for part, own in zip(parts, self.margins.each, strict=True):
                part[:] = own.from_uniform(own.to_uniform(part, when, climate), when, self.climate)
        days = np.ascontiguousarray(parts.swapaxes(1, 2))
        risks = np.full(max(judged.size - duration + 1, 0), np.nan)
        for start in range(risks.size):
            if judged[window := slice(start, start + duration)].all():
                risks[start] = self.measure(self._filled(days[:, window].reshape(self.sides.shape)))
        return risks

    def scored(self, levels: Any) -> np.ndarray:
        return self.ruler.uniform(self.sign * np.asarray(levels))

    def shown(self, risks: Any) -> np.ndarray:
        return self.sign * self.ruler.value(risks)

    def under(self, margins: Any, when: Any) -> Risk:
        when = self.when if when is None else when
        deciding = Layers(margins.each[: self.n_variables], margins.duration).at(self._cells)
        return dataclasses.replace(self, margins=deciding, when=when)

    def refitted(self, margins: Any) -> Risk:
        days, (_, *others) = self.margins.duration, self.margins.each
        main = margins.at(self._cells)
        return dataclasses.replace(self, margins=Layers((main, *others), days))._ruled()

    def unit(self, duration: int) -> float:
        return 1.0

    def probe(self, duration: int) -> float:
        """Raise the mildest half of some fields, and see that their risk never falls."""
        rng, found = np.random.default_rng(0), []
        for level in np.linspace(-1, 4, PROBES):
            scores = level + rng.standard_normal(self.sides.shape)
            raised = np.vstack([np.maximum(scores[:duration], level), scores[duration:]])
            before, after = (
                self.sign * self._measured(_turned(from_normal(field), self.sides))
                for field in (scores, raised)
            )
            if after < before - 1e-6 * abs(before):
                raise XliftError(_FALLS)
            found.append(after)
        return float(np.sum(found))

    def require_reach(self, level: float, period: str, when: Any) -> None:
        if level >= self.ruler.highest:
            raise XliftError(
                f"A return period of {period} is out of reach: within the margins' bounds, the "
                f"risk does not pass {float(self.shown(self.ruler.highest)):.4g}. Ask for a "
                "shorter one, widen shape_bounds or physical_limit, or take a risk that keeps "
                "rising."
            )
        if when is None:
            return
        (rarer,) = plain_fields(self.sides.shape, [float(to_normal(level)) + OFF_SEASON])
        reached = dataclasses.replace(self, when=when)._measured(_turned(rarer, self.sides))
        if self.scored(reached) < level:
            raise XliftError(
                f"A return period of {period} is out of reach on that date: its level, "
                f"{float(self.shown(level)):.4g}, belongs to another season. Give a date in that "
                "season, or select the months that you mean."
            )

    @property
    def typical(self) -> bool:
        return False

    @property
    def n_variables(self) -> int:
        return len(self.margins.each)

    @property
    def portable(self) -> bool:
        return False

    @cached_property
    def leaning(self) -> np.ndarray:
        leaning = np.zeros(self.weights.size)
        leaning[self._cells] = self.sides[0]
        return leaning

    @cached_property
    def _level(self) -> None:
        return None

    def _measured(self, uniform: np.ndarray) -> float:
        values = self.margins.in_units(uniform[None], self.when, self.climate)[0]
        return self.measure(self._filled(values))

    def _filled(self, values: np.ndarray) -> np.ndarray:
        """An absent cell is as far from its own usual value as the others are from theirs.

        Leaving it out would make a day look hot for the want of a mountain station.
        """
        if not (absent := np.isnan(values)).any():
            return values
        (ordinary, span), shares = self.usual, self._shares * ~absent
        rise = (np.nan_to_num(values - ordinary) * shares).sum(axis=1, keepdims=True)
        whole = (span * self.sides * shares).sum(axis=1, keepdims=True)
        part = np.divide(rise, whole, out=np.zeros_like(rise), where=whole != 0)
        return np.where(absent, ordinary + part * span * self.sides, values)

    def _ruled(self) -> "PhysicalRisk":
        fields = plain_fields(self.sides.shape)
        values = np.array([self._measured(_turned(field, self.sides)) for field in fields])
        # A lower tail's mean falls as it gets more extreme, and its damage rises.
        main = self.margins.each[0]
        sign = -1 if main.sign < 0 and values[-1] < values[0] else 1
        highest = np.maximum.accumulate(sign * values)
        if (highest - sign * values > 1e3 * FLAT * np.abs(highest)).any():
            raise XliftError(_FALLS)
        if highest[-1] == highest[0]:
            raise XliftError(
                f"The risk is {values[0]:g} for the mildest field and for the most extreme that "
                "the margins allow. Check that it takes values in the data's units "
                f"({main.variable_attrs.get('units', 'none')})."
            )
        return dataclasses.replace(self, sign=sign, ruler=Ruler.of(highest))


def reference(
    time: Timeline, margins: Margins, weights: np.ndarray, date: float | None, climate: float | None
) -> dict[str, Any]:
    """The conditions in which a level is stated, as attributes.

    The ruler is laid at the height of the season, where no day of the record is off its end. With
    a trend, the whole record is brought to one climate.
    """
    attrs: dict[str, Any] = {}
    if margins.stationary or time.decimal_year is None:
        return attrs
    terms, own = margins.terms, margins.at(np.flatnonzero(weights))
    if terms.trend != "none":
        basis: Any = terms.basis(date or time.decimal_year.max(), climate, 1)
        attrs["risk_climate"] = terms.origin + basis[-1, 0] if climate is None else climate
        if date is None and climate is None:
            note(
                attrs,
                "assumed-climate",
                "The levels of the risk are those of the climate at the end of the record. Give "
                "date or climate for another.",
            )
    ordered = time.decimal_year[np.argsort(time.decimal_year % 1)]
    dates = ordered[np.linspace(0, ordered.size - 1, DATES).astype(int)]
    strong = np.full((own.space.size, DATES), STRONG)
    heights = own.sign * own.from_uniform(strong, dates, attrs.get("risk_climate")).mean(axis=0)
    return attrs | {"risk_season": float(dates[heights.argmax()])}


def _turned(uniform: np.ndarray, sides: np.ndarray) -> np.ndarray:
    return np.where(sides > 0, uniform, -1 - uniform)


_FALLS = (
    "The risk function must increase: it may not fall when a cell gets more extreme, and this one "
    "does. For a contrast between two regions, give one of them negative weights."
)
