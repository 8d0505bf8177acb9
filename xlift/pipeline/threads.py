"""A run without a cluster works on threads of its own."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.system
import dask.threaded

from xlift.data.dask.client import active_client


def unless(cluster: object) -> contextlib.AbstractContextManager[Any]:
    """Tell Dask when there is no cluster, or it would import all of `distributed` to find out."""
    if cluster is not None or active_client() or dask.config.get("scheduler", None):
        return contextlib.nullcontext()
    return dask.config.set({"scheduler": dask.threaded.get, "array.rechunk.method": "tasks"})


def in_use() -> bool:
    return dask.config.get("scheduler", None) is dask.threaded.get


@contextlib.contextmanager
def own() -> Iterator[None]:
    """Threads that have all stopped writing when the block ends, and the lease is given up."""
    if not in_use() or dask.config.get("pool", None):
        yield
        return
    size = dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    with ThreadPoolExecutor(size) as pool, dask.config.set(pool=pool):
        yield
