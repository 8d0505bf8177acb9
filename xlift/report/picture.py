"""The picture that the demo saves beside its report."""

import base64
import io
import os
import re

import numpy as np
import xarray as xr
from PIL import Image

from xlift.io.output import Output
from xlift.report import plot
from xlift.report.page import is_report

MARK = b"Software\0xlift"
LARGEST = 10_000_000  # bytes, which neither a report nor its picture reaches
TOLERANCE = 12  # of 255, between two thumbnails of one figure drawn at two resolutions


def write_picture(run: xr.DataTree, output: Output) -> None:
    figure = plot.fields(run["events"], run["lifted"], run["scenarios"], scale="anomaly")
    with output.draft() as draft:
        figure.savefig(draft, format="png", metadata={"Software": "xlift"})


def is_picture(output: Output) -> bool:
    """Whether a file is an earlier picture of the demo."""
    start = output.head(512)
    if MARK in start or b"Software\0Matplotlib" not in start:
        return MARK in start
    # The first release left no mark, but its report opens with the same figure.
    report = Output(os.fspath(output.place).removesuffix(".png") + ".html")
    shown = is_report(report) and re.search(
        rb'src="data:image/png;base64,([^"]+)', report.head(LARGEST)
    )
    if not shown:
        return False
    try:
        difference = _thumbnail(output.head(LARGEST)) - _thumbnail(base64.b64decode(shown[1]))
    except (OSError, ValueError):
        return False
    return bool(np.abs(difference).max() <= TOLERANCE)


def _thumbnail(png: bytes) -> np.ndarray:
    image = Image.open(io.BytesIO(png)).convert("RGB")
    return np.asarray(image.resize((12, 12), Image.Resampling.BILINEAR), dtype=float)
