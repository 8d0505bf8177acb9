"""A risk that is taken of the values themselves, such as a basin's mean rain or a damage.

Results state such a risk in its own units. The distribution and the lifting see it on the uniform
scale, through the table of core/risk/transform.py, and so treat it as any other.
"""

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from xlift.core.normal import from_normal, to_normal
from xlift.core.risk.functional import RiskFunctional
from xlift.core.risk.transform import ROUNDING, SCORES, RiskTransform, reference_fields
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError, note
from xlift.settings.table import RiskOptions
from xlift.stages.margins import Margins
from xlift.stages.margins.multivariate import MultivariateMargins
from xlift.stages.risk.measures import Measure, NamedMeasure, UserMeasure

MEDIAN, HIGH = -0.5, -0.01  # the uniform scores of an ordinary value, and of a strong one
N_DATES = 24  # at which the height of the season is looked for: twice a month, in a whole year
N_PROBES = 12  # random fields on which a user's function is checked
OFF_SEASON = 2.0  # normal scores: a date that needs so much more is thousands of times less likely


@dataclass(frozen=True, eq=False, kw_only=True)
class PhysicalFunctional(RiskFunctional):
    """V = transform(sign · measure(x)), where x are a field's values in their own units.

    Attributes
    ----------
    measure
        A function of the values (layer, deciding cell).
    margins
        Of the variables and the cells that decide the risk. They give x from the scores.
    when, climate
        The decimal year of the fields, or of each of their days; and under a trend, the value of
        the covariate at which all levels are stated.
    orientation
        (layer, deciding cell): 1 where the risk rises as the value gets more extreme, and -1 where
        it rises as the value gets milder, as on the far side of a contrast.
    median, span
        Of that shape: each value's median, and the distance from there to its 99% level.
    sign
        -1 if the measure falls as fields get more extreme, as the mean of a cold spell does.
    """

    measure: Measure
    margins: MultivariateMargins
    when: Any
    climate: float | None
    orientation: np.ndarray
    median: np.ndarray
    span: np.ndarray
    sign: int = 1
    transform: RiskTransform = dataclasses.field(default=RiskTransform(SCORES, SCORES))

    @classmethod
    def of(
        cls,
        margins: MultivariateMargins,
        weights: np.ndarray,
        settings: RiskOptions,
        attrs: dict[str, Any],
    ) -> Self:
        """The functional that the settings ask for. `attrs` hold what `reference_climate` gives."""
        main = margins.each[0]
        cells = np.flatnonzero(weights)
        duration = settings.duration
        when, climate = attrs.get("risk_season"), attrs.get("risk_climate")
        deciding = margins.at(cells)
        orientation = np.ones((len(deciding.each) * duration, cells.size))
        orientation[:duration] = np.sign(weights[cells])

        def values_at(score: float) -> np.ndarray:
            uniform = _oriented(np.full(orientation.shape, score), orientation)
            return deciding.in_units(uniform[None], when, climate)[0]

        measure: Measure = NamedMeasure(settings.risk, weights[cells], main.sign)
        n_variables = 1
        if callable(settings.risk):
            names = [name for name, _ in deciding.names]
            measure = UserMeasure.tried(settings.risk, names, main.space, cells, values_at(HIGH))
            n_variables = len(measure.names)
        deciding = MultivariateMargins(deciding.each[:n_variables], duration)
        orientation = orientation[: n_variables * duration]
        # Each companion is tried both ways: a fire index rises with the wind, and as rain falls.
        for layers in list(deciding.apart(orientation))[1:]:
            upward = measure(values_at(HIGH))
            layers[:] = -1
            downward = measure(values_at(HIGH))
            layers[:] = -1 if downward > upward else 1
        functional = cls(
            settings.risk,
            np.abs(weights),
            settings.min_coverage,
            len(orientation),
            measure=measure,
            margins=deciding,
            when=when,
            climate=climate,
            orientation=orientation,
            median=values_at(MEDIAN),
            span=values_at(HIGH) - values_at(MEDIAN),
        )
        return functional._tabulated()

    def __call__(self, uniform: np.ndarray) -> float:
        uniform = np.atleast_2d(uniform)[: self.layers]
        if not self.covers(uniform).all():
            return np.nan
        return float(self.to_uniform(self._measured(uniform.take(self._cells, axis=1))))

    def of_days(
        self, values: np.ndarray, margins: Any, when: Any, climate: Any, duration: int
    ) -> np.ndarray:
        """Under a trend, each day is first carried to the one climate by quantile mapping."""
        variables = values.reshape(self.n_variables, self.weights.size, -1)
        covered = np.array(self.covers(variables.swapaxes(1, 2)).all(axis=0))
        variables = variables[:, self._cells].astype(float)
        if self.climate is not None:
            for part, own in zip(variables, self.margins.each, strict=True):
                part[:] = own.from_uniform(own.to_uniform(part, when, climate), when, self.climate)
        days = np.ascontiguousarray(variables.swapaxes(1, 2))
        risks = np.full(max(covered.size - duration + 1, 0), np.nan)
        for start in range(risks.size):
            window = slice(start, start + duration)
            if covered[window].all():
                field = days[:, window].reshape(self.orientation.shape)
                risks[start] = self.measure(self._imputed(field))
        return risks

    def to_uniform(self, levels: Any) -> np.ndarray:
        return self.transform.to_uniform(self.sign * np.asarray(levels))

    def to_physical(self, risks: Any) -> np.ndarray:
        return self.sign * self.transform.to_physical(risks)

    def with_margins(self, margins: Any, when: Any) -> RiskFunctional:
        deciding = MultivariateMargins(margins.each[: self.n_variables], margins.duration)
        when = self.when if when is None else when
        return dataclasses.replace(self, margins=deciding.at(self._cells), when=when)

    def refitted(self, margins: Any) -> RiskFunctional:
        each = margins.at(self._cells), *self.margins.each[1:]
        refitted = MultivariateMargins(each, self.margins.duration)
        return dataclasses.replace(self, margins=refitted)._tabulated()

    def unit(self, duration: int) -> float:
        return 1.0

    def probe(self, duration: int) -> float:
        """Raise the milder half of some random fields, and see that their risk never falls."""
        rng = np.random.default_rng(0)
        found = []
        for level in np.linspace(-1, 4, N_PROBES):
            scores = level + rng.standard_normal(self.orientation.shape)
            raised = np.vstack([np.maximum(scores[:duration], level), scores[duration:]])
            before, after = (
                self.sign * self._measured(_oriented(from_normal(field), self.orientation))
                for field in (scores, raised)
            )
            if after < before - 1e-6 * abs(before):
                raise XliftError(_FALLS)
            found.append(after)
        return float(np.sum(found))

    def require_reach(self, level: float, period: str, when: Any) -> None:
        if level >= self.transform.highest:
            raise XliftError(
                f"A return period of {period} is out of reach: within the margins' bounds, the "
                f"risk does not pass {float(self.to_physical(self.transform.highest)):.4g}. Ask "
                "for a shorter one, widen shape_bounds or physical_limit, or take a risk that "
                "keeps rising."
            )
        if when is None:
            return
        (rarer,) = reference_fields(self.orientation.shape, [float(to_normal(level)) + OFF_SEASON])
        on_that_date = dataclasses.replace(self, when=when)
        if self.to_uniform(on_that_date._measured(_oriented(rarer, self.orientation))) < level:
            raise XliftError(
                f"A return period of {period} is out of reach on that date: its level, "
                f"{float(self.to_physical(level)):.4g}, belongs to another season. Give a date in "
                "that season, or select the months that you mean."
            )

    @property
    def allows_subsampling(self) -> bool:
        return False

    @property
    def n_variables(self) -> int:
        return len(self.margins.each)

    @property
    def independent_of_grid(self) -> bool:
        return False

    @cached_property
    def weight_sign(self) -> np.ndarray:
        signs = np.zeros(self.weights.size)
        signs[self._cells] = self.orientation[0]
        return signs

    @cached_property
    def _level(self) -> None:
        return None  # even a quantile of the values is no quantile of the scores

    def _measured(self, uniform: np.ndarray) -> float:
        """The measure of some scores (layer, deciding cell)."""
        values = self.margins.in_units(uniform[None], self.when, self.climate)[0]
        return self.measure(self._imputed(values))

    def _imputed(self, values: np.ndarray) -> np.ndarray:
        """Put each absent cell as many spans from its median as the others are, on average.

        Leaving it out would make a day look hot for the want of a mountain station.
        """
        absent = np.isnan(values)
        if not absent.any():
            return values
        weights = self._shares * ~absent
        span = self.span * self.orientation
        anomaly = (np.nan_to_num(values - self.median) * weights).sum(axis=1, keepdims=True)
        one_span = (span * weights).sum(axis=1, keepdims=True)
        n_spans = np.divide(anomaly, one_span, out=np.zeros_like(anomaly), where=one_span != 0)
        return np.where(absent, self.median + n_spans * span, values)

    def _tabulated(self) -> Self:
        """With the sign and the transform that the reference fields give."""
        fields = reference_fields(self.orientation.shape)
        values = np.array([self._measured(_oriented(field, self.orientation)) for field in fields])
        # A lower tail's mean falls as it gets more extreme, and its damage rises.
        main = self.margins.each[0]
        sign = -1 if main.sign < 0 and values[-1] < values[0] else 1
        highest = np.maximum.accumulate(sign * values)
        if (highest - sign * values > 1e3 * ROUNDING * np.abs(highest)).any():
            raise XliftError(_FALLS)
        if highest[-1] == highest[0]:
            raise XliftError(
                f"The risk is {values[0]:g} for the mildest field and for the most extreme that "
                "the margins allow. Check that it takes values in the data's units "
                f"({main.variable_attrs.get('units', 'none')})."
            )
        return dataclasses.replace(self, sign=sign, transform=RiskTransform.of(highest))


