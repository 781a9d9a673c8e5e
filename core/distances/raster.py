"""The distances seen from above: their mean in each cell."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import partial

import numpy as np

from ..arrays import Array
from ..heights.lattice import Lattice, Span
from ..io.spill import rows_by_key
from ..spatial.keys import label_keys, pack, unpack
from ..spatial.sparse import LazyArray, SparseGrid, Tile

#: Sums are kept by squares of this many cells a side, and only for the cells that have any.
SQUARE_CELLS = 256
_SUMS = np.dtype([("cell", "<u2"), ("count", "<u4"), ("total", "<f8")])
#: Points that are summed at a time.
_BATCH_POINTS = 1 << 20
_ROUND_DIGITS = (1.0, 1.5, 2.0, 2.5, 5.0, 7.5, 10.0)


def round_cell(metres: float) -> float:
    """The next size up that a person would choose."""
    power = 10.0 ** math.floor(math.log10(metres))
    return next(each for each in _ROUND_DIGITS if each * power >= metres * (1 - 1e-9)) * power


def cell_sums(xyz: Array, distance: Array, lattice: Lattice) -> Iterator[tuple[int, Array]]:
    """A square's key, and the sums of some of its cells' distances. Squares may recur."""
    for start in range(0, len(xyz), _BATCH_POINTS):
        rows = start + np.flatnonzero(~np.isnan(distance[start : start + _BATCH_POINTS]))
        if not len(rows):
            continue
        row, column = lattice.cells(xyz.take(rows, axis=0))
        first, label = label_keys(pack(row, column))
        (i, down), (j, across) = (np.divmod(at[first], SQUARE_CELLS) for at in (row, column))
        sums = np.empty(len(first), _SUMS)
        sums["cell"] = down * SQUARE_CELLS + across
        sums["count"], sums["total"] = np.bincount(label), np.bincount(label, distance[rows])
        for key, own in rows_by_key(pack(i, j)):
            yield key, sums[own]


def mean_distances(sums: Iterable[tuple[int, Tile]], span: Span) -> SparseGrid:
    """The cells of `span` from all `cell_sums`: float32, NaN where no point has a distance."""
    parts: dict[tuple[int, int], list[Tile]] = {}
    for key, own in sums:
        row, column = (SQUARE_CELLS * unpack(np.array([key], np.int64))[0]).tolist()
        parts.setdefault((row - span.top, column - span.left), []).append(own)
    shape, kind = (SQUARE_CELLS, SQUARE_CELLS), np.dtype(np.float32)
    tiles = {at: LazyArray(shape, kind, partial(_means, own)) for at, own in parts.items()}
    return SparseGrid(span.shape, tiles, math.nan)


def _means(parts: Sequence[Tile]) -> Array:
    sums = np.concatenate([np.asarray(each) for each in parts])
    total, count = (np.bincount(sums["cell"], sums[k], SQUARE_CELLS**2) for k in ("total", "count"))
    with np.errstate(invalid="ignore"):
        return (total / count).astype(np.float32).reshape(SQUARE_CELLS, SQUARE_CELLS)
