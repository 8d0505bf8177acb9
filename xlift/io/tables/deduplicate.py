"""Finds the points that are one place: rounded in two ways, or a station whose position changed.

Nearness proposes, and the values decide: points that give different values at one time are two
places, however close they are. So are stations in different files, unless `overlap` says that one
file revises the other. A station takes its commonest position.
"""

import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from xlift.core import lattice as lattices
from xlift.errors import note
from xlift.io.tables.columns import simplified
from xlift.io.tables.points import Points
from xlift.io.tables.spill import Part, reduced
from xlift.io.tables.variables import SAFRAN_STEP, is_safran, safran_scale

MAX_REVISION_KM = 25.0  # km: further apart, two stations only share a name
MAX_ROUNDING_KM = 0.6  # km: what two decimals of a degree may lose
MAX_SLIP_SHARE = (
    0.01  # of a station's rows: a position that is so rare is a slip, however far it is
)
MAX_STATIONS_PER_NAME = 8


def unified(
    points: Points, parts: Sequence[Part], files_may_differ: bool, attrs: dict[str, Any]
) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the one that stands for its place; and the positions, as (axis, point)."""
    own = np.arange(points.size)
    xy = np.array([points.values[role] for role in points.plane], float)
    names = points.names()
    if names is not None and not is_safran(points.header):
        names = _respelled(points, names, xy, parts, attrs)
    if not points.plane:
        return own if names is None else _most_frequent(_labels(names), points.rows), xy
    if is_safran(points.header) or names is None:
        snapped = _on_safran(xy, points.rows) if is_safran(points.header) else None
        snapped = _on_lattice(xy, points.rows, parts) if snapped is None else snapped
        if snapped is xy:
            return own, xy
        if snapped is not None:
            anchors = _most_frequent(
                _labels(*snapped, *([] if names is None else [names])), points.rows
            )
            if not _clash_in_file(anchors, parts).any():
                moved = np.flatnonzero((snapped != xy).any(axis=0))
                note(
                    attrs,
                    "positions-rounded",
                    f"{moved.size:,} positions, such as {points.cited(moved[0])}, differ from a "
                    "node of the lattice only by rounding, and are read as that node.",
                )
                return anchors, snapped
        if is_safran(points.header):
            return own, xy
    anchors = _near(points, xy, names, parts)
    apart = _clash_in_file(anchors, parts)
    anchors = np.where(apart, own, anchors)
    if not files_may_differ:
        anchors = np.where(_clash_between_files(anchors, parts), own, anchors)
    if (moved := np.flatnonzero((xy[:, anchors] != xy).any(axis=0))).size:
        note(
            attrs,
            "stations-moved",
            f"{np.unique(anchors[moved]).size:,} stations come with several positions, and each "
            f"is read as one series at its commonest: {points.cited(moved[0])} is read as "
            f"{points.spelled(anchors[moved[0]])}.",
        )
    return anchors, xy


def _respelled(
    points: Points, names: np.ndarray, xy: np.ndarray, parts: Sequence[Part], attrs: dict[str, Any]
) -> np.ndarray:
    """The commonest spelling of each name at its position, but for case, accents and spacing."""
    # A sign or a point may be all that tells two numbers apart.
    keys = [simplified(name) if re.search(r"[^\W\d]", name) else name for name in names]
    if len(set(keys)) == len(set(names)):
        return names
    labels = _labels(np.array(keys, object))
    for axis in xy:
        labels = _split_at_gaps(axis, labels, MAX_ROUNDING_KM * _kilometre(points, xy))
    anchors = _most_frequent(labels, points.rows)
    distinct = _clash_in_file(anchors, parts) | _clash_between_files(anchors, parts)
    respelled = np.where(distinct, names, names[anchors])
    if (changed := np.flatnonzero(respelled != names)).size:
        note(
            attrs,
            "stations-respelled",
            f"{changed.size:,} names differ from a commoner one only in case, accents or spacing: "
            f"{points.cited(changed[0])} is read as {respelled[changed[0]]}.",
        )
    return respelled


def _on_safran(xy: np.ndarray, rows: np.ndarray) -> np.ndarray:
    step = SAFRAN_STEP / safran_scale(xy[1])
    origin = np.array([[_commonest(np.round(axis % step, 6), rows)] for axis in xy])
    nodes = origin + np.rint((xy - origin) / step) * step
    off = np.abs(nodes - xy) / step
    rounded = (off > 1e-9) & (off <= lattices.TOLERANCE)
    return np.where(rounded, nodes, xy) if rounded.any() else xy


def _commonest(values: np.ndarray, rows: np.ndarray) -> float:
    codes, distinct = pd.factorize(values)
    return distinct[np.bincount(codes, rows).argmax()]


def _on_lattice(xy: np.ndarray, rows: np.ndarray, parts: Sequence[Part]) -> np.ndarray | None:
    """The positions with one value for each row and column of a lattice; None without one."""
    gaps = np.concatenate([np.diff(np.unique(axis)) for axis in xy])
    if not gaps.size or gaps.min() > lattices.TOLERANCE * gaps.max():
        return xy if _lattice(xy) else None
    slack = lattices.TOLERANCE * _spacing(xy, parts)
    snapped = xy.copy()
    for axis in snapped if np.isfinite(slack) else ():
        levels = pd.factorize(axis)[0]
        weights = np.bincount(levels, rows)[levels]
        axis[:] = axis[
            _most_frequent(_split_at_gaps(axis, np.zeros(axis.size, int), slack), weights)
        ]
    moved = (snapped != xy).any(axis=0)
    nodes = np.unique(snapped, axis=1)
    before = _lattice(xy)
    after = _lattice(nodes)
    if before and (not after or before.shape == after.shape):
        return xy
    if not after or np.abs(snapped - xy).max() > slack:
        return None
    # Scattered stations may come near a lattice by chance, but then most of them have moved.
    regular = all(
        np.unique(given[part.points]).size == np.unique(taken[part.points]).size
        for part in parts
        for given, taken in zip(xy, snapped, strict=True)
    )
    duplicates = nodes.shape[1] < moved.size
    return snapped if duplicates or regular or rows[moved].sum() <= rows.sum() / 8 else None


def _lattice(xy: np.ndarray) -> lattices.Lattice | None:
    return lattices.from_points(xy[0], xy[1]) or (
        lattices.from_points(lattices.unwrap(xy[0]), xy[1]) if np.abs(xy).max() <= 360 else None
    )


def _spacing(xy: np.ndarray, parts: Sequence[Part]) -> float:
    """The usual distance between neighbours that report together; infinite if none do."""
    from scipy.spatial import KDTree  # slow to import, and a clean lattice does without

    found = [np.inf]
    for part in {id(part.points): part for part in parts if part.points.size > 1}.values():
        known = np.any([~np.isnan(blocks.block(0)) for blocks in part.blocks.values()], axis=0)
        field = xy[:, part.points[known[known.sum(axis=1).argmax()]]].T
        if len(field) > 1:
            found.append(np.median(KDTree(field).query(field, 2)[0][:, 1]))
    return float(min(found))


def _near(
    points: Points, xy: np.ndarray, names: np.ndarray | None, parts: Sequence[Part]
) -> np.ndarray:
    """For each point, the one with most rows among those that it may be the same as."""
    kilometre = _kilometre(points, xy)
    rows = points.rows
    reach = np.full(points.size, MAX_ROUNDING_KM * kilometre)
    if names is None:
        labels = _split_at_gaps(
            xy[1], _split_at_gaps(xy[0], np.zeros(points.size, int), reach[0]), reach[0]
        )
        if labels.max() + 1 < points.size:
            reach = np.minimum(reach, lattices.TOLERANCE * _spacing(xy, parts))
    else:
        labels = _labels(names)
        rare = rows <= MAX_SLIP_SHARE * np.bincount(labels, rows)[labels]
        reach = np.where(names == "", 0, np.where(rare, np.inf, MAX_REVISION_KM * kilometre))
    anchors = np.arange(points.size)
    left = np.arange(points.size)
    for _ in range(MAX_STATIONS_PER_NAME):
        heads = left[_most_frequent(labels[left], rows[left])]
        near = np.abs(xy[:, left] - xy[:, heads]).max(axis=0, initial=0) <= reach[left]
        anchors[left[near]] = heads[near]
        left = left[~near]
    return anchors


def _kilometre(points: Points, xy: np.ndarray) -> float:
    """Roughly, in the positions' own unit, which x and y seldom state."""
    if points.plane[0] == "longitude":
        return 0.009
    stated = {"m": 1000.0, "km": 1.0}.get(points.header.where["x"].units or "")
    size = np.abs(xy).max()
    return stated or (1000.0 if size > 20_000 else 1.0 if size > 360 else 0.009)


