"""Whether a run works on this process's threads, and so can keep its record in memory."""

import contextlib
from typing import Any

import dask.threaded

from xlift.data.dask.client import active_client

_THREADS = (None, dask.threaded.get, "threads", "threading")


def in_use() -> bool:
    return not active_client() and dask.config.get("scheduler", None) in _THREADS


def declared(cluster: object) -> contextlib.AbstractContextManager[Any]:
    """Tell Dask when there is no cluster, or it would import all of `distributed` to find out.

    Dask's configuration is that of the whole process, so this is for the command alone.
    """
    if cluster is not None or active_client() or dask.config.get("scheduler", None):
        return contextlib.nullcontext()
    return dask.config.set({"scheduler": dask.threaded.get, "array.rechunk.method": "tasks"})
