"""Fits the generator of synthetic years to a record, and keeps it as a Dataset.

The Dataset holds each variable's anomalies in one byte a value. Those are all that is kept of the
record, and they have no units: only the margins can turn them into weather.
"""

from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from xlift.core.lifting import censoring
from xlift.core.normal import to_normal
from xlift.core.sampling.stations import Stations
from xlift.core.years import dependence, latent
from xlift.core.years.schedule import match_years
from xlift.data.cf import axes
from xlift.data.dask import computing, graphs
from xlift.data.geometry import places
from xlift.data.geometry.space import Space
from xlift.data.record import Record, runs_of_days
from xlift.data.time import dates
from xlift.data.time.timeline import Timeline
from xlift.errors import note, remarks, warn
from xlift.io.store.store import numbered
from xlift.stages.margins import Margins
from xlift.stages.years import tiles
from xlift.stages.years.seasons import whole_seasons

SAMPLED_CELLS = 100  # from which h and k are chosen, and the years matched
SAMPLED_DAYS = 400  # from which the spread of dry cells' scores is estimated
MUCH_FILLED = 0.2  # of the values
ANOMALY_DAY, SEASON, DAY = "observed_day", "observed_season", "day_of_season"


def fit_years(record: Record, all_margins: Sequence[Margins]) -> xr.Dataset:
    """The generator, for a record and its companions. It is lazy if the record is."""
    time, space = record.time, record.space
    whole_seasons(time)  # which refuses a short record before any of it is read

    def keep(arrays: Any) -> Any:
        return computing.persist(arrays, here=not record.lazy)

    def compute(*arrays: Any) -> Any:
        return computing.compute(arrays, here=not record.lazy)

    records = record, *record.companions
    all_margins = [margins.computed() for margins in all_margins]
    encoded = keep([_encoded(*pair) for pair in zip(records, all_margins, strict=True)])
    counts = np.array(compute(*(n_present for _, n_present in encoded)))
    present = counts / np.array([[margins.fitted.sum()] for margins in all_margins])
    table = whole_seasons(time, present.min(axis=0))
    n_days = table.shape[1]
    split = keep([_split(codes, table, space) for codes, _ in encoded])
    del encoded

    rng = np.random.default_rng(0)
    cells = np.sort(rng.permutation(np.flatnonzero(all_margins[0].fitted))[:SAMPLED_CELLS])
    sample = latent.Anomalies(*_of_cells(split[0], cells, space, compute))
    chosen = dependence.choose(sample.values(n_days), sample.seasonal_mean(n_days))

    attrs = remarks([record.remarks, *(margins.attrs for margins in all_margins)])
    _remark_on_gaps(attrs, time, table, present)
    result = xr.Dataset(_sources(time, table), attrs=attrs | chosen._asdict())
    about = {"long_name": "observed season that takes over from another on this day"}
    result["successor"] = (DAY, SEASON), match_years(sample.values(n_days)), about
    for number, anomalies in enumerate(split):
        largest = float(np.ceil(np.nanmax(compute(_largest(anomalies, n_days, space))[0])))
        scores = keep(_normal_scores(anomalies, n_days, largest, chosen, space))
        parts = {
            "anomaly": (anomalies[0], [ANOMALY_DAY], "anomaly of the normal score, in steps"),
            "anomaly_step": (anomalies[1], [], "one step, in standard deviations"),
            "seasonal_mean": (anomalies[2], ["season_term"], "coefficients of the seasonal mean"),
            "normal_score": (scores, [numbered("knot", number)], "score of the latent field"),
        }
        for name, (array, dims, text) in parts.items():
            data = array if record.lazy else compute(array)[0]
            result[numbered(name, number)] = (*dims, *space.dims), data, {"long_name": text}
    return result


