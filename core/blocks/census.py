"""How many points lie in each ground cell, which is what blocks and samples are sized by."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Array
from ..spatial.keys import pack, unpack
from ..spatial.sampling import position_hash
from .pieces import CELL, Box, Grid, Piece, read_cells
from .store import Store

#: A sample at full density is at most this many squares, with this many points of any survey. They
#: are this many cells a side, or more in a sparse survey.
SQUARES, SQUARE_POINTS, SQUARE_CELLS = 48, 8_000_000, 6
#: In a dense survey the squares are smaller, so that there are this many. They still hold a house.
FEWEST_SQUARES, LEAST_SQUARE_CELLS = 12, 2
#: Beyond so many entries, as a coarse raster or a province has, cells are counted in groups.
MOST_ENTRIES = 1_000_000


@dataclass(frozen=True)
class Census:
    cells: Array  #: (n, 2), those in which any survey has usable points
    counts: Array  #: (surveys, n)
    step: int = 1  #: each of `cells` is the first of a square group that is this many wide

    @staticmethod
    def of(store: Store, pieces: Sequence[Sequence[Piece]]) -> Census:
        """`pieces` are those of each survey, and must be cut."""
        entries = sum(len(read_cells(store, piece)[1]) for own in pieces for piece in own)
        step = max(math.ceil(math.sqrt(entries / MOST_ENTRIES)), 1)
        cells, counts = [np.empty((0, 2), np.int64)], [np.empty((len(pieces), 0), np.int64)]
        for side, own in enumerate(pieces):
            for piece in own:
                places, count = read_cells(store, piece)
                places, count = _summed(places // step * step, count[None])
                cells.append(places)
                counts.append(np.outer(np.arange(len(pieces)) == side, count))
        return Census(*_summed(np.concatenate(cells), np.hstack(counts)), step)

    @property
    def is_common(self) -> Array:
        return self.counts.all(axis=0)

    @property
    def common_area(self) -> float:
        """About where all surveys have points, in m²."""
        return float(np.count_nonzero(self.is_common) * (CELL * self.step) ** 2)

    def fullest(self, grid: Grid, margin: int) -> int:
        """The most points, of all surveys together, in any block with its `margin` of cells."""
        low, high = grid.blocks(self.cells - margin), grid.blocks(self.cells + margin)
        places, counts, total = [], [], self.counts.sum(axis=0)
        for step in product(range(2 * margin // grid.side + 2), repeat=2):
            reached = (low + step <= high).all(axis=1)
            sums = _summed(low[reached] + step, total[None, reached])
            places.append(sums[0])
            counts.append(sums[1])
        return int(_summed(np.concatenate(places), np.hstack(counts))[1].max(initial=0))

    def squares(self, among: Callable[[list[Box]], Sequence[Box]] = list) -> list[Box]:
        """A sample of where all surveys have points. It is drawn by position, well covered squares
        first, from those that `among` keeps."""
        if not self.counts.any(axis=1).all():
            return []
        each = max(own[own > 0].mean() for own in self.counts) / self.step**2
        sparse, dense = (
            int(math.sqrt(SQUARE_POINTS / n / each)) for n in (SQUARES, FEWEST_SQUARES)
        )
        side = max(sparse, min(dense, SQUARE_CELLS), LEAST_SQUARE_CELLS)
        side = max(side // self.step, 1) * self.step
        places, sums = _summed(self.cells // side, np.vstack([self.counts > 0, self.counts]))
        filled, sums = np.split(sums, 2)
        cover = (filled / filled.max(axis=1)[:, None]).min(axis=0)
        places, sums, cover = places[cover > 0], sums[:, cover > 0], cover[cover > 0]
        if not len(places):
            return []
        hashes = position_hash(np.column_stack([places, places[:, 0]]))
        order = np.lexsort((hashes, cover < 0.5))
        boxes = [(x, y, x + side, y + side) for x, y in (side * places[order]).tolist()]
        points = dict(zip(boxes, sums.max(axis=0)[order].tolist()))
        chosen = list(among(boxes)[:SQUARES])
        fitting = np.searchsorted(np.cumsum([points[box] for box in chosen]), SQUARE_POINTS)
        return chosen[: max(int(fitting), 1)]


def _summed(places: Array, counts: Array) -> tuple[Array, Array]:
    """The distinct rows of the (n, 2) `places`, and the sums of their (k, n) `counts`."""
    keys, label = np.unique(pack(places[:, 0], places[:, 1]), return_inverse=True)
    return unpack(keys), np.array([np.bincount(label, own, len(keys)) for own in counts], np.int64)
