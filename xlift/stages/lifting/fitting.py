"""Learns from a record how its fields grow, and keeps that as a Dataset."""

import dataclasses

import dask
import numpy as np
import xarray as xr

from xlift.core.lifting import censoring
from xlift.core.lifting.conditional import ConditionalLifting, Variable
from xlift.core.lifting.growth import Growth
from xlift.core.lifting.peaks import SCORES, Peaks
from xlift.core.margins.arrays import but_one
from xlift.core.normal import expected_at_ranks, from_normal, to_normal
from xlift.core.risk.distribution import NormalLaw
from xlift.core.sampling import postprocess
from xlift.data import stacks
from xlift.data.dask import graphs
from xlift.data.geometry import places
from xlift.data.geometry.space import Space
from xlift.data.record import Record
from xlift.errors import XliftError
from xlift.stages.margins import Margins
from xlift.stages.margins.design import Terms
from xlift.stages.risk.model import Model

STRONG = 1.5  # times the law's share of the days: 15% of them, by default
MOST_FIELDS = 400, 200  # strong and ordinary; more would add little but time
MOST_VALUES = 6_000_000  # of all those fields, unless that leaves fewer than
FEWEST_FIELDS = 60
TYPICAL = 200  # cells whose tails stand for all
SIZE = "log size of the lows, the highs, the steps and the daily changes"
NUMBERS = "origin", "centre", "highest"
MAPS = {
    "usual": "mean normal score",
    "direction": "slope of the normal score on that of the risk",
    "spread": "standard deviation around that line, on strong days",
}


