"""Gives a sign of life at a steady pace, while other work goes on."""

import contextlib
import threading
from collections.abc import Callable, Iterator

from xlift.errors import log


@contextlib.contextmanager
def heartbeat(beat: Callable[[], object], seconds: float) -> Iterator[None]:
    """Call `beat` every so many seconds, from a thread that has ended when the block has."""
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(seconds):
            try:
                beat()
            except Exception as error:  # a failure that matters is met by the work itself
                log.debug("A sign of life was not given: %s", type(error).__name__)

    thread = threading.Thread(target=repeat, name="xlift-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
