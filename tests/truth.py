"""Simulated summers whose extremes are known, for the tests and for `benchmarks.validation`."""

import functools

import numpy as np
import xarray as xr
from scipy import signal, special, stats

DAYS = 122
DEGREES = 4  # of freedom: a day's cells share one scale, so their extremes stay dependent
MEMORY = 0.7  # the correlation from one day to the next
LONG = 5000  # summers, in which the truth is counted

# The units of each variable, and the value that it passes with some chance.
VARIABLES = {
    "tmax": ("degC", lambda chance: 28 + 4 * stats.norm.isf(chance)),
    "pr": ("mm", lambda chance: 14 * special.gammainccinv(0.6, np.minimum(chance / 0.4, 1))),
    "wind": ("m/s", lambda chance: 5 * np.sqrt(-np.log(chance))),
    "heavy": ("1", lambda chance: (chance**-0.2 - 1) / 0.2),
}


def student(n_years, seed, side=3):
    """A persistent Student field, as (year, day, cell)."""
    places = np.indices((side, side)).reshape(2, -1).T
    mixing = np.linalg.cholesky(np.exp(-np.linalg.norm(places[:, None] - places, axis=2) / 5))
    news = np.random.default_rng(seed).standard_normal((n_years, DAYS, side**2 + DEGREES))
    news[:, 1:] *= np.sqrt(1 - MEMORY**2)
    weather = signal.lfilter([1], [1, -MEMORY], news, axis=1)
    scale = np.sqrt(np.mean(weather[..., :DEGREES] ** 2, axis=-1, keepdims=True))
    return weather[..., DEGREES:] @ mixing.T / scale


def chance(values):
    return special.stdtr(DEGREES, -values)


def labelled(name, values, dim):
    """Student values (n, cell) as fields of a variable."""
    units, level = VARIABLES[name]
    side = round(values.shape[-1] ** 0.5)
    coords = {axis: (axis, np.arange(side) * 8000.0, {"units": "m"}) for axis in "yx"}
    fields = level(chance(values)).reshape(-1, side, side)
    return xr.DataArray(fields, coords, (dim, "y", "x"), name, {"units": units})


def record(name="tmax", n_years=7, seed=0, side=3):
    fields = labelled(name, student(n_years, [1, seed], side), "time")
    return fields.assign_coords(time=dates(n_years))


def storms(n_years, seed):
    """Summers of storms that fade over four days, alike in shape whatever their strength.

    That is the method's assumption in time, which the Student field's episodes do not meet.
    """
    rng = np.random.default_rng([2, seed])
    strength = rng.gumbel(size=(n_years, DAYS + 3))
    days = [strength[:, 3 - age : DAYS + 3 - age] - 0.2 * age for age in range(4)]
    values = np.max(days, axis=0).reshape(-1, 1, 1) + rng.normal(0, 0.3, (n_years * DAYS, 3, 3))
    return xr.DataArray(values, {"time": dates(n_years)}, ("time", "y", "x"), "surge")


def return_level(name, periods):
    return VARIABLES[name][1](1 / (DAYS * np.array(periods, float)))


def extremal_coefficient():
    """At the 95% level. The middle cell of nine is the same on every scale."""
    return 0.05 / chance(np.quantile(np.median(_long_run(), axis=1), 0.95))


def fields_of(name, periods, seed):
    """A field of about each return period, with the period that it has by counting."""
    ranks = LONG // np.array(periods) + np.random.default_rng(seed).integers(-5, 5, len(periods))
    return labelled(name, _strongest()[ranks - 1], "case"), LONG / ranks


def intervals(name, n_years, seed, periods=(10, 100), lifting=None, **settings):
    """For one record: θ, then return levels in its middle cell, then return periods.

    Each row holds the truth, and the interval's bounds.
    """
    extremes, settings = record(name, n_years, seed).extremes, settings | {"seed": seed}
    fields, counted = fields_of(name, periods, seed)
    found = {
        "extremal_coefficient": extremes.extremal_coefficient(lifting=lifting, **settings),
        "return_level": extremes.return_level(return_periods=periods, **settings).isel(y=1, x=1),
        "return_period": extremes.return_period(field=fields, lifting=lifting, **settings),
    }
    bounds = [
        np.hstack([result[f"{quantity}_{side}"].values for quantity, result in found.items()])
        for side in ("lower", "upper")
    ]
    truth = np.hstack([extremal_coefficient(), return_level(name, periods), counted])
    return np.column_stack([truth, *bounds])


def ratio_interval(seed, n_years=30, warming=0.06, **settings):
    """For one record that warms so many °C a year: the truth, and the interval's bounds.

    They are of the probability ratio, last summer over first, of a day of now about five years.
    """
    steady = record("tmax", n_years, seed)
    year = steady.time.dt.year
    warmed = (steady + warming * (year - year[-1].item())).rename("tmax").assign_attrs(steady.attrs)
    fields, (period,) = fields_of("tmax", [5], seed)
    then = np.median(fields) + warming * (n_years - 1)
    passed = np.median(labelled("tmax", _strongest(), "case"), axis=(1, 2)) > then
    found = warmed.extremes.probability_ratio(
        field=fields[0].assign_coords(time=warmed.time[-60]),
        climates=tuple(year.values[[0, -1]] + 0.6),
        trend="time",
        seed=seed,
        **settings,
    )
    bounds = (found[f"probability_ratio_{side}"].item() for side in ("lower", "upper"))
    return LONG / passed.sum() / period, *bounds


def count_episodes(periods, duration, longer_than):
    """Of each day's episode in whole summers: the separate ones past a period, and all of them."""
    separate = every = 0
    for summer in np.nan_to_num(np.asarray(periods)).reshape(-1, DAYS):
        every += np.count_nonzero(summer > longer_than)
        while summer[start := summer.argmax()] > longer_than:
            separate += 1
            summer[max(start - duration + 1, 0) : start + duration] = 0
    return separate, every


def dates(n_years):
    dates = xr.date_range("2001", f"{2000 + n_years}-12-31", unit="s")
    return dates[dates.month.isin([6, 7, 8, 9])]


@functools.cache
def _long_run():
    return student(LONG, 0).reshape(LONG * DAYS, -1)


@functools.cache
def _strongest():
    return _long_run()[np.argsort(-np.median(_long_run(), axis=1))[: 2 * LONG]]