def strong_days(model: Model) -> np.ndarray:
    """Where the strongest fields start, in falling order. None has the risk of a dry day."""
    risk, law = model.days[0], model.law
    ranked = np.argsort(-risk, kind="stable")[: np.count_nonzero(risk > np.nanmin(risk))]
    share = STRONG * NormalLaw.share(law.counting.probability, law.n_days)
    count = max(min(round(share * law.n_days), ranked.size * 3 // 4), 2)
    return ranked[: np.flatnonzero(~np.isin(ranked, model.withheld))[:count][-1] + 1]


def sampled_days(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ranks of some strong fields; where those start; and where some of every kind do."""
    risk = model.days[0]
    room = max(MOST_VALUES // (model.space.size * model.duration), FEWEST_FIELDS)
    strong, every = strong_days(model), np.argsort(-risk, kind="stable")
    every = every[: np.count_nonzero(~np.isnan(risk))]
    # Evenly spaced in rank, a sample has no error in its risks to pass on to its cells.
    ranks, others = (
        seen[((np.arange(size) + 0.5) * seen.size / size).astype(int)]
        for days, most in zip((strong, every), MOST_FIELDS, strict=True)
        for seen in [np.flatnonzero(~np.isin(days, model.withheld))]
        for size in [min(seen.size, most, most * room // sum(MOST_FIELDS))]
    )
    return ranks, strong[ranks], every[others]


def days_to_learn_from(model: Model) -> np.ndarray:
    return np.concatenate(sampled_days(model)[1:])


def learn(record: Record, model: Model, variable: int) -> xr.Dataset:
    """Fit a variable's growth on a sample of the record's days, which one task can hold."""
    record, margins = (record, *record.companions)[variable], model.layers.each[variable]
    ranks, strong, ordinary = sampled_days(model)
    positions = np.append(strong, ordinary)[:, None] + np.arange(model.duration)
    days, risk = record.take(positions.ravel()), model.days[0]
    when = (
        None if days.time.decimal_year is None else days.time.decimal_year.reshape(positions.shape)
    )
    scores = to_normal(risk[strong] / model.law.counting.unit)
    quantiles = expected_at_ranks(ranks, int(np.count_nonzero(~np.isnan(risk))))
    geometry = places.steps(model.space), _adjoining(model.space)
    given = days.values, when, margins, *geometry, scores, quantiles
    ((growth, peaks, scale),) = dask.compute(
        graphs.call(_fit, *given, model.duration, lazy=record.lazy)
    )
    inner = stacks.day_coordinate(model.duration)
    maps = {
        name: stacks.label(
            getattr(growth, name)[None], model.space, "_", inner, {"long_name": text}
        )[0]
        for name, text in MAPS.items()
    }
    tables = {
        "size_slope": ("size", growth.slopes, {"long_name": f"slope of the {SIZE}"}),
        "size_mean": ("size", growth.means, {"long_name": f"mean {SIZE}"}),
        "size_scatter": (
            ("strong_day", "size"),
            growth.scatter,
            {"long_name": f"rest of the {SIZE}"},
        ),
        "peak_score": (
            "knot",
            peaks.cautious,
            {"long_name": "score of the likeliest tail's value"},
        ),
    }
    attrs = {name: getattr(growth, name) for name in NUMBERS} | {"rain_scale": scale}
    return xr.Dataset(maps | tables, attrs=attrs)


def conditional_lifting(learnt: list[xr.Dataset], model: Model) -> ConditionalLifting:
    variables = tuple(_variable(each, model) for each in learnt)
    return ConditionalLifting(model.risk, variables, places.steps(model.space))


def _variable(learnt: xr.Dataset, model: Model) -> Variable:
    learnt, attrs = learnt.compute(), learnt.attrs
    usual, direction, spread = (
        stacks.unlabel(learnt[name].expand_dims("_"), model.space, "_")[0] for name in MAPS
    )
    sizes = (learnt[f"size_{name}"].values for name in ("slope", "mean", "scatter"))
    origin, centre, highest = (attrs[name] for name in NUMBERS)
    growth = Growth(
        usual, direction, spread, origin, centre, highest, _adjoining(model.space), *sizes
    )
    return Variable(growth, Peaks(learnt["peak_score"].values), attrs["rain_scale"])


def _fit(
    values: np.ndarray,
    when: np.ndarray | None,
    margins: Margins,
    points: np.ndarray,
    adjoining: np.ndarray,
    risks: np.ndarray,
    quantiles: np.ndarray,
    duration: int,
) -> tuple[Growth, Peaks, float]:
    peaks = _peaks(margins)
    some, every = but_one(~margins.fitted)
    values, margins, points = values[some], margins.at(some), points[some]
    uniform = margins.to_uniform(values, None if when is None else when.ravel())
    fields = np.ascontiguousarray(uniform.T).reshape(-1, duration, len(values))
    strong, ordinary = np.split(fields, [risks.size])
    if (wet := margins.wet(when)) is None:
        strong, ordinary, scale = to_normal(strong), to_normal(ordinary), 1.0
    else:
        first, second = np.split(np.broadcast_to(wet, fields.shape), [risks.size])
        scale, ordinary = (
            censoring.scale_of_rain(strong, first),
            censoring.on_average(ordinary, second),
        )
        strong = censoring.with_depths(strong, first, points, scale)
    seen = ~np.isnan(strong).all(axis=(1, 2))  # a companion may lack some days
    if 2 * seen.sum() < seen.size:
        raise XliftError(
            f"{margins.variable} has data on only {seen.sum()} of {seen.size} strong days, too few "
            "to tell how it follows them. Select the years that it covers."
        )
    strong, risks, quantiles = strong[seen], risks[seen], quantiles[seen]
    strong = np.array([peaks.to_likeliest(*pair) for pair in zip(strong, risks, strict=True)])
    pairs = every[adjoining[:, margins.fitted[every[adjoining]].all(axis=0)]]
    growth = Growth.fit(strong, risks, quantiles, ordinary, pairs)
    maps = {name: getattr(growth, name)[:, every] for name in MAPS}
    return dataclasses.replace(growth, adjoining=adjoining, **maps), peaks, scale


def _adjoining(space: Space) -> np.ndarray:
    if space.lattice is None:
        return np.empty((2, 0), int)
    return np.hstack(postprocess.neighbours(space.lattice, np.ones((1, space.size), bool)))


def _peaks(margins: Margins) -> Peaks:
    """How the margins rate the values of their likeliest tail, in the median of some cells."""
    cells = np.flatnonzero(margins.fitted)
    cells = cells[:: -(-cells.size // TYPICAL)]
    some = dataclasses.replace(margins.at(cells), terms=Terms())  # in average conditions
    uniform = np.tile(from_normal(SCORES), (cells.size, 1))
    rated = to_normal(some.to_uniform(some.likeliest().from_uniform(uniform)))
    in_tail = uniform > -some.arrays["tail_probability"][:, None]
    return Peaks(np.median(np.where(in_tail, rated, SCORES), axis=0))
