"""How xlift speaks up: errors stop the work, warnings qualify a result, notes state a choice.

A warning or a note is one line that ends with its code in brackets, as in "... [strong-trend]".
The code is thus shown with the words, and is kept wherever they are.

Advice names a setting as Python does, as in overwrite=True or tail='both', and never as a flag. The
command rewrites it when it shows the message.
"""

import contextlib
import inspect
import logging
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextvars import ContextVar
from decimal import Decimal
from typing import Any

from xlift.codes import CODES, EARLIER_WORDS

log = logging.getLogger("xlift")

_CODED = re.compile(r"(?P<words>.*) \[(?P<code>[a-z-]+)\]", re.DOTALL)
# What a terminal obeys, or what reorders or breaks a line; and the halves that cannot be encoded.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_logged: ContextVar[set[str] | None] = ContextVar("logged", default=None)
_unannounced: ContextVar[bool] = ContextVar("unannounced", default=False)


class XliftError(ValueError):
    """Input or settings that xlift cannot use. The message gives the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__(), keep="\n")


class XliftWarning(UserWarning):
    """A reason to trust a result less.

    Examples
    --------
    The message ends with the code, so Python's own filters can select by it:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.filterwarnings("ignore", r".*\\[long-period\\]", XliftWarning)
    """

    @property
    def code(self) -> str | None:
        """The kind of warning, such as 'strong-trend'. docs/warnings.md lists them."""
        return code_of(str(self))


def warn(attrs: MutableMapping[Any, Any], code: str, message: str) -> None:
    """Issue a warning, and keep it in the attributes of the result that it qualifies."""
    line = coded(code, message)
    if _keep(attrs, "warnings", line) and not _unannounced.get():
        warnings.warn(line, XliftWarning, stacklevel=_depth_of_caller())


def note(attrs: MutableMapping[Any, Any], code: str, message: str) -> None:
    """Log a choice made for the user, and keep it in the attributes of the result."""
    line = coded(code, message)
    if _keep(attrs, "notes", line) and not _unannounced.get():
        log.info("%s", line)


@contextlib.contextmanager
def unannounced() -> Iterator[None]:
    """Keep this block's warnings and notes in its results, and show none.

    It is for work whose results the user never gets, such as the scenarios that a test makes.
    What is said of those would be taken for a statement on the user's own.
    """
    token = _unannounced.set(True)
    try:
        yield
    finally:
        _unannounced.reset(token)


def announce(attrs: MutableMapping[Any, Any], source: Mapping[Any, Any]) -> None:
    """Take over the remarks of a result that was made `unannounced`, and show the new ones."""
    for kind, say in ("warnings", warn), ("notes", note):
        for line in kept(source, kind):
            if code := code_of(line):
                say(attrs, code, words_of(line))
            else:  # from a store of before there were codes
                _keep(attrs, kind, line)


def significant(value: Any, digits: int = 3) -> str:
    """A number for reading. It has an exponent only if it is very large or very small.

    >>> significant(1987.0), significant(0.04321, 2)
    ('1,990', '0.043')
    """
    rounded = float(f"{value:.{digits}g}") + 0.0  # which has no sign at 0
    if 1e-6 <= abs(rounded) < 1e10:
        return f"{Decimal(repr(rounded)).normalize():,f}"
    return f"{rounded:g}"


def coded(code: str, message: str) -> str:
    """A warning or a note, as it is shown and kept."""
    assert code in CODES, f"enter {code!r} in xlift/codes"
    return f"{printable(' '.join(message.split()))} [{code}]"


def printable(text: str, keep: str = "") -> str:
    r"""Text with its control characters written out, but for those to `keep`.

    >>> print(printable("red\x1b[31m"))
    red\x1b[31m
    """
    return _CONTROL.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)


@contextlib.contextmanager
def logging_once() -> Iterator[None]:
    """Log no line twice in this block. Other threads keep their own count."""
    token = _logged.set(set())
    try:
        yield
    finally:
        _logged.reset(token)


def _is_new(entry: logging.LogRecord) -> bool:
    logged = _logged.get()
    if logged is None:
        return True
    new = entry.getMessage() not in logged
    logged.add(entry.getMessage())
    return new


log.addFilter(_is_new)


def code_of(line: str) -> str | None:
    """The code of a warning or a note. Few of those from before there were codes have one.

    >>> code_of("The trend is carried to 2300. [far-climate]")
    'far-climate'
    """
    if found := _CODED.fullmatch(line):
        return found["code"]
    return next((code for code, words in EARLIER_WORDS.items() if words in line), None)


def words_of(line: str) -> str:
    """A warning or a note, without its code."""
    found = _CODED.fullmatch(line)
    return found["words"] if found else line


def kept(attrs: Mapping[Any, Any], kind: str) -> list[str]:
    """The "warnings" or the "notes" in the attributes of a result."""
    # One message a line in a single string, since that survives both NetCDF and Zarr.
    return str(attrs.get(f"xlift_{kind}", "")).splitlines()


def remarks(sources: Iterable[Mapping[Any, Any]]) -> dict[str, str]:
    """Gather the warnings and notes of several results, as attributes for one built on them."""
    attrs: dict[str, str] = {}
    for source in sources:
        for kind in ("warnings", "notes"):
            for line in kept(source, kind):
                _keep(attrs, kind, line)
    return attrs


def missing_extra(purpose: str, package: str, extra: str) -> XliftError:
    """The error for an optional dependency that is not installed."""
    return XliftError(
        f"{purpose} needs {package}, which is not installed. "
        f'In the xlift checkout, run: pip install ".[{extra}]"'
    )


def _depth_of_caller() -> int:
    """The stack level of the first line outside xlift, which is where a warning should point."""
    frame = inspect.currentframe()
    depth = 0
    within = "xlift", "functools"  # through which cached properties are called
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in within:
        frame = frame.f_back
        depth += 1
    return depth


def _keep(attrs: MutableMapping[Any, Any], kind: str, line: str) -> bool:
    """Add a line to the attributes, unless they hold its words already. Say whether it was new."""
    earlier = kept(attrs, kind)
    if words_of(line) in map(words_of, earlier):
        return False
    attrs[f"xlift_{kind}"] = "\n".join([*earlier, line])
    return True
