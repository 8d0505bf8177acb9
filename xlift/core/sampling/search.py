"""The compiled loop of Direct Sampling: find a cell's neighbours, try candidates, copy the best.

Values are 16-bit levels, so that training images stay in the cache. Images are padded with holes,
so that a candidate's neighbour is one addition and one load away, and candidates are scored in
batches that fill vector registers without a branch. Above all, the guided search tries few
candidates: it looks up by value the places that already match a nearest neighbour.
"""

import math
from typing import Any

import numpy as np

from xlift.core.sampling.state import (
    Batch,
    Cell,
    DistanceScale,
    Grid,
    Images,
    Pattern,
    RandomPath,
    SearchOptions,
    Servo,
    signature,
)
from xlift.runtime.compiled import BARE, inner, kernel

HOLE = 0  # the level of no value
N_LEVELS = 1 << 16
SPREAD = 1 << 13  # levels across the bulk of the training values
BUCKET = 16  # levels that the index does not tell apart
BAND = 256  # levels that the steering does not tell apart
LANES = 32

_CLOSEST = 4  # neighbours that anchor proposals and carry the interpolation
_KNOWN_WEIGHT = 64.0  # of a cell's own known value; its nearest neighbour has 1
_DRIFT_WEIGHT = 2.0  # of the error in the interpolated centre; the mean squared difference has 1
_ROUGHNESS_GAIN = 40.0  # a draw 5% too smooth doubles the distance of smooth candidates
_COARSE = 8  # cells between neighbours, from which copying would repeat an image's outline
# These are tuned, not derived. Changing any of them changes every draw.
_EARLY = 256, 32  # so many cells, and one in so many of the lattice, set a draw's histogram
_TILT = 8.0, 3.0  # the most that steering adds against smooth candidates, and against rough ones
_PERSISTENCE = 1.5  # the weight of an adjoining day that is as close in level as the neighbours
_CONTRAST = 0.75  # the share of the closest neighbours' departures that makes a unit of distance
_REFRESH = 32  # the histogram's costs are renewed each time the draw has grown by one part in this
_TURN = 512  # cells that are drawn in one turn of the probes
_PROBING = 2048  # over the cells drawn: the probes read for each, so that early sums are steady

_BARE = BARE | {"fastmath": False}  # no fused arithmetic, hence one result on every CPU
_part = inner(forceinline=True, **_BARE)
_at: Any = np.uint64  # an index that cannot be negative spares the test for one
_whole: Any = np.int64
_single: Any = np.float32


@_part
def _spiral_out(route: RandomPath, here: int, spacing: int, wanted: int, pattern: Pattern) -> int:
    """Find the nearest visited cells by looking around, in steps of their spacing."""
    found = 0
    for i in range(route.lengths[spacing]):
        # Writing every offset and keeping some spares a branch that cannot be predicted.
        pattern.away[_at(found)] = i
        found += route.visited[_at(here + (route.strides[i] << spacing))]
        if found == wanted:
            break
    for i in range(found):
        for column in range(3):
            offset = route.spiral[_at(pattern.away[i]), column]
            pattern.near[i, column] = offset << (spacing if column else 2 * spacing)
    return found


@_part
def _look_back(images: Images, path: np.ndarray, step: int, wanted: int, near: np.ndarray) -> int:
    """Find the same cells by going through the path so far: quick while they are few."""
    found = 0
    for earlier in range(step):
        dy, dx = path[earlier, 0] - path[step, 0], path[earlier, 1] - path[step, 1]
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


@_part
def _visit(
    images: Images, route: RandomPath, rule: SearchOptions, pattern: Pattern, step: int
) -> int:
    """List the nearest cells visited before this one, and count them."""
    here = route.start + route.path[step, 0] * route.row + route.path[step, 1]
    route.visited[here] = 1
    if step >= route.dense:
        found = _spiral_out(route, here, _whole(route.spacing[step]), rule.n_neighbours, pattern)
        if found < rule.n_neighbours and route.spacing[step]:
            found = _spiral_out(route, here, 0, rule.n_neighbours, pattern)
        whole = len(route.spiral) + 1 == (2 * images.reach_y + 1) * (2 * images.reach_x + 1)
        if found == rule.n_neighbours or whole:
            return found
    return _look_back(images, route.path, step, rule.n_neighbours, pattern.near)


