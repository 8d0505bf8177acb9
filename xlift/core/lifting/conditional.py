"""Conditional lifting: a field grows as the record's own fields do, from weak days to strong."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xlift.core.lifting import PRECISION, Draft, Drafting, OutOfReach, Target, solve
from xlift.core.lifting.censoring import dried, with_depths
from xlift.core.lifting.growth import Growth
from xlift.core.lifting.patterns import Image, Patterns
from xlift.core.lifting.peaks import Peaks
from xlift.core.normal import from_normal, to_normal
from xlift.core.risk.functional import Risk
from xlift.core.sampling.resampler import Resampler

LEAST_PUSH = 0.05  # of the steepest direction: no cell that decides the risk may fall as it rises
MISS = 1e-3  # of the risk's normal score: the jump of one cell that turns wet may leave so much
SECANTS = 8
PER_SCORE = 3.5  # the logarithm of a rare value's rarity rises by about this, for a score of 1


class Variable(NamedTuple):
    """What the record says of one variable, as the risk rises."""

    growth: Growth
    peaks: Peaks
    rain_scale: float


@dataclass(frozen=True, eq=False)
class ConditionalLifting:
    """The layers of a field are the days of its main variable, and then those of each companion."""

    risk: Risk  # on the events' cells
    variables: tuple[Variable, ...]
    places: np.ndarray  # of the cells, to tell how far a dry one is from rain

    one_parent = True
    limits = 30.0, 3000.0  # a move along the direction leaves the pattern as it is

    def prepare(self, events: np.ndarray, wet: np.ndarray | None) -> np.ndarray:
        if wet is None:
            return to_normal(events)
        parts = self._apart(events), self._apart(np.broadcast_to(wet, events.shape))
        return np.hstack(
            [
                with_depths(fields, chance, self.places, variable.rain_scale)
                for fields, chance, variable in zip(*parts, self.variables, strict=True)
            ]
        )

    def lift(
        self, event: np.ndarray, target: Target, rng: np.random.Generator | None = None
    ) -> np.ndarray:
        field = np.vstack([image.scores for image in self._grown(event, target, rng)[0]])
        growths = [variable.growth for variable in self.variables]
        return self._moved(field, _push(growths, target.risk), target)[0]

    def drafting(self, events: np.ndarray, resampler: Resampler) -> Drafting:
        filled = np.array([~part.all(axis=(0, 1)) for part in self._apart(np.isnan(events))])
        patterns = Patterns(resampler, [variable.growth for variable in self.variables], filled)
        known, freedom, n = resampler.known, resampler.freedom(), len(self.variables)
        held = None if known is None else np.vstack([known, *[np.nan * known] * (n - 1)])

        def draft(target: Target, parent: int, rng: np.random.Generator) -> Draft:
            (images, risk), fixed = self._grown(events[parent], target, rng), None
            if known is not None:
                # A dry cell lies at the edge of the rain.
                edge = -1 if target.wet is None else -target.wet[: len(known)]
                fixed = to_normal(np.maximum(known, edge))
                fixed = self.variables[0].peaks.to_likeliest(fixed, risk)
            field, source = patterns.draw(images, risk, fixed, rng)
            push = _push(patterns.theres, target.risk)
            push = push if freedom is None else push * np.tile(freedom, (n, 1))
            return Draft(
                lambda: self._uniform(field, risk, target, held),
                lambda: self._risk(field, risk, target, held),
                np.where(source < 0, -1, source + parent * events[parent].size),
                lambda: self._moved(field, push, target, held),
            )

        return draft

    def _apart(self, fields: np.ndarray) -> list[np.ndarray]:
        return np.split(fields, len(self.variables), axis=-2)

    def _grown(
        self, event: np.ndarray, target: Target, rng: np.random.Generator | None
    ) -> tuple[list[Image], float]:
        """Each variable as it would be at the target, and the target's R."""
        risk = _score(self.risk, self.risk.through(from_normal, event), len(event))
        wanted, found = _score(target.risk, target.level, len(event)), []
        dry = self._apart(np.zeros(event.shape, bool) if target.wet is None else target.wet < 1)
        for scores, (growth, peaks, _), own in zip(
            self._apart(event), self.variables, dry, strict=True
        ):
            pattern = growth.pattern(peaks.to_likeliest(scores, risk), risk)
            grown = steep = pattern
            if not np.isnan(pattern).all():  # as a companion may be, on the day of an event
                grown, steep = growth.grown(pattern, risk, wanted, rng)
            found.append(
                Image(growth.field(grown, wanted), growth.field(steep, wanted), bool(own.any()))
            )
        return found, wanted

    def _uniform(
        self, field: np.ndarray, risk: float, target: Target, known: np.ndarray | None
    ) -> np.ndarray:
        parts = zip(self._apart(field), self.variables, strict=True)
        scores = np.vstack([variable.peaks.to_margins(part, risk) for part, variable in parts])
        uniform = dried(from_normal(scores), target.wet)
        return uniform if known is None else np.where(np.isnan(known), uniform, known)

    def _risk(
        self, field: np.ndarray, score: float, target: Target, known: np.ndarray | None
    ) -> float:
        """That of `_uniform`, which need not be made where one function gives every cell's U."""
        if target.wet is not None or known is not None or target.risk.n_variables > 1:
            return target.risk(self._uniform(field, score, target, known))
        peaks = self.variables[0].peaks
        return target.risk.through(lambda own: from_normal(peaks.to_margins(own, score)), field)

    def _moved(
        self, field: np.ndarray, push: np.ndarray, target: Target, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, float]:
        """Move normal scores along `push` until their risk is the target's."""
        unit = target.risk.unit(len(field))
        wanted = float(to_normal(target.level / unit))

        @functools.cache
        def miss(step: float) -> float:
            risk = self._risk(field + step * push, wanted, target, known)
            return float(to_normal(risk / unit)) - wanted

        step = solve(miss, _secant(miss), _REFUSALS)
        if not abs(miss(step)) <= MISS:
            raise OutOfReach(_REFUSALS[1])
        uniform = self._uniform(field + step * push, wanted, target, known)
        return uniform, float(np.exp(-PER_SCORE * step))


def _secant(miss: Callable[[float], float]) -> float:
    """A guess at the root of a function that is nearly a line of slope 1. It is mostly exact."""
    last, step = 0.0, -miss(0.0)
    for _ in range(SECANTS):
        if abs(miss(step)) <= PRECISION or not abs(miss(step)) < abs(miss(last)):
            break
        last, step = step, step - miss(step) * (step - last) / (miss(step) - miss(last))
    return min(last, step, key=lambda step: abs(miss(step)))


def _score(risk: Risk, level: float, duration: int) -> float:
    return float(to_normal(level / risk.unit(duration)))


def _push(growths: Sequence[Growth], risk: Risk) -> np.ndarray:
    main, *others = (growth.direction for growth in growths)
    least, side = LEAST_PUSH * max(main.max(), 1.0), risk.leaning
    return np.vstack([np.where(side, side * np.maximum(side * main, least), main), *others])


_REFUSALS = (
    "An event cannot be lifted that far, since its risk does not rise with its cells. Ask for a "
    "shorter return period, or take another risk.",
    "An event cannot be brought down that far: the cells that decide its risk would be dry. Ask "
    "for a longer return period, or take risk='mean' or 'max'.",
)
