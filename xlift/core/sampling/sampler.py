"""Prepares the geometry of Direct Sampling once, and the values for each draw."""

import math
from collections.abc import Sequence

import numpy as np

from xlift.core.sampling import search, state
from xlift.core.sampling.conditioning import honour
from xlift.core.sampling.covariates import Covariate, closest, relevance, scaled
from xlift.core.sampling.geometry import POOL, Layout, Routes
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
        self._routes = Routes(self._target, layout.reach, self._rule.n_neighbours)
        self._origin = int(origin[0]) + layout.reach[0], int(origin[1]) + layout.reach[1]

        anywhere = mask.max(axis=(0, 1))
        spots = np.argwhere(anywhere)
        traits, self._wanted = scaled(covariates, anywhere, self._target)
        traits, wanted = traits[anywhere], self._wanted[self._target]
        self._traits = np.zeros((layout.plane, len(covariates)))
        self._traits[layout.place(*spots.T)] = traits
        weights = np.zeros(anywhere.shape)
        weights[anywhere] = relevance(traits, wanted)
        self._relevance = weights.ravel()

        # Wrapping spreads the cells beyond the training lattice over it, and not along its edge.
        homes = (self._routes.cells + origin) % anywhere.shape
        if covariates:
            homes = closest(spots, traits, homes, wanted, self._rule.coordinate_weight)
        self._homes = np.zeros(self._target.shape, np.int64)
        self._homes[self._target] = layout.place(*homes.T)

    def draw(
        self, training: np.ndarray, rng: np.random.Generator, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw one field (day, y, x), and give each cell's flat index into `training`, or -1.

        `training` and `known` are on the uniform scale. `known` is (day, y, x), NaN where free,
        and is read on the target mask alone. Without it, every value is a copy of its source.
        """
        layout = self._layout
        shape = (len(layout.days), *self._target.shape)
        training = _shaped("The training images", training, layout.shape).ravel()

        def logs(part: slice) -> np.ndarray:
            return _logs("The training images", training[layout.indices[part]])

        size = len(layout.indices)
        to_levels = level_scale(logs, size)
        parts = (slice(start, start + POOL) for start in range(0, size, POOL))  # that fit the cache
        levels = np.concatenate([to_levels(logs(part)) for part in parts])

        start = np.zeros(shape, np.uint16)
        if known is not None:
            known = np.where(self._target, _shaped("The known values", known, shape), np.nan)
            given = ~np.isnan(known)
            wanted = to_levels(_logs("The known values", known[given]))
            # The very ends of the range have too few places to build a hill around them.
            start[given] = np.clip(wanted, *np.quantile(levels, [0.005, 0.995]))
        n_free = len(self._routes.cells) - np.count_nonzero(start, axis=(1, 2))

        route = self._routes.draw(start != search.HOLE, self._rule.guided, rng)
        sources = np.zeros(shape, np.uint32)
        canvas = state.Canvas(start, sources, self._wanted, self._homes, *self._origin)
        images = lay_out(layout, levels, self._traits, self._rule.guided, rng)
        # A small part of a field need not show the histogram of a whole one.
        extent = np.minimum(n_free * math.prod(layout.shape[:2]) / len(levels), 1)
        strength = self._rule.pattern_weight * extent**2
        steering = aim(layout, images.levels, self._relevance, strength, rng)
        search.fill(images, route, canvas, self._rule, steering, *_scratch(self._rule))

        source = np.where(self._target, layout.index(sources), -1)
        field = np.where(self._target, training[source], np.nan)
        if known is not None:
            field = np.array([honour(*day) for day in zip(field, known, strict=True)])
            source[given] = -1
        return field, source


def _rule(options: Sampling, layout: Layout, weights: list[float]) -> state.Rule:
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
    return state.Rule(
        guided=options.search == "guided",
        n_neighbours=int(options.n_neighbours),
        budget=math.ceil(min(budget, max(n_places, search.LANES))),
        threshold=float(threshold),
        pattern_weight=1.0 - sum(weights),
        coordinate_weight=options.coordinate_weight / math.hypot(*layout.shape[2:]),
    )


def _scratch(rule: state.Rule) -> tuple[state.Pattern, state.Batch]:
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
