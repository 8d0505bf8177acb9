"""Kills the default job at random moments, and compares each finished store with a clean one."""

import itertools
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.job import command, job, record
from tests import files_of
from xlift.io.store.store import Store

KILLS = 100


def reached(output: Path) -> str:
    """What an interrupted run has stored."""
    state = Store.at(output).state()
    if state is None:
        return "nothing"
    return "all" if state["complete"] else (["the root", *state["groups"]])[-1]


def trials(
    arguments: list[str], output: Path, kills: int, seed: int = 0
) -> Iterator[tuple[list[str], bool]]:
    """For each store: how far it was at each of its one to three kills, and whether it is right."""
    command(*arguments)  # the kernels may have to be compiled
    shutil.rmtree(output)
    seconds, clean = command(*arguments).seconds, files_of(output)
    rng, most = np.random.default_rng(seed), itertools.cycle([1, 2, 3])
    while kills:
        shutil.rmtree(output)
        wanted, moments = min(next(most), kills), []
        while len(moments) < wanted and reached(output) != "all":
            process = subprocess.Popen(
                [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
            )
            try:
                if process.wait(rng.uniform(0, seconds)):
                    raise RuntimeError(f"A run failed after kills at {moments}.")
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
                moments.append(reached(output))
        command(*arguments)
        kills -= len(moments)
        if moments:
            yield moments, files_of(output) == clean


def measure() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as name:
        output = Path(name, "out.zarr")
        found = list(trials(job(record(Path(name)), output), output, KILLS))
    stored = Counter(moment for moments, _ in found for moment in moments)
    resumed = sum(moment != "nothing" for moments, _ in found for moment in moments[:-1])
    return [
        ("kills", f"{stored.total()}, of which {resumed} during a resumed run"),
        *((f"  with {what} stored", str(count)) for what, count in stored.most_common()),
        ("stores equal to a clean one", f"{sum(right for _, right in found)} of {len(found)}"),
        *(("  differs", ", ".join(moments)) for moments, right in found if not right),
    ]
