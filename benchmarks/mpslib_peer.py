"""Runs GENESIM, the Direct Sampling of MPSlib, with the program that scikit-mps ships."""

import importlib.util
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np

N_NEIGHBOURS, THRESHOLD, SCANNED = 20, 0.02, 0.25


def program() -> Path | None:
    """Found without importing the package, whose wrapper does not work with NumPy 2."""
    package = importlib.util.find_spec("mpslib")
    return (
        Path(package.origin).parent / "bin" / "mps_genesim" if package and package.origin else None
    )


def draw(training: np.ndarray) -> tuple[np.ndarray, float]:
    """One field (y, x) from images (image, y, x) on the uniform scale, and its CPU seconds.

    The images go side by side, on the log scale and between 0 and 1.
    """
    logs = -np.log(-training)
    low, span = np.nanmin(logs), np.nanmax(logs) - np.nanmin(logs)
    mask = np.isfinite(training[0])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        _write_grid(folder / "images.dat", (np.hstack(list(logs)) - low) / span)
        _write_grid(folder / "mask.dat", mask)
        scanned = int(SCANNED * np.isfinite(training).sum())
        (folder / "parameters.txt").write_text(_parameters(mask.shape, scanned))
        before = os.times().children_user
        subprocess.run(
            [str(program()), "parameters.txt"], cwd=folder, check=True, capture_output=True
        )
        seconds = os.times().children_user - before
        field = np.loadtxt(folder / "images.dat_sg_0.gslib", skiprows=3).reshape(mask.shape)
    filled = mask & (field >= 0) & (field <= 1)  # it may leave a few cells at a code
    return -np.exp(-low - span * np.where(filled, field, np.nan)), seconds


def _write_grid(path: Path, values: np.ndarray) -> None:
    header = f"{values.shape[1]} {values.shape[0]} 1\n1\nvalue"
    np.savetxt(path, values.ravel(), "%.6f", header=header, comments="")


def _parameters(shape: tuple[int, ...], scanned: int) -> str:
    """The program reads what follows each #, in this order."""
    lines = {
        "realizations": 1,
        "seed": 1,
        "matches to collect (1 is Direct Sampling)": 1,
        "neighbours, hard and soft": f"{N_NEIGHBOURS} 1",
        "candidates": scanned,
        "continuous distance, threshold, power": f"2 {THRESHOLD} 0",
        "colocated dimension": 0,
        "search radii": "10000000 10000000",
        "columns": shape[1],
        "rows": shape[0],
        "layers": 1,
        **{f"origin {axis}": 0 for axis in "xyz"},
        **{f"cell size {axis}": 1 for axis in "xyz"},
        "training image": "images.dat",
        "output folder": ".",
        "random path": "1 4",
        "random scan": 1,
        "hard data": "none.dat",
        "hard data radius": 1,
        "soft categories": "0;1",
        "soft data": "none.dat",
        "threads": 1,
        "debug level": -1,
        "mask": "mask.dat",
        "entropy": 0,
        "estimation": 0,
    }
    return "".join(f"{label} # {value}\n" for label, value in lines.items())
