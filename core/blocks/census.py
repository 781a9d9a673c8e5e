"""How many points lie in each ground cell, which is what blocks and samples are sized by."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ..arrays import Array
from ..spatial.keys import pack, unpack
from ..spatial.sampling import position_hash
from .pieces import Box, Grid, Piece, read_cells
from .store import Store

#: A sample at full density is at most this many squares of this many cells a side, with this many
#: points of any survey.
SQUARES, SQUARE_CELLS, SQUARE_POINTS = 48, 6, 8_000_000
#: In a dense survey the squares are smaller, so that there are this many. They still hold a house.
FEWEST_SQUARES, LEAST_SQUARE_CELLS = 12, 2


@dataclass(frozen=True)
class Census:
    cells: Array  #: (n, 2), those in which any survey has usable points
    counts: Array  #: (surveys, n)

    @staticmethod
    def of(store: Store, pieces: Sequence[Sequence[Piece]]) -> Census:
        """`pieces` are those of each survey, and must be cut."""
        cells, counts = [np.empty((0, 2), np.int32)], [np.empty((len(pieces), 0), np.int64)]
        for side, own in enumerate(pieces):
            for piece in own:
                places, count = read_cells(store, piece)
                cells.append(places)
                counts.append(np.outer(np.arange(len(pieces)) == side, count))
        return Census(*_summed(np.concatenate(cells), np.hstack(counts)))

    @property
    def is_common(self) -> Array:
        return (self.counts > 0).all(axis=0)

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
        common = self.is_common
        if not common.any():
            return []
        each = self.counts[:, common].mean(axis=1).max()
        side = int(np.sqrt(SQUARE_POINTS / FEWEST_SQUARES / each))
        side = min(max(side, LEAST_SQUARE_CELLS), SQUARE_CELLS)
        places, sums = _summed(self.cells // side, np.vstack([common, self.counts]))
        places, sums = places[sums[0] > 0], sums[:, sums[0] > 0]
        hashes = position_hash(np.column_stack([places, places[:, 0]]))
        order = np.lexsort((hashes, 2 * sums[0] < side**2))
        boxes = [(x, y, x + side, y + side) for x, y in (side * places[order]).tolist()]
        points = dict(zip(boxes, sums[1:].max(axis=0)[order].tolist()))
        chosen = list(among(boxes)[:SQUARES])
        fitting = np.searchsorted(np.cumsum([points[box] for box in chosen]), SQUARE_POINTS)
        return chosen[: max(int(fitting), 1)]


def _summed(places: Array, counts: Array) -> tuple[Array, Array]:
    """The distinct rows of the (n, 2) `places`, and the sums of their (k, n) `counts`."""
    keys, label = np.unique(pack(places[:, 0], places[:, 1]), return_inverse=True)
    return unpack(keys), np.array([np.bincount(label, own, len(keys)) for own in counts], np.int64)
