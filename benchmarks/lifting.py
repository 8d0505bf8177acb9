"""Do fields have their stated period? `python -m benchmarks.lifting [PART ...]`

These are the figures of docs/lifting.md. Parts on real data read the folder in XLIFT_REAL_DATA.
"""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.charts import draw_ratios
from benchmarks.parts import SEASONS, Rows, during, main, real
from benchmarks.worlds import SITE, WORLDS
from tests import truth
from xlift.data.time.timeline import Timeline
from xlift.stages.validation.calibration import balanced_draws

LIFTINGS = "conditional", "pareto"
RECORDS, SCENARIOS = 8, 40
CASES = {
    "patchy heat": ("median", "site", "max"),
    "broad heat": ("median",),
    "mixed heat": ("median",),
    "storm": ("median",),
    "rain": ("median", "max"),
}
LONG_RECORDS = {
    "Spanish heat": ("aemet_tasmax_1951_2011.nc", "tasmax", SEASONS["tmax"]),
    "Spanish rain": ("aemet_pr_1951_2011.nc", "pr", SEASONS["pr"]),
    "Spanish gusts": ("aemet_gust_1971_2011.nc", "gust", SEASONS["wind"]),
    "Irish rain": ("ireland_pr_1961_2020.nc", "pr", SEASONS["pr"]),
}
SEEN, DRAWS = 15, 24  # years that are fitted on, and how often they are drawn


@functools.lru_cache(RECORDS)
def fitted(world: str, seed: int, **settings: Any) -> tuple[xr.DataArray, xr.Dataset]:
    record = WORLDS[world].record(seed)
    return record, record.extremes.fit(**settings)


def scores(
    world: str, measure: str, margins: dict[str, Any], /, **settings: Any
) -> dict[str, np.ndarray]:
    """100-year scenarios from eight records of a world, over its real events of that period."""
    marks = []
    for seed in range(RECORDS):
        record, given = fitted(world, seed, **margins)
        made = record.extremes.simulate(
            margins=given, return_period=100, n_realizations=SCENARIOS, seed=seed, **settings
        )
        marks.append(WORLDS[world].score(measure, made[record.name].values))
    return {name: np.array([mark[name] for mark in marks]) for name in marks[0]}


def spelled(columns: dict[str, np.ndarray]) -> str:
    medians = ", ".join(f"{name} {np.median(column):.2f}" for name, column in columns.items())
    return f"{medians}; periods {columns['period'].min():.2f} to {columns['period'].max():.2f}"


def scored(world: str, measure: str, margins: dict[str, Any], /, **settings: Any) -> str:
    return spelled(scores(world, measure, margins, **settings))


def worlds() -> Rows:
    periods: dict[str, dict[str, np.ndarray]] = {}
    for world, risks in CASES.items():
        for lifting, margins in zip(LIFTINGS, ({}, {"pool": 0}), strict=True):
            for risk in risks:
                asked = {"site": SITE} if risk == "site" else {"risk": risk}
                found = scores(world, risk, margins, lifting=lifting, **asked)
                periods.setdefault(f"{world}, {risk}", {})[f'lifting="{lifting}"'] = found["period"]
                yield f"{world}, {risk}, {lifting}", spelled(found)
    draw_ratios("lifting", {"100-year scenarios": periods}, "true return period / stated")


def long_records() -> Iterator[tuple[str, xr.DataArray]]:
    for name, (file, variable, months) in LONG_RECORDS.items():
        yield name, during(real(file)[variable], months)


def splits(record: xr.DataArray) -> Iterator[tuple[xr.DataArray, xr.DataArray]]:
    """Some years to fit on and the rest, such that each year is fitted on equally often."""
    years, year = np.unique(record.time.dt.year, return_inverse=True)
    for seen in balanced_draws(years.size, SEEN, DRAWS, seed=0):
        yield record[{"time": np.isin(year, seen)}], record[{"time": ~np.isin(year, seen)}]


def passes(record: xr.DataArray, periods: np.ndarray, levels: tuple[int, ...]) -> str:
    """How often unseen values of some return periods pass each level, over what they should."""
    per_year, periods = Timeline.of(record, "time").per_year, periods[~np.isnan(periods)]
    return ", ".join(f"{t} years {np.mean(periods > t) * t * per_year:.2f}" for t in levels)


def unseen_fields(record: xr.DataArray, **settings: Any) -> str:
    found = [
        seen.extremes.return_period(field=others, **settings)["return_period"]
        for seen, others in splits(record)
    ]
    return passes(record, np.concatenate(found), (2, 10))


def unseen() -> Rows:
    for name, record in long_records():
        for lifting in LIFTINGS:
            yield f"{name}, {lifting}", unseen_fields(record, lifting=lifting)


def unseen_cells() -> Rows:
    """The same for each station's own levels."""
    for name, record in long_records():
        per_year = Timeline.of(record, "time").per_year
        for estimator in "predictive", "mle":
            scores = [
                others.extremes.standardize(margins=seen.extremes.fit(estimator=estimator))
                for seen, others in splits(record)
            ]
            periods = -1 / per_year / np.concatenate(scores, axis=None)
            yield f"{name}, {estimator}", passes(record, periods, (10, 100))


def episodes() -> Rows:
    """Events past 1, 2 and 10 years in 2,000 other summers, over the number expected."""
    makers = {"storms": truth.storms, "Student field": lambda n, s: truth.record("tmax", n, s)}
    periods, years = np.array([1, 2, 10]), 2000
    for name, summers in makers.items():
        seen, other = summers(1000, 0), summers(years, 1)
        for lifting in LIFTINGS:
            found = seen.extremes.return_period(field=other, duration=3, lifting=lifting)
            counts = [truth.count_episodes(found["return_period"], 3, t)[0] for t in periods]
            yield f"{lifting}, {name}", str((counts * periods / years).round(2))


def sea() -> Rows:
    sst = real("oisst_tasmania_1982-2016.nc")["sst"]
    for lifting in LIFTINGS:
        for terms in {}, {"harmonics": 3, "trend": "time"}:
            periods = sst.extremes.return_period(lifting=lifting, **terms)["return_period"]
            yield f"{lifting}, {terms}", f"{int((periods > 1).sum())} days past the 1-year level"


def _steps(fields: xr.DataArray, dims: list[str]) -> float:
    """The largest step in a field, in the median of the fields."""
    grid = fields.set_index(cell=["y", "x"]).unstack("cell")
    largest = [abs(grid.diff(dim)).max(grid.dims[1:]) for dim in dims]
    return float(np.median(np.max(largest, axis=0)))


def steps() -> Rows:
    """On SAFRAN: 100 scenarios over the ten strongest events."""
    for file in "safran_108cells_2011-2021.nc", "safran_220cells_2017-2021.nc":
        for name, months in SEASONS.items():
            record = during(real(file)[name], months)
            for lifting, duration in (("pareto", 1), ("conditional", 1), ("conditional", 3)):
                given = {"lifting": lifting, "duration": duration}
                events = record.extremes.events(n_events=10, **given)[name]
                dims = ["day"] if duration > 1 else ["x", "y"]
                for period in 10, 100:
                    made = record.extremes.simulate(return_period=period, seed=1, **given)[name]
                    yield (
                        f"{file}, {name}, {lifting}, {period} years, along {dims}",
                        f"steps {_steps(made, dims) / _steps(events, dims):.2f}, "
                        f"mean {made.mean() / events.mean():.2f}, "
                        f"highest {made.max():.1f} against {record.max():.1f}",
                    )


if __name__ == "__main__":
    main([worlds, unseen, unseen_cells, episodes, sea, steps])
