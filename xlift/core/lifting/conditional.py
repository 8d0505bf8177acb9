"""Conditional lifting: a field grows as the record's own fields do, from weak days to strong.

All work is on the normal scale. An event is split into its conditional mean and its residual
(regression.py), the residual is rescaled and resampled (residuals.py), and the two are joined again
at the target's risk. A last shift makes that risk exact.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xlift.core.lifting.censoring import censor, impute_censored
from xlift.core.lifting.interface import (
    PRECISION,
    OutOfReach,
    Proposal,
    Proposer,
    Target,
    Tolerances,
    find_root,
)
from xlift.core.lifting.parents import OneEvent, Parents
from xlift.core.lifting.regression import ConditionalModel
from xlift.core.lifting.residuals import ResidualSampler
from xlift.core.lifting.tail_map import TailQuantileMap
from xlift.core.normal import from_normal, to_normal
from xlift.core.risk.functional import RiskFunctional
from xlift.core.sampling.resampler import Resampler
from xlift.core.sampling.stations import Stations

# Numerical guards of the last shift.
LEAST_SLOPE = 0.05  # of the steepest: every cell that decides the risk must move with it
RISK_TOLERANCE = 1e-3  # in R: the jump of one cell that turns wet may leave so much
SECANT_STEPS = 8


class Variable(NamedTuple):
    """What was fitted for one variable."""

    regression: ConditionalModel
    tail_map: TailQuantileMap
    latent_sd: float  # see censoring.py


@dataclass(frozen=True, eq=False)
class ConditionalLifting:
    """The default `Lifting`. Its prepared events are normal scores, with dry cells imputed."""

    functional: RiskFunctional  # on the events' cells
    variables: tuple[Variable, ...]  # the main one, and then its companions
    places: np.ndarray  # (cell, axis), to tell how far a dry cell is from rain

    # An adjustment is a shift of R, which leaves the residual as it is, so it may be large: near
    # a 100-year level, a shift of 1 changes the period about 30 times.
    tolerances = Tolerances(accepted=0.972, conditioned=2.288, period_ratio=30.0)

    def prepare(self, events: np.ndarray, wet: np.ndarray | None) -> np.ndarray:
        if wet is None:
            return to_normal(events)
        chances = self._by_variable(np.broadcast_to(wet, events.shape))
        parts = zip(self._by_variable(events), chances, self.variables, strict=True)
        return np.hstack(
            [
                impute_censored(fields, chance, self.places, variable.latent_sd)
                for fields, chance, variable in parts
            ]
        )

    def parents(
        self, n_events: int, covered: Callable[[], np.ndarray], seed: int | None
    ) -> Parents:
        return OneEvent(covered(), seed)

    def lift(
        self, event: np.ndarray, target: Target, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        """The event's rescaled residual, on the conditional mean at the target's risk."""
        field = np.vstack(self._training_images(event, target, rng))
        regressions = [variable.regression for variable in self.variables]
        return self._shift_to_risk(field, _direction(regressions, target.functional), target)[0]

    def at_stations(
        self, event: np.ndarray, target: Target, stations: Stations, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The lifted event, with its gaps filled: they would lower any loss summed over it."""
        source = stations.nearest_present(event)
        return self.lift(event.take(source), target, rng), source

    def proposer(self, events: np.ndarray, resampler: Resampler) -> Proposer:
        n_variables = len(self.variables)
        filled = np.array([~part.all(axis=(0, 1)) for part in self._by_variable(np.isnan(events))])
        sampler = ResidualSampler(resampler, [each.regression for each in self.variables], filled)
        known, taper = resampler.known, resampler.taper()
        # Conditioning values are the main variable's. The companions' layers are free.
        imposed = (
            None if known is None else np.vstack([known, *[np.nan * known] * (n_variables - 1)])
        )

        def propose(target: Target, parent: int, rng: np.random.Generator) -> Proposal:
            images = self._training_images(events[parent], target, rng)
            wanted = _risk_score(target.functional, target.level, len(events[parent]))
            hard_data = None
            if known is not None:
                # A cell that is known to be dry is put at the edge of the rain.
                edge = -1 if target.wet is None else -target.wet[: len(known)]
                hard_data = to_normal(np.maximum(known, edge))
                hard_data = self.variables[0].tail_map.to_plug_in(hard_data, wanted)
            field, source = sampler.draw(images, wanted, hard_data, rng)
            direction = _direction(sampler.target_models, target.functional)
            if taper is not None:
                direction = direction * np.tile(taper, (n_variables, 1))
            return Proposal(
                lambda: self._to_uniform(field, wanted, target, imposed),
                lambda: self._risk(field, wanted, target, imposed),
                np.where(source < 0, -1, source + parent * events[parent].size),
                lambda: self._shift_to_risk(field, direction, target, imposed),
            )

        return propose

    def _by_variable(self, fields: np.ndarray) -> list[np.ndarray]:
        return np.split(fields, len(self.variables), axis=-2)

    def _training_images(
        self, event: np.ndarray, target: Target, rng: np.random.Generator | None
    ) -> list[np.ndarray]:
        """Each variable of an event, as the conditional model has it at the target's risk.

        Only the main variable's scales are blended with another day's. A companion's go with its
        own level, which the risk does not fix: blended, a shower in a heatwave became a cloudburst.
        """
        own_risk = self.functional.of_transformed(from_normal, event)
        observed = _risk_score(self.functional, own_risk, len(event))
        wanted = _risk_score(target.functional, target.level, len(event))
        images = []
        for scores, variable in zip(self._by_variable(event), self.variables, strict=True):
            regression = variable.regression
            residual = regression.residual(variable.tail_map.to_plug_in(scores, observed), observed)
            if not np.isnan(residual).all():  # as a companion's may be, on the day of an event
                blending = rng if variable is self.variables[0] else None
                residual = regression.rescaled(residual, observed, wanted, blending)
            images.append(regression.field(residual, wanted))
        return images

    def _to_uniform(
        self, field: np.ndarray, risk_score: float, target: Target, imposed: np.ndarray | None
    ) -> np.ndarray:
        """From normal scores to uniform ones, with dry cells censored and known values imposed."""
        parts = zip(self._by_variable(field), self.variables, strict=True)
        scores = np.vstack([each.tail_map.to_predictive(part, risk_score) for part, each in parts])
        uniform = censor(from_normal(scores), target.wet)
        return uniform if imposed is None else np.where(np.isnan(imposed), uniform, imposed)

    def _risk(
        self, field: np.ndarray, risk_score: float, target: Target, imposed: np.ndarray | None
    ) -> float:
        """The risk V of what `_to_uniform` gives."""
        if target.wet is not None or imposed is not None or target.functional.n_variables > 1:
            return target.functional(self._to_uniform(field, risk_score, target, imposed))
        # One rising function gives every cell's U, so a quantile needs it at two values alone.
        tail_map = self.variables[0].tail_map
        return target.functional.of_transformed(
            lambda scores: from_normal(tail_map.to_predictive(scores, risk_score)), field
        )

    def _shift_to_risk(
        self,
        field: np.ndarray,
        direction: np.ndarray,
        target: Target,
        imposed: np.ndarray | None = None,
    ) -> tuple[np.ndarray, float]:
        """Solve R(z + t · direction) = the target's R. Give that field, as uniform, and |t|."""
        wanted = _risk_score(target.functional, target.level, len(field))

        @functools.cache
        def objective(shift: float) -> float:
            risk = self._risk(field + shift * direction, wanted, target, imposed)
            return _risk_score(target.functional, risk, len(field)) - wanted

        shift = find_root(objective, _secant(objective), (_CANNOT_RISE, _CANNOT_FALL))
        if not abs(objective(shift)) <= RISK_TOLERANCE:
            raise OutOfReach(_CANNOT_FALL)
        return self._to_uniform(field + shift * direction, wanted, target, imposed), abs(shift)


