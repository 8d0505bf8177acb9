"""Brings what can be exported or reported to one form: a tree, laid out as a store is."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from xlift.data import catalogues
from xlift.errors import XliftError
from xlift.io.store.store import open_store
from xlift.version import __version__

Result = str | os.PathLike[str] | xr.Dataset | xr.DataTree
WANTED = "Give a store, opened or not, or the whole Dataset that simulate, lift or events returned."


def as_run(result: Result, storage_options: Mapping[str, Any] | None = None) -> xr.DataTree:
    """A store; the store of a group; or a lone result as the one group of a run without settings.

    `encoding["source"]` names the store, where that is known.
    """
    if isinstance(result, str | os.PathLike):
        return open_store(result, storage_options)
    if isinstance(result, xr.DataTree) and "xlift_format_version" in result.root.attrs:
        return _whole(result.root)
    fields = result.to_dataset() if isinstance(result, xr.DataTree) else result
    if not isinstance(fields, xr.Dataset):
        raise XliftError(f"A {type(result).__name__} is not a result of xlift. {WANTED}")
    group = group_of(fields)
    dim = fields_dimension(fields, group)
    if fields.sizes.get(dim) == 0:
        raise XliftError(
            f"This result is empty along {dim}. Select some fields; or, for a catalogue, make it "
            "with a milder threshold."
        )
    if dim not in fields.dims:
        raise XliftError(
            f"This result has no fields along {dim}. To keep one, select it with a list, as in "
            f"isel({dim}=[0])."
        )
    for name in fields.variables:
        if "/" in str(name):
            raise XliftError(f"The name {name!r} holds a slash, which marks a group. Rename it.")
    state: dict[str, Any] = {
        "xlift_version": __version__,
        "settings": None,
        "input": {"files": [], "credit": {}},
        **{k: str(fields.attrs.get(f"xlift_{k}", "")).splitlines() for k in ("warnings", "notes")},
    }
    fields = fields.transpose(dim, *_days(fields), ...).drop_encoding()
    return xr.DataTree.from_dict({"/": xr.Dataset(attrs=state), group: fields})


def group_of(fields: xr.Dataset) -> str:
    """The group of a store in which such fields would be."""
    if catalogues.is_synthetic(fields):
        return "years"
    needed = {fields.attrs.get("variable"), "uniform"}
    needed |= set() if "ranks" in fields.attrs else {"return_period"}
    if not needed <= set(fields.variables):
        raise XliftError(f"These data lack the variables or attributes of a result. {WANTED}")
    if "realization" in fields.coords and "event" not in fields.dims:
        return "scenarios"
    return "lifted" if "return_period" in fields.attrs else "events"


def fields_dimension(fields: xr.Dataset, group: str) -> str:
    """That along which a group's fields, or its years, are counted."""
    is_drawn = group in ("scenarios", "years") and not catalogues.is_catalogue(fields)
    return "realization" if is_drawn else "event"


def _days(fields: xr.Dataset) -> list[str]:
    return ["day"] if "day" in fields.dims and fields.attrs.get("duration", 1) > 1 else []


def _whole(run: xr.DataTree) -> xr.DataTree:
    """Plain xarray opens a store that is unfinished, in which missing scenarios read as NaN."""
    if not run.attrs["complete"]:
        raise XliftError("This run is unfinished. Repeat its command to carry on.")
    needed = [name for name in run.attrs["groups"] if name != "validation"]
    if lost := [name for name in needed if name not in run.children or not run[name].data_vars]:
        raise XliftError(f"This run lacks {', '.join(lost)}. Open it with xlift.open_store.")
    return run