def _labels(*keys: np.ndarray) -> np.ndarray:
    return pd.MultiIndex.from_arrays(keys).factorize()[0]


def _split_at_gaps(values: np.ndarray, within: np.ndarray, gap: float) -> np.ndarray:
    """Split groups further, wherever their values leave more than a gap."""
    order = np.lexsort([values, within])
    breaks = (np.diff(values[order]) > gap) | (np.diff(within[order]) != 0)
    labels = np.empty(values.size, int)
    labels[order] = np.cumsum(np.append(False, breaks))
    return labels


def _most_frequent(labels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each item, the index of the heaviest with its label; of equals, the first."""
    order = np.lexsort([-weights, labels])
    distinct, first = np.unique(labels[order], return_index=True)
    return order[first][np.searchsorted(distinct, labels)]


def _clash_in_file(anchors: np.ndarray, parts: Sequence[Part]) -> np.ndarray:
    """Which points belong to a group that has two values at one time in one file."""
    found = np.zeros(anchors.size, bool)
    for part in parts:
        own = anchors[part.points]
        shared = np.bincount(own)[own] > 1
        for blocks in part.blocks.values() if shared.any() else ():
            for number in range(blocks.offsets.size - 1):
                values = blocks.block(number)[:, shared]
                (high, first), (low, _) = (
                    reduced(how, values, own[shared]) for how in (np.fmax, np.fmin)
                )
                found[own[shared][first]] |= (high > low).any(axis=0)
    return found[anchors]


def _clash_between_files(anchors: np.ndarray, parts: Sequence[Part]) -> np.ndarray:
    """The same, for two points of a group that are in different files."""
    found = np.zeros(anchors.size, bool)
    grouped = np.bincount(anchors)[anchors] > 1
    holders: dict[int, list[tuple[int, int]]] = {}
    for number, part in enumerate(parts):
        for column in np.flatnonzero(grouped[part.points]).tolist():
            holders.setdefault(anchors[part.points[column]], []).append((number, column))
    pairs: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for held in holders.values():
        for (one, mine), (other, theirs) in itertools.combinations(held, 2):
            a, b = parts[one], parts[other]
            meet = a.times[0] <= b.times[-1] and b.times[0] <= a.times[-1]
            if one != other and meet and a.points[mine] != b.points[theirs]:
                pairs.setdefault((one, other), []).append((mine, theirs))
    for (one, other), columns in pairs.items():
        a, b = parts[one], parts[other]
        _, here, there = np.intersect1d(a.times, b.times, return_indices=True)
        left, right = np.transpose(columns)
        for key in a.blocks.keys() & b.blocks.keys() if here.size else ():
            differ = np.abs(a.blocks[key].take(here, left) - b.blocks[key].take(there, right)) > 0
            found[anchors[a.points[left[differ.any(axis=0)]]]] = True
    return found[anchors]
