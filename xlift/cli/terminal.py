"""What the command prints, and how it ends."""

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

from xlift.cli.advice import with_flags
from xlift.errors import XliftError, XliftWarning, log, printable
from xlift.settings import TABLE

if TYPE_CHECKING:
    from rich.console import Console

# Exit statuses.
FAILURE = 1
BAD_INPUT = 2
INTERRUPTED = 130

FLAGS = {*TABLE, "cluster", "format", "group", "overwrite"}  # keywords that are also flags


@functools.cache
def console() -> "Console":
    from rich.console import Console

    # Names from users' files are text, whatever brackets or colons they hold.
    return Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)


def show_result(text: str) -> None:
    """Print on standard output."""
    click.echo(_for_terminal(text))


def show_message(text: str, style: str | None = None) -> None:
    """Print on standard error."""
    console().print(_for_terminal(text), style=style)


def _for_terminal(text: str) -> str:
    return with_flags(printable(text, keep="\n"), FLAGS)


class _LineHandler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        stamp = "" if console().is_terminal else time.strftime("%Y-%m-%d %H:%M:%S ")
        show_message(stamp + record.getMessage())


@contextlib.contextmanager
def gc_paused() -> Iterator[None]:
    """Keep the garbage collector off the libraries, which it would search for over a second."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        click.get_current_context().call_on_close(gc.unfreeze)
        atexit.register(gc.freeze)


@contextlib.contextmanager
def handle_errors() -> Iterator[None]:
    """Show notes and warnings as plain lines, and end any foreseen failure with one message."""
    with contextlib.ExitStack() as stack:
        handler = _LineHandler()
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
    show_message(f"warning: {message}", "yellow")


def _end(message: str, status: int) -> None:
    show_message(message, "red")
    raise SystemExit(status)