def _risk_score(functional: RiskFunctional, risk: float, n_layers: int) -> float:
    """R, the normal score of a risk V. A field whose scores are all z has R = z."""
    return float(to_normal(risk / functional.unit(n_layers)))


def _direction(regressions: Sequence[ConditionalModel], functional: RiskFunctional) -> np.ndarray:
    """The slopes (layer, cell), floored so that a shift along them raises the risk."""
    main, *companions = (regression.slope for regression in regressions)
    least = LEAST_SLOPE * max(main.max(), 1.0)
    sign = functional.weight_sign
    return np.vstack([np.where(sign, sign * np.maximum(sign * main, least), main), *companions])


def _secant(objective: Callable[[float], float]) -> float:
    """The secant method, for a function that is nearly a line of slope 1. It may stop short."""
    last, step = 0.0, -objective(0.0)
    for _ in range(SECANT_STEPS):
        now, before = objective(step), objective(last)
        if abs(now) <= PRECISION or not abs(now) < abs(before):
            break
        last, step = step, step - now * (step - last) / (now - before)
    return min(last, step, key=lambda step: abs(objective(step)))


_CANNOT_RISE = (
    "An event cannot be lifted that far, since its risk does not rise with its cells. Ask for a "
    "shorter return period, or take another risk."
)
_CANNOT_FALL = (
    "An event cannot be brought down that far: the cells that decide its risk would be dry. Ask "
    "for a longer return period, or take risk='mean' or 'max'."
)
