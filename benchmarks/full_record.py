"""A record the size of all SAFRAN, stored by year, on two workers of 1 GiB each."""

import contextlib
import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from distributed import Client

import xlift
from benchmarks.process import peak_memory
from xlift.datasets.summers import summers
from xlift.pipeline.progress import Progress
from xlift.pipeline.running import run_checked
from xlift.settings import make

YEARS = range(1958, 2027)


def write_years(folder: Path) -> None:
    template = xlift.demo_data(n_years=1)["tmax"]
    for year in YEARS:
        if not (path := folder / f"{year}.nc").exists():
            days = xr.date_range(f"{year}-01-01", f"{year}-12-31")
            values = summers(days.day_of_year.values, 8, seed=year)[0]
            coords = {"time": days, "y": template.y, "x": template.x}
            tmax = xr.DataArray(values, coords, template.dims, "tmax", template.attrs)
            tmax.to_netcdf(
                path,
                encoding={
                    "tmax": {"zlib": True, "complevel": 1, "chunksizes": (1, *values.shape[1:])}
                },
            )


class Meter(Progress):
    """Takes each stage's time, tasks, bytes sent between workers, and peak memory."""

    def __init__(self, client: Client) -> None:
        super().__init__()
        self.client, self.rows = client, []
        self.workers = [psutil.Process(pid) for pid in client.run(os.getpid).values()]

    def counters(self) -> np.ndarray:
        found = self.client.run(
            lambda dask_worker: (
                dask_worker.state.executed_count,
                dask_worker.transfer_outgoing_bytes_total,
            )
        )
        return np.sum(list(found.values()), axis=0)

    @contextlib.contextmanager
    def stage(self, title: str) -> Iterator[Progress]:
        before, started = self.counters(), time.perf_counter()
        with peak_memory(lambda: [psutil.Process(), *self.workers]) as peaks, super().stage(title):
            yield self
        tasks, sent = self.counters() - before
        worker = max(peaks[process.pid] for process in self.workers)
        figures = (
            f"{time.perf_counter() - started:5.1f} s, {tasks:5,} tasks, {sent / 1e6:5.0f} MB "
            f"moved, worker {worker / 2**20:4.0f} MiB, client {peaks[os.getpid()] / 2**20:4.0f} "
            "MiB"
        )
        self.rows.append((title, figures))


def measure() -> list[tuple[str, str]]:
    """Set XLIFT_BENCHMARK_FOLDER to keep the input, which takes minutes to make, between runs."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("XLIFT_BENCHMARK_FOLDER", scratch))
        write_years(folder)
        output, settings = (
            Path(scratch, "out.zarr"),
            make({"return_period": 100, "n_realizations": 1000, "seed": 1}),
        )
        options = {
            "n_workers": 2,
            "threads_per_worker": 1,
            "memory_limit": "1GiB",
            "host": "127.0.0.1",
        }
        with (
            Client(**options, dashboard_address="127.0.0.1:0") as client,
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            meter, started = Meter(client), time.perf_counter()
            run_checked(str(folder / "*.nc"), output, settings, None, False, None, meter)
            seconds = time.perf_counter() - started
            killed = sum(not worker.is_running() for worker in meter.workers)
        stored = xlift.open_store(output)
        return [
            (
                "record",
                f"{int(stored['margins']['scale'].count()):,} cells, "
                f"{stored['risk'].sizes['time']:,} days",
            ),
            *meter.rows,
            ("in all", f"{seconds:.0f} s"),
            ("workers killed", str(killed)),
            ("large-graph warnings", str(sum("large graph" in str(w.message) for w in caught))),
            ("store", f"{sum(f.stat().st_size for f in output.rglob('*')) / 1e6:.0f} MB"),
        ]
