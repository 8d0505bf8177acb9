"""Fits the conditional model on a sample of the record's days, and keeps it as a Dataset."""

import dataclasses
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr

from xlift.core.lifting import censoring
from xlift.core.lifting.conditional import ConditionalLifting, Variable
from xlift.core.lifting.regression import ConditionalModel
from xlift.core.lifting.tail_map import KNOTS, TailQuantileMap
from xlift.core.margins.arrays import but_one
from xlift.core.normal import expected_at_ranks, from_normal, to_normal
from xlift.core.risk.distribution import GaussianTail
from xlift.data import stacks
from xlift.data.dask import graphs
from xlift.data.geometry import places
from xlift.data.geometry.space import Space
from xlift.data.record import Record
from xlift.errors import XliftError
from xlift.stages.margins import Margins
from xlift.stages.margins.design import Design
from xlift.stages.risk.fitted import RiskModel

# The regression takes so many times the days that the risk's tail does: 15% of all, by default.
# Tuned on synthetic heat, wind and rain.
WIDER_THAN_TAIL = 1.5
# Bounds on time and memory. A grid of over 10,000 cells is fitted on fewer days.
MOST_EXCEEDANCES, MOST_ORDINARY = 400, 200
MOST_VALUES = 6_000_000
FEWEST_FIELDS = 60
TAIL_MAP_CELLS = 200  # whose tails stand for all


class Stored(NamedTuple):
    """How a term of the model is kept. Stores have had these names since format 2."""

    name: str
    long_name: str = ""
    dims: tuple[str, ...] = ()


SCALES = "log scale of the residual's lows, highs and daily changes"
MAPS = {
    "intercept": Stored("usual", "intercept: mean normal score of all days"),
    "slope": Stored("direction", "slope of the normal score on that of the risk"),
    "residual_sd": Stored("spread", "standard deviation of the residual"),
}
TABLES = {
    "log_scale_slope": Stored("size_slope", f"slope of the {SCALES}", ("size",)),
    "log_scale_mean": Stored("size_mean", f"mean {SCALES}", ("size",)),
    "log_scale_residuals": Stored("size_scatter", f"residual {SCALES}", ("strong_day", "size")),
}
NUMBERS = {"r0": Stored("origin"), "r_mean": Stored("centre"), "highest_peak": Stored("highest")}
EOFS = Stored("eof", "empirical orthogonal function of the residual", ("mode",))
TAIL_MAP = Stored("peak_score", "predictive score of the plug-in tail's value", ("knot",))
LATENT_SD = Stored("rain_scale")


