"""A store's settings, written back as the command that gives the same run."""

import itertools
import re
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from xlift.settings import TABLE, Settings, describe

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
        defaults = describe(Settings())
        settings = defaults | state["settings"]
        usual = defaults | ({"pool": "domain"} if settings["method"] == "naive" else {})
        files = [file["name"] for file in state["input"]["files"]]
        lines = [shlex.quote(name) for name in files[:MOST_FILES] or ["INPUT.nc"]]
        lines = [f"xlift run {lines[0]}", *lines[1:], f"-o {shlex.quote(store)}"]
        table, stand_ins = [], dict[str, str]()
        for name, field in TABLE.items():
            value, flag = settings[name], name.replace("_", "-")
            changed = value != usual[name]
            table.append(Setting(name, spelled(name, value), field.metadata["help"], changed))
            if changed and isinstance(value, bool):
                lines.append(f"--{flag}" if value else f"--no-{flag}")
            elif changed:
                word = spelled(name, _on_disk(name, value, stand_ins))
                lines.append(f"--{flag} {shlex.quote(word)}")
        functions = [row.name for row in table if FUNCTION.fullmatch(row.value)]
        return cls(" \\\n    ".join(lines), table, stand_ins, functions, len(files[MOST_FILES:]))


def spelled(name: str, value: Any) -> str:
    """A stored setting as its flag takes it.

    >>> spelled("months", [1, 2, 6, 7, 8, 12]), spelled("return_period", [10.0, "inf"])
    ('1-2,6-8,12', '10-inf')
    """
    if value is None:
        return ""
    if isinstance(value, bool):
        return "on" if value else "off"
    if name in ("months", "years"):
        return ",".join(f"{a}-{b}" if b > a else str(a) for a, b in runs(value))
    if name == "return_period":
        return "-".join(dict.fromkeys(map(_word, value)))
    if name in ("site", "covariates"):
        pairs = value.items() if name == "site" else value
        return ",".join(f"{key}={_word(item)}" for key, item in pairs)
    return ",".join(map(_word, value)) if isinstance(value, list) else _word(value)


def runs(numbers: Sequence[int]) -> list[tuple[int, int]]:
    """The first and last of each run of consecutive numbers."""
    groups = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    return [(run[0][1], run[-1][1]) for run in (list(members) for _, members in groups)]


def _word(value: Any) -> str:
    return repr(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _on_disk(name: str, value: Any, stand_ins: dict[str, str]) -> Any:
    """The value with a file's name in place of each array, which `stand_ins` learns of."""
    if name == "covariates":
        return [
            [_on_disk(f"covariate_{number}", field, stand_ins), weight]
            for number, (field, weight) in enumerate(value, 1)
        ]
    if isinstance(value, str) and ARRAY.fullmatch(value):
        return stand_ins.setdefault(name, f"{name.upper()}.nc")
    return value
