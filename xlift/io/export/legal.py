"""Names and attributes in the forms that CF and NetCDF allow."""

import json
import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from xlift.errors import printable

LONGEST = 200  # characters: NetCDF allows 256, and a number may have to be added


def legal_names(names: Iterable[Hashable]) -> dict[Hashable, str]:
    """A name of its own for each, of letters, digits and underscores. One that is legal stays.

    >>> legal_names(["t max", "t_max", "été", "2m"])
    {'t_max': 't_max', 't max': 't_max_2', 'été': 'ete', '2m': 'v2m'}
    """
    spelled = {name: _spelled(name) for name in names}
    legal: dict[Hashable, str] = {name: word for name, word in spelled.items() if name == word}
    for name, word in spelled.items():
        if name not in legal:
            legal[name] = unused(word, legal.values())
    return legal


def unused(name: str, taken: Collection[Hashable]) -> str:
    """A name, with the first number that sets it apart from those `taken`, if it needs one."""
    candidate = name
    number = 1
    while candidate in taken:
        number += 1
        candidate = f"{name}_{number}"
    return candidate


def storable(attrs: Mapping[Any, Any]) -> dict[Hashable, Any]:
    """NetCDF attributes are text or numbers; anything else becomes JSON."""
    given = {name: value for name, value in attrs.items() if value is not None and str(value) != ""}
    names = legal_names(given)
    return {names[name]: _stored(value) for name, value in given.items()}


def _spelled(name: Hashable) -> str:
    letters = unicodedata.normalize("NFKD", str(name))
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    word = re.sub(r"[^A-Za-z0-9_]", "_", unaccented)[:LONGEST]
    return word if word[:1].isalpha() else f"v{word}"


def _stored(value: Any) -> Any:
    if isinstance(value, str):
        return printable(value, keep="\n\t")
    listed = value if isinstance(value, list | tuple | np.ndarray) else [value]
    if len(listed) and all(isinstance(item, int | float | np.number) for item in listed):
        return np.asarray(value) * 1  # which turns True into 1
    return json.dumps(value, default=str)
