"""Reading SAFRAN's open CSV files: the time for a year, and memory against the number of files.

The files are synthetic, with the published layout: 9,892 points, 29 columns, gzip.
"""

import gzip
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

HEADER = (
    "LAMBX;LAMBY;DATE;PRENEI;PRELIQ;T;FF;Q;DLI;SSI;HU;EVAP;ETP;PE;SWI;SSWI_10J;DRAINC;RUNC;"
    "RESR_NEIGE;RESR_NEIGE6;HTEURNEIGE;HTEURNEIGE6;HTEURNEIGEX;SNOW_FRAC;ECOULEMENT;WG_RACINE;"
    "WGI_RACINE;TINF_H;TSUP_H"
)
POINTS = 9892
# Each runs in a process of its own, so that its peak memory is its own. Linux carries ru_maxrss
# over from the parent, which VmHWM does not.
READ = """
import json, pathlib, re, resource, sys, time
from xlift import open_data
wall, cpu = time.perf_counter(), time.process_time()
open_data(sys.argv[1:], variable="tmax")["tmax"].max().compute(scheduler="synchronous")
wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
status = pathlib.Path("/proc/self/status")
if status.exists():
    peak = int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) * 1024
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(json.dumps([wall, cpu, peak]))
"""


def write(path: Path, days: pd.DatetimeIndex) -> int:
    """Write the rows of some days, point after point, and return their number."""
    rng = np.random.default_rng(days[0].day_of_year)
    nodes = np.sort(np.random.default_rng(0).choice(134 * 143, POINTS, replace=False))
    tenths = pa.array([f"{value / 10:.1f}" for value in range(400)])
    thousandths = pa.array([f"{value / 1000:.3f}" for value in range(1000)])
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=";", quoting_style="none")
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.write(HEADER.encode() + b"\n")
        for part in np.array_split(nodes, 20):
            size = part.size * days.size
            table = {
                "LAMBX": (600 + 80 * (part // 134)).repeat(days.size),
                "LAMBY": (16170 + 80 * (part % 134)).repeat(days.size),
                "DATE": np.tile(days.strftime("%Y%m%d").astype(int), part.size),
            }
            for name in HEADER.split(";")[3:]:
                texts = thousandths if name.startswith(("Q", "SWI", "HTEUR", "WG")) else tenths
                # Most days have no snow, which is much of why the real files compress as they do.
                distinct = 1 if "NEI" in name or name in ("SNOW_FRAC", "WGI_RACINE") else len(texts)
                table[name] = texts.take(rng.integers(distinct, size=size))
            pyarrow.csv.write_csv(pa.table(table), file, options)
    return POINTS * days.size


def read(paths: list[Path]) -> list[float]:
    """The wall time, the CPU time and the peak memory of opening files and reading all of tmax."""
    done = subprocess.run([sys.executable, "-c", READ, *paths], capture_output=True, check=True)
    return json.loads(done.stdout)


def measure() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        year = Path(folder, "year.csv.gz")
        n_rows = write(year, pd.date_range("2019-01-01", "2019-12-31"))
        wall, cpu, peak = read([year])
        label = f"A SIM2 year ({n_rows / 1e6:.1f} million rows, {year.stat().st_size / 1e6:.0f} MB)"
        found = [(label, f"{wall:.1f} s ({cpu:.1f} s of CPU), peak memory {peak / 1e6:.0f} MB")]
        parts = [Path(folder, f"{number}.csv.gz") for number in range(24)]
        for number, path in enumerate(parts):
            write(path, pd.date_range(f"{2000 + number}-07-01", periods=31))
        for count in 6, 12, 24:
            peak = read(parts[:count])[2]
            found.append((f"Peak memory, {count} SIM2 files of a month", f"{peak / 1e6:.0f} MB"))
    return found


if __name__ == "__main__":
    for label, figure in measure():
        print(f"{label}: {figure}")
