"""What tells two records with the same values apart: the names, places and dates on them."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xlift.data.cf import axes
from xlift.data.cf.names import normal
from xlift.data.geometry.space import Space
from xlift.data.record import Record
from xlift.io.store.store import Store

# Attributes that say what a variable is. Others, such as its history, change with each download.
MEANING = ("standard_name", "long_name", "units", "cell_methods")
REFERENCE_SYSTEM = "the reference system"


def fingerprints(record: Record) -> dict[str, str]:
    """A hash for each label of a record, under the words by which a message names it."""
    space = record.space
    mapping = space.attrs.get("grid_mapping")
    found: dict[str, Any] = {
        "the dimensions": space.dims,
        REFERENCE_SYSTEM: _plain_attrs(space.coords[mapping].attrs if mapping else space.attrs),
    }
    for name, coordinate in (space.coords | record.time.own_coords).items():
        if name != mapping:
            found[normal(name)] = _plain(coordinate), _meaning(coordinate.attrs)
    for variable in record, *record.companions:
        found[f"the attributes of {normal(variable.name)}"] = _meaning(variable.attrs)
    return {
        name: hashlib.sha256(ascii(label).encode()).hexdigest()[:16]
        for name, label in found.items()
    }


def differences(record: Record, store: Store, state: Mapping[str, Any]) -> list[str]:
    """The labels in which a record differs from the one that a store was begun with."""
    if before := state["input"].get("labels"):
        now = fingerprints(record)
        return sorted(name for name in before | now if before.get(name) != now.get(name))
    if "margins" not in state["groups"]:
        return []
    # Earlier versions kept no fingerprints, but their margins lie on the record's cells.
    threshold = store.read("margins", chunked=False)["threshold"]
    stored = Space.of(threshold, [dim for dim in threshold.dims if dim == "tail"])
    space = record.space
    shared = (stored.coords.keys() & space.coords.keys()) - {space.attrs.get("grid_mapping")}
    found = [
        name for name in sorted(shared) if _plain(stored.coords[name]) != _plain(space.coords[name])
    ]
    return found if stored.crs == space.crs else [*found, REFERENCE_SYSTEM]


def _plain(coordinate: xr.Variable) -> Any:
    """Values in one form, whichever type a file gave them."""
    values = np.asarray(coordinate.values).ravel()
    if values.dtype.kind in "fiub":
        numbers = values.astype("<f8")
        numbers[np.isnan(numbers)] = np.nan  # of its many bit patterns
        return hashlib.sha256(numbers.tobytes()).hexdigest()
    if values.dtype.kind in "Mm":
        return hashlib.sha256(values.astype(f"<{values.dtype.kind}8[s]").tobytes()).hexdigest()
    calendar = getattr(values[0], "calendar", None) if axes.is_dated(coordinate) else None
    return calendar, [normal(str(value)) for value in values]


def _meaning(attrs: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    return _plain_attrs({name: attrs[name] for name in MEANING if name in attrs})


def _plain_attrs(attrs: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    return sorted((str(name), np.ravel(value).tolist()) for name, value in attrs.items())
