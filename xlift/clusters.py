"""From what the user gives as `cluster` to a Dask client whose workers are ready."""

from __future__ import annotations

import difflib
import inspect
import logging
import math
import os
import pkgutil
import platform
import re
import signal
import sys
import time
import tomllib
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xlift.errors import XliftError, XliftWarning, log, missing_extra
from xlift.version import __version__

if TYPE_CHECKING:
    from distributed import Client

Options = dict[str, Any]

_LOOPBACK = "127.0.0.1"
_ADDRESS = re.compile(r"(tcp|tls)://\S+|(\[[\da-fA-F:]+\]|[\w.-]+):\d+")
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "zarr", "dask", "distributed")


@contextmanager
def connect(cluster: str | os.PathLike[str] | None) -> Iterator[Client | None]:
    """Give a client for `cluster`, and afterwards close whatever was started for it.

    `cluster` is "local", a scheduler's address or a TOML file. None gives the active client,
    which stays open, or None if there is none.
    """
    if cluster is None:
        active = _active_client()
        if active is not None and not active.asynchronous:
            _check_versions(active)
        yield active
        return
    config = _read(cluster)
    hide = _hider(config.options)
    with _logs_through(hide), ExitStack() as started:
        try:
            client = _start(config, started)
            _check_versions(client)
        except XliftError as error:
            raise XliftError(hide(str(error))) from None
        except Exception as error:
            # A refused job is reported with its whole script; the reason comes last.
            reason = hide(str(error)).rpartition("stderr:")[2].strip() or type(error).__name__
            raise XliftError(
                f"Could not use the cluster {hide(config.source)}: {reason.rstrip('.')}. "
                + _MANAGERS[config.kind].advice
            ) from None
        with client.as_current():  # even inside another client's `with` block
            yield client


def _active_client() -> Client | None:
    # Without the module there can be no client, and loading it takes a second.
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].Client.current()
    return None


@dataclass(frozen=True)
class _Config:
    source: str
    kind: str
    workers: int | None = None
    min_workers: int = 1
    wait: float = 600.0
    options: Options = field(default_factory=dict, repr=False)


def _local_options(config: _Config) -> Options:
    # Left without a host or a protocol, distributed looks up the machine's public address.
    given = config.options
    defaults: Options = {"protocol": "tls://" if given.get("security") else "tcp://"}
    if "interface" not in given:
        defaults["host"] = _LOOPBACK
    if given.get("processes", True):
        # Ctrl-C reaches the workers too. They wait to be closed, rather than die in tracebacks.
        defaults["preload"] = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"
    if "dashboard_address" not in given:
        # The scheduler serves HTTP even without a dashboard, by default on a fixed port.
        quiet = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
        given = given | {"scheduler_kwargs": quiet | given.get("scheduler_kwargs", {})}
    return defaults | given


def _scheduler_options(config: _Config) -> Options:
    given = config.options
    if bool(given.get("address")) == bool(given.get("scheduler_file")):
        raise XliftError(f"{config.source} must give address or scheduler_file under [options].")
    file = given.get("scheduler_file")
    if file and not _comes_true(Path(file).exists, config.wait):  # the client would wait for ever
        raise FileNotFoundError(f"{file} did not appear within {config.wait:g} s")
    return {"timeout": min(config.wait, 30)} | given


def _queue_options(config: _Config) -> Options:
    import dask

    def setting(key: str) -> Any:
        # What is passed to dask-jobqueue replaces the site's own settings, so start from those.
        section = config.options.get("config_name", config.kind)
        return config.options.get(key, dask.config.get(f"jobqueue.{section}.{key}", None))

    scheduler = {"dashboard_address": f"{_LOOPBACK}:0"} | (setting("scheduler_options") or {})
    arguments = ["--no-dashboard", "--dashboard-address", f"{_LOOPBACK}:0"]
    if not (setting("interface") or scheduler.keys() & {"host", "interface"}):
        scheduler["host"] = _LOOPBACK
        arguments += ["--host", _LOOPBACK]  # or workers listen everywhere, whatever they announce
    return config.options | {
        "scheduler_options": scheduler,
        "worker_extra_args": arguments + (setting("worker_extra_args") or []),
    }


def _submit_jobs(cluster: Any, workers: int) -> None:
    """Scale a job queue, raising its refusal at once; `scale` alone only logs a traceback."""

    async def submit() -> None:
        cluster.scale(workers)
        await cluster

    def drop(_: logging.LogRecord) -> bool:
        return False

    callbacks = logging.getLogger("tornado.application")
    callbacks.addFilter(drop)
    try:
        cluster.sync(submit)
    finally:
        callbacks.removeFilter(drop)


@dataclass(frozen=True)
class _Manager:
    """How to start one kind of cluster."""

    classes: tuple[str, ...]  # the class to call, then those that it hands its options to
    advice: str
    extra: str = ""
    options: Callable[[_Config], Options] = lambda config: config.options
    scale: Callable[[Any, int], None] | None = None  # None: the class takes `n_workers`
    renamed: dict[str, str] = field(default_factory=dict)
    any_option: bool = False  # the server defines options of its own, and checks them


