"""Puts values into Dask graphs, once each and without swelling them."""

import dataclasses
import sys
from collections.abc import Callable
from typing import Any

import cloudpickle
import dask
from dask.delayed import Delayed

from xlift.stages.margins import Margins

LARGE = 3_000_000  # bytes; the scheduler slows down on graphs of a few times this


def active_client() -> Any:
    """The `distributed.Client` in use, if there is one."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def share(value: Any) -> Delayed:
    """One node for a value that many tasks need. A large one goes to the workers directly."""
    client = active_client()
    if client and len(cloudpickle.dumps(value)) > LARGE:
        [value] = client.scatter([value], broadcast=True, hash=False)
        return dask.delayed(value)
    return dask.delayed(value, traverse=False)


def node(value: Any) -> Any:
    """A value as one argument of a task: chunked arrays and margins are joined on a worker."""
    if isinstance(value, Margins):
        arrays = {name: node(array) for name, array in value.arrays.items()}
        return dask.delayed(_filled)(share(dataclasses.replace(value, arrays={})), arrays)
    if dask.is_dask_collection(value):
        return value.rechunk(-1).to_delayed().item() if hasattr(value, "rechunk") else value
    return share(value)


def call(function: Callable[..., Any], *arguments: Any, lazy: bool) -> Any:
    """Call a function now, or as a task."""
    return dask.delayed(function)(*map(node, arguments)) if lazy else function(*arguments)


def _filled(margins: Margins, arrays: dict[str, Any]) -> Margins:
    return dataclasses.replace(margins, arrays=arrays)