@_part
def _weigh(images: Images, rule: SearchOptions, servo: Servo, pattern: Pattern, found: int) -> None:
    """Weigh the neighbours by closeness, and make of them an interpolation of the centre.

    The outer ones count against the closest, as in a cubic spline. Matching a plain average
    would round off every ridge and front a little more at each finer stage.
    """
    metric, shortest = servo.metric, np.inf
    for i in range(found):
        dy, dx = pattern.near[i, 1], pattern.near[i, 2]
        pattern.away[i] = dy * images.row + dx
        squared = metric[0] * (dy * dy) + metric[1] * (dy * dx) + metric[2] * (dx * dx)
        pattern.weights[i] = squared if rule.guided else 1.0
        shortest = min(shortest, pattern.weights[i])
    closest = outer = 0.0
    for i in range(found):
        pattern.weights[i] = (shortest / pattern.weights[i]) ** 2
        if i < _CLOSEST:
            closest += pattern.weights[i]
        else:
            outer += pattern.weights[i]
    overshoot = servo.overshoot if found > 2 * _CLOSEST else 0.0
    inward, outward = (1 + overshoot) / max(closest, 1e-30), -overshoot / max(outer, 1e-30)
    for i in range(found):
        pattern.blend[i] = pattern.weights[i] * (inward if i < _CLOSEST else outward)


@_part
def _read_pattern(
    images: Images, grid: Grid, rule: SearchOptions, servo: Servo, pattern: Pattern, cell: Cell
) -> int:
    """Read the neighbours' levels; add the cell's own on adjoining days, and today's if known."""
    for i in range(cell.found):
        y, x = cell.y + pattern.near[i, 1], cell.x + pattern.near[i, 2]
        pattern.levels[i] = grid.levels[_at(cell.day), _at(y), _at(x)]
    # Another day counts for as much as it is closer in level than the closest neighbours are.
    sums, size = servo.roughness[cell.day], cell.found
    usual = sums[0] / sums[2] if sums[2] else SPREAD**2 / 8  # at first, that of unrelated cells
    persistence = min(_PERSISTENCE * usual / servo.daily, _KNOWN_WEIGHT) if rule.guided else 1.0
    for day in range(max(cell.day - 1, 0), min(cell.day + 2, len(grid.levels))):
        if grid.levels[day, cell.y, cell.x] != HOLE:
            pattern.away[size] = (day - cell.day) * images.plane
            pattern.levels[size] = grid.levels[day, cell.y, cell.x]
            pattern.weights[size] = _KNOWN_WEIGHT if day == cell.day else persistence
            pattern.blend[size] = 0
            size += 1
    return size


@_part
def _roll(bits: int, sides: int) -> tuple[int, int]:
    """Advance 32 random bits by a linear congruence, and read a whole number off the high ones."""
    bits = (bits * 1664525 + 1013904223) & 0xFFFFFFFF  # a well-tried pair, of full period
    return bits, bits * sides >> 32


