"""What the compiled loop works on, with the types that the compiler needs.

Numba's cache watches search.py alone: touch that file after reordering fields here.
"""

from typing import Annotated, Any, NamedTuple, get_type_hints

import numpy as np
from numba import types

Whole = Annotated[int, types.int64]
Real = Annotated[float, types.float64]
Places = Annotated[np.ndarray, types.uint32[::1]]
Wholes = Annotated[np.ndarray, types.int64[::1]]
Table = Annotated[np.ndarray, types.int64[:, ::1]]
Singles = Annotated[np.ndarray, types.float32[::1]]
Doubles = Annotated[np.ndarray, types.float64[:, ::1]]


class Images(NamedTuple):
    """The training images, padded and laid end to end. A place is an index into `levels`."""

    levels: Annotated[np.ndarray, types.uint16[::1]]
    places: Places  # to search, day by day: by level, or shuffled for the plain search
    starts: Table  # (day, bucket + 1): where each bucket of levels starts in `places`
    covariates_at: Doubles  # (place on the first plane, covariate), weighted
    n_images: Whole
    row: Whole  # places from one row to the next
    plane: Whole  # places from one day to the next
    reach_y: Whole  # the padding, and so the furthest neighbour
    reach_x: Whole


class RandomPath(NamedTuple):
    """The order in which cells are visited, and the means to find those visited before."""

    path: Table  # (step, 2)
    random_bits: Annotated[np.ndarray, types.uint32[:, ::1]]  # (step, day), random bits
    visited: Annotated[np.ndarray, types.uint8[::1]]  # flat, with a margin as wide as the spiral
    spiral: Table  # (offset, 3): squared distance, rows and columns away; nearest first
    strides: Wholes  # the same offsets, in `visited`
    # By step: all cells visited so far lie on a lattice of 2 to this power.
    spacing: Annotated[np.ndarray, types.uint8[::1]]
    lengths: Wholes  # by that power: the offsets that stay within the margin when so stretched
    start: Whole  # of the first cell, in `visited`
    row: Whole
    dense: Whole  # the step from which the spiral is the quicker way


class Grid(NamedTuple):
    """The field being drawn."""

    levels: Annotated[np.ndarray, types.uint16[:, :, ::1]]  # (day, y, x); known values, or holes
    sources: Annotated[np.ndarray, types.uint32[:, :, ::1]]  # (day, y, x), places
    covariates_at: Annotated[np.ndarray, types.float64[:, :, ::1]]  # (y, x, covariate), weighted
    collocated: Table  # (y, x): the place most like each cell in location and covariates
    origin_y: Whole  # of the first cell, on the padded training lattice
    origin_x: Whole


class SearchOptions(NamedTuple):
    """The options, as the loop needs them."""

    guided: Annotated[bool, types.boolean]
    n_neighbours: Whole
    budget: Whole
    threshold: Real
    pattern_weight: Real
    coordinate_weight: Real  # per cell of distance


class Servo(NamedTuple):
    """What a guided draw aims for, and how it is doing. Tables are by day."""

    probes: Annotated[np.ndarray, types.uint32[:, ::1]]  # a sample of places, to resemble
    turns: Whole  # a power of two: one probe in so many is in use at a time
    shares: Doubles  # of the probes, up to each band of levels
    gains: Doubles  # what a wrong share costs, by band
    counts: Table  # of cells drawn in each band, and last in all of them
    costs: Doubles  # added to the distance of a candidate in each band
    roughness: Doubles  # fading sums: of the probes' squared steps, of the draw's, and of ones
    metric: Annotated[np.ndarray, types.float64[::1]]  # the factors on dy², dy·dx and dx²
    overshoot: Real  # how much the outer neighbours count against the closest
    daily: Real  # the probes' mean squared step from one day to the next


class Pattern(NamedTuple):
    """What a candidate must match, neighbour by neighbour."""

    near: Table  # like the spiral
    away: Wholes  # in places
    levels: Singles
    weights: Singles  # in the mean squared difference
    blend: Singles  # in the interpolation of the centre


class Batch(NamedTuple):
    """Candidates that are scored together, one to a vector lane."""

    proposed: Places
    places: Places
    seen: Annotated[np.ndarray, types.uint16[:, ::1]]  # (neighbour and last the centre, lane)
    squares: Singles
    drift: Singles
    distances: Singles


class Cell(NamedTuple):
    """The value being drawn."""

    step: int
    day: int
    y: int
    x: int
    found: int  # neighbours in space
    coarse: bool  # whether even the nearest is far
    known: int  # its level, or a hole if it is free
    random_bits: int


class DistanceScale(NamedTuple):
    """How a cell's candidates are scored."""

    bias: float  # the weight of an error in the interpolation
    centre: float  # the level that the neighbours interpolate to
    usual: float  # a departure from that level that is neither smooth nor rough
    smooth: float  # the factor on the mismatch of a candidate that does not depart
    rough: float  # and on that of one that departs by far


def signature(*records: Any) -> tuple[types.Type, ...]:
    """The compiler's types for a kernel that takes these records."""
    hints = (get_type_hints(record, include_extras=True).values() for record in records)
    return tuple(
        types.NamedTuple([field.__metadata__[0] for field in fields], record)
        for record, fields in zip(records, hints, strict=True)
    )
