"""Where things are: the padded layout of the training images, and the ways through a target."""

import math

import numpy as np

from xlift.core.sampling.state import Route
from xlift.errors import XliftError

POOL = 1 << 16  # places whose surroundings fit a core's cache
# Large training images are thinned by such patches. A row costs a page of memory, however short.
_PATCH = 32, 256
_TILE = 64  # the side of the squares by which a large target is filled
_CACHED_CELLS = 8 * _TILE**2  # a target up to this size stays in the cache, and needs no tiles
_TILED_SPACING = 4  # the stages up to this spacing hold 63 cells in 64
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


class Routes:
    """Random ways through the cells of a target mask."""

    def __init__(self, mask: np.ndarray, reach: tuple[int, int], n_neighbours: int) -> None:
        self.cells = np.argwhere(mask)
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
        extent = np.maximum.accumulate(np.abs(self._spiral[:, 1:]))
        radius = self._spiral[-1:, 0]
        self._lengths = np.array(
            [
                np.sum(
                    (extent << k <= (rows, columns)).all(axis=1)
                    & (self._spiral[:, 0] << 2 * k <= radius)
                )
                for k in range(_WIDEST + 1)
            ]
        )

    def draw(self, known: np.ndarray, coarse_first: bool, rng: np.random.Generator) -> Route:
        """A route that starts with the cells that are `known` (day, y, x) on some day."""
        path = self.cells.take(rng.permutation(len(self.cells)), axis=0)
        luck = rng.integers(1 << 32, size=(len(path), len(known)), dtype=np.uint32)
        rank = np.uint16(1 << 15) * ~known.max(axis=0)[path[:, 0], path[:, 1]]
        spacing = np.zeros(len(path), np.uint8)
        if coarse_first:
            ranks, spacing = _coarse_to_fine(path, rng)
            rank += ranks
        order = np.argsort(rank, kind="stable")
        return Route(
            path=path.take(order, axis=0),
            spacing=np.minimum.accumulate(spacing[order]),
            lengths=self._lengths,
            luck=luck,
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


def _coarse_to_fine(cells: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Rank (cell, 2) positions, below 2**15, on a randomly shifted pyramid; and give their spacing.

    Each stage fills the centres of the squares, or diamonds, that the stages before it have left,
    so that a cell has neighbours on all sides. On a lattice too large for the cache, the finest
    stages go tile by tile, in random order.
    """
    shift = rng.integers(1, 1 << 30, size=2)
    y, x = cells[:, 0] + shift[0], cells[:, 1] + shift[1]
    # The lowest set bit: the spacing of the coarsest lattice that a cell lies on.
    spacing = (y | x) & -(y | x)
    # Odd multiples of it both ways are the centres of squares, which come before the diamonds.
    power = np.frexp(spacing)[1]
    stage = 2 * power + (y & x & spacing > 0)
    # A rank's high byte falls as the spacing grows, and its low byte orders the tiles.
    ranks = (_STAGES - stage).astype(np.uint16) << 8
    if len(cells) > _CACHED_CELLS:
        lots = rng.integers(256, size=(_LOTS, _LOTS), dtype=np.uint16)
        ranks += lots[y // _TILE % _LOTS, x // _TILE % _LOTS] * (spacing <= _TILED_SPACING)
    return ranks, np.minimum(power - 1, _WIDEST).astype(np.uint8)
