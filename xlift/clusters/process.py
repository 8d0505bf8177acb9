"""Keeps what Dask does for a cluster from spreading to the rest of the user's process."""

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import Any

from xlift.runtime import heap

_PRE_SPAWN = "distributed.nanny.pre-spawn-environ"
_spawning = threading.Lock()


def allocator_environment() -> dict[str, str]:
    """What xlift adds to the environment of the workers that it starts."""
    import dask

    return heap.worker_environment(dask.config.get(f"{_PRE_SPAWN}.MALLOC_TRIM_THRESHOLD_", None))


@contextlib.contextmanager
def spawning_workers() -> Iterator[None]:
    """Start local workers in this block, and then take back the variables set for them to inherit.

    Dask leaves its own behind. A library loaded later would then obey OMP_NUM_THREADS=1, and so
    would every program that the user starts.
    """
    with _spawning:
        before = _worker_variables()
        try:
            os.environ.update(allocator_environment())
            yield
        finally:
            _restore(before)


@contextlib.contextmanager
def restarts_undone() -> Iterator[None]:
    """Take them back at a cluster's end too: Dask sets them again when it replaces a worker."""
    with _spawning:
        before = _worker_variables()
    try:
        yield
    finally:
        with _spawning:
            _restore(before)


def _worker_variables() -> dict[str, str | None]:
    import dask

    names = [*dask.config.get(_PRE_SPAWN), *heap.WORKER, "PYTHONHASHSEED"]
    return {name: os.environ.get(name) for name in names}


def _restore(before: dict[str, str | None]) -> None:
    for name, value in before.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


@contextlib.contextmanager
def current_here(client: Any) -> Iterator[None]:
    """Have this thread compute on `client`, even inside another client's `with` block.

    `Client.as_current` also names a scheduler in Dask's configuration, which all threads share.
    That is needed only to overrule one that the user has named there.
    """
    import dask
    import distributed.client

    current = getattr(distributed.client, "_current_client", None)
    if current is None or dask.config.get("scheduler", None) not in (None, "dask.distributed"):
        with client.as_current():
            yield
        return
    token = current.set(client)
    try:
        yield
    finally:
        current.reset(token)
