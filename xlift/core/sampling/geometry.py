"""Where things are: the padded layout of the training images, and the ways through a target."""

import math

import numpy as np

from xlift.core.sampling.state import RandomPath
from xlift.errors import XliftError

POOL = 1 << 16  # places whose surroundings fit a core's cache
# Large training images are thinned by such patches. A row costs a page of memory, however short.
_PATCH = 32, 256
_TILE = 64  # the side of the squares by which a large target is filled
_CACHED_CELLS = 8 * _TILE**2  # a target up to this size stays in the cache, and needs no tiles
_TILED_POWER = 2  # the stages up to a spacing of 2 to this power hold 63 cells in 64
_WIDEST = 6  # power of two, by which the spiral is stretched
_LOTS = 64  # the tiles' random order repeats after this many, each way
_STAGES = 100  # more than the 65 that 31 bits can give, and under 2**7, which marks a free cell


class Layout:
    """Training images laid end to end, with enough holes between them for any neighbour's offset.

    Holes go above and to the left of each plane; those of the next plane and the next row serve
    below and to the right.
    """

    def __init__(self, mask: np.ndarray, target_shape: tuple[int, ...]) -> None:
        self.shape = n_images, n_days, height, width = mask.shape
        self.reach = min(height, target_shape[0]) - 1, min(width, target_shape[1]) - 1
        self.row = width + self.reach[1]
        self.plane = (height + self.reach[0]) * self.row
        self.size = (n_images * n_days + 1) * self.plane + self.row
        if self.size >= 1 << 31:
            raise XliftError(
                f"Direct Sampling can index about 500 million training values, got {mask.size:,}. "
                "Use fewer events or a smaller region."
            )
        # Each value, day by day: its image, its cell, its index in the images, and its place.
        present = mask.swapaxes(0, 1)
        day, image, y, x = np.ix_(*(np.arange(size, dtype=np.int32) for size in present.shape))

        def listed(numbers: np.ndarray) -> np.ndarray:
            return np.broadcast_to(numbers, present.shape)[present]

        self.images, self.cells = listed(image), listed(y * width + x)
        self.indices = listed((image * n_days + day) * (height * width) + (y * width + x))
        self.places = listed((image * n_days + day) * self.plane + self.place(y, x))
        down, across = height // _PATCH[0] + 1, width // _PATCH[1] + 1
        self.patches = listed((image * down + y // _PATCH[0]) * across + x // _PATCH[1])
        self.n_patches = n_images * down * across
        edges = np.cumsum([0, *map(np.count_nonzero, present)])
        self.days = [slice(*edges[i : i + 2]) for i in range(n_days)]
        self.large = bool(np.diff(edges).max() > POOL)

    def place(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """The places of cells on the first plane."""
        return (y + self.reach[0]) * self.row + x + self.reach[1]

    def index(self, places: np.ndarray) -> np.ndarray:
        """The flat indices of places in the training images."""
        plane, spot = np.divmod(places.astype(np.int64), self.plane)
        y, x = np.divmod(spot, self.row)
        return (plane * self.shape[2] + y - self.reach[0]) * self.shape[3] + x - self.reach[1]


class RandomPaths:
    """Random ways through the cells of a target mask."""

    def __init__(self, mask: np.ndarray, reach: tuple[int, int], n_neighbours: int) -> None:
        self._mask, self.cells = mask, np.argwhere(mask)
        # After k cells, looking back costs k, and looking around n_neighbours * mask.size / k.
        even = math.isqrt(n_neighbours * mask.size)
        # Taking a step around as 16 times cheaper than one back, they break even at a quarter.
        self._dense = even // 4
        # From then on, the neighbours lie within 4 * even offsets on average: allow four times it.
        self._spiral = _spiral(reach, 16 * even)
        rows, columns = self._spiral[:, 1:].max(axis=0, initial=0).tolist()
        self._row = mask.shape[1] + columns
        self._start = rows * self._row + columns
        self._size = 2 * self._start + mask.shape[0] * self._row
        self._strides = self._spiral[:, 1] * self._row + self._spiral[:, 2]
        down, across = (np.maximum.accumulate(np.abs(self._spiral[:, axis])) for axis in (1, 2))
        # Each of the three rises along the spiral, and must stay within its last when stretched.
        powers = np.arange(_WIDEST + 1)
        bounds = (down, powers), (across, powers), (self._spiral[:, 0], 2 * powers)
        counts = [np.searchsorted(x, x.max(initial=0) >> shift, "right") for x, shift in bounds]
        self._lengths = np.min(counts, axis=0)

    def draw(self, known: np.ndarray, coarse_first: bool, rng: np.random.Generator) -> RandomPath:
        """A route that starts with the cells that are `known` (day, y, x) on some day."""
        rng.shuffle(order := np.arange(len(self.cells), dtype=np.int32))
        random_bits = rng.integers(1 << 32, size=(len(order), len(known)), dtype=np.uint32)
        ranks = np.uint16(1 << 15) * ~known.max(axis=0)
        spacing = np.zeros(ranks.shape, np.uint8)
        if coarse_first:
            stages, spacing = _coarse_to_fine(ranks.shape, len(order) > _CACHED_CELLS, rng)
            ranks += stages
        order = order.take(np.argsort(ranks[self._mask].take(order), kind="stable"))
        return RandomPath(
            path=self.cells.take(order, axis=0),
            spacing=np.minimum.accumulate(spacing[self._mask].take(order)),
            lengths=self._lengths,
            random_bits=random_bits,
            visited=np.zeros(self._size, np.uint8),
            spiral=self._spiral,
            strides=self._strides,
            start=self._start,
            row=self._row,
            dense=self._dense,
        )


def _spiral(reach: tuple[int, int], length: int) -> np.ndarray:
    """The nearest offsets within reach, as (squared distance, rows, columns), in that order."""
    radius = math.isqrt(length)
    while True:
        rows, columns = (min(radius, side) for side in reach)
        dy, dx = np.mgrid[-rows : rows + 1, -columns : columns + 1].reshape(2, -1)
        squared = dy**2 + dx**2
        within = np.count_nonzero(squared <= radius**2)
        if within > length or radius > sum(reach):
            return np.column_stack([squared, dy, dx])[np.argsort(squared, kind="stable")[1:within]]
        radius = 2 * radius + 1


def _coarse_to_fine(
    shape: tuple[int, ...], tiled: bool, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Rank a lattice's nodes, below 2**15, on a randomly shifted pyramid; and give their spacing.

    Each stage fills the centres of the squares, or diamonds, that the stages before it have left,
    so that a cell has neighbours on all sides. On a lattice too large for the cache, the finest
    stages go tile by tile, in random order.
    """
    shifts = rng.integers(1, 1 << 30, size=2)
    y, x = (np.arange(size) + shift for size, shift in zip(shape, shifts, strict=True))
    # The place of the lowest set bit: the spacing of the coarsest lattice that a line lies on.
    rows, columns = np.ix_(*(np.bitwise_count((line & -line) - 1) for line in (y, x)))
    power = np.minimum(rows, columns)
    # Odd multiples of it both ways are the centres of squares, which come before the diamonds.
    stage = 2 * (power + 1) + (rows == columns)
    # A rank's high byte falls as the spacing grows, and its low byte orders the tiles.
    ranks = (_STAGES - stage).astype(np.uint16) << 8
    if tiled:
        lots = rng.integers(256, size=(_LOTS, _LOTS), dtype=np.uint16)
        ranks += lots[y // _TILE % _LOTS].take(x // _TILE % _LOTS, 1) * (power <= _TILED_POWER)
    return ranks, np.minimum(power, _WIDEST)