def _encoded(record: Record, margins: Margins) -> tuple[da.Array, da.Array]:
    """The normal scores as (day, *space), and how many cells each day has."""
    values = record.values if record.by_day is None else record.by_day
    values = values if record.lazy else da.from_array(values, -1, name=False)
    values = values.rechunk((-1, runs_of_days(values)))
    fitted = np.flatnonzero(margins.fitted)
    own, points = margins.at(fitted), places.steps(record.space)[fitted]
    when = record.time.decimal_year
    sd = 1.0
    if (own.arrays["wet_probability"] < 1).any():
        days = np.unique(np.linspace(0, record.time.size - 1, SAMPLED_DAYS).astype(int))
        some = record.holding(days, lambda held: held).take(days)
        given = some.values, fitted, own, some.time.decimal_year
        (sd,) = dask.compute(graphs.call(_latent_sd, *given, lazy=record.lazy))
    shared = graphs.nodes([fitted, own, points, sd], record.lazy)
    edges = np.cumsum([0, *values.chunks[1]])
    codes, counts = [], []
    for block, start, stop in zip(values.to_delayed()[0], edges, edges[1:], strict=False):
        part = None if when is None else when[start:stop]
        both = dask.delayed(_encode_days, nout=2)(block, part, record.space.shape, *shared)
        codes.append(da.from_delayed(both[0], (stop - start, *record.space.shape), np.int8))
        counts.append(da.from_delayed(both[1], (stop - start,), int))
    return da.concatenate(codes), da.concatenate(counts)


