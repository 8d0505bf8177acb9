"""From what the user gives as `cluster` to a Dask client whose workers are ready."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from xlift.clusters.config import prepare, read
from xlift.clusters.keepalive import kept_awake
from xlift.clusters.managers import MANAGERS, Config, comes_true
from xlift.clusters.process import current_here, restarts_undone, spawning_workers
from xlift.clusters.redaction import hider, logs_through
from xlift.clusters.versions import check_versions
from xlift.data.dask.client import active_client
from xlift.errors import XliftError, log

if TYPE_CHECKING:
    from distributed import Client


@contextmanager
def connect(cluster: str | os.PathLike[str] | None) -> Iterator[Client | None]:
    """Give a client for `cluster`, and afterwards close whatever was started for it.

    `cluster` is "local", a scheduler's address or a TOML file. None gives the active client,
    which stays open, or None if there is none.
    """
    if cluster is None:
        active = active_client()
        with ExitStack() as stack:
            if active is not None and not active.asynchronous:
                check_versions(active)
                stack.enter_context(kept_awake(active))
            yield active
        return
    config = read(cluster)
    hide = hider(config.options)
    with logs_through(hide), ExitStack() as started:
        try:
            client = _start(config, started)
            check_versions(client)
        except XliftError as error:
            raise XliftError(hide(str(error))) from None
        except Exception as error:
            # A refused job is reported with its whole script; the reason comes last.
            reason = hide(str(error)).rpartition("stderr:")[2].strip() or type(error).__name__
            raise XliftError(
                f"Could not use the cluster {hide(config.source)}: {reason.rstrip('.')}. "
                + MANAGERS[config.kind].advice
            ) from None
        yield client


def _start(config: Config, started: ExitStack) -> Client:
    from distributed import Client

    manager = MANAGERS[config.kind]
    cls, options = prepare(config)
    log.info("Connecting to the cluster %s", config.source)
    if config.kind == "scheduler":
        made = cls(**options, set_as_default=False)
    elif config.kind == "local":
        started.enter_context(restarts_undone())
        with spawning_workers():
            made = cls(**options)
    else:
        made = cls(**options)
    started.callback(_close, made)
    if manager.scale and config.workers:
        manager.scale(made, config.workers)
    # A default client would take over the work of the user's other threads.
    client = made if isinstance(made, Client) else Client(made, set_as_default=False)
    started.callback(_close, client)
    started.enter_context(current_here(client))
    started.enter_context(kept_awake(client))
    if not comes_true(lambda: len(client.nthreads()) >= config.min_workers, config.wait):
        raise XliftError(
            f"The cluster {config.source} has {len(client.nthreads())} of the "
            f"{config.min_workers} workers needed after {config.wait:g} s. If they are only "
            f"slow to come, raise `wait` in a cluster file. {manager.advice}"
        )
    return client


def _close(resource: Any) -> None:
    # A failure to close must hide neither a finished result nor the run's own error.
    try:
        resource.close()
    except Exception as error:
        log.warning("Could not close the cluster (%r): check that its workers are gone.", error)
