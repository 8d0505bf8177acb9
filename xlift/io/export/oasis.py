"""A catalogue as the hazard of an Oasis loss model.

The binary files are little-endian and unpadded, as oasislmf's `csvtobin` writes them. The footprint
is written a chunk of events at a time.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import dask
import numpy as np
import pyarrow as pa
import pyarrow.csv
import xarray as xr

from xlift.data import catalogues
from xlift.data.catalogues import EVENT
from xlift.data.geometry.space import Space
from xlift.errors import XliftError
from xlift.io.export import areaperils
from xlift.io.export.event_table import warnings_of
from xlift.settings import checks

FILES = (
    "events.bin",
    "events.csv",
    "footprint.bin",
    "footprint.idx",
    "footprint.csv",
    "occurrence.bin",
    "occurrence.csv",
    "intensity_bin_dict.csv",
    "areaperil_dict.csv",
    "areaperil_dict.parquet",
)
FOOTPRINT_ROW = np.dtype([("cell", "<u4"), ("bin", "<i4"), ("probability", "<f4")])
INDEX_ROW = np.dtype([("event", "<i4"), ("offset", "<i8"), ("size", "<i8")])
FOOTPRINT_COLUMNS = "event_id", "areaperil_id", "intensity_bin_id", "probability"
INTERVAL_TYPE = 1202  # as in Oasis's example model; no calculation reads it
USUAL_BINS, MOST_BINS = 200, 100_000
VALUES_AT_ONCE = 2**23


def bin_edges(value: Any) -> np.ndarray:
    """The check of `intensity_bins`."""
    edges = np.array(checks.numbers(value))
    if not (1 < edges.size <= MOST_BINS and np.isfinite(edges).all() and all(np.diff(edges) > 0)):
        raise checks.Expected("the edges of the bins in rising order, such as 20,30,50,100,500")
    return edges


def write_model(
    events: xr.Dataset, space: Space, edges: np.ndarray | None, paths: Mapping[str, Path]
) -> list[str]:
    """Fill the FILES at some paths. Return what their user must know."""
    areaperils.require_degrees(space)
    events = events if events.indexes[EVENT].is_monotonic_increasing else events.sortby(EVENT)
    periods = catalogues.year_positions(events) + 1
    numbers = events[EVENT].values
    if numbers.dtype.kind not in "iu" or not 0 < numbers[0] <= numbers[-1] < 2**31:
        raise XliftError(
            f"Oasis numbers its events from 1 to {2**31 - 1:,}. Keep the catalogue's own labels, "
            "and export at most two million years."
        )
    tail = events.attrs.get("tail", "upper")
    intensity, caveats = _intensity(events, space, tail)
    edges = _usual_edges(events, intensity, tail) if edges is None else edges
    used, n_beyond = _write_footprint(intensity, numbers, edges, tail, paths)
    rule = areaperils.write_dictionary(
        space, used, paths["areaperil_dict.csv"], paths["areaperil_dict.parquet"]
    )
    _write_bins(edges, paths["intensity_bin_dict.csv"])
    _write_occurrence(events, periods, paths)
    paths["events.bin"].write_bytes(numbers.astype("<i4").tobytes())
    _write_table(paths["events.csv"], {"event_id": numbers})

    span = f"{edges[0]:.6g} to {edges[-1]:.6g} {intensity.attrs.get('units', '')}".strip()
    mild = {"upper": " Lower values have no row, and so no loss.", "both": ""}
    caveats = [
        f"There are {events.sizes[catalogues.YEARS]:,} periods, and {edges.size - 1:,} intensity "
        f"bins from {span}.{mild.get(tail, ' Higher values have no row, and so no loss.')}",
        f"{rule} Look it up in areaperil_dict.parquet, with Oasis's rtree step.",
        *caveats,
    ]
    if n_beyond:
        caveats.append(
            f"{n_beyond:,} values lie beyond the bins, and are put in the outermost, which "
            "understates them. Widen intensity_bins."
        )
    return [*caveats, *catalogues.left_out(events), *warnings_of(events)]


def _intensity(events: xr.Dataset, space: Space, tail: str) -> tuple[xr.DataArray, list[str]]:
    """One value for each event and cell, as (event, *space)."""
    fields = events[events.attrs["variable"]].transpose(EVENT, ..., *space.dims)
    if "day" not in fields.dims:
        return fields, []
    if tail == "both":
        raise XliftError(
            "Oasis takes one intensity for each event and cell, and both ends of these days are "
            "extreme. Reduce the catalogue's field over day first."
        )
    extreme = "min" if tail == "lower" else "max"
    said = (
        f"An event spans {fields.sizes['day']} days, and its intensity is each cell's "
        f"{extreme}imum. For totals, sum the catalogue's field over day before the export."
    )
    return getattr(fields, extreme)("day", skipna=False, keep_attrs=True), [said]


def _usual_edges(events: xr.Dataset, intensity: xr.DataArray, tail: str) -> np.ndarray:
    """Equal bins of a round width, from the mildest threshold to the most extreme value."""
    low, high = map(float, dask.compute(intensity.min(), intensity.max(), scheduler="synchronous"))
    if not math.isfinite(high - low):
        raise XliftError("These events hold infinite values, or none at all. Check the fields.")
    if "event_threshold" in events.variables:
        mildest = float(events["event_threshold"].min()), float(events["event_threshold"].max())
        if tail == "upper" and mildest[0] < high:
            low = max(low, mildest[0])
        if tail == "lower" and mildest[1] > low:
            high = min(high, mildest[1])
    finest = (high - low or 1) / USUAL_BINS
    power = math.floor(math.log10(finest))
    width = next(step * 10.0**power for step in (1, 2, 5, 10) if step * 10.0**power >= finest)
    steps = np.arange(math.floor(low / width), math.floor(high / width) + 2)
    return np.round(steps * width, -power)


def _write_footprint(
    intensity: xr.DataArray,
    numbers: np.ndarray,
    edges: np.ndarray,
    tail: str,
    paths: Mapping[str, Path],
) -> tuple[np.ndarray, int]:
    """Return which cells have data, and how many values lie beyond the extreme end of the bins.

    Bin i holds the values from edge i - 1, included, to edge i.
    """
    n_bins = edges.size - 1
    has_data = np.zeros(math.prod(intensity.shape[1:]), bool)
    index = np.zeros(numbers.size, INDEX_ROW)
    n_beyond = 0
    with paths["footprint.bin"].open("wb") as binary, _table(paths["footprint.csv"]) as append:
        binary.write(np.array([n_bins, 0], "<i4").tobytes())  # 0: the intensity is certain
        for part in _parts(intensity):
            values = intensity[part].compute(scheduler="synchronous").values
            values = values.reshape(len(values), -1)
            listed = ~np.isnan(values)
            has_data |= listed.any(axis=0)
            if tail != "both":
                listed &= values >= edges[0] if tail == "upper" else values < edges[-1]
            event, cell = np.nonzero(listed)
            bins = np.searchsorted(edges, values[event, cell], side="right")
            n_beyond += int(np.count_nonzero((bins < 1) | (bins > n_bins)))

            rows = np.empty(event.size, FOOTPRINT_ROW)
            rows["cell"] = cell + 1
            rows["bin"] = np.clip(bins, 1, n_bins)
            rows["probability"] = 1
            sizes = listed.sum(axis=1) * FOOTPRINT_ROW.itemsize
            index["offset"][part] = binary.tell() + np.cumsum(sizes) - sizes
            index["size"][part] = sizes
            binary.write(rows.tobytes())
            columns = numbers[part][event], rows["cell"], rows["bin"], rows["probability"]
            append(dict(zip(FOOTPRINT_COLUMNS, columns, strict=True)))
    if not index["size"].any():
        raise XliftError("No value of these events lies in intensity_bins. Check their units.")
    index["event"] = numbers
    paths["footprint.idx"].write_bytes(index[index["size"] > 0].tobytes())
    return has_data, n_beyond


def _parts(intensity: xr.DataArray) -> Iterator[slice]:
    """Runs of events that fit in memory. Each holds whole chunks, so that few are made twice."""
    step = max(VALUES_AT_ONCE // math.prod(intensity.shape[1:]), 1)
    if intensity.chunks:
        step = max(step // intensity.chunks[0][0], 1) * intensity.chunks[0][0]
    return (slice(start, start + step) for start in range(0, len(intensity), step))


def _write_bins(edges: np.ndarray, path: Path) -> None:
    columns = {
        "bin_index": np.arange(1, edges.size),
        "bin_from": edges[:-1],
        "bin_to": edges[1:],
        "interpolation": (edges[:-1] + edges[1:]) / 2,
        "interval_type": np.full(edges.size - 1, INTERVAL_TYPE),
    }
    _write_table(path, columns)


def _write_occurrence(events: xr.Dataset, periods: np.ndarray, paths: Mapping[str, Path]) -> None:
    """An event's year is its period, even in a season that runs over the new year."""
    numbers = events[EVENT].values
    month, day = catalogues.months_and_days(events)
    columns = {
        "event_id": numbers,
        "period_no": periods,
        "occ_year": periods,
        "occ_month": month,
        "occ_day": day,
    }
    _write_table(paths["occurrence.csv"], columns)
    since_march_of_year_0 = catalogues.ordinals(periods, month, day) + 305
    rows = np.column_stack([numbers, periods, since_march_of_year_0])
    header = [1, events.sizes[catalogues.YEARS]]  # 1: the dates follow the Gregorian calendar
    paths["occurrence.bin"].write_bytes(np.append(header, rows).astype("<i4").tobytes())


def _write_table(path: Path, columns: dict[str, np.ndarray]) -> None:
    with _table(path) as append:
        append(columns)


@contextlib.contextmanager
def _table(path: Path) -> Iterator[Any]:
    """A function that adds columns of numbers to a CSV file, under a header without quotes."""
    with path.open("wb") as file:

        def append(columns: dict[str, np.ndarray]) -> None:
            if not file.tell():
                file.write(f"{','.join(columns)}\n".encode())
            table = pa.table({name: np.ascontiguousarray(v) for name, v in columns.items()})
            pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))

        yield append
