"""The whole job, as a user starts it: a new process, from a NetCDF file to a store."""

import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

import xlift
from benchmarks.process import peak_memory

PAPER = Path(__file__).parents[1] / "workflows" / "paper_heatwaves.toml"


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
    started = time.perf_counter()
    line = [sys.executable, "-m", "xlift", *map(str, arguments)]
    process = psutil.Popen(
        line,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | environment,
    )
    with peak_memory(lambda: [process, *process.children(recursive=True)]) as peaks:
        _, said = process.communicate()
        seconds = time.perf_counter() - started
    if process.returncode:
        raise RuntimeError(said)
    stages = re.findall(r":\d\d ([A-Z].*): done in ([\d.]+) s", said)
    return Run(seconds, peaks["all"] / 1e9, {title: float(spent) for title, spent in stages})


def measure() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(
            *flags: object, years: int = 7, km: float = 8, count: int = 100, **environment: str
        ) -> Run:
            source = folder / f"{years}-{km}.nc"
            if not source.exists():
                xlift.demo_data(n_years=years, resolution=km).to_netcdf(source)
            return command(
                "run",
                source,
                "-o",
                folder / "out.zarr",
                "--overwrite",
                "--seed",
                1,
                "--n-realizations",
                count,
                *(flags or ("--return-period", 100)),
                **environment,
            )

        def sampling_rate(workers: int) -> float:
            config = folder / "cluster.toml"
            config.write_text(
                f'kind = "local"\nworkers = {workers}\n[options]\nthreads_per_worker = 1\n'
            )
            return (
                1000
                / run("--return-period", 100, "--cluster", config, count=1000).stages["Simulating"]
            )

        cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}
        cold, default = run(**cache), run(**cache)
        run()  # fills the usual cache, if it was empty
        paper, many = run("--config", PAPER), run(count=1000)
        processes = run("--return-period", 100, "--cluster", "local")
        one, two = sampling_rate(1), sampling_rate(2)
        days = run("--return-period", 100, "--duration", 3, count=1000).stages["Simulating"]
        return [
            ("the paper's job, with its settings", str(paper)),
            ("the same size, with the defaults", str(default)),
            *((f"  {title}", f"{spent:.1f} s") for title, spent in default.stages.items()),
            ("the same, on worker processes", str(processes)),
            (
                "scenarios a second, one worker and two",
                f"{one:.1f}, {two:.1f} ({two / one:.2f} times)",
            ),
            (
                "ten times the cells",
                f"{run(km=4).work / run(km=4 * 10**0.5).work:.1f} times the time",
            ),
            ("ten times the days", f"{run(years=70).work / default.work:.1f} times the time"),
            ("ten times the scenarios", f"{many.work / default.work:.1f} times the time; {many}"),
            ("a three-day scenario", f"{days / many.stages['Simulating']:.1f} times a one-day one"),
            ("compiling, on the first run", f"{cold.seconds - default.seconds:.0f} s"),
            ("xlift --help", f"{command('--help').seconds:.2f} s"),
        ]
