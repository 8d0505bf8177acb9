"""Watches the memory of running processes, and words repeated timings."""

import contextlib
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import psutil


def spread(values: Iterable[float], digits: int = 1) -> str:
    """The median and the range."""
    low, middle, high = (f"{x:.{digits}f}" for x in np.quantile(list(values), [0, 0.5, 1]))
    return f"{middle} ({low} to {high})"


@contextlib.contextmanager
def peak_memory(
    processes: Callable[[], Iterable[psutil.Process]],
) -> Iterator[dict[int | str, int]]:
    """The largest resident size, in bytes, of each process by its id, and of all at once."""
    peaks: dict[int | str, int] = defaultdict(int)
    done = threading.Event()

    def watch() -> None:
        while True:
            with contextlib.suppress(psutil.Error):
                sizes = {process.pid: process.memory_info().rss for process in processes()}
                for key, size in (sizes | {"all": sum(sizes.values())}).items():
                    peaks[key] = max(peaks[key], size)
            if done.wait(0.05):
                return

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()
