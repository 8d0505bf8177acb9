"""Tells the features of a polygon file apart: by which attribute, and under which names."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from xlift.data.cf import names
from xlift.data.geometry.outline import Outline
from xlift.errors import XliftError

NAME_WORDS = "name", "nom", "label", "libelle"  # with which such an attribute begins or ends
MOST_LISTED = 12


def naming_attribute(outline: Outline) -> str | None:
    """The attribute that gives each feature a label of its own, if any does.

    One that is called a name comes first, then other text, and then whole numbers.
    """

    def rank(attribute: str) -> int:
        word = attribute.lower()
        if word in NAME_WORDS:
            return 0
        if word.startswith(NAME_WORDS) or word.endswith(NAME_WORDS):
            return 1
        return 2 if isinstance(outline.attributes[attribute][0], str) else 3

    usable = [
        attribute
        for attribute, values in outline.attributes.items()
        if all(isinstance(value, str | int) and value != "" for value in values)
        and len(set(map(_text, values))) == len(values)
    ]
    return min(usable, key=rank, default=None)


def split(outline: Outline, attribute: str | None) -> dict[Any, Outline]:
    """An outline for each value of an attribute; without one, for each feature's position."""
    if attribute is None:
        return {number: outline.only([number]) for number in range(len(outline.features))}
    values = _values(outline, attribute)
    if lacking := sum(map(_is_absent, values)):
        raise XliftError(
            f"{lacking:,} of the region's features have no {attribute}. Name them by another "
            f"attribute: {_listed(list(outline.attributes))}."
        )
    if not all(isinstance(value, int) for value in values):
        values = [_text(value) for value in values]
    members: dict[Any, list[int]] = {}
    for number, value in enumerate(values):
        members.setdefault(value, []).append(number)
    return {value: outline.only(numbers) for value, numbers in members.items()}


def select(outline: Outline, wanted: str) -> Outline:
    """The feature of some name; or, for ATTRIBUTE=VALUE, all features that have that value."""
    attribute, equals, value = wanted.partition("=")
    if equals and names.matching(attribute, outline.attributes) in outline.attributes:
        values = _values(outline, attribute)
    else:
        value, naming = wanted, naming_attribute(outline)
        values = outline.attributes[naming] if naming else range(len(outline.features))
    numbers = [number for number, own in enumerate(values) if _text(own) == _text(value)]
    if not numbers:
        others = f", or ATTRIBUTE=VALUE with one of {_listed(list(outline.attributes))}"
        raise XliftError(
            f"region has no feature {wanted!r}. After the #, write one of {_listed(values)}"
            f"{others if outline.attributes else ''}."
        )
    return outline.only(numbers)


def of_mapping(shapes: Mapping[Any, Any]) -> dict[Any, Outline]:
    """From names to geometries of any kind."""
    return {name: Outline.of(shape, f"region {name!r}") for name, shape in shapes.items()}


def _values(outline: Outline, attribute: str) -> Sequence[Any]:
    known = names.matching(attribute, outline.attributes)
    if known not in outline.attributes:
        raise XliftError(
            f"The region's features have no attribute {attribute!r}. They have "
            f"{_listed(list(outline.attributes)) or 'none'}."
        )
    return outline.attributes[known]


def _is_absent(value: Any) -> bool:
    return pd.isna(value) is True or value == ""


def _text(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return names.normal(str(int(value) if whole else value))


def _listed(values: Sequence[Any]) -> str:
    distinct = list(dict.fromkeys(map(_text, values)))
    return ", ".join(distinct[:MOST_LISTED]) + (", ..." if len(distinct) > MOST_LISTED else "")
