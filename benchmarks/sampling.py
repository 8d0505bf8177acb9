"""Direct Sampling beside MPSlib: speed, patterns and scaling. CPU time on one core, unless said."""

import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage

import xlift
from benchmarks import mpslib_peer
from benchmarks.process import spread
from xlift.core.sampling.options import Sampling
from xlift.core.sampling.sampler import Sampler
from xlift.core.sampling.scores import copied_share, variogram

Rows = list[tuple[str, str]]
N_DRAWS = 50
SIZES = (100, 1, 30), (100, 3, 10), (316, 1, 6), (1000, 1, 2)  # side, days and draws
ROUNDS = 5
LAGS = (1, 2, 4, 8, 16, 32)
OTHER_SEEDS = (1, 2)


def drawer(training: np.ndarray, search: Sampling | None = None) -> Callable[[int], tuple]:
    mask = np.isfinite(training)
    sampler = Sampler(mask, mask[0, 0], search or Sampling())
    return lambda seed: sampler.draw_uniform(training, np.random.default_rng(seed))


def ensemble(
    training: np.ndarray, n: int, search: Sampling | None = None
) -> tuple[np.ndarray, np.ndarray, float]:
    """Fields, sources, and the seconds for each, the sampler's set-up included."""
    start = time.process_time()
    fields, sources = zip(*map(drawer(training, search), range(n)), strict=True)
    return np.array(fields), np.array(sources), (time.process_time() - start) / n


def patterns(training: np.ndarray, fields: np.ndarray, sources: np.ndarray | None = None) -> str:
    mask = np.isfinite(training[0, 0])
    lags = [lag for lag in LAGS if lag <= 0.6 * min(mask.shape)]
    ratios = " ".join(f"{variogram(fields, lag) / variogram(training, lag):.2f}" for lag in lags)
    mask &= np.isfinite(fields[:, 0]).all(axis=0)
    logs = [np.log(-stack[:, 0, mask]) for stack in (fields, training)]
    nearest = np.corrcoef(*logs)[: len(fields), len(fields) :].max(axis=1)
    copied = "" if sources is None else f"; {copied_share(sources, training.shape):.0%} copied"
    return f"{ratios}; {np.median(nearest):.2f}{copied}"


def lifted_events(seed: int) -> np.ndarray:
    """Six heatwaves of the demo's record, at the paper's 10-year level."""
    record = xlift.demo_data(seed=seed)
    return record.extremes.lift("tmax", return_period=10, lifting="pareto")["uniform"].values[
        :, None
    ]


def common_case() -> Rows:
    training = lifted_events(0)
    *drawn, seconds = ensemble(training, N_DRAWS)
    *plain, plain_seconds = ensemble(training, 3, Sampling(search="plain"))
    speeds = [("guided, per field", f"{1e3 * seconds:.1f} ms"), ("plain", f"{plain_seconds:.1f} s")]
    scores = [
        ("patterns", "variogram ratio at lags 1, 2, 4...; correlation with the nearest event"),
        (f"guided, {N_DRAWS} fields", patterns(training, *drawn)),
        ("plain, 3 fields", patterns(training, *plain)),
    ]
    if mpslib_peer.program():
        field, peer = mpslib_peer.draw(training[:, 0])
        ratios = f"{peer / seconds:.0f} times guided, {peer / plain_seconds:.1f} times plain"
        speeds.append(("MPSlib GENESIM", f"{peer:.1f} s: {ratios}"))
        scores.append(("MPSlib GENESIM, 1 field", patterns(training, field[None, None])))
    else:
        speeds.append(("MPSlib GENESIM", 'skipped: pip install ".[benchmarks]"'))
    for seed in OTHER_SEEDS:
        other = lifted_events(seed)
        scores.append((f"guided, case {seed}", patterns(other, *ensemble(other, N_DRAWS)[:2])))
    return speeds + scores


def real_events(folder: Path) -> Rows:
    sea = xr.load_dataset(folder / "oisst_tasmania_1982-2016.nc")
    events = {"sea surface": sea.extremes.lift(return_period=10)["uniform"]}
    safran = xr.load_dataset(folder / "safran_220cells_2017-2021.nc")
    summers = safran.sel(time=safran.time.dt.month.isin([6, 7, 8, 9]))
    for name, record in {"tmax": summers, "pr": safran, "wind": safran}.items():
        lifted = record.extremes.lift(name, return_period=100)["uniform"]
        events[f"SAFRAN {name}"] = lifted.set_index(cell=["y", "x"]).unstack().sortby(["y", "x"])
    stacks = {name: u.transpose("event", ...).values[:, None] for name, u in events.items()}
    return [
        (f"guided, {name}", patterns(training, *ensemble(training, 4 * N_DRAWS)[:2]))
        for name, training in stacks.items()
    ]


def synthetic(side: int, days: int = 1) -> np.ndarray:
    noise = np.random.default_rng(0).standard_normal((6, days, side, side))
    smooth = ndimage.gaussian_filter(noise, (0, 1, 5, 5))
    return -np.exp(-np.abs(6 + smooth / smooth.std() + noise / 10))


def scaling() -> Rows:
    cases = [(synthetic(side, days), n) for side, days, n in SIZES]
    rounds = np.array([[ensemble(*case)[2] for case in cases] for _ in range(ROUNDS)])
    one, three, tenfold, hundredfold = rounds.T
    draw, walls = drawer(synthetic(100)), []
    for n_threads in (1, 2):
        start = time.perf_counter()
        with ThreadPoolExecutor(n_threads) as pool:
            list(pool.map(draw, range(100)))
        walls.append(time.perf_counter() - start)
    return [
        ("10,000 cells", f"{spread(1e3 * one)} ms"),
        ("100,000 cells", f"{spread(tenfold / one)} times that"),
        ("1,000,000 cells", f"{spread(hundredfold / tenfold)} times that again"),
        ("three days", f"{spread(three / one)} times one day"),
        ("two threads, by the clock", f"{walls[0] / walls[1]:.2f} times the rate of one"),
    ]


def measure() -> Rows:
    ensemble(synthetic(8), 1)  # loads the kernel
    folder = os.environ.get("XLIFT_REAL_DATA")
    real = real_events(Path(folder)) if folder else [("real events", "XLIFT_REAL_DATA is not set")]
    return common_case() + real + scaling()