_queue = partial(
    _Manager,
    advice="Check [options] and the jobs' logs. Jobs on other nodes can reach this machine only "
    "if `interface` names a network that they share.",
    extra="jobqueue",
    options=_queue_options,
    scale=_submit_jobs,
    renamed={
        "project": "account",
        "extra": "worker_extra_args",
        "env_extra": "job_script_prologue",
        "job_extra": "job_extra_directives",
        "header_skip": "job_directives_skip",
    },
)
_ANY_QUEUE = ("dask_jobqueue.core:JobQueueCluster", "dask_jobqueue.core:Job")
_MANAGERS = {
    "local": _Manager(
        ("distributed:LocalCluster", "distributed:Nanny", "distributed:Worker"),
        'Check [options]. A script must call xlift under `if __name__ == "__main__":`.',
        options=_local_options,
    ),
    "scheduler": _Manager(
        ("distributed:Client",),
        "Check the address, and that the scheduler and its workers are running.",
        options=_scheduler_options,
    ),
    "slurm": _queue(("dask_jobqueue:SLURMCluster", "dask_jobqueue.slurm:SLURMJob", *_ANY_QUEUE)),
    "pbs": _queue(("dask_jobqueue:PBSCluster", "dask_jobqueue.pbs:PBSJob", *_ANY_QUEUE)),
    "kubernetes": _Manager(
        ("dask_kubernetes.operator:KubeCluster",),
        "Check that the Dask operator is installed, and look at the pods with kubectl.",
        extra="kubernetes",
    ),
    "gateway": _Manager(
        ("dask_gateway:GatewayCluster",),
        "Check the gateway's address, your credentials and the options that it offers.",
        extra="gateway",
        scale=lambda cluster, workers: cluster.scale(workers),
        any_option=True,
    ),
    "coiled": _Manager(
        ("coiled:Cluster",),
        "Check [options], and that `coiled login` has been run.",
        extra="coiled",
        options=lambda config: {"wait_for_workers": False} | config.options,
    ),
}
# Options that would take the cluster's size or lifetime out of xlift's hands.
_RESERVED = {"self", "asynchronous", "loop", "n_workers", "set_as_default", "shutdown_on_close"}


def _read(cluster: object) -> _Config:
    if isinstance(cluster, str) and cluster == "local":
        return _Config("'local'", "local")
    if isinstance(cluster, str) and _ADDRESS.fullmatch(cluster):
        return _Config(f"at {cluster}", "scheduler", options={"address": cluster})
    wanted = "cluster must be 'local', a scheduler's address (tcp://host:8786) or a TOML file"
    if not isinstance(cluster, str | os.PathLike):
        raise XliftError(
            f"{wanted}; got a {type(cluster).__name__}. To use an active Client, leave it out."
        )
    source = _hider(str(cluster))(str(cluster))
    try:
        table = tomllib.loads(Path(cluster).expanduser().read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise XliftError(
            f"{wanted}; could not read {source!r}: {reason}. cluster_configs/ has examples."
        ) from None
    return _parse(source, table)


def _parse(source: str, table: Options) -> _Config:
    from dask.utils import parse_timedelta

    def require(valid: bool, key: str, wanted: str) -> None:
        if not valid:
            got = _hider(table)(repr(table[key])) if key in table else "nothing"
            raise XliftError(f"In {source}, {key} must be {wanted}; got {got}.")

    known = {"kind", "workers", "min_workers", "wait", "options"}
    _refuse_unknown(source, table, known, "The manager's own keys go under [options].")
    kind, workers, least = table.get("kind"), table.get("workers"), table.get("min_workers", 1)
    require(str(kind) in _MANAGERS, "kind", "one of " + ", ".join(_MANAGERS))
    require(isinstance(table.get("options", {}), dict), "options", "a table, headed [options]")
    require(type(least) is int and least > 0, "min_workers", "a whole number above 0")
    if kind == "scheduler":
        require(workers is None, "workers", "left out, since the scheduler has its own")
    elif kind != "local" or workers is not None:
        enough = type(workers) is int and workers >= least
        require(enough, "workers", f"a whole number of at least {least}")
    try:
        wait = float(parse_timedelta(str(table.get("wait", _Config.wait))))
    except (ValueError, KeyError, IndexError):
        wait = math.nan
    require(0 < wait < math.inf, "wait", 'a time, such as "30 minutes" or a number of seconds')
    return _Config(source, **table | {"wait": wait})


def _refuse_unknown(where: str, given: Options, known: set[str], advice: str) -> None:
    for key in sorted(given.keys() - known):
        close = difflib.get_close_matches(key, known, n=1)
        guess = f"Did you mean {close[0]!r}?" if close else f"Known: {', '.join(sorted(known))}."
        raise XliftError(f"Unknown key {key!r} in {where}. {guess} {advice}")


def _prepare(config: _Config) -> tuple[Any, Options]:
    """The manager's class and its arguments. Nothing is started yet."""
    manager, where = _MANAGERS[config.kind], f"[options] of {config.source}"
    package = re.split("[.:]", manager.classes[0])[0]
    if find_spec(package) is None:
        raise missing_extra(f"A {config.kind} cluster", package.replace("_", "-"), manager.extra)
    for key in config.options:
        if key in manager.renamed:
            raise XliftError(f"In {where}, write {manager.renamed[key]!r}: {key!r} was renamed.")
        if key in _RESERVED:
            remedy = "Give `workers` above [options]" if key == "n_workers" else "Remove it"
            raise XliftError(f"In {where}, {key!r} is for xlift to set. {remedy}.")
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    classes = [pkgutil.resolve_name(name) for name in manager.classes]
    if signal.getsignal(signal.SIGINT) is not on_ctrl_c:
        # Importing dask-jobqueue turns Ctrl-C into a silent exit with status 0.
        signal.signal(signal.SIGINT, on_ctrl_c)
    if not manager.any_option:
        known = {
            name
            for cls in classes
            for name, parameter in inspect.signature(cls.__init__).parameters.items()
            if parameter.kind not in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL)
        }
        advice = f"The keys are those of {manager.classes[0].replace(':', '.')}."
        _refuse_unknown(where, config.options, known - _RESERVED - set(manager.renamed), advice)
    size = {"n_workers": config.workers} if config.workers and not manager.scale else {}
    return classes[0], manager.options(config) | size


