"""The whole job, from files to a store, checkpointed so that the same call always carries on."""

import contextlib
import dataclasses
import errno
import os
from collections.abc import Iterator, Mapping
from typing import Any, Unpack

import xarray as xr

from xlift import clusters
from xlift.errors import XliftError, log, logging_once, warn
from xlift.io.store.store import Store, open_store
from xlift.pipeline.job import carry_out
from xlift.pipeline.progress import Progress
from xlift.pipeline.request import INHERITED, Request
from xlift.pipeline.source import Source
from xlift.settings import Settings, changed, describe, groups, keywords, make
from xlift.settings.signatures import documented

_REPEAT = "then repeat the command: it carries on from what is stored."


@documented
def run(
    source: Any,
    output: str | os.PathLike[str],
    *,
    cluster: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    storage_options: Mapping[str, Any] | None = None,
    **settings: Unpack[keywords.Run],
) -> xr.DataTree:
    """Run every stage, keep each in a Zarr store, and return the store, opened.

    A run that was interrupted carries on, a finished one is not repeated, and a larger
    `n_realizations` or `n_years` adds to those that are there.

    Parameters
    ----------
    source : str, path, list of those, or xarray object
        What `open_data` takes, or data that are open already.
    output : str or path
        The store: a path or an fsspec URL.
    cluster : str or path, optional
        'local', a scheduler's address, or a file like those in cluster_configs/. By default the
        active `distributed.Client`, and without one, this machine's threads.
    overwrite : bool, default False
        Replace a store that holds another run, or a finished one.
    storage_options : dict, optional
        For fsspec, on the source and the output where they are URLs. They are never stored.

    Returns
    -------
    xarray.DataTree
        The store, lazily, with a group for each stage.

    Examples
    --------
    >>> import xlift
    >>> record = xlift.demo_data(n_years=3, resolution=120)
    >>> stored = xlift.run(record, "heat.zarr", return_period=20, n_realizations=3, seed=1)
    >>> stored["scenarios"]["tmax"].dims
    ('realization', 'y', 'x')
    """
    run_checked(source, output, make(settings), cluster, overwrite, storage_options, Progress())
    return open_store(output, storage_options)


def run_checked(
    source: Any,
    output: str | os.PathLike[str],
    settings: Settings,
    cluster: str | os.PathLike[str] | None,
    overwrite: bool,
    storage_options: Mapping[str, Any] | None,
    progress: Progress,
) -> None:
    """The same as `run`, for settings that have been checked, and without opening the result."""
    chosen = changed(describe(settings)).keys() & settings.given
    if settings.method == "naive":
        for name in sorted(chosen - {"method", *groups.INPUT, *groups.TAKEN["NaiveResample"]}):
            raise XliftError(f"{name} has no effect with method='naive'. Drop one of the two.")
    elif not (settings.return_period or settings.n_years):
        raise XliftError(
            "Give a return_period for scenarios, in years: a level such as 100, or a range such as "
            "10-100. Or give n_years, for synthetic years."
        )
    elif "n_bootstrap" in chosen and not settings.validate:
        warn({}, "no-effect", "n_bootstrap has no effect on a run without validate. Drop it.")
    store = Store.at(output, storage_options)
    # Checking the settings and then using them would give each note twice.
    with _resumable(store), logging_once():
        files = Source(source, storage_options, progress, ordered=bool(settings.overlap))
        request = Request.of(store, files, settings, overwrite)
        if request.inherits_lifting:
            warn({}, "inherited-lifting", INHERITED)
        if request.fulfilled and request.same_files:
            log.info("%s already holds this run.", store)
            return
        with store.claim() as claimed, clusters.connect(cluster):
            carry_out(dataclasses.replace(request, store=claimed), progress)


@contextlib.contextmanager
def _resumable(store: Store) -> Iterator[None]:
    """Say of failures outside xlift that the work so far is safe."""
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
        elsewhere = error.filename and not str(error.filename).startswith(store.path())
        cause = f"The disk is full at {error.filename if elsewhere else store}. Free some space"
        raise OSError(error.errno, f"{cause}, {_REPEAT}") from None
    except Exception as error:
        # By name, since a run on threads never imports the library that raises these.
        if type(error).__name__ not in ("KilledWorker", "FutureCancelledError"):
            raise
        cause = "The cluster lost its work, as it does when workers run out of memory or time"
        raise ChildProcessError(errno.ECHILD, f"{cause}. Mend that, {_REPEAT}") from error
