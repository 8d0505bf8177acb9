"""Invented climates whose rare days can be counted, to judge scenarios by.

Each is a latent Gaussian or Student field on 18 by 24 cells, given the margins of `tests.truth`
and a hill. Of xlift's defaults, only the bend of the risk's tail was chosen with them in view.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import signal, special
from scipy.spatial.distance import cdist

from tests import truth

SHAPE, STEP = (18, 24), 8000.0
YEARS, AT_ONCE = 6000, 100  # summers in which the truth is counted
PERIOD = 100
SITE = {"y": 11 * STEP, "x": 7 * STEP}
ROWS, COLUMNS = np.indices(SHAPE)
HILL = np.exp(-((ROWS - 5) ** 2 + (COLUMNS - 15) ** 2) / 60)
SIDES = np.repeat([1, 0, 0, -1], 6)  # of each column: the west against the east
REACH, LEVELS = 80.0, 2**21  # of the table from latent values to a variable's

Measure = Callable[[np.ndarray], np.ndarray]  # of fields (n, y, x)


@dataclass(frozen=True)
class World:
    variable: str
    length: float  # in rows, over which the correlation falls to 1/e; half as long again in columns
    degrees: int = 0  # of a Student field. With none it is Gaussian, and its extremes shrink.

    def record(self, seed: int, n_years: int = 30) -> xr.DataArray:
        memory = 0.7 if self.variable == "tmax" else 0.35
        values = self.fields(n_years, np.random.default_rng([3, seed]), memory)
        axes = {
            axis: (axis, np.arange(size) * STEP, {"units": "m"})
            for axis, size in zip("yx", SHAPE, strict=True)
        }
        coords, units = {"time": truth.dates(n_years), **axes}, truth.VARIABLES[self.variable][0]
        return xr.DataArray(values, coords, list(coords), self.variable, {"units": units})

    def fields(self, n_years: int, rng: np.random.Generator, memory: float = 0) -> np.ndarray:
        news = rng.standard_normal((n_years, truth.DAYS, HILL.size + self.degrees), np.float32)
        if memory:
            news[:, 1:] *= np.sqrt(1 - memory**2)
            news = signal.lfilter([1], [1, -memory], news, axis=1)
        news = news.reshape(-1, news.shape[-1])
        latent = news[:, : HILL.size] @ self._mixing
        if self.degrees:
            latent /= np.sqrt(np.mean(news[:, HILL.size :] ** 2, axis=1, keepdims=True))
        index = ((latent / REACH + 1) * (LEVELS / 2)).astype(np.int32)
        plain = self._table.take(index, mode="clip").reshape(-1, *SHAPE)
        return self._ground + self._gain * plain

    def level(self, chance: float) -> np.ndarray:
        """What each cell passes with some chance on a day."""
        return self._ground + self._gain * truth.VARIABLES[self.variable][1](np.array(chance))

    def plain(self, fields: np.ndarray) -> np.ndarray:
        """Without the hill, so that all cells have one distribution; heat from its mean."""
        return (fields - self._ground) / self._gain - 28 * (self.variable == "tmax")

    def measures(self) -> dict[str, Measure]:
        start = {"tmax": 33.0, "pr": 20.0, "wind": 10.0}[self.variable]

        def damage(fields: np.ndarray) -> np.ndarray:
            return np.mean(np.maximum(fields - start, 0) ** 2, axis=(1, 2))

        return {
            "median": lambda x: np.median(self.plain(x).reshape(len(x), -1), axis=1),
            "max": lambda x: self.plain(x).max(axis=(1, 2)),
            "site": lambda x: x[:, int(SITE["y"] / STEP), int(SITE["x"] / STEP)],
            "area": lambda x: x.mean(axis=(1, 2)),
            "damage": damage,
            "damage at one edge": lambda x: damage(x[:, -3:]),
            "contrast": lambda x: (x * SIDES).mean(axis=(1, 2)),
        }

    def period(self, measure: str, level: np.ndarray) -> np.ndarray:
        """In years, by counting. Past the third highest of all those summers it is infinite."""
        levels = self._counted(measure)[0][:1:-1]
        ranks = np.log(np.arange(levels.size + 2, 2, -1))
        return YEARS * np.exp(-np.interp(level, levels, ranks, right=-np.inf))

    def score(self, measure: str, scenarios: np.ndarray) -> dict[str, float]:
        """Each figure of some 100-year scenarios, over that of real days of 50 to 200 years."""
        made, real = map(self._traits, (scenarios, self._counted(measure)[1]))
        periods = self.period(measure, self.measures()[measure](scenarios))
        return {
            "period": np.median(periods) / PERIOD,
            **{name: np.median(made[name]) / np.median(real[name]) for name in real},
            "variety": made["spread"].std() / real["spread"].std(),
        }

    def _traits(self, fields: np.ndarray) -> dict[str, np.ndarray]:
        plain = self.plain(fields)
        steps = [np.diff(plain, axis=axis).reshape(len(plain), -1) for axis in (1, 2)]
        return {
            "mean": plain.mean(axis=(1, 2)),
            "peak": plain.max(axis=(1, 2)),
            "spread": plain.std(axis=(1, 2)),
            "cliff": np.quantile(np.abs(np.hstack(steps)), 0.99, axis=1),
        }

    def _counted(self, measure: str) -> tuple[np.ndarray, np.ndarray]:
        """A measure's highest levels, falling; and its days of 50 to 200 years."""
        levels, fields = self._long_run[measure]
        return levels, fields[YEARS // (2 * PERIOD) :]

    @functools.cached_property
    def _long_run(self) -> dict[str, tuple[np.ndarray, np.ndarray]]:
        rng, kept = np.random.default_rng(4), 2 * YEARS // PERIOD
        found = {name: ([], [], []) for name in self.measures()}
        for _ in range(YEARS // AT_ONCE):
            fields = self.fields(AT_ONCE, rng)
            for name, measure in self.measures().items():
                levels = measure(fields)
                top = np.argsort(-levels)[: kept // 4]
                for part, new in zip(found[name], (levels, levels[top], fields[top]), strict=True):
                    part.append(new)
        joined = {name: tuple(map(np.concatenate, parts)) for name, parts in found.items()}
        return {
            name: (np.sort(levels)[::-1][: 20 * YEARS], fields[np.argsort(-tops)[:kept]])
            for name, (levels, tops, fields) in joined.items()
        }

    @functools.cached_property
    def _mixing(self) -> np.ndarray:
        places = np.column_stack([ROWS.ravel(), COLUMNS.ravel() / 1.5]) / self.length
        correlation = np.exp(-(cdist(places, places) ** 1.5))
        return np.linalg.cholesky(correlation).T.astype(np.float32)

    @functools.cached_property
    def _table(self) -> np.ndarray:
        latent = (np.arange(LEVELS) + 0.5) * (2 * REACH / LEVELS) - REACH
        chance = special.stdtr(self.degrees, -latent) if self.degrees else special.ndtr(-latent)
        return truth.VARIABLES[self.variable][1](chance.clip(1e-15, 1 - 1e-15)).astype(np.float32)

    @property
    def _ground(self) -> np.ndarray:
        return (-6 * HILL * (self.variable == "tmax")).astype(np.float32)

    @property
    def _gain(self) -> np.ndarray:
        return (1 + HILL * (0.1 if self.variable == "tmax" else 0.5)).astype(np.float32)


WORLDS = {
    "patchy heat": World("tmax", 7),
    "broad heat": World("tmax", 45),
    "mixed heat": World("tmax", 12, 10),
    "storm": World("wind", 12, 4),
    "rain": World("pr", 7),
    "mixed rain": World("pr", 10, 6),
}
