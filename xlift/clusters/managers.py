"""Each kind of cluster: its class, and the options that xlift adds to the user's."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from xlift.clusters.process import allocator_environment
from xlift.errors import XliftError

Options = dict[str, Any]

_LOOPBACK = "127.0.0.1"
# Local workers share the user's terminal. Ctrl-C reaches them too: they wait to be closed, rather
# than die in tracebacks. Closing may cut a heartbeat short, which Dask would print as an error.
_QUIET_END = """
import logging, signal

signal.signal(signal.SIGINT, signal.SIG_IGN)

def dask_teardown(worker):
    logging.getLogger("distributed.worker").addFilter(lambda said: said.funcName != "heartbeat")
"""


@dataclass(frozen=True)
class Config:
    source: str
    kind: str
    workers: int | None = None
    min_workers: int = 1
    wait: float = 600.0
    options: Options = field(default_factory=dict, repr=False)


def _local_options(config: Config) -> Options:
    # Left without a host or a protocol, distributed looks up the machine's public address.
    given = config.options
    defaults: Options = {"protocol": "tls://" if given.get("security") else "tcp://"}
    if "interface" not in given:
        defaults["host"] = _LOOPBACK
    if given.get("processes", True):
        defaults["preload"] = _QUIET_END
    if "dashboard_address" not in given:
        # The scheduler serves HTTP even without a dashboard, by default on a fixed port.
        quiet = {"dashboard": False, "dashboard_address": f"{_LOOPBACK}:0"}
        given = given | {"scheduler_kwargs": quiet | given.get("scheduler_kwargs", {})}
    return defaults | given


def _scheduler_options(config: Config) -> Options:
    given = config.options
    if bool(given.get("address")) == bool(given.get("scheduler_file")):
        raise XliftError(f"{config.source} must give address or scheduler_file under [options].")
    file = given.get("scheduler_file")
    if file and not comes_true(Path(file).exists, config.wait):  # the client would wait for ever
        raise FileNotFoundError(f"{file} did not appear within {config.wait:g} s")
    return {"timeout": min(config.wait, 30)} | given


def _queue_options(config: Config) -> Options:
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
    exports = [f"export {name}={value}" for name, value in allocator_environment().items()]
    return config.options | {
        "job_script_prologue": exports + (setting("job_script_prologue") or []),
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
class Manager:
    """How to start one kind of cluster."""

    classes: tuple[str, ...]  # the class to call, then those that it hands its options to
    advice: str
    extra: str = ""
    options: Callable[[Config], Options] = lambda config: config.options
    scale: Callable[[Any, int], None] | None = None  # None: the class takes `n_workers`
    renamed: dict[str, str] = field(default_factory=dict)
    any_option: bool = False  # the server defines options of its own, and checks them


_queue = partial(
    Manager,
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
MANAGERS = {
    "local": Manager(
        ("distributed:LocalCluster", "distributed:Nanny", "distributed:Worker"),
        'Check [options]. A script must call xlift under `if __name__ == "__main__":`.',
        options=_local_options,
    ),
    "scheduler": Manager(
        ("distributed:Client",),
        "Check the address, and that the scheduler and its workers are running.",
        options=_scheduler_options,
    ),
    "slurm": _queue(("dask_jobqueue:SLURMCluster", "dask_jobqueue.slurm:SLURMJob", *_ANY_QUEUE)),
    "pbs": _queue(("dask_jobqueue:PBSCluster", "dask_jobqueue.pbs:PBSJob", *_ANY_QUEUE)),
    "kubernetes": Manager(
        ("dask_kubernetes.operator:KubeCluster",),
        "Check that the Dask operator is installed, and look at the pods with kubectl.",
        extra="kubernetes",
    ),
    "gateway": Manager(
        ("dask_gateway:GatewayCluster",),
        "Check the gateway's address, your credentials and the options that it offers.",
        extra="gateway",
        scale=lambda cluster, workers: cluster.scale(workers),
        any_option=True,
    ),
    "coiled": Manager(
        ("coiled:Cluster",),
        "Check [options], and that `coiled login` has been run.",
        extra="coiled",
        options=lambda config: {"wait_for_workers": False} | config.options,
    ),
}


def comes_true(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.2)
    return True
