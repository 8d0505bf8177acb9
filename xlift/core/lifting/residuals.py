"""New fields from one lifted event, by Direct Sampling of its residual.

The conditional mean holds the geography, and stays in place. Resampling whole scores would carry a
site's heat away from the site, and a coast's mildness inland.
"""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from xlift.core.lifting.eofs import with_spectrum_of
from xlift.core.lifting.regression import ConditionalModel
from xlift.core.sampling.resampler import TAPER_CELLS, Draw, Resampler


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
        self._adjoining = resampler.training.adjoining()
        self._prepared = functools.lru_cache(4)(self._prepare)  # for events with the same holes
        self._cells = resampler.same_cells(filled[0])

    def draw(
        self,
        images: Sequence[np.ndarray],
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
            The lifted event's normal scores (day, cell): its main variable, and each companion.
        hard_data
            (day, cell): normal scores that the main variable must hold; NaN where it is free.
        """
        parents: list[np.ndarray] = []
        drawn: list[np.ndarray] = []
        sources = []
        for image, training in zip(images, self.training_models, strict=True):
            residual = training.residual(image, risk_score)
            explained = predicted = np.zeros(1)
            known = None
            if parents:
                explained, predicted = _regressed(residual, parents, drawn, self._adjoining)
            elif hard_data is not None:
                known = self.target_models[0].residual(hard_data, risk_score)
            rest, source = self._resampled(residual - explained, training.eofs, known, rng)
            parents.append(residual)
            drawn.append(rest + predicted)
            sources.append(source)
        pairs = zip(self.target_models, drawn, strict=True)
        return np.vstack([model.field(each, risk_score) for model, each in pairs]), sources[0]

    def _resampled(
        self,
        parent: np.ndarray,
        eofs: np.ndarray,
        known: np.ndarray | None,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """A draw from one residual, and its sources.

        It is given its parent's spectrum, unless it lies on other cells than the EOFs do, or has
        hard data that would then be moved.
        """
        drawn, source = self._prepared(np.isnan(parent).tobytes())(parent[None], rng, known)
        if self._cells is not None and known is None:
            there, here = self._cells
            drawn[:, there] = with_spectrum_of(parent[:, here], drawn[:, there], eofs[:, here])
        return drawn, source

    def _prepare(self, holes: bytes) -> Draw:
        absent = np.frombuffer(holes, bool).reshape(self.training_models[0].slope.shape)
        return self._resampler.prepare(~absent[None])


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
