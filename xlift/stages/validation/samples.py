"""The cells that each test looks at, so that its cost does not grow with the domain."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xlift.core.margins import pooling
from xlift.core.risk.functional import RiskFunctional
from xlift.data.dask import graphs
from xlift.data.geometry.places import positions, steps
from xlift.data.geometry.space import Space
from xlift.data.record import Record
from xlift.settings.table import IntervalOptions
from xlift.stages.margins import Margins
from xlift.stages.margins.fitting import is_regional, reach
from xlift.stages.periods import bootstrap
from xlift.stages.risk.fitted import RiskModel

CALIBRATED = 500
PAIRED = 300
DECIDING = 200
PLOTTED = 12
PATCH = 5  # steps: pooled cells are sampled in squares of 11 by 11


@dataclass(frozen=True, eq=False)
class Sample:
    """Some cells, in a record that also holds the cells that their tails are pooled with."""

    record: Record
    margins: Margins  # of that record
    cells: np.ndarray  # by their numbers in the whole record
    rows: np.ndarray  # the same cells in `record`

    @classmethod
    def of(
        cls, record: Record, margins: Margins, cells: np.ndarray, radius: int = 0, region: Any = ()
    ) -> "Sample":
        """`region` are further cells, which stand for all in a regional fit."""
        kept = np.union1d(_with_neighbours(record.space, cells, radius), region).astype(int)
        if kept.size < record.space.size:
            space = _part(record.space, kept)

            def cropped(whole: Record) -> Record:
                part = dataclasses.replace(
                    whole, values=whole.values[kept], space=space, by_day=None
                )
                return part.accompanied(cropped)

            record, margins = cropped(record), margins.take(kept, space)
        return cls(record, margins, cells, np.searchsorted(kept, cells))

    def risk(self, risk_model: RiskModel) -> RiskFunctional:
        """The model's risk, on these cells."""
        weights = np.zeros(self.record.space.size)
        weights[self.rows] = risk_model.functional.weights[self.cells]
        return dataclasses.replace(risk_model.functional, weights=weights)

    def reduce(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Call function(record, margins, *arguments) on a worker, if they are lazy and small."""
        shared = self.record, self.margins, *arguments
        if self.record.values.nbytes > bootstrap.ONE_TASK:
            return function(*shared)
        return graphs.map_batches(_call, [function], shared, self.record.lazy)[0]

    def resample(self, settings: IntervalOptions, statistic: bootstrap.Statistic) -> np.ndarray:
        return bootstrap.resample(self.record, self.margins, settings, statistic)


@dataclass(frozen=True, eq=False)
class Samples:
    calibrated: Sample
    paired: Sample
    deciding: Sample  # of the cells that decide the risk
    plotted: Sample  # the first is at the centre of those that decide the risk

    @classmethod
    def of(cls, record: Record, risk_model: RiskModel, seed: int | None) -> "Samples":
        """Draw the cells at random. A lazy record is read once for all four samples."""
        rng = np.random.default_rng(seed)
        fitted = rng.permutation(np.flatnonzero(np.asarray(risk_model.margins.fitted)))
        deciding = fitted[risk_model.functional.weights[fitted] > 0]
        centre = _centre(record.space, deciding)
        radius = reach(risk_model.margins.attrs)
        sample = partial(Sample.of, record, risk_model.margins)
        region = fitted[:DECIDING] if is_regional(risk_model.margins.attrs) else ()
        calibrated, plotted = np.sort(fitted[:CALIBRATED]), PLOTTED
        if radius and fitted.size > CALIBRATED:
            patches = fitted[: CALIBRATED // (2 * PATCH + 1) ** 2 + 1]
            calibrated, plotted = _with_neighbours(record.space, patches, PATCH), PLOTTED // 2
        deciding = np.sort(
            deciding[: DECIDING if risk_model.functional.allows_subsampling else None]
        )
        around = _with_neighbours(record.space, deciding, radius).size
        # Scattered cells would bring too many neighbours. Alone, they have nearly the same risk.
        alone = risk_model.functional.allows_subsampling and around > 1.25 * DECIDING
        unpooled = dataclasses.replace(
            risk_model.margins, attrs=risk_model.margins.attrs | {"pool": 0}
        )
        samples = [
            sample(calibrated),
            sample(np.sort(fitted[:PAIRED])),
            Sample.of(record, unpooled, deciding) if alone else sample(deciding, radius, region),
            sample(np.append(centre, fitted[fitted != centre][: plotted - 1]), radius, region),
        ]
        return cls(*_held(samples) if record.lazy else samples)


def _centre(space: Space, cells: np.ndarray) -> int:
    cells = np.sort(cells)
    points = np.nan_to_num(positions(space)[0][cells])
    return int(cells[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])


def _with_neighbours(space: Space, cells: np.ndarray, radius: int) -> np.ndarray:
    if not radius:
        return np.sort(cells)
    near = pooling.neighbours(KDTree(steps(space)), cells, radius, space.lattice is not None)
    return np.union1d(cells, near[near < space.size])


def _part(space: Space, cells: np.ndarray) -> Space:
    """Some cells as points, placed well enough to tell which are neighbours."""
    if space.lattice is not None:
        places = {"x": space.lattice.columns, "y": space.lattice.rows}
    elif space.degrees is not None:
        places = dict(zip(("longitude", "latitude"), space.degrees, strict=True))
    else:
        places = dict(zip("xy", map(space.along, space.plane or ()), strict=False))
    coords = {name: xr.Variable("cell", values[cells]) for name, values in places.items()}
    return Space(("cell",), (cells.size,), coords, {name: name for name in coords}, {})


def _held(samples: list[Sample]) -> list[Sample]:
    """The samples, with the small ones kept in the workers' memory."""
    values = [sample.record.values for sample in samples]
    (held,) = dask.persist(
        [v.rechunk(-1) if v.nbytes <= bootstrap.ONE_TASK else None for v in values]
    )
    return [
        s if v is None else dataclasses.replace(s, record=dataclasses.replace(s.record, values=v))
        for s, v in zip(samples, held, strict=True)
    ]


def _call(function: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
    return function(*arguments)
