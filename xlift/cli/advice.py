"""Puts a message's advice in the terms of the command line.

Every message names a setting as Python does, as in `tail='both'`. The command rewrites each such
keyword as its flag, at the moment that it shows the message.
"""

import re
from collections.abc import Collection

_NUMBER = r"-?(?:inf\b|\d+(?:\.\d+)?(?:e[-+]?\d+)?)"
_KEYWORD = re.compile(
    rf"""
    \w\( (?: [^()] | \([^()]*\) )* \)           # a call, which is Python and stays so
    | (?<![^\s(]) (?P<name>[a-z_]+) = (?P<value>
        '[^']*'
        | \( {_NUMBER} (?: ,\ ? {_NUMBER} )+ \)
        | [\w-] [\w.,=+-]*?
    ) (?= [.,;:)]* (?: \s | $ ) )               # and not part of a path
    """,
    re.VERBOSE,
)


def with_flags(message: str, names: Collection[str]) -> str:
    """A message with a flag in place of each keyword that is among `names`.

    >>> with_flags("Give tail='both' and overwrite=True.", {"tail", "overwrite"})
    'Give --tail both and --overwrite.'
    """

    def rewritten(found: re.Match[str]) -> str:
        return _flag(found["name"], found["value"]) if found["name"] in names else found[0]

    return _KEYWORD.sub(rewritten, message)


def _flag(name: str, value: str) -> str:
    flag = name.replace("_", "-")
    if value in ("True", "False"):
        return f"--{flag}" if value == "True" else f"--no-{flag}"
    if value.startswith("("):
        separator = "-" if name == "return_period" else ","
        value = separator.join(re.findall(_NUMBER, value))
    elif re.fullmatch(r"'[\w.,:=/+-]+'", value):  # which a shell takes without quotes
        value = value[1:-1]
    return f"--{flag} {value}"
