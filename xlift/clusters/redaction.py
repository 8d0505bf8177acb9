"""Keeps the secrets of a cluster file out of errors and logs."""

import logging
import re
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

_SECRET_KEY = re.compile(r"token|secret|passw|credential|key$|^env|prologue", re.IGNORECASE)
_SECRET_IN_TEXT = re.compile(
    r"""(?:token|secret|passw|key)[\w-]*[= ]["']?([^\s"',&]+)|://([^/\s]+)@""", re.IGNORECASE
)
_installing = threading.Lock()


def _secrets(value: Any, private: bool = False) -> Iterator[str]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _secrets(item, private or bool(_SECRET_KEY.search(key)))
    elif isinstance(value, list):
        for item in value:
            yield from _secrets(item, private)
    else:
        text = str(value)
        for named, login in _SECRET_IN_TEXT.findall(text):
            yield from (named, login, login.partition(":")[2])
        if private:
            yield from (text, repr(text)[1:-1], text.partition("=")[2].strip("\"'"))


def hider(options: Any) -> Callable[[str], str]:
    """A function that takes the secrets in `options` out of a text."""
    # Hiding a value such as "1" would garble every message, and protect nothing.
    secrets = sorted({text for text in _secrets(options) if len(text) > 3}, key=len, reverse=True)
    return partial(re.compile("|".join(map(re.escape, secrets)) or "(?!)").sub, "***")


class _RedactingFactory:
    """Makes log records through another factory, and hides the secrets of every open cluster."""

    def __init__(self, make: Callable[..., logging.LogRecord]) -> None:
        self.make = make
        self.hiders: list[Callable[[str], str]] = []

    def __call__(self, *args: Any, **kwargs: Any) -> logging.LogRecord:
        record = self.make(*args, **kwargs)
        with suppress(Exception):  # a malformed record is for its handler to report
            text = record.getMessage()
            if record.exc_info:
                text += "\n" + "".join(traceback.format_exception(*record.exc_info))
            hidden = text
            for hide in tuple(self.hiders):
                hidden = hide(hidden)
            if hidden != text:
                record.msg = hidden
                record.args = ()
                record.exc_info = None
        return record


@contextmanager
def logs_through(hide: Callable[[str], str]) -> Iterator[None]:
    """Hide secrets in the records of every logger: the managers log job scripts and pod specs.

    Runs in several threads share one factory, and the last to end puts the user's back.
    """
    with _installing:
        found = logging.getLogRecordFactory()
        factory = found if isinstance(found, _RedactingFactory) else _RedactingFactory(found)
        factory.hiders.append(hide)
        logging.setLogRecordFactory(factory)
    try:
        yield
    finally:
        with _installing:
            factory.hiders.remove(hide)
            if not factory.hiders and logging.getLogRecordFactory() is factory:
                logging.setLogRecordFactory(factory.make)
