"""Synthetic years as a lazy Dataset: one task for each batch of years and each tile of cells."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from scipy import special

from xlift.core.normal import from_normal, to_normal
from xlift.core.years import latent
from xlift.core.years.schedule import BATCH, Schedule
from xlift.data.dask import graphs
from xlift.data.time.climate import Climate
from xlift.data.time.timeline import Timeline, decimal_year, decimal_years
from xlift.errors import XliftError, note, remarks
from xlift.io.store.store import numbered
from xlift.settings.table import YearOptions
from xlift.stages.margins import Margins
from xlift.stages.years import thresholds, tiles
from xlift.stages.years.fitting import flat_anomalies
from xlift.stages.years.seasons import one_season

USUAL_YEARS = 1000
N_MARGINS = 20  # plausible sets of margins, which the batches take in turn
# The strata of the shape's and the scale's draws, for each set. The pairs form a Latin hypercube in
# which the two are uncorrelated, and the first few sets are as balanced as all of them.
SHAPE_STRATA = 9, 10, 2, 17, 5, 14, 0, 19, 7, 12, 3, 16, 6, 13, 1, 18, 8, 11, 4, 15
SCALE_STRATA = 19, 15, 6, 0, 2, 3, 16, 14, 17, 13, 9, 4, 8, 12, 1, 10, 5, 7, 11, 18
_MIDDLES = special.ndtri((np.arange(N_MARGINS) + 0.5) / N_MARGINS)
NORMAL_DRAWS = _MIDDLES / _MIDDLES.std()  # of each stratum
RESERVED = "realization", "source_date", "source_member", "margins_draw", thresholds.NAME


@dataclass(frozen=True, eq=False)
class Request:
    """What all tasks share."""

    schedule: Schedule
    seed: int | None
    when: np.ndarray | None  # the decimal year of each day
    climate: float | None


@dataclass(frozen=True, eq=False)
class Tile:
    """One variable's model, on the fitted cells of one tile."""

    anomalies: latent.Anomalies
    scores: np.ndarray  # (cell, knot): the normal scores of the latent field
    margins: Margins
    fitted: np.ndarray  # in the tile's shape


