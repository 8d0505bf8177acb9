"""Puts values into Dask graphs, once each and without swelling them."""

from collections.abc import Callable, Sequence
from typing import Any

import cloudpickle
import dask.array
from dask.delayed import Delayed

from xlift.data.dask import computing
from xlift.data.dask.client import active_client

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
    if hasattr(value, "as_node"):
        return value.as_node()
    if hasattr(value, "rechunk"):
        # Optimizing here would drop the references that keep persisted chunks on a cluster.
        return value.rechunk(-1).to_delayed(optimize_graph=False).item()
    return share(value)


def nodes(values: Sequence[Any], lazy: bool) -> list[Any]:
    """The same for several. NumPy-backed work stays here, so nothing goes to a cluster for it."""
    return [node(value) if lazy else dask.delayed(value, traverse=False) for value in values]


def call(function: Callable[..., Any], *arguments: Any, lazy: bool) -> Any:
    """Call a function now, or as a task."""
    return dask.delayed(function)(*map(node, arguments)) if lazy else function(*arguments)


def array(function: Callable[..., Any], arguments: Sequence[Any], shape: Any, lazy: bool) -> Any:
    """The same for a function that gives an array of floats, which a cluster then keeps."""
    result = call(function, *arguments, lazy=lazy)
    return dask.array.from_delayed(result, shape, float).persist() if lazy else result


def map_batches(
    function: Callable[..., Any], batches: Sequence[Any], shared: Sequence[Any], lazy: bool
) -> tuple[Any, ...]:
    """Call a function on each batch, in parallel."""
    arguments = nodes(shared, lazy)
    tasks = [dask.delayed(function)(batch, *arguments) for batch in batches]
    return computing.compute(tasks, here=not lazy)


def _joined(*pieces: bytes) -> Any:
    return cloudpickle.loads(b"".join(pieces))
