"""What a file says of all its values, such as their level or model, and where files disagree."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import xarray as xr

from xlift.data.cf import axes
from xlift.data.geometry import places
from xlift.data.members import hindcasts, recognition
from xlift.errors import note, warn

# The global attributes of CMIP and CORDEX that tell one model from another.
MODELS = ("source_id", "model_id", "driving_source_id", "driving_model_id")
START = "sub_experiment_id"  # of a decadal hindcast
# Those in which a run may carry on from another, as a scenario does from the historical run.
CONTINUED = ("experiment_id", "variant_label", "driving_variant_label")


def of_file(dataset: xr.Dataset, field: xr.DataArray) -> dict[str, Any]:
    """Some global attributes, and a field's scalar coordinates other than those of time."""
    found = {n: str(dataset.attrs[n]) for n in (*MODELS, START, *CONTINUED) if n in dataset.attrs}
    mapping = axes.grid_mapping(field)
    for name, coordinate in field.coords.variables.items():
        if coordinate.ndim or name in (mapping, axes.VERSIONS) or axes.tells_time(coordinate):
            continue
        if not hindcasts.is_lead(name, coordinate):
            found[str(name)] = places.as_text(coordinate.values[()])
    return found


def values_of(labels: Sequence[Mapping[str, Any]]) -> dict[str, list[Any]]:
    """Each label that all the files have, and that has several values, with those."""
    shared = [name for name in labels[0] if all(name in own for own in labels)]
    found = {name: list(dict.fromkeys(own[name] for own in labels)) for name in shared}
    return {name: values for name, values in found.items() if values[1:]}


def differing(labels: Sequence[Mapping[str, Any]], but: Collection[str] = ()) -> str:
    """The same in words; empty if the files agree."""
    return " and ".join(
        f"{name} ({', '.join(values[:3])}{', ...' * (len(values) > 3)})"
        for name, values in values_of(labels).items()
        if name not in but
    )


def note_differences(
    attrs: dict[Any, Any], labels: Sequence[Mapping[str, Any]], told_apart: Collection[str]
) -> None:
    """Speak of the labels that differ, and by which the files were not sorted into members."""
    usual = (*CONTINUED, START, *recognition.USUAL, *recognition.VAGUE)
    if found := differing(labels, (*told_apart, *usual)):
        warn(
            attrs,
            "labels-differ",
            f"The files differ in {found}, and are joined as one record under the first one's "
            "label. Give files that agree, or member to keep them apart.",
        )
    elif found := differing(labels, told_apart):
        note(attrs, "labels-differ", f"Files that differ in {found} carry on from one another.")
