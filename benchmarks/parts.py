"""What the statistical benchmarks share: their data, and a command line that runs their parts."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

import xlift

Rows = Iterator[tuple[str, str]]
SEASONS = {"tmax": [6, 7, 8, 9], "pr": [9, 10, 11, 12], "wind": [11, 12, 1, 2]}


class Lacking(Exception):
    """A part needs files that are not in the repository."""


def folder() -> Path:
    if not os.environ.get("XLIFT_REAL_DATA"):
        raise Lacking("XLIFT_REAL_DATA is not set")
    return Path(os.environ["XLIFT_REAL_DATA"]).resolve()


def real(file: str) -> xr.Dataset:
    return xr.load_dataset(folder() / file)


def during(array: Any, months: list[int]) -> Any:
    return array.sel(time=array.time.dt.month.isin(months))


def main(parts: Sequence[Callable[[], Rows]]) -> None:
    named, asked = {part.__name__: part for part in parts}, sys.argv[1:]
    if unknown := set(asked) - set(named):
        sys.exit(f"No part {', '.join(sorted(unknown))}. Choose among: {', '.join(named)}.")
    warnings.simplefilter("ignore", xlift.XliftWarning)
    for name in asked or named:
        print(f"\n{name}", flush=True)
        try:
            for label, figure in named[name]():
                print(f"  {label}: {figure}", flush=True)
        except Lacking as lack:
            print(f"  skipped: {lack}")
