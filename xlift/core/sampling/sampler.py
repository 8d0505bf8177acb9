"""Prepares the geometry of Direct Sampling once, and the values for each draw."""

import math
from collections.abc import Sequence

import numpy as np

from xlift.core.sampling import search, state
from xlift.core.sampling.conditioning import honour
from xlift.core.sampling.covariates import Covariate, closest, relevance, scaled
from xlift.core.sampling.geometry import POOL, Layout, RandomPaths
from xlift.core.sampling.images import lay_out, level_scale
from xlift.core.sampling.options import Sampling
from xlift.core.sampling.servo import aim
from xlift.errors import XliftError


class Sampler:
    """Draws fields on a target lattice from training images. Threads may share one.

    `training_mask` is (image, day, y, x) and `target_mask` (y, x). `origin` is the row and column
    of the target's first cell on the training lattice. Each covariate is a weight, a field on the
    training lattice and a field on the target.
    """

    def __init__(
        self,
        training_mask: np.ndarray,
        target_mask: np.ndarray,
        options: Sampling,
        *,
        origin: tuple[int, int] = (0, 0),
        covariates: Sequence[Covariate] = (),
    ) -> None:
        mask, self._target = np.asarray(training_mask, bool), np.asarray(target_mask, bool)
        _check_masks(mask, self._target)
        self._layout = layout = Layout(mask, self._target.shape)
        self._rule = _rule(options, layout, [weight for weight, _, _ in covariates])
        self._routes = RandomPaths(self._target, layout.reach, self._rule.n_neighbours)
        self._origin = int(origin[0]) + layout.reach[0], int(origin[1]) + layout.reach[1]

        anywhere = mask.max(axis=(0, 1))
        spots = np.argwhere(anywhere)
        covariates_at, self._wanted = scaled(covariates, anywhere, self._target)
        covariates_at, wanted = covariates_at[anywhere], self._wanted[self._target]
        self._covariates_at = np.zeros((layout.plane, len(covariates)))
        self._covariates_at[layout.place(*spots.T)] = covariates_at
        weights = np.zeros(anywhere.shape)
        weights[anywhere] = relevance(covariates_at, wanted)
        self._relevance = weights.ravel()

        # Wrapping spreads the cells beyond the training lattice over it, and not along its edge.
        collocated = (self._routes.cells + origin) % anywhere.shape
        if covariates:
            collocated = closest(
                spots, covariates_at, collocated, wanted, self._rule.coordinate_weight
            )
        self._collocated = np.zeros(self._target.shape, np.int64)
        self._collocated[self._target] = layout.place(*collocated.T)

    def draw(
        self,
        training: np.ndarray,
        rng: np.random.Generator,
        known: np.ndarray | None = None,
        floor: float = -np.inf,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw one field (day, y, x), and give each cell's flat index into `training`, or -1.

        Parameters
        ----------
        training
            (image, day, y, x): real values. Patterns are compared by their squared differences.
        known
            (day, y, x): hard data, NaN where free; read on the target mask alone. Without them,
            every value is a copy of its source.
        floor
            The value of censored cells, such as dry ones. Hard data do not move those.
        """
        layout = self._layout
        shape = (len(layout.days), *self._target.shape)
        training = _shaped("The training images", training, layout.shape).ravel()

        def values(part: slice) -> np.ndarray:
            return training[layout.indices[part]]

        size = len(layout.indices)
        to_levels = level_scale(values, size)
        parts = (slice(start, start + POOL) for start in range(0, size, POOL))  # that fit the cache
        levels = np.concatenate([to_levels(values(part)) for part in parts])

        start = np.zeros(shape, np.uint16)
        if known is not None:
            known = np.where(self._target, _shaped("The known values", known, shape), np.nan)
            given = ~np.isnan(known)
            wanted = to_levels(known[given])
            # The very ends of the range have too few places to build a hill around them.
            start[given] = np.clip(wanted, *np.quantile(levels, [0.005, 0.995]))
        n_free = len(self._routes.cells) - np.count_nonzero(start, axis=(1, 2))

        route = self._routes.draw(start != search.HOLE, self._rule.guided, rng)
        sources = np.zeros(shape, np.uint32)
        grid = state.Grid(start, sources, self._wanted, self._collocated, *self._origin)
        images = lay_out(layout, levels, self._covariates_at, self._rule.guided, rng)
        # A small part of a field need not show the histogram of a whole one.
        extent = np.minimum(n_free * math.prod(layout.shape[:2]) / len(levels), 1)
        strength = self._rule.pattern_weight * extent**2
        servo = aim(layout, images.levels, self._relevance, strength, rng)
        search.fill(images, route, grid, self._rule, servo, *_scratch(self._rule))

        source = np.where(self._target, layout.index(sources), -1)
        field = np.where(self._target, training[source], np.nan)
        if known is not None:
            field = np.array([honour(*day, floor) for day in zip(field, known, strict=True)])
            source[given] = -1
        return field, source

    def draw_uniform(
        self, training: np.ndarray, rng: np.random.Generator, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`draw` for scores on the uniform scale, which are compared as -log(-U).

        Lifted scores crowd against 0, so that on U itself any candidate would pass.
        """
        indices = self._layout.indices
        training = _shaped("The training images", training, self._layout.shape)
        logs = np.zeros(training.size)
        logs[indices] = _logs("The training images", training.take(indices))
        known_logs = None
        if known is not None:
            shape = (len(self._layout.days), *self._target.shape)
            known = np.where(self._target, _shaped("The known values", known, shape), np.nan)
            known_logs = known.copy()
            known_logs[~np.isnan(known)] = _logs("The known values", known[~np.isnan(known)])
        field, source = self.draw(logs.reshape(training.shape), rng, known_logs, floor=0.0)
        copies = np.where(source < 0, np.nan, training.take(source))
        if known is None:
            return copies, source
        bent = np.minimum(-np.exp(-field), -np.finfo(float).tiny)
        uniform = np.where(field == logs[source], copies, bent)
        return np.where(np.isnan(known), uniform, known), source


def _rule(options: Sampling, layout: Layout, weights: list[float]) -> state.SearchOptions:
    weights = [options.coordinate_weight, *weights]
    if not (min(weights) >= 0 and sum(weights) < 1):
        raise XliftError(
            "coordinate_weight and the covariates' weights must be at least 0 and sum to less "
            f"than 1, got {', '.join(f'{weight:g}' for weight in weights)}. Lower them."
        )
    threshold, budget = options.limits
    if options.search not in ("guided", "plain") or not (
        options.n_neighbours >= 1 and budget > 0 and threshold >= 0
    ):
        raise XliftError(
            "Direct Sampling needs a 'guided' or 'plain' search, n_neighbours and scan_budget "
            f"above 0, and a distance_threshold of at least 0, got {options}."
        )
    n_places = max(day.stop - day.start for day in layout.days)
    budget *= n_places if budget <= 1 else 1
    return state.SearchOptions(
        guided=options.search == "guided",
        n_neighbours=int(options.n_neighbours),
        budget=math.ceil(min(budget, max(n_places, search.LANES))),
        threshold=float(threshold),
        pattern_weight=1.0 - sum(weights),
        coordinate_weight=options.coordinate_weight / math.hypot(*layout.shape[2:]),
    )


def _scratch(rule: state.SearchOptions) -> tuple[state.Pattern, state.Batch]:
    """Room for the loop to work in, since it allocates nothing."""
    size = rule.n_neighbours + 3  # the cell itself, on three days
    return (
        state.Pattern(
            np.zeros((size, 3), np.int64), np.zeros(size, np.int64), *np.zeros((3, size), "f4")
        ),
        state.Batch(
            np.zeros(rule.budget, np.uint32),
            np.zeros(search.LANES, np.uint32),
            np.zeros((size + 1, search.LANES), np.uint16),
            *np.zeros((3, search.LANES), "f4"),
        ),
    )


def _check_masks(training: np.ndarray, target: np.ndarray) -> None:
    if training.ndim != 4 or target.ndim != 2:
        raise XliftError(
            "Direct Sampling takes a training mask (image, day, y, x) and a target mask (y, x), "
            f"got shapes {training.shape} and {target.shape}."
        )
    if not (training.size and training.any(axis=(0, 2, 3)).all() and target.any()):
        raise XliftError(
            "Direct Sampling needs a cell to simulate and a training value on every day, got "
            f"{target.sum()} cells and {training.sum(axis=(0, 2, 3)).tolist()} values. "
            "Check the masks and the missing values."
        )


def _shaped(name: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if np.shape(values) != shape:
        raise XliftError(f"{name} must have the shape {shape}, got {np.shape(values)}.")
    return np.asarray(values, np.float64)


def _logs(name: str, uniform: np.ndarray) -> np.ndarray:
    if uniform.size and not (uniform.min() >= -1 and uniform.max() < 0):
        raise XliftError(
            f"{name} must lie on the uniform scale [-1, 0), got values from {uniform.min():g} to "
            f"{uniform.max():g}. Standardize them first."
        )
    logs = -uniform
    return np.negative(np.log(logs, out=logs), out=logs)
