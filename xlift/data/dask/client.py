"""Finds the cluster in use, without importing `distributed` when there is none."""

import sys
from typing import Any

from xlift.errors import XliftWarning


def active_client() -> Any:
    """The `distributed.Client` in use, if there is one."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None


def tell_clients(warnings: list[str]) -> None:
    """On a cluster's worker, repeat some warnings where the user will see them."""
    if (cluster := sys.modules.get("distributed")) and cluster.worker.thread_state.__dict__:
        for message in warnings:
            cluster.warn(message, XliftWarning)
