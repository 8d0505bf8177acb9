"""The risk of every day of a record, in one pass over it."""

import itertools
from typing import Any

import dask.array
import numpy as np
from dask.array.overlap import overlap

from xlift.core.risk.declustering import unbroken
from xlift.core.risk.functional import RiskFunctional
from xlift.data.dask import computing, graphs
from xlift.data.record import Record, chunk_shape, runs_of_days
from xlift.errors import XliftError
from xlift.stages.margins import Margins


def risk_series(
    record: Record, margins: Margins, functional: RiskFunctional, duration: int, climate: Any = None
) -> np.ndarray:
    """The risk of the event that starts on each day, as results show it, or NaN if data lack."""
    time, extra = record.time, duration - 1
    time.require_episodes(duration)
    every = (record, *record.companions)[: functional.n_variables]
    if len(every) < functional.n_variables:
        raise XliftError(
            "A risk of several variables judges only the record's own days. Leave out field."
        )
    if record.lazy:
        parts = [dask.array.asarray(e.values if e.by_day is None else e.by_day) for e in every]
        parts = [part.rechunk((-1, runs_of_days(parts[0]))) for part in parts]
        if extra:
            parts = [overlap(part, {0: 0, 1: (0, extra)}, "none") for part in parts]
        starts = np.cumsum([0, *(size - extra for size in parts[0].chunks[1][:-1])])
        blocks: Any = zip(*(part.to_delayed().ravel() for part in parts), strict=True)
    else:
        step = max(chunk_shape(*record.values.shape)[1], duration)
        starts = np.arange(0, time.size, step)
        blocks = ([each.values[:, i : i + step + extra] for each in every] for i in starts)
    task: Any = dask.delayed(_block_risk) if record.lazy else _block_risk
    judge = graphs.call(_deciding, margins, functional, lazy=record.lazy)
    terms = time.decimal_year, np.full(time.size, climate, float)
    results = [
        task(block, *(x if x is None else x[a : b + extra] for x in terms), judge, duration, b - a)
        for block, (a, b) in zip(blocks, itertools.pairwise([*starts, time.size]), strict=True)
    ]
    values = np.concatenate(computing.compute(results) if record.lazy else results)
    return np.where(unbroken(time.day, duration), values, np.nan)


def _deciding(
    margins: Margins, functional: RiskFunctional
) -> tuple[np.ndarray, Margins, RiskFunctional]:
    """The cells that have a say, which are all that is standardized."""
    cells = np.flatnonzero(functional.weights)
    return cells, margins.at(cells), functional.on_cells(cells)


def _block_risk(
    variables: list[np.ndarray],
    when: np.ndarray | None,
    climate: np.ndarray,
    judge: tuple[np.ndarray, Margins, RiskFunctional],
    duration: int,
    n_days: int,
) -> np.ndarray:
    cells, margins, risk = judge
    first, *others = (each[cells] for each in variables)
    values = np.vstack([first, *others]) if others else first
    windows = risk.of_days(values, margins, when, climate, duration)
    return np.append(windows, np.full(n_days - windows.size, np.nan))
