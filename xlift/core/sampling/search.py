"""The compiled loop of Direct Sampling: find a cell's neighbours, try candidates, copy the best.

Values are 16-bit levels, so that training images stay in the cache and sums are exact. Images are
padded with holes, so that a candidate's neighbour is one addition and one load away. The guided
search is fast because it tries few candidates: it looks up by value the places that match a
nearest neighbour already, where the plain search scans for them.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import types

from xlift.core.compiled import inner, kernel

HOLE = 0  # the level of no value
MIDDLE = 1 << 15  # the level of the training images' median
SPREAD = 1 << 13  # the levels that their spread covers
BUCKET = 16  # levels that the index does not tell apart
N_BUCKETS = 2 * MIDDLE // BUCKET
WEIGHT = 1 << 12  # of the nearest neighbour

# No allocation, hence no reference counts; no fused arithmetic, hence one result on every CPU.
_EXACT = {"_nrt": False, "fastmath": False}
_step = inner(forceinline=True, **_EXACT)


class Images(NamedTuple):
    """The training images, laid end to end. A place is an index into `levels`."""

    levels: np.ndarray
    places: np.ndarray  # those with a value, day by day
    starts: np.ndarray  # (day, bucket + 1): where each bucket of levels starts in `places`
    medians: np.ndarray  # the level, by day
    traits: np.ndarray  # (place on the first day of the first image, covariate), weighted
    n_images: int
    row: int  # places from one row to the next
    plane: int  # places from one day to the next
    reach_y: int  # the padding, and so the furthest neighbour
    reach_x: int


class Canvas(NamedTuple):
    """The field being drawn."""

    levels: np.ndarray  # (day, y, x); at the start, holes but for the known values
    sources: np.ndarray  # (day, y, x), places
    visited: np.ndarray  # (y, x)
    path: np.ndarray  # (cell, 2)
    luck: np.ndarray  # (cell, day), random bits
    traits: np.ndarray  # (y, x, covariate), weighted
    homes: np.ndarray  # (y, x): the place most like each cell in location and covariates
    spiral: np.ndarray  # (offset, 2), nearest first
    origin_y: int  # of the first cell, on the padded training lattice
    origin_x: int


class Rule(NamedTuple):
    """The options, as the loop needs them."""

    guided: bool
    n_neighbours: int
    budget: int
    threshold: float
    pattern_weight: float
    coordinate_weight: float  # per cell of distance
    tune: np.ndarray


class Scratch(NamedTuple):
    """Room to work in, since the loop allocates nothing."""

    near: np.ndarray  # (neighbour, 3): squared distance, rows and columns away
    pattern: np.ndarray  # (neighbour, 4): places away, level, weight, and weight in the mean
    candidates: np.ndarray
    excess: np.ndarray  # by day: cells drawn above the median, less those below


def _record(kind: type, *fields: types.Type) -> types.Type:
    return types.NamedTuple(fields, kind)


_u1, _u2, _u4, _i8, _f8 = types.uint8, types.uint16, types.uint32, types.int64, types.float64
_SIGNATURE = (
    _record(Images, _u2[::1], _u4[::1], _i8[:, ::1], _i8[::1], _f8[:, ::1], *[_i8] * 5),
    _record(
        Canvas,
        *(_u2[:, :, ::1], _u4[:, :, ::1], _u1[:, ::1], _i8[:, ::1], _u4[:, ::1]),
        *(_f8[:, :, ::1], _u4[:, ::1], _i8[:, ::1], _i8, _i8),
    ),
    _record(Rule, types.boolean, _i8, _i8, _f8, _f8, _f8, _f8[::1]),
    _record(Scratch, _i8[:, ::1], _i8[:, ::1], _u4[::1], _i8[::1]),
)


@_step
def _spiral_out(canvas: Canvas, y: int, x: int, wanted: int, near: np.ndarray) -> int:
    """Find the nearest visited cells by looking around: quick once they are dense."""
    height, width = canvas.visited.shape
    found = 0
    for i in range(len(canvas.spiral)):
        dy, dx = canvas.spiral[i, 0], canvas.spiral[i, 1]
        row, column = np.uint64(y + dy), np.uint64(x + dx)
        if row < np.uint64(height) and column < np.uint64(width):
            # Writing every offset and keeping some spares a branch that cannot be predicted.
            slot = np.uint64(found)
            near[slot, 0], near[slot, 1], near[slot, 2] = dy * dy + dx * dx, dy, dx
            found += canvas.visited[row, column]
            if found == wanted:
                break
    return found


@_step
def _look_back(images: Images, canvas: Canvas, step: int, wanted: int, near: np.ndarray) -> int:
    """Find the same cells by going through the path so far: quick while they are few."""
    found = 0
    for earlier in range(step):
        dy = canvas.path[earlier, 0] - canvas.path[step, 0]
        dx = canvas.path[earlier, 1] - canvas.path[step, 1]
        squared = dy * dy + dx * dx
        if found == wanted and squared > near[found - 1, 0]:
            continue
        if abs(dy) > images.reach_y or abs(dx) > images.reach_x:
            continue
        i = found
        while i and (squared, dy, dx) < (near[i - 1, 0], near[i - 1, 1], near[i - 1, 2]):
            near[i, 0], near[i, 1], near[i, 2] = near[i - 1, 0], near[i - 1, 1], near[i - 1, 2]
            i -= 1
        near[i, 0], near[i, 1], near[i, 2] = squared, dy, dx
        found = min(found + 1, wanted)
    return found


@_step
def _read_pattern(
    images: Images, canvas: Canvas, rule: Rule, work: Scratch, day: int, y: int, x: int, found: int
) -> int:
    """List what a candidate must match: a known value, the neighbours, the days on either side."""
    pattern, size = work.pattern, 0
    if canvas.levels[day, y, x] != HOLE:
        pattern[0, 0], pattern[0, 1] = 0, canvas.levels[day, y, x]
        pattern[0, 2] = pattern[0, 3] = 64 * WEIGHT
        size = 1
    for i in range(found):
        dy, dx = work.near[i, 1], work.near[i, 2]
        closeness = work.near[0, 0] / work.near[i, 0] if rule.guided else 1.0
        pattern[size, 0] = dy * images.row + dx
        pattern[size, 1] = canvas.levels[day, np.uint64(y + dy), np.uint64(x + dx)]
        pattern[size, 2] = int(WEIGHT * closeness * (closeness if rule.tune[0] else 1.0))
        pattern[size, 3] = int(
            WEIGHT * closeness * closeness * (closeness if rule.tune[1] else 1.0)
        )
        size += 1
    for other in range(max(day - 1, 0), min(day + 2, len(canvas.levels))):
        if other != day and canvas.levels[other, y, x] != HOLE:
            pattern[size, 0] = (other - day) * images.plane
            pattern[size, 1] = canvas.levels[other, y, x]
            pattern[size, 2], pattern[size, 3] = (
                int(WEIGHT * rule.tune[2]) if rule.guided else WEIGHT,
                0,
            )
            size += 1
    return size


@_step
def _shuffle(bits: int) -> int:
    """The next 32 random bits: a linear congruence, of which only the high bits get used."""
    return (bits * 1664525 + 1013904223) & 0xFFFFFFFF


@_step
def _propose(
    images: Images, canvas: Canvas, rule: Rule, work: Scratch, step: int, day: int, anchors: int
) -> int:
    """List candidates that match one of the nearest neighbours, and a few near the cell's home."""
    y, x = canvas.path[step, 0], canvas.path[step, 1]
    first, last = images.starts[day, 0], images.starts[day, N_BUCKETS]
    bits, count = np.int64(canvas.luck[step, day]), 0
    share = max(rule.budget // max(anchors, 1), 1)
    for anchor in range(anchors):
        away, bucket = work.pattern[anchor, 0], work.pattern[anchor, 1] // BUCKET
        margin = int(share * rule.tune[3])
        low = max(images.starts[day, bucket] - margin, first)
        high = min(images.starts[day, bucket + 1] + margin, last)
        taken = min(share, high - low)
        stride = ((high - low) << 16) // taken
        bits = _shuffle(bits)
        at = (low << 16) + (stride * (bits >> 16) >> 16)
        for _ in range(taken):
            place = images.places[np.uint64(at >> 16)] - away
            work.candidates[np.uint64(count)] = place
            count += images.levels[np.uint64(place)] != HOLE
            at += stride
    for _ in range(int(rule.tune[4] + rule.budget * (1 - rule.pattern_weight) * rule.tune[5])):
        bits = _shuffle(bits)
        image = bits * images.n_images >> 32
        bits = _shuffle(bits)
        dy = ((bits >> 16) * (2 * min(images.reach_y, 2) + 1) >> 16) - min(images.reach_y, 2)
        bits = _shuffle(bits)
        dx = ((bits >> 16) * (2 * min(images.reach_x, 2) + 1) >> 16) - min(images.reach_x, 2)
        place = (
            (image * len(canvas.levels) + day) * images.plane
            + canvas.homes[y, x]
            + dy * images.row
            + dx
        )
        work.candidates[count] = place
        count += images.levels[place] != HOLE
    work.candidates[count] = images.places[first + (_shuffle(bits) * (last - first) >> 32)]
    return count + 1


@_step
def _remoteness(images: Images, canvas: Canvas, rule: Rule, place: int, y: int, x: int) -> float:
    """The part of the distance that comes from location and covariates."""
    spot = np.uint32(place) % np.uint32(images.plane)
    row = np.int64(np.uint32(spot) // np.uint32(images.row))
    dy, dx = row - y - canvas.origin_y, np.int64(spot) - row * images.row - x - canvas.origin_x
    distance = rule.coordinate_weight * math.sqrt(dy * dy + dx * dx)
    for covariate in range(images.traits.shape[1]):
        distance += abs(images.traits[spot, covariate] - canvas.traits[y, x, covariate])
    return distance


@_step
def _choose(
    images: Images,
    canvas: Canvas,
    rule: Rule,
    work: Scratch,
    step: int,
    day: int,
    size: int,
    candidates: np.ndarray,
) -> int:
    """Take the first candidate within the threshold, or else the best."""
    y, x = canvas.path[step, 0], canvas.path[step, 1]
    pattern = work.pattern
    total = total_mean = 1e-9
    centre = 0.0
    for i in range(size):
        total += pattern[i, 2]
        total_mean += pattern[i, 3]
        centre += pattern[i, 3] * pattern[i, 1]
    unit, bias, pull = float(SPREAD), 0.0, 0.0
    if rule.guided:
        centre /= total_mean
        contrast = 0.0
        for i in range(size):
            contrast += pattern[i, 3] * abs(pattern[i, 1] - centre)
        unit = rule.tune[6] * contrast / total_mean + SPREAD / (step + 1) + BUCKET
        bias = rule.tune[7] * total / (total_mean * total_mean)
        pull = rule.tune[8] * work.excess[day] / (step + 4) / SPREAD
    scale = rule.pattern_weight / (unit * math.sqrt(total))
    head = min(size, 4)
    best, chosen, limit = np.inf, np.int64(candidates[0]), np.inf
    for candidate in candidates:
        place = np.int64(candidate)
        own = np.int64(images.levels[candidate])
        filler = own if rule.guided else HOLE
        squares = drift = 0
        for i in range(head):
            level = np.int64(images.levels[np.uint64(place + pattern[i, 0])])
            gap = (level if level != HOLE else filler) - pattern[i, 1]
            squares += pattern[i, 2] * gap * gap
            drift += pattern[i, 3] * gap
        if squares > limit:
            continue
        for i in range(head, size):
            j = np.uint64(i)
            level = np.int64(images.levels[np.uint64(place + pattern[j, 0])])
            gap = (level if level != HOLE else filler) - pattern[j, 1]
            squares += pattern[j, 2] * gap * gap
            drift += pattern[j, 3] * gap
        mismatch = squares + bias * drift * drift
        if mismatch > limit:
            continue
        distance = scale * math.sqrt(mismatch) + _remoteness(images, canvas, rule, place, y, x)
        distance += max(pull * (own - centre), 0.0)
        if distance < best:
            best, chosen, limit = distance, place, (distance / scale) ** 2
            if distance <= rule.threshold:
                break
    return chosen


@kernel(_SIGNATURE, **_EXACT)
def fill(images: Images, canvas: Canvas, rule: Rule, work: Scratch) -> None:
    """Give every cell on the path a level and a source, on every day."""
    for step in range(len(canvas.path)):
        y, x = canvas.path[step, 0], canvas.path[step, 1]
        found = 0
        if step * step > rule.n_neighbours * canvas.visited.size // 2:
            found = _spiral_out(canvas, y, x, rule.n_neighbours, work.near)
        if found < rule.n_neighbours:
            found = _look_back(images, canvas, step, rule.n_neighbours, work.near)
        for day in range(len(canvas.levels)):
            known = canvas.levels[day, y, x] != HOLE
            size = _read_pattern(images, canvas, rule, work, day, y, x, found)
            if rule.guided:
                count = _propose(
                    images, canvas, rule, work, step, day, 1 if known else min(found, 4)
                )
                candidates = work.candidates[:count]
            else:
                first, last = images.starts[day, 0], images.starts[day, N_BUCKETS]
                start = 2 * first + (np.int64(canvas.luck[step, day]) * (last - first) >> 32)
                candidates = images.places[start : start + min(rule.budget, last - first)]
            place = _choose(images, canvas, rule, work, step, day, size, candidates)
            level = images.levels[place]
            canvas.levels[day, y, x], canvas.sources[day, y, x] = level, place
            work.excess[day] += int(level > images.medians[day]) - int(level < images.medians[day])
        canvas.visited[y, x] = 1