class Sample(NamedTuple):
    """The fields that the regression is fitted on, by the positions of their first days."""

    exceedances: np.ndarray
    ranks: np.ndarray  # of those, among all the days; the strongest has rank 0
    ordinary: np.ndarray

    @classmethod
    def of(cls, risk_model: RiskModel) -> "Sample":
        """Take days evenly spaced in rank, so that the sample's risks are those of the record."""
        risk, distribution = risk_model.days[0], risk_model.distribution
        by_rank = np.argsort(-risk, kind="stable")[: np.count_nonzero(~np.isnan(risk))]
        usable = np.flatnonzero(~np.isin(by_rank, risk_model.withheld))
        n_wet = np.count_nonzero(risk > np.nanmin(risk))  # a dry day has the lowest risk
        share = GaussianTail.tail_share(distribution.counting.probability, distribution.n_days)
        count = max(min(round(WIDER_THAN_TAIL * share * distribution.n_days), n_wet * 3 // 4), 2)
        room = max(MOST_VALUES // (risk_model.space.size * risk_model.duration), FEWEST_FIELDS)

        def thinned(ranks: np.ndarray, most: int) -> np.ndarray:
            size = min(ranks.size, most, most * room // (MOST_EXCEEDANCES + MOST_ORDINARY))
            return ranks[((np.arange(size) + 0.5) * ranks.size / size).astype(int)]

        ranks = thinned(usable[usable < n_wet][:count], MOST_EXCEEDANCES)
        return cls(by_rank[ranks], ranks, by_rank[thinned(usable, MOST_ORDINARY)])

    @property
    def starts(self) -> np.ndarray:
        return np.append(self.exceedances, self.ordinary)


def fit_conditional(record: Record, risk_model: RiskModel, variable: int) -> xr.Dataset:
    """The conditional model of one variable: 0 is the main one, and then come its companions."""
    space, duration = risk_model.space, risk_model.duration
    risk = risk_model.days[0]
    sample = Sample.of(risk_model)
    positions = sample.starts[:, None] + np.arange(duration)
    days = (record, *record.companions)[variable].take(positions.ravel())
    years = days.time.decimal_year
    task = graphs.call(
        _fit,
        days.values,
        None if years is None else years.reshape(positions.shape),
        risk_model.all_margins.each[variable],
        places.steps(space),
        to_normal(risk[sample.exceedances] / risk_model.distribution.counting.unit),
        expected_at_ranks(sample.ranks, int(np.count_nonzero(~np.isnan(risk)))),
        duration,
        lazy=record.lazy,
    )
    return _to_dataset(dask.compute(task)[0], space, duration)


def conditional_lifting(fitted: list[xr.Dataset], risk_model: RiskModel) -> ConditionalLifting:
    """The lifting, from what `fit_conditional` gave for each variable."""
    variables = tuple(_from_dataset(each.compute(), risk_model.space) for each in fitted)
    return ConditionalLifting(risk_model.functional, variables, places.steps(risk_model.space))


def named_as_in_equations(fitted: xr.Dataset) -> xr.Dataset:
    """What `fit_conditional` gave, under the names of core/lifting/regression.py."""
    names = {stored.name: name for name, stored in (MAPS | TABLES).items()}
    names |= {"size": "scale", "strong_day": "exceedance", TAIL_MAP.name: "tail_map"}
    numbers = NUMBERS | {"latent_sd": LATENT_SD}
    result = fitted.rename(
        {old: new for old, new in names.items() if old in (*fitted, *fitted.dims)}
    )
    result.attrs = {}
    return result.assign({name: fitted.attrs[stored.name] for name, stored in numbers.items()})


def _to_dataset(fitted: Variable, space: Space, duration: int) -> xr.Dataset:
    regression, days = fitted.regression, stacks.day_coordinate(duration)
    result = xr.Dataset()
    for name, stored in MAPS.items():
        about = {"long_name": stored.long_name}
        result[stored.name] = stacks.label(
            getattr(regression, name)[None], space, "_", days, about
        )[0]
    for name, stored in TABLES.items():
        result[stored.name] = (
            stored.dims,
            getattr(regression, name),
            {"long_name": stored.long_name},
        )
    if len(regression.eofs):
        about = {"long_name": EOFS.long_name}
        result[EOFS.name] = space.restore(regression.eofs, *EOFS.dims, attrs=about)
    result[TAIL_MAP.name] = (
        TAIL_MAP.dims,
        fitted.tail_map.predictive,
        {"long_name": TAIL_MAP.long_name},
    )
    result.attrs = {stored.name: getattr(regression, name) for name, stored in NUMBERS.items()}
    return result.assign_attrs({LATENT_SD.name: fitted.latent_sd})


def _from_dataset(fitted: xr.Dataset, space: Space) -> Variable:
    if fitted.sizes["size"] == 4:  # store format 2 had a scale for gradients too
        fitted = fitted.isel(size=[0, 1, 3])
    terms = {
        name: stacks.unlabel(fitted[stored.name].expand_dims("_"), space, "_")[0]
        for name, stored in MAPS.items()
    }
    terms |= {name: fitted[stored.name].values for name, stored in TABLES.items()}
    terms |= {name: fitted.attrs[stored.name] for name, stored in NUMBERS.items()}
    terms["eofs"] = np.empty((0, space.size))  # as in store format 2
    if EOFS.name in fitted:
        terms["eofs"] = space.flatten(fitted[EOFS.name], *EOFS.dims).T.astype(float, order="C")
    return Variable(
        ConditionalModel(**terms),
        TailQuantileMap(fitted[TAIL_MAP.name].values),
        fitted.attrs[LATENT_SD.name],
    )


def _fit(
    values: np.ndarray,
    when: np.ndarray | None,
    margins: Margins,
    points: np.ndarray,
    risk_scores: np.ndarray,
    rank_scores: np.ndarray,
    duration: int,
) -> Variable:
    """Standardize a `Sample`'s values (cell, day), impute dry cells, and fit the regression."""
    tail_map = _tail_map(margins)
    # Half a grid may be sea. One empty cell stands for all of them.
    kept, stand_in = but_one(~margins.fitted)
    margins = margins.at(kept)
    uniform = margins.to_uniform(values[kept], None if when is None else when.ravel())
    fields = np.ascontiguousarray(uniform.T).reshape(-1, duration, kept.size)
    exceedances, ordinary = np.split(fields, [risk_scores.size])
    latent_sd = 1.0
    if (wet := margins.wet(when)) is None:
        exceedances, ordinary = to_normal(exceedances), to_normal(ordinary)
    else:
        first, second = np.split(np.broadcast_to(wet, fields.shape), [risk_scores.size])
        latent_sd = censoring.latent_sd(exceedances, first)
        exceedances = censoring.impute_censored(exceedances, first, points[kept], latent_sd)
        ordinary = censoring.impute_censored_mean(ordinary, second)
    seen = ~np.isnan(exceedances).all(axis=(1, 2))  # a companion may lack some days
    if 2 * seen.sum() < seen.size:
        raise XliftError(
            f"{margins.variable} has data on only {seen.sum()} of {seen.size} strong days, too few "
            "to tell how it follows them. Select the years that it covers."
        )
    pairs = zip(exceedances[seen], risk_scores[seen], strict=True)
    exceedances = np.array([tail_map.to_plug_in(*pair) for pair in pairs])
    regression = ConditionalModel.fit(exceedances, risk_scores[seen], rank_scores[seen], ordinary)
    maps = {name: getattr(regression, name)[:, stand_in] for name in (*MAPS, "eofs")}
    return Variable(dataclasses.replace(regression, **maps), tail_map, latent_sd)


def _tail_map(margins: Margins) -> TailQuantileMap:
    """The predictive scores of the plug-in tail's values: their median over some cells."""
    cells = np.flatnonzero(margins.fitted)
    cells = cells[:: -(-cells.size // TAIL_MAP_CELLS)]
    some = dataclasses.replace(margins.at(cells), design=Design())  # in average conditions
    uniform = np.tile(from_normal(KNOTS), (cells.size, 1))
    predictive = to_normal(some.to_uniform(some.plug_in().from_uniform(uniform)))
    in_tail = uniform > -some.arrays["tail_probability"][:, None]
    return TailQuantileMap(np.median(np.where(in_tail, predictive, KNOTS), axis=0))
