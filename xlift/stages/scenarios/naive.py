"""Algorithm 2, naive resampling, on one field or a whole record."""

import numpy as np
import xarray as xr

from xlift.core.naive import naive_resample
from xlift.core.sampling.resampler import Resampler
from xlift.core.seeds import generator
from xlift.data import stacks
from xlift.data.dask.realizations import Output, Realizations
from xlift.data.record import LONE, Record
from xlift.data.time.timeline import Timeline
from xlift.errors import XliftError, remarks, warn
from xlift.settings.table import SamplingOptions
from xlift.stages.margins import Margins
from xlift.stages.scenarios.support import Support

MAX_VALUES = 20_000_000  # all are ranked together, in one task


def require_naive(record: Record, settings: SamplingOptions) -> None:
    if record.values.size > MAX_VALUES:
        raise XliftError(
            f"Naive resampling ranks all values together, and takes at most {MAX_VALUES:,}; these "
            f"data have {record.values.size:,}. Select fewer days or a smaller region."
        )
    if settings.ranks == "resampled":
        record.space.require_lattice("Resampling the ranks")


def naive_ensemble(record: Record, margins: Margins, settings: SamplingOptions) -> Realizations:
    """Copies of the whole record with new values: in its own ranks, or in resampled ones."""
    resampler = None
    if settings.ranks == "resampled":
        fitted = np.asarray(margins.fitted)
        resampler = Support.of(record.space, fitted, settings).resampler(fitted, settings)
    attrs = remarks([record.remarks, margins.attrs])
    warn(
        attrs,
        "naive-resampling",
        "Naive resampling draws every value independently. Where extremes cluster, its maxima come "
        "out too high and too rugged, and no return period applies.",
    )
    time = record.time
    return Realizations(
        _naive_batch,
        (
            margins.to_uniform(record.values, time.decimal_year).T,
            margins,
            time.decimal_year,
            resampler,
            settings.seed,
        ),
        {
            margins.variable: Output(margins.variable_attrs),
            "uniform": Output(stacks.UNIFORM_ATTRS | margins.orientation),
        },
        record.space,
        attrs
        | {
            "variable": margins.variable,
            "tail": margins.tail,
            "seed": settings.seed,
            "ranks": settings.ranks,
        },
        _within(time),
    )


def _within(time: Timeline) -> dict[str, xr.Variable]:
    """The labels of the members and the days within one realization."""
    if time.dim == LONE:
        return {}
    name, labels = time.name, time.own_coords[time.name]
    if name == "realization":
        name, labels = f"observed_{name}", xr.Variable(f"observed_{name}", labels.values)
    if (members := time.members) is None:
        return {name: labels}
    return {members.name: members.along(members.name, np.arange(members.size)), name: labels}


def _naive_batch(
    realizations: np.ndarray,
    observed: np.ndarray,
    margins: Margins,
    when: np.ndarray | None,
    resampler: Resampler | None,
    seed: int,
) -> dict[str, np.ndarray]:
    scores = []
    for index in realizations:
        rng = generator(seed, "realization", index)
        pattern = observed
        if resampler:
            pattern = np.array([_resampled(field, resampler, rng) for field in observed])
        scores.append(naive_resample(pattern, rng))
    uniform = np.array(scores)
    return {margins.variable: margins.in_units(uniform, when), "uniform": uniform}


def _resampled(field: np.ndarray, resampler: Resampler, rng: np.random.Generator) -> np.ndarray:
    """A field resampled from itself, so that each day keeps its place among the others."""
    if np.isnan(field).all():
        return field
    training = field[None, None]
    draw = resampler.prepare(~np.isnan(training), uniform=True)
    return draw(training, rng, None)[0][0]
