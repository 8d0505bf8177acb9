"""Direct Sampling alone: new fields on the uniform scale, from training events."""

import dataclasses

import numpy as np
import xarray as xr

from xlift.core.sampling.resampler import Resampler
from xlift.core.seeds import generator
from xlift.data import stacks
from xlift.data.cf import axes
from xlift.data.dask.realizations import Output, Realizations
from xlift.data.geometry.space import Space
from xlift.data.members import recognition
from xlift.data.time.climate import Climate
from xlift.errors import XliftError
from xlift.settings.table import SamplingOptions
from xlift.stages.margins.standardizing import require_scores
from xlift.stages.scenarios.support import Support

SOURCES = {
    "source_event": Output(
        {"long_name": "position of the event copied from; -1 for none"}, dtype=np.int32
    ),
    "source_cell": Output(
        {"long_name": "flat index of the cell copied from; -1 for none"}, dtype=np.int32
    ),
}


def resample(uniform: xr.DataArray, dim: str | None, settings: SamplingOptions) -> Realizations:
    """An ensemble from training events along `dim`, `event`, `realization` or time, or from one."""
    dim = dim or next((d for d in ("event", "realization") if d in uniform.dims), None)
    dim = dim or (None if "day" in uniform.dims else axes.time_dimension(uniform))
    if dim is None:
        dim, uniform = "event", uniform.drop_vars("event", errors="ignore").expand_dims("event")
    if dim not in uniform.dims:
        raise XliftError(f"The scores have no dimension {dim!r}.")
    if member := recognition.find(uniform, None, [dim, "day"]):
        raise XliftError(f"{member} holds members, not places. Resample one, or their events.")
    space = Space.of(uniform, [dim, "day"])
    space.require_lattice("Resampling")
    events = stacks.unlabel(uniform, space, dim)
    require_scores(events, "Resampling")
    filled = np.asarray((~np.isnan(events)).any(axis=(0, 1)))
    if not filled.any():
        raise XliftError("The training events hold no value to resample.")
    support = Support.of(space, filled, settings)
    known = support.conditioning(settings, events.shape[1])
    if known is not None:
        require_scores(known, "Here, conditioning")
    resampler = dataclasses.replace(support.resampler(filled, settings), known=known)
    # Fields pieced together from several climates are in none of them.
    climate = Climate.carried(uniform)
    climate = climate if climate.shared else Climate.of(None, None, None)
    orientation = {k: v for k, v in uniform.attrs.items() if k == "tail"}
    outputs = {"uniform": Output(stacks.UNIFORM_ATTRS | orientation | climate.attrs)}
    return Realizations(
        _resample_batch,
        (events, resampler, settings.seed),
        outputs | (SOURCES if settings.keep_sources else {}),
        support.space,
        {"seed": settings.seed},
        stacks.day_coordinate(events.shape[1]),
        climate,
    )


def split_sources(source: np.ndarray, events: np.ndarray) -> dict[str, np.ndarray]:
    """Flat indices into (event, day, cell), as the outputs of `SOURCES`."""
    parts = source // events[0].size, source % events.shape[-1]
    return {
        n: np.where(source < 0, -1, p).astype(np.int32) for n, p in zip(SOURCES, parts, strict=True)
    }


def _resample_batch(
    realizations: np.ndarray, events: np.ndarray, resampler: Resampler, seed: int
) -> dict[str, np.ndarray]:
    events = events.astype(np.float64)
    draw = resampler.prepare(~np.isnan(events), uniform=True)
    drawn = [
        draw(events, generator(seed, "realization", index), resampler.known)
        for index in realizations
    ]
    fields, sources = map(np.array, zip(*drawn, strict=True))
    return {"uniform": fields} | split_sources(sources, events)
