"""Prepares the geometry of Direct Sampling once, and the values for each draw."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from xlift.core.options import Sampling
from xlift.core.sampling import search
from xlift.core.sampling.conditioning import honour

TUNE = np.array([1, 1, 1, 4, 0, 0.5, 4, 4, 1, 0, 0, 0, 0, 0], float)
Covariate = tuple[float, np.ndarray, np.ndarray]


class Sampler:
    def __init__(
        self,
        training_mask: np.ndarray,
        target_mask: np.ndarray,
        options: Sampling,
        *,
        origin: tuple[int, int] = (0, 0),
        covariates: Sequence[Covariate] = (),
    ) -> None:
        self._mask, self._target = np.asarray(training_mask, bool), np.asarray(target_mask, bool)
        n_images, n_days, height, width = self._mask.shape
        self._reach = ry, rx = [min(a, b) - 1 for a, b in zip((height, width), self._target.shape)]
        self._padded = (n_images * n_days + 1, height + ry, width + rx)
        self._row = width + rx
        self._plane = (height + ry) * self._row
        day, image, y, x = np.nonzero(self._mask.swapaxes(0, 1))
        self._flat = np.ravel_multi_index((image, day, y, x), self._mask.shape)
        self._places = (
            (image * n_days + day) * self._plane + (y + ry) * self._row + x + rx
        ).astype(np.uint32)
        self._bounds = np.searchsorted(day, np.arange(n_days + 1))
        self._cells = np.argwhere(self._target)
        self._origin = (int(origin[0]) + ry, int(origin[1]) + rx)
        per_day = int(np.diff(self._bounds).max())
        budget = options.scan_budget * (per_day if options.scan_budget <= 1 else 1)
        self._rule = search.Rule(
            options.search == "guided",
            int(options.n_neighbours),
            min(math.ceil(budget), per_day),
            float(options.distance_threshold),
            1.0 - options.coordinate_weight - sum(c[0] for c in covariates),
            options.coordinate_weight / math.hypot(height, width),
            TUNE,
        )
        anywhere = self._mask.any(axis=(0, 1))
        spots = np.argwhere(anywhere)
        self._traits = np.zeros((height + ry, width + rx, len(covariates)))
        self._target_traits = np.zeros((*self._target.shape, len(covariates)))
        for i, (weight, here, there) in enumerate(covariates):
            scale = weight / (np.ptp(here[anywhere]) or 1)
            self._traits[ry:, rx:, i], self._target_traits[..., i] = here * scale, there * scale
        w = max(self._rule.coordinate_weight, 1e-9)
        tree = KDTree(np.c_[spots * w, self._traits[ry:, rx:][anywhere]])
        home = spots[
            tree.query(np.c_[(self._cells + origin) * w, self._target_traits[self._target]])[1]
        ]
        self._homes = np.zeros(self._target.shape, np.uint32)
        self._homes[self._target] = (home[:, 0] + ry) * self._row + home[:, 1] + rx
        self._traits = self._traits.reshape(self._plane, len(covariates))
        radius = int(2 * (options.n_neighbours * self._target.size) ** 0.25) + options.n_neighbours
        dy, dx = np.mgrid[
            -min(ry, radius) : min(ry, radius) + 1, -min(rx, radius) : min(rx, radius) + 1
        ].reshape(2, -1)
        squared = dy**2 + dx**2
        order = np.argsort(squared, kind="stable")[1 : np.count_nonzero(squared <= radius**2)]
        self._spiral = np.ascontiguousarray(np.c_[dy, dx][order])

    def draw(
        self, training: np.ndarray, rng: np.random.Generator, known: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        n_images, n_days, height, width = self._mask.shape
        shape = (n_days, *self._target.shape)
        logs = -np.log(-training.ravel()[self._flat])
        distinct = np.unique(logs[:: len(logs) // 4096 + 1])
        trim = math.ceil(len(distinct) / 100) if len(distinct) > 3 else 0
        spread = distinct[-1 - trim] - distinct[trim] or 1.0
        middle = distinct[len(distinct) // 2]

        def quantize(z: np.ndarray) -> np.ndarray:
            return np.clip(
                (z - middle) * (search.SPREAD / spread) + search.MIDDLE, 1, 65535
            ).astype(np.uint16)

        values = quantize(logs)
        levels = np.zeros(math.prod(self._padded) + self._row, np.uint16)
        levels[self._places] = values
        places, starts, medians = (
            [],
            np.zeros((n_days, search.N_BUCKETS + 1), np.int64),
            np.zeros(n_days, np.int64),
        )
        for day in range(n_days):
            first, last = self._bounds[day : day + 2]
            v = values[first:last]
            starts[day, 1:] = np.bincount(v // search.BUCKET, minlength=search.N_BUCKETS).cumsum()
            starts[day] += first
            if self._rule.guided:
                order = np.argsort(v, kind="stable")
                medians[day] = v[order[len(v) // 2]]
                places.append(self._places[first:last][order])
            else:
                places += [rng.permutation(self._places[first:last])] * 2
        path = self._cells[rng.permutation(len(self._cells))]
        stage = np.zeros(len(path), np.uint8)
        if self._rule.guided:
            y, x = (path + rng.integers(1 << 20, size=2)).T
            low = (y | x) & -(y | x)
            stage = (100 - 2 * np.frexp(low)[1] - ((y & x & low) > 0)).astype(np.uint8)
        canvas = np.zeros(shape, np.uint16)
        if known is not None:
            given = np.isfinite(known) & self._target
            canvas[given] = np.clip(quantize(-np.log(-known[given])), values.min(), values.max())
            stage[~given.any(axis=0)[tuple(path.T)]] += 128
        path = path[np.argsort(stage, kind="stable")]
        sources = np.zeros(shape, np.uint32)
        n = self._rule.n_neighbours
        search.fill(
            search.Images(
                levels,
                np.concatenate(places),
                starts,
                medians,
                self._traits,
                n_images,
                self._row,
                self._plane,
                *self._reach,
            ),
            search.Canvas(
                canvas,
                sources,
                np.zeros(shape[1:], np.uint8),
                path,
                rng.integers(1 << 32, size=(len(path), n_days), dtype=np.uint32),
                self._target_traits,
                self._homes,
                self._spiral,
                *self._origin,
            ),
            self._rule,
            search.Scratch(
                np.zeros((n + 1, 3), np.int64),
                np.zeros((n + 3, 4), np.int64),
                np.zeros(20 * self._rule.budget + 64, np.uint32),
                np.zeros(n_days, np.int64),
            ),
        )
        plane, y, x = np.unravel_index(sources[:, self._target], self._padded)
        source, field = np.full(shape, -1), np.full(shape, np.nan)
        source[:, self._target] = drawn = (
            (plane * height + y - self._reach[0]) * width + x - self._reach[1]
        )
        field[:, self._target] = training.ravel()[drawn]
        if known is not None:
            field = np.array(
                [honour(*pair) for pair in zip(field, np.where(given, known, np.nan), strict=True)]
            )
            source[given] = -1
        return field, source
