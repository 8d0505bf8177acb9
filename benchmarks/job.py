"""The whole job, as a user starts it: a new process, from a NetCDF file to a store."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

import xlift
from benchmarks import sampling
from benchmarks.process import peak_memory, spread

PAPER = Path(__file__).parents[1] / "workflows" / "paper_heatwaves.toml"
FLOOR = Path(__file__).with_name("floor.py")
DEFAULT = "--return-period", 100
ROUNDS = 5

Rows = list[tuple[str, str]]


@dataclass(frozen=True)
class Run:
    seconds: float
    gigabytes: float  # at the peak, over all its processes
    stages: dict[str, float]

    @property
    def work(self) -> float:
        """Seconds without the start of Python, which would flatter a ratio."""
        return sum(self.stages.values())

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.gigabytes:.2f} GB"


def command(*arguments: object, **environment: str) -> Run:
    """Python, with compiled modules kept, as an installed package has them."""
    inherited = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    started = time.perf_counter()
    process = psutil.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=inherited | environment,
    )
    # Looking for children takes time of its own, from a job that needs both cores.
    children = process.children if "--cluster" in arguments else lambda recursive: []
    with peak_memory(lambda: [process, *children(recursive=True)]) as peaks:
        _, said = process.communicate()
        seconds = time.perf_counter() - started
    if process.returncode:
        raise RuntimeError(said)
    stages = re.findall(r":\d\d ([A-Z].*): done in ([\d.]+) s", said)
    return Run(seconds, peaks["all"] / 1e9, {title: float(spent) for title, spent in stages})


def record(folder: Path, years: int = 7, km: float = 8) -> Path:
    """The demo's record, as compressed NetCDF."""
    if not (path := folder / f"{years}-{km}.nc").exists():
        data = xlift.demo_data(n_years=years, resolution=km)
        data.to_netcdf(path, encoding={"tmax": {"zlib": True, "complevel": 1}})
    return path


def job(source: Path, output: Path, *flags: object, count: int = 100) -> list[str]:
    asked = "--seed", 1, "--n-realizations", count, *(flags or DEFAULT)
    return list(map(str, ["-m", "xlift", "run", source, "-o", output, *asked]))


def run(source: Path, *flags: object, count: int = 100, **environment: str) -> Run:
    shutil.rmtree(output := source.with_name("out.zarr"), ignore_errors=True)
    return command(*job(source, output, *flags, count=count), **environment)


def against_the_floor(source: Path, label: str) -> tuple[Run, Rows]:
    """Each run follows one of the floor, since a shared machine's pace changes by the minute."""
    pairs = [
        (command(FLOOR, source, source.with_name("floor.zarr")), run(source)) for _ in range(ROUNDS)
    ]
    ratios = spread((own.seconds / floor.seconds for floor, own in pairs), 2)
    floor, middle = (
        sorted(runs, key=lambda r: r.seconds)[ROUNDS // 2] for runs in zip(*pairs, strict=True)
    )
    stages = [(f"  {title}", f"{spent:.1f} s") for title, spent in middle.stages.items()]
    return middle, [
        (label, f"{middle}; {ratios} times the floor of {floor.seconds:.1f} s"),
        *stages,
    ]


def on_workers(source: Path) -> Rows:
    def rate(workers: int) -> float:
        config = source.with_name("cluster.toml")
        config.write_text(
            f'kind = "local"\nworkers = {workers}\n[options]\nthreads_per_worker = 1\n'
        )
        return 1000 / run(source, *DEFAULT, "--cluster", config, count=1000).stages["Simulating"]

    six, rounds = sampling.lifted_events(0), []
    sampling.ensemble(six, 1)  # loads the kernel
    for _ in range(3):
        rounds.append([rate(1), *(1 / sampling.ensemble(x, 200)[2] for x in (six, six[:1]))])
    worker, *samplers = np.transpose(rounds)
    return [
        ("one worker's scenarios a second", spread(worker)),
        *(
            (
                f"  the sampler's, from {images}",
                f"{spread(own)}; the worker has {spread(100 * worker / own, 0)}%",
            )
            for images, own in zip(("six images", "one image"), samplers, strict=True)
        ),
        ("two workers", f"{rate(2) / np.median(worker):.2f} times that rate"),
    ]


def measure() -> Rows:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        source, cache = record(folder), {"NUMBA_CACHE_DIR": str(folder / "cache")}
        run(source)  # fills the usual cache, if it was empty
        default, rows = against_the_floor(source, "7 summers")
        rows += against_the_floor(record(folder, years=70), "70 summers")[1]
        many, days = run(source, count=1000), run(source, *DEFAULT, "--duration", 3, count=300)
        fine, coarse = (run(record(folder, km=km)) for km in (4, 4 * 10**0.5))
        episode = days.stages["Simulating"] / many.stages["Simulating"] / 0.3
        return [
            *rows,
            ("the paper's settings", str(run(source, "--config", PAPER))),
            ("with --cluster local", str(run(source, *DEFAULT, "--cluster", "local"))),
            ("1,000 scenarios", str(many)),
            ("ten times the cells", f"{fine.work / coarse.work:.1f} times the time"),
            ("a three-day scenario", f"{episode:.1f} times a one-day one"),
            *on_workers(source),
            ("compiling, once", f"{run(source, **cache).seconds - default.seconds:.0f} s"),
            ("xlift --help", f"{command('-m', 'xlift', '--help').seconds:.2f} s"),
        ]
