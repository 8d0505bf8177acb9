"""The working copy, through which a record stored by time is read by cell."""

import multiprocessing
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import dask.array
import numpy as np
import pytest

import xlift.data.record
import xlift.data.values
from tests import grid
from xlift.data.dask import computing
from xlift.data.record import Record
from xlift.errors import XliftError
from xlift.io.store import staging
from xlift.io.store.store import Store
from xlift.settings import make


@pytest.fixture
def store(tmp_path):
    with Store.at(tmp_path / "out.zarr").claim() as claimed:
        yield claimed


def copied(values, store, room=0):
    record = Record.of(grid(values), make({}))
    return staging.Copy.of(record, store, computing.compute, lambda size: size <= room).open(
        make({})
    )


def turned(store):
    copied(np.zeros((2, 2, 2)), store)  # so that first imports are not counted
    days = dask.array.arange(4000, chunks=250, dtype=float)
    values = days[:, None, None] + np.zeros((32, 32))
    xlift.data.record.CHUNK_VALUES = values.size // 16
    xlift.data.values.MAX_HELD_BYTES = values.nbytes // 16
    tracemalloc.start()
    with dask.config.set(scheduler="sync"):
        series = copied(values, store).values
        totals = series.sum(axis=1).compute()
    return series.numblocks, totals, tracemalloc.get_traced_memory()[1] / values.nbytes


@pytest.mark.long
def test_days_become_cells_in_less_memory_than_the_record(store):
    # In a process of its own: to stop tracing can crash one in which other threads come and go.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        blocks, totals, peak = pool.submit(turned, store).result()
    assert blocks == (16, 1)
    assert (totals == 4000 * 3999 / 2).all()
    assert peak < 1 / 2


@pytest.fixture(params=[0, 10**6], ids=["on disk", "in memory"])
def uneven(store, monkeypatch, request):
    """Values (cell, day) with a gap, and their copy in pieces of several sizes."""
    monkeypatch.setattr("xlift.data.record.CHUNK_VALUES", 70)
    values = np.arange(31.0 * 9, dtype=">f4").reshape(31, 3, 3)
    values[10:20] = np.nan
    chunked = dask.array.from_array(values, ((2, 3, 15, 11), 2, 2))
    return values.reshape(31, 9).T, copied(chunked, store, request.param)


@pytest.mark.parametrize(
    "key",
    [np.s_[:], np.s_[3], np.s_[:, 30], np.s_[1:8:3, 4:29:5], np.s_[::-1, ::-2], np.s_[4:4]],
    ids=str,
)
def test_any_part_of_the_copy_is_that_of_the_record(uneven, key):
    values, record = uneven
    assert min(record.values.numblocks[0], record.by_day.numblocks[1]) > 3
    np.testing.assert_array_equal(record.values[key], values[key])
    np.testing.assert_array_equal(record.by_day[key], values[key])


@pytest.mark.parametrize("uneven", [0], indirect=True)
def test_a_copy_that_is_cut_short_is_refused(uneven, store):
    file = Path(store.path(staging.VALUES, "0"))
    file.write_bytes(file.read_bytes()[:-1])
    with pytest.raises(XliftError, match="working copy .* is damaged"):
        uneven[1].values.compute()