def _scores(
    values: np.ndarray, margins: Margins, when: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Uniform scores (day, cell), and their chance of a wet day."""
    return np.ascontiguousarray(margins.to_uniform(values, when).T), margins.wet(when)


def _latent_sd(
    values: np.ndarray, fitted: np.ndarray, margins: Margins, when: np.ndarray | None
) -> float:
    uniform, wet = _scores(values[fitted], margins, when)
    assert wet is not None
    return censoring.latent_sd(uniform, wet)


def _encode_days(
    values: np.ndarray,
    when: np.ndarray | None,
    shape: tuple[int, ...],
    fitted: np.ndarray,
    margins: Margins,
    points: np.ndarray,
    latent_sd: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Dry cells and gaps are given scores as they are for scenarios."""
    uniform, wet = _scores(values[fitted], margins, when)
    if wet is None:
        scores = to_normal(uniform)
    else:
        scores = censoring.impute_censored(uniform, wet, points, latent_sd)
    n_present = np.count_nonzero(~np.isnan(scores), axis=1)
    if n_present.min() < fitted.size:
        stations = Stations(np.nan_to_num(points), np.ones(fitted.size, bool))
        scores = scores.take(stations.nearest_present(scores))
    codes = np.zeros((len(scores), len(values)), np.int8)
    codes[:, fitted] = latent.encode(scores)
    return codes.reshape(-1, *shape), n_present


def _split(codes: da.Array, table: np.ndarray, space: Space) -> list[da.Array]:
    """The three parts of `latent.Anomalies`, each as (..., *space)."""
    blocks = tiles.tiled(codes, space).to_delayed(optimize_graph=False)[0, ...]
    leading = (table.size,), (), (latent.season_basis(table.shape[1]).shape[1],)
    shared = dask.delayed(table)
    parts: list[dict[tuple[int, ...], da.Array]] = [{}, {}, {}]
    for place, cells in tiles.tiles(space):
        found = dask.delayed(_split_tile, nout=3)(blocks[place], shared)
        for part, value, outer, dtype in zip(
            parts, found, leading, ("i1", "f4", "f4"), strict=True
        ):
            part[place] = da.from_delayed(value, (*outer, *cells.shape), dtype)
    return [tiles.joined(part) for part in parts]


def _split_tile(codes: np.ndarray, table: np.ndarray) -> tuple[np.ndarray, ...]:
    anomalies = latent.split(codes.reshape(len(codes), -1)[table.ravel()], table.shape[1])
    return tuple(part.reshape((*part.shape[:-1], *codes.shape[1:])) for part in anomalies)


def flat_anomalies(codes: np.ndarray, step: np.ndarray, season: np.ndarray) -> latent.Anomalies:
    """The stored parts of one tile, with their cells along one axis."""
    return latent.Anomalies(
        codes.reshape(len(codes), -1), np.ravel(step), season.reshape(len(season), -1)
    )


def _each_tile(function: Callable[..., Any], split: list[da.Array], space: Space) -> dict[Any, Any]:
    """function(anomalies, cells) for each tile, delayed."""
    blocks = [part.to_delayed(optimize_graph=False) for part in split]
    return {
        place: dask.delayed(function)(
            dask.delayed(flat_anomalies)(
                blocks[0][0, *place], blocks[1][place], blocks[2][0, *place]
            ),
            cells,
        )
        for place, cells in tiles.tiles(space)
    }


def _of_cells(
    split: list[da.Array], wanted: np.ndarray, space: Space, compute: Callable[..., Any]
) -> list[np.ndarray]:
    def selected(anomalies: latent.Anomalies, cells: np.ndarray) -> list[np.ndarray]:
        return [part[..., np.isin(cells.ravel(), wanted)] for part in anomalies]

    found = compute(*_each_tile(selected, split, space).values())
    return [np.concatenate(parts, axis=-1) for parts in zip(*found, strict=True)]


def _largest(split: list[da.Array], n_days: int, space: Space) -> list[Any]:
    """For each tile, a bound on |μ + A|."""

    def bound(anomalies: latent.Anomalies, _: np.ndarray) -> float:
        highest = np.abs(anomalies.codes).max(axis=0) * anomalies.step
        return float((highest + np.abs(anomalies.seasonal_mean(n_days)).max(axis=0)).max())

    return list(_each_tile(bound, split, space).values())


def _normal_scores(
    split: list[da.Array], n_days: int, largest: float, chosen: dependence.Dependence, space: Space
) -> da.Array:
    given = largest, chosen.bandwidth, chosen.scale_sd

    def tabulated(anomalies: latent.Anomalies, cells: np.ndarray) -> np.ndarray:
        return latent.normal_scores(anomalies, n_days, *given).reshape(-1, *cells.shape)

    found, size = _each_tile(tabulated, split, space), latent.knots(*given).size
    return tiles.joined(
        {
            place: da.from_delayed(found[place], (size, *cells.shape), "f4")
            for place, cells in tiles.tiles(space)
        }
    )


def _sources(time: Timeline, table: np.ndarray) -> dict[str, xr.Variable]:
    """Which day of the record each anomaly is. Dates are kept as numbers."""
    labels, about = time.labels.values, {"long_name": "observed day that the field grew from"}
    if axes.is_dated(time.labels):
        labels, calendar = dates.to_seconds(labels)
        about |= {"units_of_dates": dates.EPOCH, "calendar_of_dates": str(calendar)}
    elif labels.dtype.kind not in "fiu":
        labels = np.arange(time.size)
        about = {"long_name": "position of the replicate that the field grew from"}
    found = {"source_date": xr.Variable(ANOMALY_DAY, labels[table.ravel()], about)}
    if time.member is not None:
        about = {"long_name": "position of that day's ensemble member"}
        found["source_member"] = xr.Variable(
            ANOMALY_DAY, time.member[table.ravel()].astype("i4"), about
        )
    about = {"long_name": "year in which the season began"}
    return found | {
        "season": xr.Variable(SEASON, np.median(time.year[table], axis=1).astype(int), about)
    }


def _remark_on_gaps(
    attrs: dict[str, Any], time: Timeline, table: np.ndarray, present: np.ndarray
) -> None:
    if left_out := time.n_seasons - len(table):
        note(
            attrs,
            "seasons-left-out",
            f"Synthetic years draw on {len(table)} whole {time.unit}. The other {left_out} lack "
            "too many days, and serve the margins alone.",
        )
    filled = 1 - present[:, table].mean(axis=(1, 2)).min()
    words = f"{filled:.1%} of the values that synthetic years draw on are absent, and take the "
    if filled > MUCH_FILLED:
        warn(
            attrs,
            "gaps-filled",
            words + "nearest cell's score. Neighbours are then more alike than they should be, and "
            "the extremes of areas too high. Select cells or years with fewer gaps.",
        )
    elif filled > 1e-3:
        note(attrs, "gaps-filled", words + "nearest cell's score.")