def simulate_years(
    fitted_years: xr.Dataset, all_margins: Sequence[Margins], time: Timeline, settings: YearOptions
) -> xr.Dataset:
    """Years (realization, time, ...), from what `fit_years` gave. Nothing is computed."""
    main, space = all_margins[0], all_margins[0].space
    size = settings.n_years or USUAL_YEARS
    attrs: dict[str, Any] = dict(remarks([fitted_years.attrs]))
    days = one_season(time, int(fitted_years["season"].values.max()), settings.date)
    _require_names([each.variable for each in all_margins], space.dims, days is not None)
    when, covariate = _conditions(main, time, days, settings, attrs)
    parameters = {
        name: fitted_years.attrs[name] for name in ("bandwidth", "scale_sd", "persistence")
    }
    schedule = Schedule(fitted_years["successor"].values, **parameters)
    request = graphs.share(Request(schedule, settings.seed, when, covariate))
    years = da.arange(size, chunks=BATCH)
    n_days = len(schedule.successor)
    dims = ["realization"] if days is None else ["realization", "time"]

    def without_empty_time(array: da.Array) -> da.Array:
        return array[:, 0] if days is None else array

    climate = Climate.of(None, covariate, time.calendar)
    result = xr.Dataset(coords=space.coords)
    for number, margins in enumerate(all_margins):
        axes = "yxz"[: len(space.dims)]
        fields = da.blockwise(
            _fields, f"rt{axes}", years, "r", _tiles(fitted_years, number, margins), axes,
            request, None, number, None,
            new_axes={"t": n_days}, meta=np.empty((0,) * (2 + len(axes)), np.float32),
            token=f"years-{margins.variable}", align_arrays=False,
        )  # fmt: skip
        about = margins.variable_attrs | space.attrs | climate.attrs
        result[margins.variable] = (*dims, *space.dims), without_empty_time(fields), about
    for name in {"source_date", "source_member"} & set(fitted_years):
        labels, about = _source_labels(fitted_years[name], time)
        sources = da.blockwise(
            _sources, "rt", years, "r", request, None, graphs.share(labels), None,
            new_axes={"t": n_days}, meta=np.empty((0, 0), labels.dtype),
        )  # fmt: skip
        result[name] = dims, without_empty_time(sources), about

    index = np.arange(size)
    n_sets = N_MARGINS if main.uncertain else 1
    if not main.uncertain:
        note(
            attrs,
            "certain-margins",
            "These margins keep no posterior to draw from, so all synthetic years share them, and "
            "intervals from those years leave out the margins' uncertainty.",
        )
    about = {"long_name": "which plausible set of margins the year has"}
    coords = {
        "realization": ("realization", index, {"standard_name": "realization", "units": "1"}),
        "margins_draw": ("realization", (index // BATCH % n_sets).astype(np.int32), about),
    }
    result = result.assign_coords(coords | ({} if days is None else {"time": days}))
    attrs |= parameters | {
        "variable": main.variable,
        "tail": main.tail,
        "seed": settings.seed,
        "synthetic": time.unit,
        "observed_years": fitted_years["season"].size,
    }
    if companions := [each.variable for each in all_margins[1:]]:
        attrs["companions"] = ",".join(companions)
    ordered = [name for name in (main.variable, *companions, *RESERVED) if name in result.data_vars]
    result = result[ordered].assign(thresholds.default_thresholds(main, when, covariate))
    return climate.stamp(result, ["realization"]).assign_attrs(attrs)


def plausible_margins(margins: Margins, batch: int, variable: int) -> Margins:
    """The margins of a batch of years: a stratified draw from the posterior.

    Each companion and each end of the distribution takes the strata from another set, so that their
    errors are not the same.
    """
    sets = (batch + 7 * (2 * variable + np.arange(2))) % N_MARGINS
    strata = np.column_stack([np.take(SHAPE_STRATA, sets), np.take(SCALE_STRATA, sets)])
    return margins.plausible(NORMAL_DRAWS[strata])


def _require_names(variables: list[str], dims: tuple[str, ...], has_time: bool) -> None:
    for name in {*variables, *dims} & {*RESERVED, *["time"] * has_time}:
        raise XliftError(
            f"Synthetic years use the name {name!r} themselves. Rename it in the data."
        )


def _conditions(
    margins: Margins,
    time: Timeline,
    days: xr.Variable | None,
    settings: YearOptions,
    attrs: dict[str, Any],
) -> tuple[np.ndarray | None, float | None]:
    """The decimal years of a synthetic year's days, and the covariate that holds throughout."""
    design = margins.design
    if margins.stationary or days is None or time.decimal_year is None:
        return None, None
    when = decimal_years(xr.DataArray(days)) if time.calendar else time.decimal_year[: days.size]
    if design.trend == "none":
        design.basis(when, settings.climate, when.size)  # which refuses a climate
        return when, None
    covariate = settings.climate
    if covariate is None:
        moment = time.decimal_year.max()
        if settings.date:
            moment = decimal_year(settings.date, time.calendar)
        else:
            note(
                attrs,
                "assumed-climate",
                "The years are in the climate at the end of the record. Give date or climate for "
                "another.",
            )
        covariate = design.covariate_at(moment)
    design.warn_if_far(attrs, when, covariate)
    return when, covariate


def _source_labels(stored: xr.DataArray, time: Timeline) -> tuple[np.ndarray, dict[str, Any]]:
    """Each observed day's date or member, as the record has it."""
    values, about = stored.values, {"long_name": stored.attrs["long_name"]}
    if stored.name == "source_member" and time.members:
        return time.members.labels.values[values], {"long_name": "ensemble member of that day"}
    if "units_of_dates" in stored.attrs:
        coded = {key: stored.attrs[f"{key}_of_dates"] for key in ("units", "calendar")}
        if time.labels.dtype.kind != "M":  # the standard calendar was stored as the proleptic one
            coded["calendar"] = time.calendar
        coder = xr.coders.CFDatetimeCoder(use_cftime=time.labels.dtype.kind != "M")
        values = coder.decode(xr.Variable("day", values, coded)).values
    return values, about


def _tiles(fitted_years: xr.Dataset, number: int, margins: Margins) -> da.Array:
    """A `Tile` in the place of each chunk of the space."""
    space, margins = margins.space, margins.computed()
    names = "anomaly", "anomaly_step", "seasonal_mean", "normal_score"
    stored = [fitted_years[numbered(name, number)].transpose(..., *space.dims) for name in names]
    blocks = [tiles.tiled(each.data, space).to_delayed(optimize_graph=False) for each in stored]
    found = {}
    for place, cells in tiles.tiles(space):
        fitted = margins.fitted[cells]
        own = graphs.share(margins.at(cells[fitted]))
        parts = (each[(0,) * (each.ndim - len(place)) + place] for each in blocks)
        tile = dask.delayed(_tile)(*parts, own, fitted)
        found[place] = da.from_delayed(tile, cells.shape, meta=np.empty((0,) * cells.ndim, object))
    return tiles.joined(found)


def _tile(
    codes: np.ndarray,
    step: np.ndarray,
    season: np.ndarray,
    scores: np.ndarray,
    margins: Margins,
    fitted: np.ndarray,
) -> Tile:
    cells = np.flatnonzero(fitted)
    parts = (part.take(cells, axis=-1) for part in flat_anomalies(codes, step, season))
    table = scores.reshape(len(scores), -1)[:, cells].T
    return Tile(latent.Anomalies(*parts), np.ascontiguousarray(table), margins, np.asarray(fitted))


def _fields(years: np.ndarray, tile: Tile, request: Request, variable: int) -> np.ndarray:
    """Some years of one batch, as (year, day, *tile)."""
    shape = years.size, len(request.schedule.successor)
    if not tile.fitted.any():
        return np.full((*shape, *tile.fitted.shape), np.nan, np.float32)
    draw = request.schedule.draw(years, request.seed)
    margins = plausible_margins(tile.margins, int(years[0]) // BATCH, variable)
    if margins.stationary:
        values = latent.draw_fields(tile.anomalies, draw, *_value_table(tile.scores, margins))
    else:  # a value depends on its date as well as on its score
        values = latent.draw_fields(tile.anomalies, draw, tile.scores)
        for year in values:
            uniform = from_normal(year.astype(float))
            year[:] = margins.from_uniform(uniform.T, request.when, request.climate).T
    if tile.fitted.all():
        return values.reshape(*shape, *tile.fitted.shape)
    result = np.full((*shape, *tile.fitted.shape), np.nan, np.float32)
    result[:, :, tile.fitted] = values
    return result


def _value_table(scores: np.ndarray, margins: Margins) -> tuple[np.ndarray, np.ndarray]:
    """The value at each knot, and the `floor` of `latent.draw_fields`.

    Below the edge of the rain, the table goes on as its mirror image through the dry threshold. It
    then crosses that threshold at the edge, and not at the nearest knot.
    """
    threshold, wet = margins.arrays["dry_threshold"], margins.arrays["wet_probability"]
    has_dry = (threshold > -np.inf) & (wet < 1)
    edge = np.where(has_dry, to_normal(-wet), -np.inf)[:, None]
    dry = scores < edge
    values = margins.from_uniform(from_normal(np.where(dry, 2 * edge - scores, scores)))
    floor = np.array([np.where(has_dry, threshold, -np.inf), np.minimum(threshold, 0)])
    return np.where(dry, 2 * threshold[:, None] - values, values), floor


def _sources(years: np.ndarray, request: Request, labels: np.ndarray) -> np.ndarray:
    return labels[request.schedule.draw(years, request.seed).sources[:, 0]]
