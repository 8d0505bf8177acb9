"""Measure xlift beside its peers: `python -m benchmarks [PART ...]`. Use a quiet machine."""

import importlib
import os
import platform
import sys
import warnings
from pathlib import Path

from xlift import XliftWarning

DEFAULT = ("sampling", "margins", "job", "tables")
PARTS = (*DEFAULT, "full_record", "members", "kills")


def processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"No benchmark {', '.join(sorted(unknown))}. Choose among: {', '.join(PARTS)}.")
    # One core for each contender; this must be set before NumPy loads.
    os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    warnings.simplefilter("ignore", XliftWarning)
    print(f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for part in parts or DEFAULT:
        print(f"\n{part}", flush=True)
        rows = importlib.import_module(f"benchmarks.{part}").measure()
        width = max(len(label) for label, _ in rows)
        print("\n".join(f"  {label:<{width}}  {figure}" for label, figure in rows), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
