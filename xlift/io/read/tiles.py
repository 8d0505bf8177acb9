"""One variable of one gridded file, as true values and NaN."""

import dataclasses
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xlift.data.cf import axes, missing
from xlift.errors import note
from xlift.io.read.concat import Window
from xlift.io.sources import File, guard

PROBE = 100_000  # values that are read to see whether a valid range is in the variable's unit


@dataclass(frozen=True)
class Tile:
    """One variable of one file, as `concat.Mosaic` reads it."""

    name: str
    secrets: tuple[str, ...]
    source: Any  # OnDisk or Unloaded
    stored: dict[Hashable, int]  # the size of its chunks along each dimension, in their order
    along: Hashable | None  # None where the whole variable is one step
    precision: float
    declared: missing.Declared
    flags: tuple[tuple[Any, tuple[Hashable, ...], missing.Verdicts], ...]
    versions: tuple[int, ...]
    member: tuple[str, int] | None = None  # the dimension and position of the only one to read

    @property
    def grain(self) -> int:
        return self.stored.get(self.along, 1)

    @property
    def masks(self) -> bool:
        """Whether it may give NaN where xarray would not."""
        return bool(self.declared or self.flags)

    def read(self, steps: slice, window: Window) -> tuple[np.ndarray, tuple[Any, ...]]:
        key = dict(window) | ({self.along: steps} if self.along else {})
        if self.member:
            key[self.member[0]] = slice(self.member[1], self.member[1] + 1)
        with guard(self.name, self.secrets):
            part = _part(self.source, tuple(self.stored), key, self.declared)
            for source, dims, verdicts in self.flags:
                part = verdicts.applied(part, _part(source, dims, key, missing.Declared()))
            part = axes.one_version(part, self.versions) if self.versions else part
            part = part.squeeze(self.member[0]) if self.member else part
            values = part.transpose(*([self.along] if self.along else []), *window).values
        return (values if self.along else values[None]), ()


def tile_of(
    file: File,
    dataset: xr.Dataset,
    name: Hashable,
    along: Hashable | None,
    source: Callable[[Hashable], Any],
) -> tuple[Tile, xr.DataArray]:
    """A variable's tile, and the unread variable as that tile will give it."""
    array = dataset[name].copy(deep=False)
    declared = missing.Declared.of(str(name), array.variable, timed=along is not None)
    if declared.valid and array.size and not declared.fits(_probe(array, along), 0.5):
        note(
            array.attrs,
            "valid-range",
            f"Most values of {name} lie outside its valid range, which must be left from another "
            "unit, and is ignored. Correct or remove that attribute.",
        )
        declared = dataclasses.replace(declared, valid=None)
    array.attrs = declared.described(array.attrs)
    flags = missing.Verdicts.beside(dataset, name)
    for other in flags:
        note(array.attrs, "flagged-values", missing.FLAGGED.format(other))
    array.attrs.pop("ancillary_variables", None)
    # A file without chunks can be cut anywhere, which a chunk of one value says.
    chunks = array.encoding.get("chunksizes") or array.encoding.get("chunks") or (1,) * array.ndim
    tile = Tile(
        file.name,
        file.secrets,
        source(name),
        dict(zip(array.dims, chunks, strict=True)),
        along,
        abs(float(np.max(array.encoding.get("scale_factor", 0)))) / 2,
        declared,
        tuple((source(other), dataset[other].dims, flags[other]) for other in flags),
        axes.versions(array),
    )
    if tile.versions:
        array = array.isel({axes.VERSIONS: 0}, drop=True)
        note(array.attrs, "versions-merged", axes.MERGED)
    return tile, array


def _part(
    source: Any, dims: tuple[Hashable, ...], key: dict[Hashable, slice], declared: missing.Declared
) -> xr.Variable:
    # By position, since the file may spell its dimensions in another Unicode form.
    index = tuple(key.get(dim, slice(None)) for dim in dims)
    return xr.Variable(dims, source.read(index, declared))


def _probe(array: xr.DataArray, along: Hashable | None) -> np.ndarray:
    if along is None:
        return array.values
    return array.isel({along: slice(1 + PROBE * array.sizes[along] // array.size)}).values
