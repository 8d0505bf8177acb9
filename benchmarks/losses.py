"""Annual curves and catalogues, in small worlds whose years can be counted.

    python -m benchmarks.losses [N_RECORDS]

It prints how often the 90% intervals of a basin's depth and of an aggregate loss cover the truth,
over records of 30 summers; and the share of a portfolio's losses that a catalogue keeps.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import signal, special

import xlift
from tests import truth

SIDE = 5
RECORD_YEARS, TRUE_YEARS = 30, 20_000
SYNTHETIC_YEARS = 1000, 4000
PERIODS = 10, 100
BASIN = np.s_[..., :3, 1:]
DURATION = 3
LOGITS = np.linspace(-25, 25, 5001)  # at which the margins are tabulated, for speed
ASSETS = np.random.default_rng(0).lognormal(size=(SIDE, SIDE))


@dataclass(frozen=True)
class World:
    variable: str
    chances: Callable[[int, list[int]], np.ndarray]  # of being passed, as (year, day, cell)

    def summers(self, n_years: int, seed: list[int]) -> np.ndarray:
        level = truth.VARIABLES[self.variable][1](special.expit(-LOGITS))
        values = np.interp(-special.logit(self.chances(n_years, seed)), LOGITS, level)
        return values.reshape(n_years, truth.DAYS, SIDE, SIDE)

    def record(self, seed: int) -> xr.DataArray:
        fields = self.summers(RECORD_YEARS, [5, seed]).reshape(-1, SIDE, SIDE)
        axes = {axis: (axis, np.arange(SIDE) * 8000.0, {"units": "m"}) for axis in "yx"}
        coords = {"time": truth.dates(RECORD_YEARS), **axes}
        units = truth.VARIABLES[self.variable][0]
        return xr.DataArray(fields, coords, list(coords), self.variable, {"units": units})

    def losses(self, fields: np.ndarray) -> np.ndarray:
        """Of each field: the assets times the squared excess over the true 98% level."""
        start = truth.VARIABLES[self.variable][1](np.array(0.02))
        return np.sum(ASSETS * np.maximum(fields - start, 0) ** 2, axis=(-2, -1))

    def annual(self, summers: np.ndarray) -> np.ndarray:
        """Each year's highest depth over the basin, and its aggregate loss."""
        basin = summers[BASIN].mean(axis=(-2, -1))
        depths = np.lib.stride_tricks.sliding_window_view(basin, DURATION, axis=1).sum(axis=-1)
        return np.column_stack([depths.max(axis=1), self.losses(summers).sum(axis=1)])


def student(n_years: int, seed: list[int]) -> np.ndarray:
    """Extremes that keep their extent."""
    return truth.chance(truth.student(n_years, seed, SIDE))


def gaussian(n_years: int, seed: list[int]) -> np.ndarray:
    """Extremes that shrink as they grow."""
    places = np.indices((SIDE, SIDE)).reshape(2, -1).T
    mixing = np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 4))
    news = np.random.default_rng(seed).standard_normal((n_years, truth.DAYS, SIDE**2))
    memory = 0.35
    news[:, 1:] *= np.sqrt(1 - memory**2)
    return special.ndtr(-signal.lfilter([1], [1, -memory], news, axis=1) @ mixing.T)


WORLDS = {
    "Gaussian rain": World("pr", gaussian),
    "Student rain": World("pr", student),
    "Gaussian wind": World("wind", gaussian),
    "Student heat": World("tmax", student),
}


def true_years(world: World) -> np.ndarray:
    parts = (world.summers(500, [6, part]) for part in range(TRUE_YEARS // 500))
    return np.vstack([world.annual(part) for part in parts])


def synthetic_years(world: World, seed: int) -> xr.Dataset:
    """With `annual` in place of the fields."""
    years = world.record(seed).extremes.simulate_years(n_years=max(SYNTHETIC_YEARS), seed=seed)
    years = years.compute(scheduler="synchronous")
    annual = world.annual(years[world.variable].values)
    return years.drop_dims(["y", "x"]).assign(annual=(("realization", "question"), annual))


def coverage(true: np.ndarray, records: list[xr.Dataset], n_years: int) -> dict[str, np.ndarray]:
    """For each statistic and question: the shares of records whose interval is too low and too
    high, and the median of its upper bound over its lower."""
    falling = -np.sort(-true, axis=0)
    truths = {"annual_mean": true.mean(axis=0)}
    for period in PERIODS:
        truths[f"return_level {period}"] = falling[len(true) // period - 1]
    truths["tail_mean 100"] = falling[: len(true) // 100].mean(axis=0)
    curves = xr.concat(
        [
            years.isel(realization=slice(n_years))
            .extremes.exceedance_curve("annual", return_periods=PERIODS)
            .drop_dims("realization")
            for years in records
        ],
        "record",
    )
    found = {}
    for label, value in truths.items():
        name, _, period = label.partition(" ")
        at = curves.sel(return_period=float(period or PERIODS[0]))
        lower, upper = at[f"{name}_lower"].values, at[f"{name}_upper"].values
        shares = (upper < value).mean(axis=0), (lower > value).mean(axis=0)
        found[label] = np.column_stack([*shares, np.median(upper / lower, axis=0)])
    return found


def catalogue_share(world: World, duration: int) -> np.ndarray:
    """The catalogue's occurrence and aggregate levels, over those of the whole years."""
    years = world.record(0).extremes.simulate_years(n_years=2000, seed=0).compute()
    daily = world.losses(years[world.variable].values)
    sliding = np.lib.stride_tricks.sliding_window_view(daily, duration, axis=1).sum(axis=-1)
    events = years.extremes.catalogue(duration=duration)
    losses = world.losses(events[world.variable].values).reshape(-1, duration).sum(axis=1)
    ratios = []
    for annual, whole in ("max", sliding.max(axis=1)), ("sum", daily.sum(axis=1)):
        kept = events.extremes.exceedance_curve(losses, annual=annual, return_periods=PERIODS)
        every = years.extremes.exceedance_curve(whole, return_periods=PERIODS)
        ratios += list(kept["return_level"].values / every["return_level"].values)
    return np.array(ratios)


def report(name: str, true: np.ndarray, records: list[xr.Dataset]) -> None:
    for n_years in SYNTHETIC_YEARS:
        print(f"{name}, {n_years:,} years: covered (too low, too high; upper / lower)")
        for label, rows in coverage(true, records, n_years).items():
            cells = [
                f"{question} {1 - low - high:.0%} ({low:.0%}, {high:.0%}; {width:.2f})"
                for question, (low, high, width) in zip(("depth", "loss"), rows, strict=True)
            ]
            print(f"  {label:18}{cells[0]:32}{cells[1]}", flush=True)


def main(n_records: int = 100) -> None:
    warnings.simplefilter("ignore", xlift.XliftWarning)
    for name, world in WORLDS.items():
        report(name, true_years(world), [synthetic_years(world, seed) for seed in range(n_records)])
        for duration in 1, 3, 7:
            shares = catalogue_share(world, duration).round(3)
            print(f"  catalogue of {duration} days, occurrence then aggregate: {shares}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
