"""Keeps the secrets of a cluster file out of errors and logs."""

import logging
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

_SECRET_KEY = re.compile(r"token|secret|passw|credential|key$|^env|prologue", re.IGNORECASE)
_SECRET_IN_TEXT = re.compile(
    r"""(?:token|secret|passw|key)[\w-]*[= ]["']?([^\s"',&]+)|://([^/\s]+)@""", re.IGNORECASE
)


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


@contextmanager
def logs_through(hide: Callable[[str], str]) -> Iterator[None]:
    """Hide secrets in the records of every logger: the managers log job scripts and pod specs."""
    make = logging.getLogRecordFactory()

    def make_discreet(*args: Any, **kwargs: Any) -> logging.LogRecord:
        record = make(*args, **kwargs)
        with suppress(Exception):  # a malformed record is for its handler to report
            text = record.getMessage()
            if record.exc_info:
                text += "\n" + "".join(traceback.format_exception(*record.exc_info))
            if (hidden := hide(text)) != text:
                record.msg, record.args, record.exc_info = hidden, (), None
        return record

    logging.setLogRecordFactory(make_discreet)
    try:
        yield
    finally:
        logging.setLogRecordFactory(make)
