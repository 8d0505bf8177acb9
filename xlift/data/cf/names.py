"""Names that are the same to a reader, and names that a store can hold."""

import os
import re
import unicodedata
from collections.abc import Hashable, Iterable
from typing import Any

import xarray as xr

from xlift.errors import note

# Zarr takes slashes for folders, and keeps some names for itself. Any other name is left alone,
# where the file system can hold it.
_WINDOWS = r'|[:*?"<>|\x01-\x1f]|[. ]$' if os.name == "nt" else ""
UNSAFE = re.compile(r"[/\\\x00]|^\.(?=\.?$)|(?<=^zarr)\.(?=json$)" + _WINDOWS)


def normal(name: Any) -> Any:
    """Text in one Unicode form: é may be one character, or an e and an accent."""
    text = name.decode(errors="replace") if isinstance(name, bytes) else name
    return unicodedata.normalize("NFC", text) if isinstance(text, str) else text


def safe(name: Any) -> Any:
    """A name that Zarr takes.

    >>> safe("rain mm/day")
    'rain mm_day'
    """
    return UNSAFE.sub("_", name) if isinstance(name, str) else name


def matching(name: Any, known: Iterable[Hashable]) -> Any:
    """A name as some known ones spell it; itself if none of them is the same."""
    known = list(known)
    if not isinstance(name, str) or name in known:
        return name
    forms = {normal(other): other for other in known}
    return forms.get(normal(name), forms.get(safe(normal(name)), name))


def respelled(dataset: xr.Dataset, known: Iterable[Hashable]) -> xr.Dataset:
    """The same, with each name in the Unicode form that it has among some known ones."""
    own = {*dataset.variables, *dataset.dims}
    forms = {normal(name): name for name in known if name not in own}
    changes = {name: forms[normal(name)] for name in own if normal(name) in forms}
    return dataset.rename(changes) if changes else dataset


def storable(dataset: xr.Dataset) -> xr.Dataset:
    """The same, under names that a store can hold, with a note of each change."""
    taken = {*dataset.variables, *dataset.dims}
    changes = {}
    for name in sorted((name for name in taken if safe(name) != name), key=str):
        new = safe(name)
        while new in taken:
            new += "_"
        taken.add(new)
        changes[name] = new
    if not changes:
        return dataset
    dataset = dataset.rename(changes).copy()
    for name, array in dataset.data_vars.items():
        if (mapping := array.attrs.get("grid_mapping")) in changes:
            array.attrs["grid_mapping"] = changes[mapping]
        for old, new in changes.items():
            if new == name or new in array.coords or new in array.dims:
                note(
                    array.attrs,
                    "renamed",
                    f"A store cannot hold the name {old!r}, so it is {new!r} there.",
                )
    return dataset
