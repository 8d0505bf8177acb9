"""Fits the margins of a record, chunk of cells by chunk of cells."""

import dataclasses
import itertools
import operator
from collections.abc import Callable, Mapping
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xlift.core.margins import fitting, pooling, regional, two_tailed
from xlift.core.margins.arrays import Days, Options, concatenate
from xlift.data.geometry import places
from xlift.data.geometry.space import Array, Space
from xlift.data.record import Record, chunk_shape
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError, note, remarks
from xlift.settings import groups, make
from xlift.settings.table import MarginOptions
from xlift.stages.margins import choices, layout
from xlift.stages.margins.design import Design
from xlift.stages.margins.fitted import PREFIX, Margins

NEARBY = 3  # steps within which the paper's estimators pool, under pool='auto'
# A short record's tail is widened to hold so many values, but no more than this share. On a climate
# model's winter maxima, 8 values do as well as 12.
TAIL_VALUES, WIDEST_TAIL = 10, 0.4
JOINED = 2**15  # cells, whose margins take 30 MB


def margins_for(record: Record, settings: MarginOptions) -> Margins:
    """The margins that the user gave, checked against the record, or else new ones."""
    if settings.margins is None:
        return fit(record, settings)
    given = Margins.from_dataset(settings.margins, record).named(record.name, record.attrs)
    return given.colocated(record.values)


def require_margins(record: Record, settings: MarginOptions) -> None:
    """Refuse all that `margins_for` would before it reads a value."""
    if settings.margins is None:
        _planned(record, settings)
    else:
        Margins.from_dataset(settings.margins, record)


def refit_settings(margins: Margins) -> MarginOptions:
    """Settings that fit as some margins were fitted, with no choice left to announce again."""
    chosen = {name: margins.attrs.get(name) for name in (*groups.FITTING, "tail")}
    chosen["physical_limit"] = choices.physical_limit(margins.attrs)
    if chosen["dry_threshold"] == "automatic":
        chosen["dry_threshold"] = None
    if margins.design.series is not None:
        years, values = margins.design.series
        chosen["trend"] = xr.DataArray(values, {"year": years})
    elif chosen["trend"] == "none":
        chosen["trend"] = None
    return make(chosen)


def fit(record: Record, settings: MarginOptions) -> Margins:
    """Algorithm 1 in every cell. Nothing is computed if the record is lazy."""
    settings, design, chosen = _planned(record, settings)
    time, options = record.time, choices.options(chosen)
    basis = design.basis(time.decimal_year, None, time.size)
    days = Days(time.day, time.year, time.decimal_year, basis, design.harmonics)

    # One plan for both kinds of record: `task` defers a call, or makes it.
    task: Callable[..., Any] = _deferred if record.lazy else _direct
    values = whole_series(record.values)
    edges = _edges(values)
    spans = [slice(*pair) for pair in itertools.pairwise(edges)]
    if record.lazy:
        blocks = list(values.to_delayed(optimize_graph=False).ravel())
    else:
        blocks = [values[span] for span in spans]
    days = task(days)

    def one_end(end: Options) -> list[Any]:
        end = task(end)
        if settings.pool == "domain":
            return _pool_domain(task, blocks, spans, days, end, record.space)
        if is_regional(chosen):
            return _regional(task, blocks, spans, days, end, record.space)
        if settings.pool:
            return _pool_nearby(task, blocks, spans, days, end, record.space, reach(chosen))
        return [task(fitting.fit_cells)(block, days, end) for block in blocks]

    parts = one_end(options)
    if options.opposite:
        parts = list(map(task(two_tailed.paired), parts, one_end(options.opposite)))

    shapes = layout.shapes(settings.estimator, design.size, options.opposite is not None)
    arrays = _assemble(parts, spans, shapes) if record.lazy else concatenate(parts)
    attrs = {
        "margins_format": layout.format_of(chosen),
        "variable": record.name,
        **{PREFIX + key: layout.plain(value) for key, value in record.attrs.items()},
        **chosen,
        **design.attrs,
        **_season(time),
        **remarks([record.remarks, chosen]),
    }
    return Margins(record.space, attrs, {name: arrays[name] for name in shapes}, design)


def _planned(
    record: Record, settings: MarginOptions
) -> tuple[MarginOptions, Design, dict[str, Any]]:
    """The settings as they apply to a record, the terms, and the choices as attributes."""
    space = record.space
    if settings.pool == "auto" and settings.estimator != "predictive" and space.lattice is None:
        settings = dataclasses.replace(settings, pool=0)
    widened = _tail_probability(record, settings)
    was, settings = (
        settings.tail_probability,
        dataclasses.replace(settings, tail_probability=widened),
    )
    design = Design.of(record.time, settings)
    chosen = choices.resolve(record.name, record.attrs, settings)
    if widened != was:
        note(
            chosen,
            "short-record",
            f"{record.name} has only {record.time.size} values in a cell, so the most extreme "
            f"{widened:.0%} of them make the tail. Give tail_probability to change that.",
        )
    _require_enough(record, choices.options(chosen), settings.pool == "domain")
    if reach(chosen) and not np.isfinite(places.steps(space)).all():
        raise XliftError(
            f"Pooling nearby cells needs the position of every cell, which these ({space}) lack. "
            "Give them x and y, or lon and lat, or take pool='domain'."
        )
    return settings, design, chosen


def is_regional(chosen: Mapping[str, Any]) -> bool:
    """Whether margins with these attributes are fitted by the regional model."""
    return chosen["pool"] == "auto" and chosen["estimator"] == "predictive"


