"""The figures of docs/years.md: `python -m benchmarks.years [PART ...]`.

The parts on real data read the folder that XLIFT_REAL_DATA names.
"""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from unittest import mock

import dask
import numpy as np
import psutil
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

import xlift
from benchmarks.charts import draw_ratios
from benchmarks.parts import Rows, during, main, real
from benchmarks.process import peak_memory, spread
from benchmarks.worlds import SHAPE, WORLDS
from xlift.core.years import dependence, schedule
from xlift.stages.validation.calibration import balanced_draws

TRUE_YEARS, MADE_YEARS, RECORDS = 2000, 500, 6
RECORD_FILES = {
    "Indian heat": ("imd_tmax_1951-2020.nc", "tmax", [4, 5, 6]),
    "Iberian heat": ("ncep_iberia_1961-2010.nc", "tas", [6, 7, 8]),
    "Iberian rain": ("ncep_iberia_1961-2010.nc", "pr", [9, 10, 11, 12]),
    "Irish rain": ("ireland_pr_1961_2020.nc", "pr", [9, 10, 11, 12]),
}
KINDS = "cell", "quarter", "whole", "five days", "annual loss"


class Questions:
    """Eight questions of each kind. The loss is the squared excess over the 98% level."""

    def __init__(self, places: np.ndarray, values: np.ndarray) -> None:
        rng, n = np.random.default_rng(5), len(places)
        distance = np.linalg.norm(places[rng.integers(n, size=8), None] - places, axis=-1)
        ranks = distance.argsort().argsort()
        self.areas = np.hstack([(ranks < size).T / size for size in (1, n // 4, n)]).astype("f4")
        self.assets = np.exp(-6 * distance / distance.max()).T.astype("f4")
        self.start = np.quantile(values, 0.98, axis=(0, 1)).astype("f4")

    def answer(self, years: np.ndarray) -> np.ndarray:
        """(year, day, cell) to (year, kind, question)."""
        means = years @ self.areas
        spells = sliding_window_view(means[..., 8:16], 5, axis=1).mean(axis=-1)
        losses = (np.maximum(years - self.start, 0) ** 2 @ self.assets).sum(axis=1)
        return np.hstack([means.max(axis=1), spells.max(axis=1), losses]).reshape(len(years), -1, 8)


@contextlib.contextmanager
def gaussian_copula() -> Iterator[None]:
    """With h = 1 and many years in W, the latent field is Gaussian."""
    gaussian = dependence.Dependence(1.0, 0.0, 0.0)
    with (
        mock.patch.object(dependence, "choose", return_value=gaussian),
        mock.patch.object(schedule, "N_NOISE", 17),
    ):
        yield


def synthetic(record: xr.DataArray, seed: int, n_years: int = MADE_YEARS) -> np.ndarray:
    years = record.extremes.simulate_years(n_years=n_years, seed=seed)[record.name].values
    return years.reshape(*years.shape[:2], -1)


def by_year(record: xr.DataArray) -> np.ndarray:
    return record.values.reshape(np.unique(record.time.dt.year).size, -1, record[0].size)


METHODS: dict[str, Callable[[xr.DataArray, int], np.ndarray]] = {
    "xlift": synthetic,
    "Gaussian copula": lambda *given: gaussian_copula()(synthetic)(*given),
    "the record": lambda record, _: by_year(record),
}


def passed(truth: np.ndarray, made: np.ndarray, periods: tuple[int, int]) -> np.ndarray:
    """(period, kind, question): how often true years pass the levels, over their due."""
    return np.array([t * (truth > np.quantile(made, 1 - 1 / t, axis=0)).mean(0) for t in periods])


def spelled(ratios: np.ndarray) -> str:
    return "; ".join(f"{kind} {a:.2f}, {b:.2f}" for kind, a, b in zip(KINDS, *ratios, strict=True))


def drawn(name: str, periods: tuple[int, int], found: dict[str, dict[str, np.ndarray]]) -> None:
    """`found` has (period, kind), by case and method. The lines span the kinds of question."""
    panels = {
        f"{period}-year levels": {
            case: {method: ratios[number] for method, ratios in methods.items()}
            for case, methods in found.items()
        }
        for number, period in enumerate(periods)
    }
    draw_ratios(name, panels, "how often other years pass the level / how often they should")


def worlds() -> Rows:
    """At 10 and 100 years, in the median over records of 30 summers and over questions."""
    found: dict[str, dict[str, np.ndarray]] = {}
    for name in "patchy heat", "storm", "rain":
        world = WORLDS[name]
        questions = Questions(np.indices(SHAPE).reshape(2, -1).T, by_year(world.record(100, 100)))
        others = (by_year(world.record(100 + n, 100)) for n in range(TRUE_YEARS // 100))
        truth = np.vstack([questions.answer(years) for years in others])
        for method, make in METHODS.items():
            made = (questions.answer(make(world.record(seed), seed)) for seed in range(RECORDS))
            ratios = np.median([passed(truth, each, (10, 100)) for each in made], axis=(0, 3))
            found.setdefault(name, {})[method] = ratios
            yield f"{name}, {method}", spelled(ratios)
    drawn("years_worlds", (10, 100), found)


@functools.cache
def complete(name: str) -> xr.DataArray:
    """A real record along (time, cell): its cells with few gaps, and those filled."""
    file, variable, months = RECORD_FILES[name]
    data = during(real(file)[variable], months).transpose("time", ...)
    data = data.stack(cell=data.dims[1:]).reset_index("cell") if data.ndim > 2 else data
    data = data[:, data.notnull().mean("time").values > 0.98]
    return data.fillna(data.median("time"))


def records() -> Rows:
    """At 5 and 25 years, from 20 years and in the others, in the mean over splits and questions."""
    found: dict[str, dict[str, np.ndarray]] = {}
    for name in RECORD_FILES:
        data = complete(name)
        questions = Questions(np.column_stack([data["lat"], data["lon"]]), by_year(data))
        answers = questions.answer(by_year(data))
        year = np.unique(data.time.dt.year, return_inverse=True)[1]
        for method, make in METHODS.items():
            ratios = [
                passed(
                    np.delete(answers, seen, axis=0),
                    questions.answer(make(data[np.isin(year, seen)], seed)),
                    (5, 25),
                )
                for seed, seen in enumerate(balanced_draws(len(answers), 20, RECORDS, seed=0))
            ]
            found.setdefault(name, {})[method] = np.mean(ratios, axis=(0, 3))
            yield f"{name}, {method}", spelled(found[name][method])
    drawn("years_records", (5, 25), found)


def statistics(years: np.ndarray, threshold: np.ndarray, wet: bool, near: np.ndarray) -> dict:
    """Of (year, day, cell), each in the mean over the cells. Spells are dry, or else hot."""
    anomalies = years - years.mean(axis=0)
    anomalies /= anomalies.std(axis=(0, 1))
    above = years > threshold
    state = ~above if wet else above
    starts = state[:, 0].sum() + (state[:, 1:] & ~state[:, :-1]).sum()
    found = {"share of days": above.mean(), "spell length": state.sum() / starts}
    for lag in 1, 5, 10:
        found[f"autocorrelation {lag}"] = (anomalies[:, lag:] * anomalies[:, :-lag]).mean()
    for rank in 1, 10:
        found[f"variogram {rank}"] = ((anomalies - anomalies[..., near[:, rank]]) ** 2).mean() / 2
    return found | {"variance of seasonal means": anomalies.mean(axis=1).var(axis=0, ddof=1).mean()}


def likeness() -> Rows:
    """Each statistic of 500 years, beside the record's and its 95% range over resampled years."""
    rng = np.random.default_rng(0)
    for name in RECORD_FILES:
        data = complete(name)
        observed, wet = by_year(data).astype("f4"), "rain" in name
        places = np.column_stack([data["lat"], data["lon"]])
        near = np.linalg.norm(places[:, None] - places, axis=-1).argsort()
        threshold = np.ones(len(places)) if wet else np.quantile(observed, 0.9, axis=(0, 1))
        own, made = (statistics(x, threshold, wet, near) for x in (observed, synthetic(data, 1)))
        draws = [
            statistics(
                observed[rng.integers(len(observed), size=len(observed))], threshold, wet, near
            )
            for _ in range(40)
        ]
        for key in own:
            reach = 1.96 * np.std([draw[key] for draw in draws])
            outside = "  OUTSIDE" * bool(abs(made[key] - own[key]) > reach)
            yield f"{name}, {key}", f"{made[key]:.3f} against {own[key]:.3f} ± {reach:.3f}{outside}"
    data = during(real("safran_108cells_2011-2021.nc"), [6, 7, 8, 9])
    years = data.extremes.simulate_years("tmax", companions=["pr", "wind"], n_years=200, seed=1)
    for pair in ("tmax", "pr"), ("tmax", "wind"), ("pr", "wind"):
        both = [by_year(data[name]) for name in pair]
        picks = rng.integers(len(both[0]), size=(40, len(both[0])))
        own, *draws = (
            np.corrcoef(both[0][some].ravel(), both[1][some].ravel())[0, 1]
            for some in (slice(None), *picks)
        )
        made = float(xr.corr(years[pair[0]], years[pair[1]]))
        yield f"Provence, {pair}", f"{made:.3f} against {own:.3f} ± {1.96 * np.std(draws):.3f}"


def agreement() -> Rows:
    """100-year levels counted in 10,000 years, over those of return_level and of scenarios."""
    cases = {name: WORLDS[name].record(0)[:, :8, :8] for name in ("patchy heat", "storm", "rain")}
    data = real("safran_108cells_2011-2021.nc")
    cases |= {
        "Provence, heat": during(data["tmax"], [6, 7, 8, 9]),
        "Provence, rain": during(data["pr"], [9, 10, 11, 12]),
    }
    for name, record in cases.items():
        model = record.extremes.model(risk="mean", risk_scale="physical")
        years = model.simulate_years(n_years=10_000, seed=1)[record.name].values
        days, median = years.reshape(-1, record[0].size), np.median(record)
        counted = np.partition(days[:, ::8], -100, axis=0)[-100]
        levels = model.return_level(return_periods=100)["return_level"].values.ravel()[::8]
        basin = model.lift(return_period=100, n_events=1)["risk"].item()
        whole = np.partition(days.mean(axis=1), -100)[-100]
        cells = spread((counted - median) / (levels - median), 2)
        yield (
            name,
            f"above the median: cells {cells}, basin {(whole - median) / (basin - median):.2f}",
        )


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def speed() -> Rows:
    """On one core: making summers and taking their maxima, against drawing normal numbers."""

    def cost(model: xlift.Model, n_years: int) -> float:
        years = model.simulate_years(n_years=n_years, seed=1)["tmax"]
        return _seconds(years.max("time").mean("realization").compute)

    with dask.config.set(scheduler="sync"):
        model, tenth = (xlift.demo_data(resolution=km).extremes.model() for km in (8, 8 * 10**0.5))
        for each in model, tenth:
            cost(each, 1)
        size, rng = int(model.margins["status"].isin(0).sum()) * 122, np.random.default_rng(0)
        rounds = [
            (
                cost(model, 100),
                _seconds(lambda: [rng.standard_normal(size).max() for _ in range(100)]),
                cost(tenth, 100),
            )
            for _ in range(3)
        ]
        own, normal, small = np.transpose(rounds)
        yield "a summer, in ms", spread(10 * own)
        yield "over NumPy's normal numbers", spread(own / normal, 2)
        yield "ten times the cells", spread(own / small)
        yield "ten times the years", f"{cost(model, 1000) / np.median(own):.1f}"


def workers() -> Rows:
    """Ten thousand summers of 9,895 cells, reduced on two workers of 1 GiB."""
    from distributed import Client

    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "1GiB"}
    with Client(**options, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        pids = client.run(lambda: psutil.Process().pid)
        years = xlift.demo_data().chunk(time=122).extremes.simulate_years(n_years=10_000, seed=1)
        start = time.perf_counter()
        with peak_memory(lambda: map(psutil.Process, pids.values())) as peaks:
            years["tmax"].max("time").mean("realization").compute()
        survived = client.run(lambda: psutil.Process().pid) == pids
        most = max(peaks[pid] for pid in pids.values()) / 2**20
        yield (
            "10,000 summers",
            f"{time.perf_counter() - start:.0f} s, {most:.0f} MiB, none killed: {survived}",
        )


if __name__ == "__main__":
    main([worlds, records, likeness, agreement, speed, workers])
