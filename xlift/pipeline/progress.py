"""Shows how far each stage is: bars on a terminal, plain lines elsewhere."""

import contextlib
import threading
import time
from collections.abc import Iterator

from rich import progress as bars
from rich.console import Console

from xlift.data.dask.computing import watched
from xlift.errors import log

LINE_EVERY = 10.0  # seconds between the plain lines of one stage


class Progress:
    """One stage after another. Plain lines go to the `xlift` logger."""

    def __init__(self, console: Console | None = None) -> None:
        self._console = console or Console(stderr=True)

    @contextlib.contextmanager
    def stage(self, title: str) -> Iterator["Progress"]:
        self._title = title
        self._started = time.monotonic()
        self._last_line = self._started
        self._bar = bars.Progress(
            bars.TextColumn("{task.description:<22}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeElapsedColumn(),
            console=self._console,
            disable=not self._console.is_terminal,
            redirect_stdout=False,
            # sys.stderr is the whole process's, and threads would not put it back in order.
            redirect_stderr=threading.current_thread() is threading.main_thread(),
        )
        self._task = self._bar.add_task(title, total=None)
        self._line("started")
        with contextlib.nullcontext() if self._bar.disable else self._bar, watched(self.update):
            yield self
            self._bar.update(self._task, completed=1, total=1)
        self._line(f"done in {time.monotonic() - self._started:.1f} s")

    def update(self, share: float) -> None:
        self._bar.update(self._task, completed=share, total=1)
        if time.monotonic() - self._last_line > LINE_EVERY:
            self._last_line = time.monotonic()
            self._line(f"{share:.0%}")

    def _line(self, text: str) -> None:
        if self._bar.disable:
            log.info("%s: %s", self._title, text)
