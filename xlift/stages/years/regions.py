"""The regions of an area mean, as names and a weight for each of their cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from xlift.data.geometry import features, places
from xlift.data.geometry.coverage import area_weights
from xlift.data.geometry.outline import Outline
from xlift.data.geometry.space import Space
from xlift.errors import XliftError, note
from xlift.io.read.references import resolve_field
from xlift.settings import check, checks

Given = Outline | dict[Any, Outline] | xr.DataArray | tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Regions:
    names: list[Any]
    weights: sparse.csc_array  # (region, cell); the largest of each region is 1


def opened(region: Any, data: xr.Dataset) -> Given:
    """What a user gave, with any file read and any variable of the data found."""
    if isinstance(region, Outline):
        return region
    if isinstance(region, Mapping) and region and all(map(checks.is_geometry, region.values())):
        return features.of_mapping(region)
    return resolve_field("region", check("region", checks.region, region), lambda: data)


def regions_on(space: Space, given: Given, names: str | None, attrs: dict[str, Any]) -> Regions:
    """Each cell weighs as much as its area inside a region. Stations weigh equally."""
    if isinstance(given, Outline):
        given = _features(given, names, attrs)
    elif names is not None:
        raise XliftError("names chooses an attribute of a file or table of polygons. Leave it out.")

    if isinstance(given, dict):
        rows = ((name, _inside(space, name, outline, attrs)) for name, outline in given.items())
    else:
        has_areas = space.lattice is not None and (space.degrees or space.plane)
        areas = places.areas(space) if has_areas else np.ones(space.size)
        masks = {0: space.inside(given)} if isinstance(given, tuple) else _masks(space, given)
        rows = ((name, areas * mask) for name, mask in masks.items())

    labels, weights = [], []
    for name, row in rows:
        if not row.any():
            raise XliftError(f"Region {name!r} holds none of the data's cells. Check where it is.")
        labels.append(name)
        # Rounded, so that whole cells of one size weigh exactly 1. Sums of single-precision values
        # are then exact, and the order in which chunks add up changes no mean.
        weights.append(sparse.csr_array((row[None] / row.max()).astype(np.float32), dtype=float))
    return Regions(labels, sparse.vstack(weights, format="csc"))


def _features(outline: Outline, names: str | None, attrs: dict[str, Any]) -> dict[Any, Outline]:
    attribute = features.naming_attribute(outline) if names is None else names
    if names is None and len(outline.features) > 1:
        note(
            attrs,
            "region-names",
            f"The regions are named by their attribute {attribute}. Give names for another."
            if attribute
            else "No attribute tells the polygons apart, so they are numbered from 0.",
        )
    outline.remark_on_left_out(attrs)
    return features.split(outline, attribute)


def _inside(space: Space, name: Any, outline: Outline, attrs: dict[str, Any]) -> np.ndarray:
    try:
        return area_weights(space, outline, attrs, f"region {name!r}")
    except XliftError as error:
        raise XliftError(f"For region {name!r}: {error}") from None


def _masks(space: Space, mask: xr.DataArray) -> dict[Any, np.ndarray]:
    """From one mask, a stack of masks along a further dimension, or a map of the regions."""
    stacked = [str(dim) for dim in mask.dims if dim not in space.dims and mask.sizes[dim] > 1]
    if len(stacked) == 1 and mask.ndim > len(space.dims):
        layers = space.field(mask, "region", *stacked).T
        # regionmask keeps the names beside the numbers.
        labels = mask["names" if "names" in mask.coords else stacked[0]].values.tolist()
        if len(set(labels)) < len(labels):
            raise XliftError(f"The masks along {stacked[0]} repeat a label. Give each its own.")
        return {
            label: places.as_mask(layer, "Each layer of region")
            for label, layer in zip(labels, layers, strict=True)
        }
    values = space.field(mask, "region")
    if values.dtype.kind == "b":
        return {0: values}
    if values.dtype.kind in "OSUT":
        text = np.array([places.as_text(v) if isinstance(v, str | bytes) else "" for v in values])
        masks = {str(name): text == name for name in np.unique(text[text != ""])}
    else:
        masks = _numbered(values, mask.attrs)
    if not masks:
        raise XliftError("The mask in region marks no cell. Check it.")
    return masks


def _numbered(values: np.ndarray, attrs: Mapping[Any, Any]) -> dict[Any, np.ndarray]:
    """NaN is outside. So is 0, unless the mask has NaN for that or lists 0 among its flags."""
    numbers = np.unique(values[~np.isnan(values)]) if values.dtype.kind in "fiu" else None
    if numbers is None or not np.isfinite(numbers).all() or (numbers % 1).any():
        raise XliftError(
            "region must be True and False, or the whole number of each cell's region. Of a field, "
            "make a mask first, such as altitude < 500."
        )
    flags = np.ravel(attrs.get("flag_values", [])).tolist()
    meanings = str(attrs.get("flag_meanings", "")).split()
    if not (np.isnan(values).any() or 0 in flags):
        numbers = numbers[numbers != 0]
    named = len(set(meanings)) == len(meanings) == len(flags) and set(numbers) <= set(flags)
    return {
        meanings[flags.index(number)] if named else int(number): values == number
        for number in numbers
    }