def reference_climate(
    time: Timeline, margins: Margins, weights: np.ndarray, date: float | None, climate: float | None
) -> dict[str, Any]:
    """The conditions in which a physical level is stated, if the margins vary in time.

    Returns
    -------
    Attributes. `risk_climate` is the value of the trend's covariate to which the whole record is
    carried. `risk_season` is the date of the reference fields: the height of the season, so that
    no day of the record lies beyond the table.
    """
    attrs: dict[str, Any] = {}
    if margins.stationary or time.decimal_year is None:
        return attrs
    design = margins.design
    if design.trend != "none":
        basis: Any = design.basis(date or time.decimal_year.max(), climate, 1)
        attrs["risk_climate"] = design.origin + basis[-1, 0] if climate is None else climate
        design.warn_if_far(attrs, date or time.decimal_year.max(), climate)
        if date is None and climate is None:
            note(
                attrs,
                "assumed-climate",
                "The levels of the risk are those of the climate at the end of the record. Give "
                "date or climate for another.",
            )
    by_season = time.decimal_year[np.argsort(time.decimal_year % 1)]
    dates = by_season[np.linspace(0, by_season.size - 1, N_DATES).astype(int)]
    deciding = margins.at(np.flatnonzero(weights))
    high = np.full((deciding.space.size, N_DATES), HIGH)
    heights = deciding.from_uniform(high, dates, attrs.get("risk_climate")).mean(axis=0)
    return attrs | {"risk_season": float(dates[(deciding.sign * heights).argmax()])}


def _oriented(uniform: np.ndarray, orientation: np.ndarray) -> np.ndarray:
    """Scores, mirrored to the other end of the distribution where the orientation is -1."""
    return np.where(orientation > 0, uniform, -1 - uniform)


_FALLS = (
    "The risk function must increase: it may not fall when a cell gets more extreme, and this one "
    "does. For a contrast between two regions, give one of them negative weights."
)
