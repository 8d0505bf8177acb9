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

from xlift.settings import Settings
from xlift.stages import graphs, intervals
from xlift.stages.margins import Margins
from xlift.stages.model import Model
from xlift.stages.record import Record
from xlift.stages.space import Space

CALIBRATED = 500
PAIRED = 300
DECIDING = 200
PLOTTED = 12
EARTH_RADIUS = 6371.0  # km


@dataclass(frozen=True, eq=False)
class Sample:
    """Some cells, in a record that also holds the cells that their tails are pooled with."""

    record: Record
    margins: Margins  # of that record
    cells: np.ndarray  # by their numbers in the whole record
    rows: np.ndarray  # the same cells in `record`

    @classmethod
    def of(cls, record: Record, margins: Margins, cells: np.ndarray, radius: int = 0) -> "Sample":
        kept = _with_neighbours(record.space, cells, radius)
        if kept.size < record.space.size:
            values, space = record.values[kept], _part(record.space, kept)
            record = dataclasses.replace(record, values=values, space=space, by_day=None)
            margins = margins.take(kept, space)
        return cls(record, margins, cells, np.searchsorted(kept, cells))

    def reduce(self, function: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
        """Call function(record, margins, *arguments) where the values are: on a worker, if lazy."""
        shared = self.record, self.margins, *arguments
        return graphs.spread(_call, [function], shared, self.record.lazy)[0]

    def resample(self, settings: Settings, statistic: intervals.Statistic) -> np.ndarray:
        if settings.margins is not None:
            intervals.require_own(self.record, self.margins)
        return intervals.resample(self.record, self.margins, settings, statistic)


@dataclass(frozen=True, eq=False)
class Samples:
    calibrated: Sample
    paired: Sample
    deciding: Sample  # of the cells that decide the risk
    plotted: Sample  # the first is at the centre of those that decide the risk

    @classmethod
    def of(cls, record: Record, model: Model, settings: Settings) -> "Samples":
        """Draw the cells at random. A lazy record is read once for all four samples."""
        rng = np.random.default_rng(settings.seed)
        fitted = rng.permutation(np.flatnonzero(np.asarray(model.margins.fitted)))
        deciding = fitted[model.risk.weights[fitted] > 0]
        centre = _centre(record.space, deciding)
        pool = model.margins.attrs["pool"]
        radius, everything = 0 if pool == "domain" else int(pool), np.arange(record.space.size)
        sample = partial(Sample.of, record, model.margins)
        # A sample has about the domain's mean or median, but not its extremes, nor its layout.
        whole = callable(model.risk.function) or model.risk.function in ("min", "max", 0, 1)
        samples = [
            sample(everything if radius else np.sort(fitted[:CALIBRATED])),
            sample(np.sort(fitted[:PAIRED])),
            sample(np.sort(deciding[: None if whole else DECIDING // (1 + radius)]), radius),
            sample(np.append(centre, fitted[fitted != centre][: PLOTTED - 1]), radius),
        ]
        return cls(*_held(samples) if record.lazy else samples)


def positions(space: Space) -> tuple[np.ndarray, str]:
    """Each cell as a point, with the unit of the distances between them. NaN if it has no place."""
    if space.degrees is not None:
        east, north = np.radians(np.array(space.degrees, float))
        ring = np.cos(north)
        sphere = np.column_stack([ring * np.cos(east), ring * np.sin(east), np.sin(north)])
        return EARTH_RADIUS * sphere, "km"
    if space.plane:
        points = np.column_stack([space.along(name) for name in space.plane])
        x = space.coords.get(space.plane[0])
        units = "" if x is None else str(x.attrs.get("units", ""))
        return (points / 1000, "km") if units == "m" else (points, units)
    if space.lattice is not None:
        return np.column_stack([space.lattice.columns, space.lattice.rows]).astype(float), "cells"
    return np.full((space.size, 1), np.nan), ""


def _centre(space: Space, cells: np.ndarray) -> int:
    cells = np.sort(cells)
    points = np.nan_to_num(positions(space)[0][cells])
    return int(cells[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()])


def _with_neighbours(space: Space, cells: np.ndarray, radius: int) -> np.ndarray:
    if not radius:
        return np.sort(cells)
    if space.lattice is None:
        points = positions(space)[0]
        count = min((2 * radius + 1) ** 2, space.size)
        return np.union1d(cells, KDTree(points).query(points[cells], count)[1])
    nodes = np.column_stack([space.lattice.rows, space.lattice.columns])
    return np.unique(np.concatenate(KDTree(nodes).query_ball_point(nodes[cells], radius, np.inf)))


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
        [v.rechunk(-1) if v.nbytes <= intervals.ONE_TASK else None for v in values]
    )
    return [
        s if v is None else dataclasses.replace(s, record=dataclasses.replace(s.record, values=v))
        for s, v in zip(samples, held, strict=True)
    ]


def _call(function: Callable[..., np.ndarray], *arguments: Any) -> np.ndarray:
    return function(*arguments)