@_part
def _probe(servo: Servo, cell: Cell, bits: int) -> tuple[int, int]:
    """The place of a random probe. In large images, a few at a time take turns in the cache."""
    turns = 1 if cell.coarse else servo.turns
    bits, probe = _roll(bits, servo.probes.shape[1] // turns)
    return bits, _whole(servo.probes[cell.day, probe * turns + (cell.step // _TURN & turns - 1)])


@_part
def _look_up(
    images: Images, day: int, level: int, away: int, wanted: int, bits: int, out: np.ndarray
) -> int:
    """List places that have about this level at this offset, spread evenly among all such."""
    bucket, starts = level // BUCKET, images.starts[day]
    low = max(starts[bucket] - 2 * wanted, starts[0])
    high = min(starts[bucket + 1] + 2 * wanted, starts[-1])
    stride = ((high - low) << 16) // wanted  # in fixed point, with 16 bits after the point
    position, count = (low << 16) + (stride * (bits >> 16) >> 16), 0
    for _ in range(wanted):
        place = images.places[_at(position >> 16)] - away
        out[_at(count)] = place
        count += images.levels[_at(place)] != HOLE
        position += stride
    return count


@_part
def _propose(
    images: Images,
    grid: Grid,
    rule: SearchOptions,
    servo: Servo,
    pattern: Pattern,
    cell: Cell,
    out: np.ndarray,
) -> int:
    """List candidates: most match a closest neighbour, others lie near home or at large."""
    bits, count = cell.random_bits, 0
    anchors = 1 if cell.known else min(cell.found, _CLOSEST)
    each = int((rule.budget - 1) * (1 + rule.pattern_weight) / 2) // max(anchors, 1)
    for i in range(anchors if each else 0):
        level, away = (cell.known, 0) if cell.known else (int(pattern.levels[i]), pattern.away[i])
        bits, _ = _roll(bits, 0)
        count += _look_up(images, cell.day, level, away, each, bits, out[count:])
    left = rule.budget - anchors * each
    if cell.day and left > 1:  # where yesterday's value came from, a day later
        out[count] = grid.sources[cell.day - 1, cell.y, cell.x] + images.plane
        count += images.levels[out[count]] != HOLE
        left -= 1
    at_large = min(left, 4 if cell.coarse else 1) if anchors else left
    for i in range(left - at_large):
        rows, columns = min(i, images.reach_y), min(i, images.reach_x)
        bits, image = _roll(bits, images.n_images)
        bits, dy = _roll(bits, 2 * rows + 1)
        bits, dx = _roll(bits, 2 * columns + 1)
        place = (image * len(grid.levels) + cell.day) * images.plane
        place += grid.collocated[cell.y, cell.x] + (dy - rows) * images.row + dx - columns
        out[count] = place
        count += images.levels[place] != HOLE
    for i in range(at_large):
        bits, out[count + i] = _probe(servo, cell, bits)
    return count + at_large


@_part
def _compare(images: Images, pattern: Pattern, size: int, batch: Batch) -> None:
    """Sum each candidate's weighted squared differences, and the error of its interpolation.

    A hole counts as level with the candidate. To shun holes would favour each cell's own location,
    where the coast fits, and so copy an image.
    """
    centre, seen = batch.seen[-1], batch.seen
    for lane in range(LANES):
        centre[lane] = images.levels[batch.places[lane]]
        batch.squares[lane] = batch.drift[lane] = 0
    for i in range(size):
        away = pattern.away[i]
        for lane in range(LANES):
            seen[i, lane] = images.levels[_at(batch.places[lane] + away)]
    for i in range(size):
        wanted, weight, blend = pattern.levels[i], pattern.weights[i], pattern.blend[i]
        for lane in range(LANES):
            level, filler = seen[i, lane], centre[lane]
            gap = _single(level if level != HOLE else filler) - wanted
            batch.squares[lane] += weight * gap * gap
            batch.drift[lane] += blend * gap


@_part
def _gauge(
    rule: SearchOptions, servo: Servo, pattern: Pattern, cell: Cell, size: int
) -> DistanceScale:
    """Set how sums of differences become a distance.

    Patterns differ less as the path gets finer. The guided search measures them against their own
    contrast, so that location and covariates keep their share of the distance at every stage.
    """
    total = spatial = centre = contrast = bias = tilt = 0.0
    for i in range(size):
        total += pattern.weights[i]
        spatial += pattern.weights[i] * (i < cell.found)
        centre += pattern.blend[i] * pattern.levels[i]
    unit = float(SPREAD)
    sums = servo.roughness[cell.day]
    wanted, drawn, count = sums[0], sums[1], sums[2]
    usual = math.sqrt(wanted / max(count, 1.0)) / 2 + 1
    if rule.guided:
        for i in range(min(cell.found, _CLOSEST)):
            contrast += abs(pattern.levels[i] - centre)
        # The other two terms keep it from 0: while cells are few, and where the field is flat.
        unit = _CONTRAST * contrast + SPREAD / (cell.step + 1) + BUCKET
    if rule.guided and not cell.known:
        bias = _DRIFT_WEIGHT * spatial
        tilt = _ROUGHNESS_GAIN * (wanted - drawn) / (wanted + drawn + 1)
    scale = rule.pattern_weight / (unit * math.sqrt(max(spatial if rule.guided else total, 1.0)))
    return DistanceScale(
        _single(bias),
        _single(centre),
        _single(usual),
        _single(scale * (1 + min(max(tilt, 0.0), _TILT[0]))),
        _single(scale * (1 + min(max(-tilt, 0.0), _TILT[1]))),
    )


@_part
def _score(gauge: DistanceScale, batch: Batch) -> None:
    """Turn the batch's sums into the pattern's part of the distance."""
    for lane in range(LANES):
        detail = abs(_single(batch.seen[-1, lane]) - gauge.centre)
        scale = (gauge.smooth * gauge.usual + gauge.rough * detail) / (gauge.usual + detail)
        drift = batch.drift[lane]
        batch.distances[lane] = scale * np.sqrt(batch.squares[lane] + gauge.bias * drift * drift)


@_part
def _remoteness(images: Images, grid: Grid, rule: SearchOptions, cell: Cell, place: int) -> float:
    """The part of the distance that comes from location and covariates."""
    spot = np.uint32(np.uint32(place) % np.uint32(images.plane))
    y = _whole(spot // np.uint32(images.row))
    x = _whole(spot) - y * images.row
    dy, dx = float(y - cell.y - grid.origin_y), float(x - cell.x - grid.origin_x)
    distance = rule.coordinate_weight * math.sqrt(dy * dy + dx * dx)
    for covariate in range(images.covariates_at.shape[1]):
        distance += abs(
            images.covariates_at[spot, covariate] - grid.covariates_at[cell.y, cell.x, covariate]
        )
    return distance


@_part
def _copies(images: Images, grid: Grid, pattern: Pattern, cell: Cell, place: int) -> bool:
    """Whether a candidate lies about where the copy of a closest neighbour's image would go on."""
    for i in range(min(cell.found, _CLOSEST)):
        source = grid.sources[cell.day, cell.y + pattern.near[i, 1], cell.x + pattern.near[i, 2]]
        shift = place + pattern.away[i] - source
        rows = (shift + images.row // 2) // images.row
        columns = shift - rows * images.row
        if rows * rows + columns * columns < pattern.near[0, 0]:
            return True
    return False


@_part
def _choose(
    images: Images,
    grid: Grid,
    rule: SearchOptions,
    servo: Servo,
    pattern: Pattern,
    batch: Batch,
    cell: Cell,
) -> int:
    """Take the first candidate within the threshold, or else the best."""
    size = _read_pattern(images, grid, rule, servo, pattern, cell)
    gauge = _gauge(rule, servo, pattern, cell, size)
    steered = rule.guided and not cell.known
    if rule.guided:
        count = _propose(images, grid, rule, servo, pattern, cell, batch.proposed)
        candidates = batch.proposed[:count]
    else:  # each day's shuffled places are listed twice over, so that a scan can start anywhere
        first, last = images.starts[cell.day, 0], images.starts[cell.day, -1]
        start = 2 * first + (cell.random_bits * (last - first) >> 32)
        candidates = images.places[start : start + min(rule.budget, last - first)]
    # Late cells only fill gaps, and pressing them for a level would make specks. So the pressure
    # is halved once the early cells are drawn, and falls as 1 / step from there.
    pressure = steered / (1 + cell.step / (_EARLY[0] + grid.collocated.size / _EARLY[1]))
    best, chosen = np.inf, _whole(candidates[0])
    for start in range(0, len(candidates), LANES):
        count = min(LANES, len(candidates) - start)
        for lane in range(LANES):
            batch.places[lane] = candidates[_at(start + min(lane, count - 1))]
        _compare(images, pattern, size, batch)
        _score(gauge, batch)
        for lane in range(count):
            cost = servo.costs[_at(cell.day), _at(batch.seen[-1, lane] // BAND)]
            distance = batch.distances[lane] + pressure * cost
            if distance >= best:
                continue
            place = _whole(batch.places[lane])
            distance += _remoteness(images, grid, rule, cell, place)
            if steered and cell.coarse and _copies(images, grid, pattern, cell, place):
                distance += rule.pattern_weight
            if distance <= rule.threshold:
                return place
            if distance < best:
                best, chosen = distance, place
    return chosen


@_part
def _steer_histogram(servo: Servo, day: int, level: int) -> None:
    """Make the levels that the draw lacks cheaper than those that it has too many of.

    The costs are the gradient of a squared distance between the two cumulative histograms.
    """
    counts, costs = servo.counts[day], servo.costs[day]
    counts[level // BAND] += 1
    counts[-1] += 1
    total = counts[-1]
    if total % (1 + total // _REFRESH):  # shares move ever more slowly
        return
    below, cost, least = 0, 0.0, 0.0
    for band in range(len(costs)):
        costs[band], least = cost, min(least, cost)
        below += counts[band]
        cost += servo.gains[day, band] * (servo.shares[day, band] * total - below) / (total + 3)
    for band in range(len(costs)):
        costs[band] -= least


@_part
def _steer_roughness(
    images: Images, servo: Servo, pattern: Pattern, cell: Cell, level: int
) -> None:
    """Compare the steps from a new cell to its closest neighbours with the probes' steps."""
    day, found, bits = cell.day, cell.found, cell.random_bits ^ 0x5BD1E995  # bits of its own
    total = servo.counts[day, -1]
    wanted = pairs = drawn = weights = 0.0
    for _ in range(1 + _PROBING // (total + _REFRESH)):
        bits, place = _probe(servo, cell, bits)
        for i in range(min(found, _CLOSEST)):
            other = _whole(images.levels[_at(place + pattern.away[i])])
            weight = pattern.weights[i] * np.float64(other != HOLE)
            wanted += weight * (other - images.levels[_at(place)]) ** 2
            pairs += weight
    if pairs:
        for i in range(min(found, _CLOSEST)):
            drawn += pattern.weights[i] * (pattern.levels[i] - level) ** 2
            weights += pattern.weights[i]
        # The memory spans the last quarter of the path, which is about one stage of it.
        sums, kept = servo.roughness[day], 1 - 4 / (total + 8)
        sums[0] = kept * sums[0] + wanted / pairs
        sums[1] = kept * sums[1] + drawn / weights
        sums[2] = kept * sums[2] + 1


@kernel(signature(Images, RandomPath, Grid, SearchOptions, Servo, Pattern, Batch), **_BARE)
def fill(
    images: Images,
    route: RandomPath,
    grid: Grid,
    rule: SearchOptions,
    servo: Servo,
    pattern: Pattern,
    batch: Batch,
) -> None:
    """Give every cell on the path a level and a source, one day after the other."""
    for step in range(len(route.path)):
        y, x = route.path[step, 0], route.path[step, 1]
        found = _visit(images, route, rule, pattern, step)
        coarse = found > 0 and pattern.near[0, 0] >= _COARSE**2
        _weigh(images, rule, servo, pattern, found)
        for day in range(len(grid.levels)):
            known, random_bits = (
                _whole(grid.levels[day, y, x]),
                _whole(route.random_bits[step, day]),
            )
            cell = Cell(step, day, y, x, found, coarse, known, random_bits)
            place = _choose(images, grid, rule, servo, pattern, batch, cell)
            level = _whole(images.levels[place])
            grid.levels[day, y, x], grid.sources[day, y, x] = level, place
            if rule.guided and not known:
                _steer_roughness(images, servo, pattern, cell, level)
                _steer_histogram(servo, day, level)
