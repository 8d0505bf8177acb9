"""Keeps a cluster from its idle timeout for as long as a run needs it."""

import uuid
from collections import deque
from contextlib import AbstractContextManager
from typing import Any

from xlift.runtime.heartbeat import heartbeat

INTERVAL = 1.0  # seconds between two empty tasks


def kept_awake(client: Any) -> AbstractContextManager[None]:
    """Send empty tasks, which is all that a scheduler or its manager counts as activity.

    A run has none of its own while it waits for workers, or reads what only the client can. The
    tasks stop with the process, so the timeout still ends the cluster of a run that was killed.
    """
    # A future that is dropped at once may be cancelled before it counts.
    last: deque[Any] = deque(maxlen=1)
    return heartbeat(
        lambda: last.append(client.submit(int, key=f"awake-{uuid.uuid4().hex}")), INTERVAL
    )
