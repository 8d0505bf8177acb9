"""Whether extremes keep their dependence as they grow, which the paper takes for granted."""

from functools import partial

import numpy as np
import xarray as xr

from xlift.core.lifting.traits import TRAITS
from xlift.data.geometry.places import positions
from xlift.data.record import Record
from xlift.errors import XliftError, note
from xlift.settings.table import IntervalOptions
from xlift.stages.margins import Margins
from xlift.stages.periods import bootstrap
from xlift.stages.periods.coefficient import THETA, THETA_ATTRS, refitted_thetas
from xlift.stages.risk.diagnostics import DRIFT_LEVELS, thetas_by_level
from xlift.stages.risk.fitted import RiskModel
from xlift.stages.validation.samples import Sample

LEVELS = np.array([0.8, 0.85, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.995, 0.998, 0.999])
CLASSES = 5  # of distance
PAIRS = 200  # in each class


def coefficients(risk_model: RiskModel) -> xr.Dataset:
    """θ as the model has it, and as each other threshold would give it."""
    levels, thetas = _by_level(risk_model)
    own, attrs = risk_model.series.attrs[THETA], THETA_ATTRS
    result = xr.Dataset(
        {THETA: ((), own, attrs), f"{THETA}_by_level": ("level", thetas, attrs)},
        _coordinate(levels),
        {"risk_probability": risk_model.distribution.counting.probability},
    )
    if (
        TRAITS[risk_model.series.attrs.get("lifting", "pareto")].constant_theta
        and not np.isin(DRIFT_LEVELS, levels).all()
    ):
        note(
            result.attrs,
            "test-left-out",
            "The test of the extremal coefficient's drift is left out. It needs five fields past "
            "the 99% level, and none dry at the 90% level.",
        )
    return result


def coefficient_intervals(
    sample: Sample, risk_model: RiskModel, settings: IntervalOptions
) -> xr.Dataset:
    """The intervals of both. Their relative widths come from the sample."""
    levels, thetas = _by_level(risk_model)
    counting = risk_model.distribution.counting
    shares = np.append(counting.probability, 1 - levels)
    statistic = partial(refitted_thetas, sample.risk(risk_model), counting, shares)
    draws, time = sample.resample(settings, statistic), sample.record.time
    margins = sample.margins.computed()
    own = statistic(bootstrap.Refit(sample.record, margins, np.arange(time.size), time))
    relative = bootstrap.bounds(own, draws, time, settings.confidence) / own
    bounds = relative * np.append(risk_model.series.attrs[THETA], thetas)
    result = xr.Dataset(coords=_coordinate(levels))
    for side, bound in zip(("lower", "upper"), bounds, strict=True):
        attrs = {"long_name": f"{side} bound of the extremal coefficient", "units": "1"}
        result[f"{THETA}_{side}"] = (), bound[0], attrs
        result[f"{THETA}_by_level_{side}"] = "level", bound[1:], attrs
    result.attrs["interval_cells"] = sample.cells.size
    return result


def pairwise(sample: Sample, risk_model: RiskModel, seed: int | None) -> xr.Dataset:
    """χ: the chance that a cell passes a level on a day when another does, by their distance."""
    if sample.cells.size < 2:
        raise XliftError("It needs two cells.")
    levels = _by_level(risk_model)[0]
    points, units = positions(risk_model.space)
    pairs = np.array(np.triu_indices(sample.cells.size, 1))
    pairs = np.random.default_rng(seed).permutation(pairs, axis=1)
    distance = np.linalg.norm(np.subtract(*points[sample.cells[pairs]]), axis=1)
    classes = [members[:PAIRS] for members in _classes(distance)]
    chi = sample.reduce(_tail_dependence, [sample.rows[pairs[:, m]] for m in classes], levels)
    typical = [np.median(distance[members]) for members in classes]
    result = xr.Dataset(
        {
            "tail_dependence": (
                ("distance", "level"),
                chi,
                {
                    "long_name": "chance that a cell passes the level when another does",
                    "units": "1",
                },
            ),
            "n_pairs": ("distance", [m.size for m in classes], {"long_name": "pairs of cells"}),
        },
        _coordinate(levels)
        | {"distance": ("distance", typical, {"long_name": "median distance", "units": units})},
        {"tail_dependence_cells": sample.cells.size},
    )
    if np.isnan(typical).any():
        note(
            result.attrs,
            "test-simplified",
            "The cells have no positions, so tail dependence has one class of pairs.",
        )
    return result


def _by_level(risk_model: RiskModel) -> tuple[np.ndarray, np.ndarray]:
    """The levels that enough days pass, and θ at each."""
    thetas = thetas_by_level(*risk_model.days, risk_model.distribution.counting, LEVELS)
    if not (usable := ~np.isnan(thetas)).any():
        raise XliftError("Too few days have a high risk. Give a longer record.")
    return LEVELS[usable], thetas[usable]


def _coordinate(levels: np.ndarray) -> dict[str, xr.Variable]:
    return {"level": xr.Variable("level", levels, {"long_name": "share of days below the level"})}


def _classes(distance: np.ndarray) -> list[np.ndarray]:
    """The members of each class, whose edges are evenly spaced on a log scale."""
    apart = distance[distance > 0]
    if not apart.size:
        return [np.arange(distance.size)]
    edges = np.geomspace(apart.min(), apart.max(), CLASSES + 1)[1:-1]
    kind = np.where(np.isnan(distance), -1, np.searchsorted(edges * (1 + 1e-9), distance))
    return [np.flatnonzero(kind == k) for k in np.unique(kind[kind >= 0])]


def _tail_dependence(
    record: Record, margins: Margins, classes: list[np.ndarray], levels: np.ndarray
) -> np.ndarray:
    uniform = margins.to_uniform(record.values, record.time.decimal_year)
    chi = np.full((len(classes), levels.size), np.nan)
    for row, (first, second) in enumerate(classes):
        # Both are NaN on a day that either cell lacks.
        low, high = (pick(uniform[first], uniform[second]) for pick in (np.minimum, np.maximum))
        for column, level in enumerate(levels):
            both, either = (np.count_nonzero(scores > level - 1) for scores in (low, high))
            if either:
                chi[row, column] = 2 * both / (both + either)
    return chi
