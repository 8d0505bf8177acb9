"""A lock between processes, which never waits for a holder that has died.

Where `flock` is missing, as on some Lustre mounts, a lock is a file that outlives a killed job. So
the holder shows that it lives, by touching a second file.
"""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from xlift.runtime.heartbeat import heartbeat

SILENCE = 8.0  # seconds without a sign of life, after which a lock is broken


@contextlib.contextmanager
def file_lock(path: Path) -> Iterator[None]:
    """Hold the lock at `path`; or, if no lock can be had there, go on without one."""
    lock = FileLock(path)
    alive = path.with_suffix(".alive")
    with contextlib.suppress(OSError, NotImplementedError):
        _acquire(lock, path, alive)
    try:
        with heartbeat(alive.touch, SILENCE / 8):
            yield
    finally:
        with contextlib.suppress(OSError):
            alive.unlink()
        with contextlib.suppress(OSError):
            lock.release()


def _acquire(lock: FileLock, path: Path, alive: Path) -> None:
    broken = False
    while True:
        # Two times set by the storage are compared, so the machines' clocks need not agree.
        before = _last_touched(alive)
        with contextlib.suppress(Timeout):
            lock.acquire(timeout=SILENCE)
            return
        silent = _last_touched(alive) == before
        if silent and broken:
            return
        if silent:
            path.unlink(missing_ok=True)
        broken = silent


def _last_touched(path: Path) -> int | None:
    # NFS may answer from its cache, unless the file is opened.
    with contextlib.suppress(FileNotFoundError), path.open("rb"):
        return path.stat().st_mtime_ns
    return None
