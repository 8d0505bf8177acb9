"""Runs in several threads of one process."""

import copy
import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import distributed  # noqa: F401 (which adds its settings to Dask's)

import xlift
from xlift.errors import log, logging_once
from xlift.io.store.store import Store


def test_two_runs_that_simulate_at_once_each_keep_their_own_count(tmp_path, monkeypatch):
    record = xlift.demo_data(n_years=3, resolution=200)
    before = copy.deepcopy(dask.config.config)
    both, fill, seen = threading.Barrier(2, timeout=60), Store.fill, []

    def fill_together(store, path, region, values):
        if (path, region.start) == ("scenarios/uniform", 0):
            both.wait()
            seen.append(copy.deepcopy(dask.config.config))
        fill(store, path, region, values)

    def run(size):
        out = tmp_path / f"{size}.zarr"
        return xlift.run(record, out, return_period=5, n_realizations=size, seed=1)

    monkeypatch.setattr(Store, "fill", fill_together)
    with ThreadPoolExecutor(2) as pool:
        short, long = pool.map(run, [30, 80])
    assert (short.attrs["realizations"], long.attrs["realizations"]) == ([[0, 30]], [[0, 80]])
    assert short["scenarios"]["tmax"].equals(long["scenarios"]["tmax"][:30])
    assert [*seen, dask.config.config] == [before] * 3


def test_one_run_does_not_silence_the_notes_of_another(caplog):
    caplog.set_level(logging.INFO, "xlift")
    with logging_once(), ThreadPoolExecutor(1) as other:
        log.info("a note")
        log.info("a note")
        other.submit(log.info, "a note").result()
    assert caplog.messages == ["a note"] * 2
