"""Ignores warnings in one thread, and leaves the process's filters as they were.

`warnings.catch_warnings` swaps the filters of the whole process. It silences other threads too, and
two threads that leave it out of order can silence the program for good.
"""

import contextlib
import re
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

_active: ContextVar[tuple["_Pattern", ...]] = ContextVar("ignored warnings", default=())


class _Pattern:
    """Stands for a filter's regular expression, and matches only where its block is running."""

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern

    def match(self, text: str) -> bool:
        return self in _active.get() and re.match(self.pattern, text) is not None


@contextlib.contextmanager
def ignoring_warnings(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore the warnings of this block that are of `category` and start with `message`."""
    pattern = _Pattern(message)
    entry = ("ignore", pattern, category, None, 0)
    filters: Any = warnings.filters
    token = _active.set((*_active.get(), pattern))
    filters.insert(0, entry)
    try:
        yield
    finally:
        _active.reset(token)
        # Another thread may have copied the filters meanwhile, or emptied them.
        current: Any = warnings.filters
        for held in filters, current:
            with contextlib.suppress(ValueError):
                held.remove(entry)
