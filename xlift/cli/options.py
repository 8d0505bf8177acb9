"""The settings, as flags and as keys of a TOML file."""

import json
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from xlift.cli.advice import with_flags
from xlift.errors import XliftError
from xlift.settings import EXCLUSIVE, TABLE, check

METAVARS = {bool: None, int: "N", float: "X"}


def setting_options(names: Collection[str], **defaults: str) -> Callable[[Any], Any]:
    """A flag for each of some settings. The settings' own checks read the text."""

    def decorate(command: Any) -> Any:
        for name in reversed([name for name in TABLE if name in names]):
            field = TABLE[name]
            flag = "--" + name.replace("_", "-")
            shown = defaults.get(name, field.default)
            text = with_flags(field.metadata["help"], TABLE)
            if isinstance(shown, bool):
                flag = f"{flag}/--no-{flag[2:]}"
                shown = "on" if shown else "off"
            text += "" if shown is None else f"  [default: {shown}]"
            metavar = METAVARS.get(type(field.default), "VALUE")
            kind: dict[str, Any] = {} if metavar is None else {"type": str, "metavar": metavar}
            option = click.option(flag, default=defaults.get(name), help=text, **kind)
            command = option(command)
        return command

    return decorate


def read_config(path: Path | None, flags: dict[str, Any]) -> dict[str, Any]:
    """The keys of a settings file, overridden by the flags that were given."""
    given = {
        name: list(v) if isinstance(v, tuple) else _decoded(name, v)
        for name, v in flags.items()
        if v not in (None, ())
    }
    if path is None:
        return given
    try:
        keys = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise XliftError(f"Cannot read the settings file {path}: {error.strerror}.") from None
    except ValueError as error:
        raise XliftError(f"{path} is not a TOML file: {error}.") from None
    keys = {name.replace("-", "_"): value for name, value in keys.items()}
    for name in "output", "cluster":
        if not isinstance(keys.get(name, ""), str):
            raise XliftError(f"In {path}, {name} must be text, in quotes.")
    for pair in (*EXCLUSIVE, ("site", "risk")):
        if given.keys() & set(pair):
            keys = {name: value for name, value in keys.items() if name not in pair}
    return keys | given


def _decoded(name: str, value: Any) -> Any:
    """A list or a mapping may be given as JSON, for names that hold a comma or an equals sign."""
    if name not in TABLE or not isinstance(value, str) or not value.startswith(("[", "{")):
        return value
    try:
        decoded = json.loads(value)
        check(name, TABLE[name].metadata["check"], decoded)
    except ValueError:  # then it is a name that happens to start so
        return value
    return decoded
