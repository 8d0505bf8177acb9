"""Computes Dask collections, and tells whoever is watching how far the work is."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, TypeVar

import dask.local
import dask.threaded
from dask.callbacks import Callback

from xlift.data.dask.client import active_client
from xlift.runtime.heartbeat import heartbeat

ASK_EVERY = 1.0  # seconds between two questions to a cluster's scheduler

T = TypeVar("T")
Update = Callable[[float], None]  # takes the share of the work that is done
_watcher: ContextVar[Update | None] = ContextVar("watcher", default=None)


@contextlib.contextmanager
def watched(update: Update | None) -> Iterator[None]:
    """Have `update` follow each computation in this block."""
    token = _watcher.set(update)
    try:
        yield
    finally:
        _watcher.reset(token)


@contextlib.contextmanager
def part(number: int, count: int) -> Iterator[None]:
    """Count this block as one of several equal parts of the work."""
    whole = _watcher.get() or (lambda _: None)
    with watched(_watcher.get() and (lambda share: whole((number + share) / count))):
        yield
    whole((number + 1) / count)


def counted(items: Sequence[T]) -> Iterator[T]:
    """Some items, of which each counts as done when the next is asked for."""
    for number, item in enumerate(items):
        if update := _watcher.get():
            update(number / len(items))
        yield item


def persist(collection: Any, *, here: bool = False) -> Any:
    """As Dask's own, but it waits; on this machine's threads if `here`.

    A cluster loses work whose inputs are let go while its graph is still on the way.
    """
    client = None if here else active_client()
    update = _watcher.get()
    if client is None:
        following = _following_threads(update) if update else {}
        return dask.persist(collection, scheduler=dask.threaded.get if here else None, **following)[
            0
        ]
    from distributed import futures_of

    [kept] = dask.persist(collection)
    with _following_cluster(client, update) if update else contextlib.nullcontext():
        list(finishing(futures_of(kept)))
    return kept


def compute(tasks: Sequence[Any], *, here: bool = False) -> tuple[Any, ...]:
    """The results of some tasks."""
    gather = dask.local.get_sync if here or not active_client() else None
    return dask.compute(*persist(tasks, here=here), scheduler=gather)


def finishing(futures: Sequence[Any]) -> Iterator[Any]:
    """Futures as they succeed. A failure, or an interruption, cancels the rest."""
    from distributed import as_completed

    try:
        for future in as_completed(futures):
            if future.status != "finished":
                future.result()
            yield future
    except BaseException:
        with contextlib.suppress(Exception):
            active_client().cancel(futures)
        raise


def after_each_task(call: Callable[..., None]) -> dict[str, Any]:
    """The keywords by which one computation on this machine calls back, as Dask's `posttask` does.

    A `Callback` that is entered would hear the computations of every thread. The user's are kept.
    """
    start = start_state = pretask = finish = None
    return {"callbacks": [*Callback.active, (start, start_state, pretask, call, finish)]}


def _following_threads(update: Update) -> dict[str, Any]:
    def count(_key: Any, _result: Any, _graph: Any, state: Any, _worker: Any) -> None:
        done = len(state["finished"])
        update(done / (done + sum(len(state[k]) for k in ("ready", "waiting", "running"))))

    return after_each_task(count)


def _following_cluster(client: Any, update: Update) -> contextlib.AbstractContextManager[None]:
    """The results may all come in the last moment, so it is the tasks on the way that count."""
    most = 0

    def ask() -> None:
        nonlocal most
        if left := client.run_on_scheduler(_tasks_left):
            most = max(most, left)
            update(1 - left / most)

    return heartbeat(ask, ASK_EVERY)


def _tasks_left(dask_scheduler: Any) -> int:
    groups = dask_scheduler.task_groups.values()
    states = "waiting", "queued", "processing"
    return sum(group.states[state] for group in groups for state in states)