def _start(config: _Config, started: ExitStack) -> Client:
    from distributed import Client

    manager = _MANAGERS[config.kind]
    cls, options = _prepare(config)
    log.info("Connecting to the cluster %s", config.source)
    made = cls(**options)
    started.callback(_close, made)
    if manager.scale and config.workers:
        manager.scale(made, config.workers)
    client = made if isinstance(made, Client) else made.get_client()
    started.callback(_close, client)
    if not _comes_true(lambda: len(client.nthreads()) >= config.min_workers, config.wait):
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


def _comes_true(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True


def _check_versions(client: Client) -> None:
    """Refuse a cluster with another xlift, and warn about other libraries."""

    def others(here: str, *ask: Any) -> str:
        # Only functions of the standard library are sent, which load even where xlift does not.
        answers = {
            worker: "none" if isinstance(answer, Exception) else answer
            for worker, answer in client.run(*ask, on_error="return").items()
            if not isinstance(answer, OSError)  # a worker that has just died
        }
        try:
            answers["the scheduler"] = client.run_on_scheduler(*ask)
        except ImportError:
            answers["the scheduler"] = "none"
        examples = {answer: where for where, answer in answers.items() if answer != here}
        found = ", ".join(f"{answer} on {where}" for answer, where in examples.items())
        return found and f"{here} here, but {found}"

    if found := others(__version__, pkgutil.resolve_name, "xlift:__version__"):
        raise XliftError(
            f"The cluster must have the same xlift as this machine: {found}. "
            "Install the same version for the scheduler and every worker, and restart them."
        )
    differences = {"Python": others(platform.python_version(), platform.python_version)}
    for library in _LIBRARIES:
        name = f"{library}:__version__"
        differences[library] = others(pkgutil.resolve_name(name), pkgutil.resolve_name, name)
    if listed := "; ".join(f"{name} {found}" for name, found in differences.items() if found):
        message = f"The cluster has other versions, so results may differ or tasks fail: {listed}."
        warnings.warn(message, XliftWarning, stacklevel=2)


_SECRET_KEY = re.compile(r"token|secret|passw|credential|key$|^env|prologue", re.IGNORECASE)
_SECRET_IN_TEXT = re.compile(
    r"""(?:token|secret|passw|key)[\w-]*[= ]["']?([^\s"',&]+)|://([^/\s]+)@""", re.IGNORECASE
)


def _secrets(value: Any, private: bool = False) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _secrets(item, private or bool(_SECRET_KEY.search(key)))
    elif isinstance(value, list):
        for item in value:
            yield from _secrets(item, private)
    else:
        text = str(value)
        for named, login in _SECRET_IN_TEXT.findall(text):
            yield from (named, login, login.partition(":")[2])
        if private:
            yield from (text, repr(text)[1:-1], text.partition("=")[2].strip("\"'"))


def _hider(options: Any) -> Callable[[str], str]:
    """A function that takes the secrets in `options` out of a text."""
    # Hiding a value such as "1" would garble every message, and protect nothing.
    secrets = sorted({text for text in _secrets(options) if len(text) > 3}, key=len, reverse=True)
    return partial(re.compile("|".join(map(re.escape, secrets)) or "(?!)").sub, "***")


@contextmanager
def _logs_through(hide: Callable[[str], str]) -> Iterator[None]:
    """Hide secrets in the records of every logger: the managers log job scripts and pod specs."""
    make = logging.getLogRecordFactory()

    def make_discreet(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = make(*args, **kwargs)
        with suppress(Exception):  # a malformed record is for its handler to report
            text = record.getMessage()
            if record.exc_info:
                text += "\n" + "".join(traceback.format_exception(*record.exc_info))
            if (hidden := hide(text)) != text:
                record.msg, record.args, record.exc_info = hidden, (), None
        return record

    logging.setLogRecordFactory(make_discreet)
    try:
        yield
    finally:
        logging.setLogRecordFactory(make)
