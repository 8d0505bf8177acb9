"""Puts values into Dask graphs, once each and without swelling them."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import dask.array
from dask.delayed import Delayed

from xlift.stages.client import active_client
from xlift.stages.margins import Margins
from xlift.stages.record import Record

LARGE = 3_000_000  # bytes; the scheduler slows down on graphs of a few times this


def share(value: Any) -> Delayed:
    """One node for a value that many tasks need.

    A large one goes to the cluster ahead of the graph, in pieces. Unlike scattered data, these
    can be had again when the worker that holds them dies.
    """
    if not active_client() or len(pickled := cloudpickle.dumps(value)) <= LARGE:
        return dask.delayed(value, traverse=False)
    pieces = [pickled[start : start + LARGE] for start in range(0, len(pickled), LARGE)]
    return dask.delayed(_joined)(*(dask.delayed(bytes)(piece).persist() for piece in pieces))


def node(value: Any) -> Any:
    """A value as one argument of a task: what it has in chunks is joined on a worker."""
    if isinstance(value, Record):
        labels = share(dataclasses.replace(value, values=None, by_day=None))
        return dask.delayed(dataclasses.replace)(labels, values=node(value.values))
    if isinstance(value, Margins):
        # Tasks work on bare cells, so the coordinates stay behind. The arrays go one by one,
        # since Dask copies the graph of whatever it finds inside a dict.
        bare = dataclasses.replace(
            value, arrays=dict.fromkeys(value.arrays), space=value.space.bare()
        )
        return dask.delayed(_filled)(share(bare), *map(node, value.arrays.values()))
    if hasattr(value, "rechunk"):
        # Optimizing here would drop the references that keep persisted chunks on a cluster.
        return value.rechunk(-1).to_delayed(optimize_graph=False).item()
    return share(value)


def nodes(values: Sequence[Any], lazy: bool) -> list[Any]:
    """The same for several. NumPy-backed work stays here, so nothing goes to a cluster for it."""
    return [node(value) if lazy else dask.delayed(value, traverse=False) for value in values]


def beside(margins: Margins, values: Any) -> Margins:
    """Margins fit to be used with some values: if those are on a cluster, so are the margins."""
    in_memory = not any(map(dask.is_dask_collection, margins.arrays.values()))
    if not (in_memory and dask.is_dask_collection(values) and active_client()):
        return margins
    shared: Any = share(margins.arrays)
    arrays = {
        name: dask.array.from_delayed(shared[name], array.shape, array.dtype)
        for name, array in margins.arrays.items()
    }
    return dataclasses.replace(margins, arrays=arrays)


def call(function: Callable[..., Any], *arguments: Any, lazy: bool) -> Any:
    """Call a function now, or as a task."""
    return dask.delayed(function)(*map(node, arguments)) if lazy else function(*arguments)


def spread(
    function: Callable[..., Any], batches: Sequence[Any], shared: Sequence[Any], lazy: bool
) -> tuple[Any, ...]:
    """Call a function on each batch, in parallel."""
    arguments = nodes(shared, lazy)
    tasks = [dask.delayed(function)(batch, *arguments) for batch in batches]
    return dask.compute(*tasks, scheduler=None if lazy else "threads")


def _joined(*pieces: bytes) -> Any:
    return cloudpickle.loads(b"".join(pieces))


def _filled(margins: Margins, *arrays: Any) -> Margins:
    return dataclasses.replace(margins, arrays=dict(zip(margins.arrays, arrays, strict=True)))
