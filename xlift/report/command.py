"""A store's settings, written back as the command that gives the same run."""

import json
import os
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from xlift.errors import XliftError, printable
from xlift.settings import TABLE, Settings, changed, check, describe
from xlift.settings.describing import plain
from xlift.settings.spelling import spelled

MOST_FILES = 2000  # beyond this, the list alone would outgrow the page
ARRAY = re.compile(r"<.* [0-9a-f]{12}>", re.DOTALL)  # as `describe` names them
FUNCTION = re.compile(r"<function .*>", re.DOTALL)


class Setting(NamedTuple):
    name: str
    value: str
    meaning: str
    changed: bool


@dataclass(frozen=True)
class Command:
    text: str
    table: list[Setting]
    stand_ins: dict[str, str]  # the file named in place of each array that was given in memory
    functions: list[str]  # the settings that no command line can give
    files_left_out: int

    @classmethod
    def of(cls, state: Mapping[str, Any], store: str) -> "Command":
        """From a store's root attributes, and its name without credentials."""
        settings = describe(Settings()) | state["settings"]
        chosen = changed(settings)
        files = state["input"].get("typed") or [file["name"] for file in state["input"]["files"]]
        words = (f"./{name}" if name.startswith("-") else name for name in files[:MOST_FILES])
        lines = [_quoted(word) for word in words] or ["INPUT.nc"]
        lines = [f"xlift run {lines[0]}", *lines[1:], f"-o {_quoted(store)}"]
        table = []
        stand_ins: dict[str, str] = {}
        for name, field in TABLE.items():
            value = settings[name]
            flag = name.replace("_", "-")
            table.append(
                Setting(name, spelled(name, value), field.metadata["help"], name in chosen)
            )
            if name in chosen and isinstance(value, bool):
                lines.append(f"--{flag}" if value else f"--no-{flag}")
            elif name in chosen:
                word = _argument(name, _on_disk(name, value, stand_ins))
                lines.append(f"--{flag} {_quoted(word)}")
        functions = [row.name for row in table if FUNCTION.fullmatch(row.value)]
        return cls(" \\\n    ".join(lines), table, stand_ins, functions, len(files[MOST_FILES:]))


def _argument(name: str, value: Any) -> str:
    """A setting in its usual spelling; or as JSON, if the flag would read that as another value."""
    word = spelled(name, value)
    if not isinstance(value, list | dict):
        return word
    try:
        read = plain(check(name, TABLE[name].metadata["check"], word))
    except XliftError:
        read = None
    if word == printable(word) and _as_text(read) == _as_text(value):
        return word
    # JSON writes out the first control characters itself, and the others along with all accents.
    readable = json.dumps(value, ensure_ascii=False)
    return readable if readable == printable(readable) else json.dumps(value)


def _as_text(value: Any) -> Any:
    """A flag gives a site's numbers as text, which names the same site."""
    if isinstance(value, dict):
        return {name: spelled("", label) for name, label in value.items()}
    return value


def _quoted(word: str) -> str:
    """One word for a shell. Control characters are written out, as bash and zsh read them."""
    if word == printable(word, keep="\t\n"):
        return shlex.quote(word)
    escaped = (
        letter
        if letter == printable(letter) and letter not in "'\\"
        else "".join(f"\\x{byte:02x}" for byte in os.fsencode(letter))
        for letter in word
    )
    return f"$'{''.join(escaped)}'"


def _on_disk(name: str, value: Any, stand_ins: dict[str, str]) -> Any:
    """The value with a file's name in place of each array, which `stand_ins` learns of."""
    if name == "covariates":
        return [
            [_on_disk(f"covariate_{number}", field, stand_ins), weight]
            for number, (field, weight) in enumerate(value, 1)
        ]
    if isinstance(value, str) and ARRAY.fullmatch(value):
        suffix = "gpkg" if value.startswith("<polygon ") else "nc"
        return stand_ins.setdefault(name, f"{name.upper()}.{suffix}")
    return value
