"""New fields from one lifted event, by Direct Sampling of its residual.

The conditional mean holds the geography, and stays in place. Resampling whole scores would carry a
site's heat away from the site, and a coast's mildness inland.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xlift.core.lifting.regression import ConditionalModel
from xlift.core.sampling import postprocess
from xlift.core.sampling.postprocess import Pairs
from xlift.core.sampling.resampler import TAPER_CELLS, Draw, Resampler


class TrainingImage(NamedTuple):
    """One variable of the lifted event, in normal scores (day, cell)."""

    scores: np.ndarray
    gradient_reference: np.ndarray  # a field whose gradients a draw should have
    censored: bool  # whether the variable has dry days


class ResidualSampler:
    """Direct Sampling of residuals, from the data's cells onto those of a scenario.

    Parameters
    ----------
    resampler
        The two lattices, and the options of the search.
    regressions
        The conditional model of each variable, on the data's cells.
    filled
        (variable, cell): which cells have data.
    """

    def __init__(
        self, resampler: Resampler, regressions: Sequence[ConditionalModel], filled: np.ndarray
    ) -> None:
        self._resampler = resampler
        self.training_models: list[ConditionalModel] = []
        self.target_models: list[ConditionalModel] = []
        for regression, cells in zip(regressions, filled, strict=True):
            nearest, distance = resampler.nearest(cells)
            if distance[resampler.active].any():
                # Off the data the intercept is unknown, so it is resampled with the residual.
                zero = np.zeros_like(regression.intercept)
                regression = dataclasses.replace(regression, intercept=zero)
            weight = np.exp(-distance / TAPER_CELLS)
            self.training_models.append(regression)
            self.target_models.append(regression.on_cells(nearest, weight, cells))
        active = np.broadcast_to(resampler.active, self.target_models[0].slope.shape)
        self._pairs = postprocess.neighbours(resampler.target, active)
        self._prepared = functools.lru_cache(4)(self._prepare)  # for events with the same holes

    def draw(
        self,
        images: Sequence[TrainingImage],
        risk_score: float,
        hard_data: np.ndarray | None,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A new field (layer, cell) at the risk score R, and the sources of its main variable.

        One event has too few places that match in several variables at once: a search for them
        gives a copy or noise. So each companion's residual is regressed on those of the variables
        before it. The fitted part follows their new residuals, and only the rest is resampled.

        Parameters
        ----------
        images
            The lifted event: its main variable, and then each companion.
        hard_data
            (day, cell): normal scores that the main variable must hold; NaN where it is free.
        """
        main, training, target = images[0], self.training_models[0], self.target_models[0]
        draw, pairs = self._prepared(np.isnan(main.scores).tobytes())
        known = None if hard_data is None else target.residual(hard_data, risk_score)
        fixed = None if hard_data is None else ~np.isnan(hard_data)
        observed = [training.residual(main.scores, risk_score)]
        residual, source = draw(observed[0][None], rng, known)
        field = target.field(residual, risk_score)
        reference = main.gradient_reference
        fields = [postprocess.matched(field, self._pairs, main.scores, reference, pairs, fixed)]
        simulated = [target.residual(fields[0], risk_score)]

        for image, training, target in zip(
            images[1:], self.training_models[1:], self.target_models[1:], strict=True
        ):
            draw, pairs = self._prepared(np.isnan(image.scores).tobytes())
            residual = training.residual(image.scores, risk_score)
            explained, predicted = _regressed(residual, observed, simulated, training.adjoining)
            unexplained = residual - explained
            rest = draw(unexplained[None], rng, None)[0]
            reference = image.gradient_reference
            if image.censored:  # the wet area must be the event's, though that loosens the tie
                field = target.field(rest + predicted, risk_score)
                field = postprocess.matched(field, self._pairs, image.scores, reference, pairs)
            else:
                steeper = _gradient_ratio(residual, training.residual(reference, risk_score), pairs)
                rest = postprocess.matched(
                    rest, self._pairs, unexplained, unexplained * steeper, pairs
                )
                field = target.field(rest + predicted, risk_score)
            fields.append(field)
            observed.append(residual)
            simulated.append(target.residual(field, risk_score))
        return np.vstack(fields), source

    def _prepare(self, holes: bytes) -> tuple[Draw, list[Pairs]]:
        absent = np.frombuffer(holes, bool).reshape(self.training_models[0].slope.shape)
        draw = self._resampler.prepare(~absent[None])
        return draw, postprocess.neighbours(self._resampler.training, ~absent)


def _regressed(
    residual: np.ndarray,
    observed: list[np.ndarray],
    simulated: list[np.ndarray],
    adjoining: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Regress a residual on some `observed` ones. Give the fit, and its value for the `simulated`.

    The least squares are on differences between adjoining cells, which tell the coefficients far
    better than the few hills of a smooth field do.
    """
    means = [np.nanmean(each) for each in observed]
    before, after = (
        np.nan_to_num(np.stack(each, axis=-1) - means) for each in (observed, simulated)
    )
    x, y = (values[:, adjoining[0]] - values[:, adjoining[1]] for values in (before, residual))
    coefficients = np.linalg.lstsq(x[~np.isnan(y)], y[~np.isnan(y)])[0]
    return before @ coefficients, after @ coefficients


def _gradient_ratio(residual: np.ndarray, reference: np.ndarray, pairs: list[Pairs]) -> float:
    """The reference's mean absolute gradient, over the residual's."""
    own, wanted = (
        sum(np.abs(each.take(a) - each.take(b)).sum() for a, b in pairs)
        for each in (residual, reference)
    )
    return wanted / own if own else 1.0
