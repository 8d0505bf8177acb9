"""Reads and checks what the user gives as `cluster`, before anything is started."""

import difflib
import inspect
import math
import os
import pkgutil
import re
import signal
import tomllib
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from xlift.clusters.managers import MANAGERS, Config, Options
from xlift.clusters.redaction import hider
from xlift.errors import XliftError, missing_extra

_ADDRESS = re.compile(r"(tcp|tls)://\S+|(\[[\da-fA-F:]+\]|[\w.-]+):\d+")
# Options that would take the cluster's size or lifetime out of xlift's hands.
_RESERVED = {"self", "asynchronous", "loop", "n_workers", "set_as_default", "shutdown_on_close"}


def read(cluster: object) -> Config:
    if isinstance(cluster, str) and cluster == "local":
        return Config("'local'", "local")
    if isinstance(cluster, str) and _ADDRESS.fullmatch(cluster):
        return Config(f"at {cluster}", "scheduler", options={"address": cluster})
    wanted = "cluster must be 'local', a scheduler's address (tcp://host:8786) or a TOML file"
    if not isinstance(cluster, str | os.PathLike):
        raise XliftError(
            f"{wanted}; got a {type(cluster).__name__}. To use an active Client, leave it out."
        )
    source = hider(str(cluster))(str(cluster))
    try:
        table = tomllib.loads(Path(cluster).expanduser().read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise XliftError(
            f"{wanted}; could not read {source!r}: {reason}. cluster_configs/ has examples."
        ) from None
    return _parse(source, table)


def _parse(source: str, table: Options) -> Config:
    from dask.utils import parse_timedelta

    def require(valid: bool, key: str, wanted: str) -> None:
        if not valid:
            got = hider(table)(repr(table[key])) if key in table else "nothing"
            raise XliftError(f"In {source}, {key} must be {wanted}; got {got}.")

    known = {"kind", "workers", "min_workers", "wait", "options"}
    _refuse_unknown(source, table, known, "The manager's own keys go under [options].")
    kind = table.get("kind")
    workers = table.get("workers")
    least = table.get("min_workers", 1)
    require(str(kind) in MANAGERS, "kind", "one of " + ", ".join(MANAGERS))
    require(isinstance(table.get("options", {}), dict), "options", "a table, headed [options]")
    require(type(least) is int and least > 0, "min_workers", "a whole number above 0")
    if kind == "scheduler":
        require(workers is None, "workers", "left out, since the scheduler has its own")
    elif kind != "local" or workers is not None:
        enough = type(workers) is int and workers >= least
        require(enough, "workers", f"a whole number of at least {least}")
    try:
        wait = float(parse_timedelta(str(table.get("wait", Config.wait))))
    except (ValueError, KeyError, IndexError):
        wait = math.nan
    require(0 < wait < math.inf, "wait", 'a time, such as "30 minutes" or a number of seconds')
    return Config(source, str(kind), workers, least, wait, table.get("options", {}))


def _refuse_unknown(where: str, given: Options, known: set[str], advice: str) -> None:
    for key in sorted(given.keys() - known):
        close = difflib.get_close_matches(key, known, n=1)
        guess = f"Did you mean {close[0]!r}?" if close else f"Known: {', '.join(sorted(known))}."
        raise XliftError(f"Unknown key {key!r} in {where}. {guess} {advice}")


def prepare(config: Config) -> tuple[Any, Options]:
    """The manager's class and its arguments. Nothing is started yet."""
    manager = MANAGERS[config.kind]
    where = f"[options] of {config.source}"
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
