"""A cluster leaves the user's process as it was."""

import copy
import logging
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import dask
import distributed  # noqa: F401 (which adds its settings to Dask's)
import pytest

from xlift.clusters import connect
from xlift.clusters.process import allocator_environment
from xlift.clusters.redaction import logs_through
from xlift.data.dask.client import active_client
from xlift.runtime import heap


@pytest.fixture
def untuned(monkeypatch):
    for name in list(os.environ):
        if name.startswith(("MALLOC_", "GLIBC_TUNABLES", "OMP_NUM")):
            monkeypatch.delenv(name)


def test_the_users_own_tuning_of_the_allocator_stands(untuned, monkeypatch):
    assert allocator_environment() == heap.WORKER
    with dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 0}):
        assert allocator_environment() == {}
    monkeypatch.setenv("MALLOC_ARENA_MAX", "2")
    assert allocator_environment() == {}


@pytest.mark.long
def test_a_local_cluster_changes_its_workers_and_nothing_here(untuned, tmp_path):
    (file := tmp_path / "one.toml").write_text('kind = "local"\nworkers = 1\n')
    before = dict(os.environ), copy.deepcopy(dask.config.config)
    with connect(file) as client, ThreadPoolExecutor(1) as other_thread:
        assert (dict(os.environ), dask.config.config) == before
        assert other_thread.submit(active_client).result() is None
        there = dask.delayed(lambda: dict(os.environ))().compute()
        assert there.items() >= (heap.WORKER | {"OMP_NUM_THREADS": "1"}).items()
        client.restart()
    assert (dict(os.environ), dask.config.config) == before


def test_clusters_that_close_out_of_order_hide_their_secrets_and_restore_the_logs(caplog):
    before = logging.getLogRecordFactory()
    with ExitStack() as first:
        first.enter_context(logs_through(lambda text: text.replace("one", "***")))
        with logs_through(lambda text: text.replace("two", "***")):
            logging.getLogger("manager").warning("one two")
            first.close()
            logging.getLogger("manager").warning("one two")
    assert caplog.messages == ["*** ***", "one ***"]
    assert logging.getLogRecordFactory() is before
