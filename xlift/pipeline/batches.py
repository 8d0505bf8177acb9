"""Writes an ensemble batch by batch, each to a chunk of its own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np

from xlift.data.dask import graphs
from xlift.data.dask.client import active_client
from xlift.data.dask.computing import after_each_task, finishing
from xlift.data.dask.realizations import Realizations
from xlift.io.store.store import Store

Spans = list[list[int]]  # [start, stop) pairs, in order and apart

WAVE = 500  # batches to a graph, so that its size does not grow with the ensemble


@dataclass(frozen=True)
class Growing:
    """A group that workers write batch by batch, and that a later run may extend."""

    group: str
    dim: str  # along which it grows: the first of each array that a batch fills
    array: str  # one of those arrays, whose chunks give the length of a batch
    spans: str  # the root attribute that lists what has been written
    setting: str  # that gives its size
    title: str  # of the stage, as the progress shows it


SCENARIOS = Growing(
    group="scenarios",
    dim="realization",
    array="uniform",
    spans="realizations",
    setting="n_realizations",
    title="Simulating",
)


def merged(spans: Spans) -> Spans:
    """Spans in order, with those that touch joined.

    >>> merged([[10, 20], [0, 10], [30, 35]])
    [[0, 20], [30, 35]]
    """
    joined: Spans = []
    for start, stop in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], stop)
        else:
            joined.append([start, stop])
    return joined


def missing(done: Spans, size: int, batch: int) -> Spans:
    """What is left to write, cut so that no span crosses the edge of a chunk.

    >>> missing([[0, 15]], size=35, batch=10)
    [[15, 20], [20, 30], [30, 35]]
    """
    gaps = zip([0, *(stop for _, stop in done)], [*(start for start, _ in done), size], strict=True)
    return [
        [max(edge, start), min(edge + batch, stop)]
        for start, stop in gaps
        if start < stop
        for edge in range(start - start % batch, stop, batch)
    ]


def write(
    ensemble: Realizations,
    store: Store,
    group: str,
    spans: Spans,
    written: Callable[[list[int]], None],
) -> None:
    """Have the workers make and store some spans, and report each once it is stored."""
    shared = dask.persist(*map(graphs.node, (store, ensemble.make, *ensemble.arguments)))
    empty = ensemble.empty()
    # An earlier version may have begun it with fewer variables.
    held = store.read(group, chunked=False)
    shapes = {name: empty[name].shape[1:] for name in ensemble.outputs if name in held}
    client = active_client()

    def finished(key: Any, result: Any, *_: Any) -> None:
        if str(key).startswith(_write_batch.__name__):
            written(result)

    for first in range(0, len(spans), WAVE):
        wave = [
            dask.delayed(_write_batch)(*span, group, shapes, *shared)
            for span in spans[first : first + WAVE]
        ]
        if client:
            for future in finishing(client.compute(wave, optimize_graph=False)):
                written(future.result())
        else:
            dask.compute(*wave, optimize_graph=False, **after_each_task(finished))


def _write_batch(
    start: int,
    stop: int,
    group: str,
    shapes: dict[str, tuple[int, ...]],
    store: Store,
    make: Any,
    *arguments: Any,
) -> list[int]:
    batch = make(np.arange(start, stop), *arguments)
    for name, shape in shapes.items():
        store.fill(f"{group}/{name}", slice(start, stop), batch[name].reshape(-1, *shape))
    return [start, stop]