def reach(chosen: Mapping[str, Any]) -> int:
    """The steps within which such margins pool their excesses; 0 if they do not."""
    if is_regional(chosen) or chosen["pool"] == "domain":
        return 0
    return NEARBY if chosen["pool"] == "auto" else int(chosen["pool"])


def _tail_probability(record: Record, settings: MarginOptions) -> float:
    """The default share leaves a short record, such as 30 annual maxima, too few excesses."""
    usual, size = settings.tail_probability, record.time.size
    if "tail_probability" in settings.given or settings.pool == "domain":
        return usual
    if settings.pool != "auto" and size >= Options(tail_probability=usual).days_needed:
        return usual  # as the paper has it
    return float(np.clip(round(TAIL_VALUES / size, 2), usual, WIDEST_TAIL))


def _season(time: Timeline) -> dict[str, Any]:
    """The part of the year that margins stand for. One field, or replicates, have none."""
    if time.unit != "years" or time.size == 1 or np.isnan(time.per_year):
        return {}
    return {"days_per_year": time.per_year} | ({"months": time.months} if time.months else {})


def _deferred(function_or_value: Any) -> Any:
    return dask.delayed(function_or_value, pure=True, traverse=False)


def _direct(function_or_value: Any) -> Any:
    return function_or_value


def _require_enough(record: Record, options: Options, whole_domain: bool) -> None:
    count = record.time.size * (record.space.size if whole_domain else 1)
    if count < options.days_needed:
        what = "values" if whole_domain else "days" if record.time.unit == "years" else "replicates"
        raise XliftError(
            f"Margins with tail_probability={options.tail_probability:g} need at least "
            f"{options.days_needed} {what}, and {record.name} has {count}. Give more data"
            f"{' or' if whole_domain else ','} a larger tail_probability"
            f"{'' if whole_domain else ', or pool=' + repr('domain')}."
        )


def whole_series(values: Array) -> Array:
    """Lazy values with time in one chunk; cell chunks of a reasonable size are left alone."""
    if not hasattr(values, "dask"):
        return values
    wanted, largest = chunk_shape(*values.shape)[0], max(values.chunks[0])
    suitable = largest <= 2 * wanted and (largest >= wanted / 8 or values.numblocks[0] <= 64)
    return values.rechunk((values.chunks[0] if suitable else wanted, -1))


def _edges(values: Array) -> list[int]:
    if hasattr(values, "dask"):
        return [0, *np.cumsum(values.chunks[0]).tolist()]
    return [*range(0, len(values), chunk_shape(*values.shape)[0]), len(values)]


def _assemble(
    parts: list[Any], spans: list[slice], shapes: dict[str, tuple[int, ...]]
) -> dict[str, Array]:
    """Dask arrays from the delayed model of each chunk."""
    # A task for each variable of each chunk would outnumber all others, so chunks are joined.
    step = max(1, JOINED // spans[0].stop)
    runs = [range(len(parts))[i : i + step] for i in range(0, len(parts), step)]
    # Each run's model poses as the block of an array, so that a variable costs one layer.
    packed = da.concatenate(
        [
            da.from_delayed(
                _deferred(concatenate)([parts[i] for i in run]),
                (spans[run[-1]].stop - spans[run[0]].start,),
                meta=np.empty(0, object),
            )
            for run in runs
        ]
    )
    return {
        name: da.blockwise(
            operator.getitem, "ik"[: 1 + len(shape)], packed, "i", name, None,
            new_axes=dict(zip("k", shape, strict=False)),
            meta=np.empty((0,) * (1 + len(shape)), layout.VARIABLES[name].dtype),
            token=name,
        )
        for name, shape in shapes.items()
    }  # fmt: skip


def _pool_domain(
    task: Any, blocks: list[Any], spans: list[slice], days: Days, options: Options, space: Space
) -> list[Any]:
    samples = [
        task(pooling.sample_cells)(block, span.start, space.size, options)
        for block, span in zip(blocks, spans, strict=True)
    ]
    domain = task(pooling.fit_domain)(
        task(concatenate)(samples), days, options, task(space.lattice)
    )
    return [task(pooling.broadcast)(domain, sample) for sample in samples]


def _regional(
    task: Any, blocks: list[Any], spans: list[slice], days: Days, options: Options, space: Space
) -> list[Any]:
    bulks = [task(regional.fit_bulks)(block, days, options) for block in blocks]
    everyone = task(concatenate)([task(regional.shared)(cells) for cells in bulks])
    region = task(regional.fit_region)(everyone, task(places.steps(space)), options)
    return [
        task(regional.fit_tails)(cells, region, span, options)
        for cells, span in zip(bulks, spans, strict=True)
    ]


def _pool_nearby(
    task: Any,
    blocks: list[Any],
    spans: list[slice],
    days: Days,
    options: Options,
    space: Space,
    radius: int,
) -> list[Any]:
    points, on_lattice = task(KDTree)(task(places.steps(space))), space.lattice is not None
    described = [task(pooling.fit_bulks_to_pool)(block, days, options) for block in blocks]
    everyone = task(concatenate)([task(pooling.shared)(cells) for cells in described])
    return [
        task(pooling.fit_tails_nearby)(
            cells,
            everyone,
            task(pooling.neighbours)(points, span, radius, on_lattice),
            options,
        )
        for cells, span in zip(described, spans, strict=True)
    ]
