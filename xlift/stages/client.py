"""Finds the cluster in use, without importing `distributed` when there is none."""

import sys
from typing import Any


def active_client() -> Any:
    """The `distributed.Client` in use, if there is one."""
    if "distributed" not in sys.modules:
        return None
    try:
        return sys.modules["distributed"].Client.current()
    except ValueError:
        return None
