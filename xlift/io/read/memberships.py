"""Which members of an ensemble each file holds, and whether the files are to be kept apart."""

import itertools
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import xarray as xr

from xlift.data.cf import names
from xlift.data.members import hindcasts, recognition
from xlift.data.time import dates
from xlift.errors import XliftError
from xlift.io.read import file_labels
from xlift.settings.reading import InputOptions

EACH_FILE = "file"  # as the setting
# The global attributes of CMIP6, and of CORDEX for CMIP6 and for CMIP5.
ATTRIBUTES = ("variant_label", "driving_variant_label", "driving_model_ensemble_member")
CMIP5 = {"r": "realization", "i": "initialization_method", "p": "physics_version"}


@dataclass(frozen=True)
class Membership:
    """What one file says."""

    name: str  # of the dimension that the members have, or will get
    labels: tuple[Any, ...]
    origin: tuple[str, ...] = ()  # the variables or global attributes that say so
    is_dim: bool = False


def of_file(
    file: str, dataset: xr.Dataset, field: Hashable, along: Hashable | None, asked: str | None
) -> Membership | None:
    """From a dimension, else a scalar variable, else a global attribute."""
    if asked == recognition.NONE:
        return None
    if dim := _dimension(dataset[field], along, asked):
        labels = recognition.Members.of(dataset[field], dim, "").labels.values
        return Membership(dim, tuple(labels.tolist()), is_dim=True)
    for name, variable in dataset.variables.items():
        if not variable.ndim and (name == asked if asked else recognition.is_label(name, variable)):
            return Membership(str(name), (_plain(variable.values),), (str(name),))
    if asked == EACH_FILE:
        return Membership(asked, (file,))
    for name in [asked] if asked else ATTRIBUTES:
        if name in dataset.attrs:
            return Membership(asked or "member", (_plain(dataset.attrs[name]),), (name,))
    if not asked and set(CMIP5.values()) <= set(dataset.attrs):
        label = "".join(f"{letter}{dataset.attrs[name]}" for letter, name in CMIP5.items())
        return Membership("member", (label,), tuple(CMIP5.values()))
    return None


def by_run(
    held: Sequence[Membership | None],
    labels: Sequence[Mapping[str, Any]],
    times: Sequence[np.ndarray],
    settings: InputOptions,
) -> list[Membership | None]:
    """With the model or the start in each label, where runs of several share a label such as r1."""
    known = [one for one in held if one]
    if len(known) < len(held) or settings.member == EACH_FILE:
        return list(held)
    differing = file_labels.values_of(labels)
    possible = (*file_labels.MODELS, file_labels.START, *(ATTRIBUTES if settings.member else ()))
    added = [name for name in possible if name in differing and name not in known[0].origin]
    if not added:
        return list(held)
    if file_labels.START in added:
        labels = _with_shared_starts(labels, times)
    return [
        replace(
            one,
            labels=tuple(" ".join([*(own[name] for name in added), str(x)]) for x in one.labels),
            origin=(*one.origin, *added),
        )
        for one, own in zip(known, labels, strict=True)
    ]


def _with_shared_starts(
    labels: Sequence[Mapping[str, Any]], times: Sequence[np.ndarray]
) -> list[Mapping[str, Any]]:
    """Hindcasts that do not overlap follow on in one member, under the first one's start."""
    own = np.array([each[file_labels.START] for each in labels])
    starts = np.unique(own)
    spans = [np.concatenate(list(itertools.compress(times, own == start))) for start in starts]
    first, last = (np.array([end(span) for span in spans]) for end in (np.min, np.max))
    series = hindcasts.series_of(first, last)
    names = {
        start: f"from {starts[series == n][0]}" for start, n in zip(starts, series, strict=True)
    }
    return [{**each, file_labels.START: names[each[file_labels.START]]} for each in labels]


def apart(
    held: Sequence[Membership | None],
    files: Sequence[str],
    times: Sequence[np.ndarray],
    settings: InputOptions,
) -> list[Any]:
    """The members that files are sorted into, in order; none if all are joined along time."""
    known = [one for one in held if one]
    if len({one.labels for one in known}) < 2:
        return []
    labels = sorted({label for one in known for label in one.labels}, key=_naturally)
    if not (settings.member or any(one.is_dim for one in known)):
        # A scenario may carry on a historical run under another label.
        days = {label: np.empty(0, np.int64) for label in labels}
        for one, seconds in zip(held, times, strict=True):
            if one:
                days[one.labels[0]] = np.union1d(days[one.labels[0]], seconds // dates.DAY)
        every = np.concatenate(list(days.values()))
        shared = every.size - np.unique(every).size
        if shared <= 1:
            return []
    for file, one in zip(files, held, strict=True):
        if one is None or (one.name, one.is_dim) != (known[0].name, known[0].is_dim):
            raise XliftError(
                f"{file} does not say which member it holds as the other files do, by "
                f"{', '.join(known[0].origin) or known[0].name}. Label it so, or leave it out."
            )
        if len(set(one.labels)) < len(one.labels):
            raise XliftError(f"{file} repeats a label of {one.name}. Give each member its own.")
    return labels


def coordinate(first: Membership, labels: Sequence[Any]) -> xr.Variable:
    """The members' labels, marked as such. Of a file's path, its name is enough if it differs."""
    if first.name == EACH_FILE and not (first.origin or first.is_dim):
        short = [PurePosixPath(label).name for label in labels]
        labels = short if len(set(short)) == len(short) else labels
    text = any(isinstance(label, str) for label in labels)
    values = np.array([str(label) for label in labels], object) if text else np.array(labels)
    return xr.Variable(first.name, values, recognition.MARK)


def _dimension(array: xr.DataArray, along: Hashable | None, asked: str | None) -> str | None:
    dims = [str(dim) for dim in array.dims if dim != along]
    if asked:
        name = names.matching(asked, array.coords)
        own = array[name].dims if name in array.coords else (asked,)
        return next((dim for dim in dims if own == (dim,)), None)
    try:
        several = recognition.find(array, None, [along])
    except XliftError:
        return None  # the files can be read all the same; the question comes up when they are used
    lone = (d for d in dims if array.sizes[d] == 1 and recognition.is_label(d, array[d]))
    return several or next(lone, None)


def _plain(value: Any) -> Any:
    value = np.ravel(value)[0]
    value = value.item() if isinstance(value, np.generic) else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _naturally(label: Any) -> tuple[float, list[Any]]:
    """So that r2 comes before r10, in whatever order the files were given."""
    if isinstance(label, int | float):
        return label, []
    parts = re.split(r"(\d+)", str(label))
    return np.inf, [int(part) if index % 2 else part for index, part in enumerate(parts)]
