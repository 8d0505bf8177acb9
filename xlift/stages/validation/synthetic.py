"""Tests synthetic years by the annual maxima of cells, of areas and of several days."""

import dataclasses
from typing import NamedTuple

import dask.threaded
import numpy as np
import xarray as xr

from xlift.core.years.schedule import FEWEST_YEARS
from xlift.data.geometry.places import steps
from xlift.data.record import Record
from xlift.data.stacks import period_attrs
from xlift.errors import XliftError
from xlift.settings.table import YearOptions
from xlift.stages.margins import Margins, fit
from xlift.stages.margins.fitting import refit_settings
from xlift.stages.validation.calibration import balanced_draws
from xlift.stages.validation.samples import Sample
from xlift.stages.years.fitting import fit_years
from xlift.stages.years.seasons import whole_seasons
from xlift.stages.years.simulating import simulate_years

N_YEARS = 500  # synthetic, for each fit: one batch for each set of margins
AT_ONCE = 100  # of those are held in memory
N_FOLDS = 3  # fits on two thirds of the seasons
TESTED_PERIOD = 5.0  # years, unless the record is too short to pass that level four times
PERIODS = np.array([1.1, 1.25, 1.5, 2, 3, 5, 10, 20, 50, 100])
N_EACH = 12  # questions of each kind


class Kind(NamedTuple):
    """Annual maxima of the mean over some neighbouring cells and successive days."""

    name: str
    share: float  # of the cells
    days: int = 1


KINDS = (
    Kind("a cell", 0),
    Kind("a 25th of the cells", 1 / 25),
    Kind("a quarter of the cells", 1 / 4),
    Kind("all cells", 1),
    Kind("a 25th of the cells, 5 days", 1 / 25, 5),
    Kind("a quarter of the cells, 5 days", 1 / 4, 5),
)


def annual_maxima(sample: Sample, seed: int | None) -> xr.Dataset:
    """The record's annual maxima beside the synthetic curves, and a count in unseen years."""
    # A few hundred cells fit this machine, where the tests' own graphs then run.
    values = np.asarray(sample.record.values)
    record = dataclasses.replace(
        sample.record, values=values, by_day=None, held=None, companions=()
    )
    margins, time = sample.margins.computed(), record.time
    table = whole_seasons(time, np.mean(~np.isnan(record.values), axis=0))
    blocks = np.unique(time.block[table[:, 0]])
    n_training = round(blocks.size * 2 / 3)
    if n_training < FEWEST_YEARS or n_training == blocks.size:
        raise XliftError(f"It needs five whole {time.unit}; the record has {blocks.size}.")
    kinds = [kind for kind in KINDS if kind.days <= table.shape[1]]
    areas = _areas(record, margins, kinds, np.random.default_rng(seed))

    def maxima(years: np.ndarray) -> np.ndarray:
        """(year, day, cell) to (kind, question, year), with the extreme end as the high one."""
        means = margins.sign * np.nan_to_num(years) @ areas.reshape(len(areas), -1)
        by_kind = np.split(means, len(kinds), axis=-1)
        window = np.lib.stride_tricks.sliding_window_view
        found = [
            window(x, k.days, axis=1).mean(-1).max(1) for x, k in zip(by_kind, kinds, strict=True)
        ]
        return np.swapaxes(found, 1, 2)

    def both(seen: Record, fitted: Margins) -> tuple[np.ndarray, np.ndarray]:
        """The maxima of synthetic years, and of all observed ones carried to their climate."""
        asked = YearOptions(seed=seed, n_years=N_YEARS)
        years = simulate_years(fit_years(seen, [fitted]), [fitted], seen.time, asked)
        fields = years[fitted.variable].data.reshape(N_YEARS, table.shape[1], -1)
        parts = (fields[start : start + AT_ONCE] for start in range(0, N_YEARS, AT_ONCE))
        made = [maxima(part.compute(scheduler=dask.threaded.get)) for part in parts]
        values, when = record.values.astype(float), time.decimal_year
        if (climate := years[fitted.variable].attrs.get("climate")) is not None:
            values = fitted.from_uniform(fitted.to_uniform(values, when), when, climate)
        usual = np.nanmedian(np.where(margins.fitted[:, None], values, 0), axis=1, keepdims=True)
        return np.concatenate(made, axis=-1), maxima(
            np.where(np.isnan(values), usual, values).T[table]
        )

    period = min(TESTED_PERIOD, max(len(table) / 4, 2))
    passed = []
    for training in balanced_draws(blocks.size, n_training, N_FOLDS, seed):
        seen = record.take(np.flatnonzero(np.isin(time.block, blocks[training])))
        made, observed = both(seen, fit(seen, refit_settings(margins)))
        level = np.quantile(made, 1 - 1 / period, axis=-1, keepdims=True)
        passed.append((observed > level)[..., ~np.isin(time.block[table[:, 0]], blocks[training])])
    unseen = np.concatenate(passed, axis=-1)
    # Questions of one kind share their extreme years, which their variance between years shows.
    by_year = unseen.mean(axis=1).var(axis=-1)
    independent = np.clip((1 - 1 / period) / period / np.maximum(by_year, 1e-9), 1, N_EACH)
    independent[[kind.share == 1 for kind in kinds]] = 1

    made, observed = both(record, margins)
    units = {name: value for name, value in margins.variable_attrs.items() if name == "units"}
    ranks = np.arange(len(table))
    return xr.Dataset(
        {
            "years_level": (
                ("question", "years_period"),
                margins.sign * np.quantile(made[:, 0], 1 - 1 / PERIODS, axis=-1).T,
                units | {"long_name": "level of the synthetic annual maxima"},
            ),
            "years_observed": (
                ("question", "years_rank"),
                -margins.sign * np.sort(-observed[:, 0]),
                units | {"long_name": "observed annual maximum, most extreme first"},
            ),
            "years_observed_period": (
                "years_rank",
                len(table) / (ranks + 0.5),
                period_attrs(time.unit),
            ),
            "years_ratio": (
                "question",
                period * unseen.mean(axis=(1, 2)),
                {"long_name": "unseen years past the synthetic level, over those expected"},
            ),
            "years_events": (
                "question",
                independent * len(table) / period,
                {"long_name": "independent events that the record should hold past the level"},
            ),
        },
        {
            "question": np.array([kind.name for kind in kinds], object),
            "years_period": ("years_period", PERIODS, period_attrs(time.unit)),
        },
        {"years_tested_period": period, "years_cells": int(margins.fitted.sum())},
    )


def _areas(
    record: Record, margins: Margins, kinds: list[Kind], rng: np.random.Generator
) -> np.ndarray:
    """Weights (cell, kind, question) that average the cells nearest to random centres.

    The cells with fewest gaps are taken, since a gap would lower an observed maximum.
    """
    gaps = np.isnan(record.values).mean(axis=1)
    cells = np.flatnonzero(margins.fitted & (gaps <= np.median(gaps[margins.fitted]) + 0.05))
    points = np.nan_to_num(steps(record.space)[cells])
    areas = np.zeros((record.space.size, len(kinds), N_EACH))
    for question, centre in enumerate(np.resize(rng.permutation(cells.size), N_EACH)):
        distance = np.linalg.norm(points - points[centre], axis=1)
        nearest = cells[np.lexsort((np.arange(cells.size) != centre, distance))]
        for number, kind in enumerate(kinds):
            size = max(round(kind.share * cells.size), 1)
            areas[nearest[:size], number, question] = 1 / size
    return areas
