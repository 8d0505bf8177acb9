"""What the command says on standard error, and how it ends."""

import atexit
import contextlib
import functools
import gc
import logging
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from xlift.errors import XliftError, XliftWarning, log
from xlift.runtime import heap

if TYPE_CHECKING:
    from rich.console import Console

BAD_INPUT, FAILURE, INTERRUPTED = 2, 1, 130


@functools.cache
def console() -> "Console":
    from rich.console import Console

    # Names from users' files are text, whatever brackets or colons they hold.
    return Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def say(text: str, style: str | None = None) -> None:
    printable = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
    console().print(printable, style=style)


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        stamp = "" if console().is_terminal else time.strftime("%Y-%m-%d %H:%M:%S ")
        say(stamp + record.getMessage())


@contextlib.contextmanager
def importing() -> Iterator[None]:
    """Keep the garbage collector off the libraries, which it would search for over a second."""
    heap.reuse_all()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        click.get_current_context().call_on_close(gc.unfreeze)
        atexit.register(gc.freeze)


@contextlib.contextmanager
def speaking() -> Iterator[None]:
    """Show notes and warnings as plain lines, and end any foreseen failure with one message."""
    with contextlib.ExitStack() as stack:
        handler = _Lines()
        log.addHandler(handler)
        stack.callback(log.removeHandler, handler)
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.INFO)
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("default", XliftWarning)
        warnings.showwarning = _show_warning
        if threading.current_thread() is threading.main_thread():
            # Schedulers ask a job to stop with SIGTERM: leave as tidily as after Ctrl-C.
            before = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, before)
        try:
            yield
        except XliftError as error:
            _end(f"error: {error}", BAD_INPUT)
        except KeyboardInterrupt:
            _end("Interrupted. Repeat the command to carry on from what is stored.", INTERRUPTED)
        except MemoryError:
            _end("error: Out of memory. Select a smaller region, or use a larger machine.", FAILURE)
        except OSError as error:
            where = f": {error.filename}" if error.filename else ""
            _end(f"error: {error.strerror or error}{where}", FAILURE)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    say(f"warning: {message}", "yellow")


def _end(message: str, status: int) -> None:
    say(message, "red")
    raise SystemExit(status)
