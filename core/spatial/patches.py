"""Square patches of a cloud, so that dense grids exist only where there are points.

Cells are anchored to the frame's origin: cell (i, j) covers x from `i * cell` and y from
`j * cell`, whatever part of a survey is being worked on. Square (0, 0) is centred on the origin,
so that a small survey is not cut in four.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import parallel
from ..arrays import Array
from ..kernels import kernel
from ..progress import Progress
from .keys import label_keys, sort_by_label, unpack

#: Points sorted into patches by one task.
CHUNK_POINTS = 1 << 18
#: Cell numbers are clipped to this, so that they fit a key whatever the coordinates.
FARTHEST_CELL = 1 << 29


@dataclass(frozen=True)
class Patch:
    """The rows of the points in one square, and of those in the margin around it."""

    key: tuple[int, int]  #: the square's number along x and y
    inside: list[Array]
    around: list[Array]

    @property
    def count(self) -> int:
        """How many of `rows()` lie in the square itself. They come first."""
        return sum(map(len, self.inside))

    def rows(self) -> Array:
        return np.concatenate(self.inside + self.around, dtype=np.intp)


def square_of(index: int, side: int) -> int:
    """The number, along one axis, of the square that holds a cell."""
    return (index + side // 2) // side


def split(
    xyz: Array, cell: float, side: int, margin: int, progress: Progress, keep: Array | None = None
) -> list[Patch]:
    """The occupied squares of `side` cells, each with `margin` cells (at most half a side) around.

    `xyz` is (n, 3) float32. Only the points that the mask `keep` selects are listed.
    """
    row_type: Any = np.int32 if len(xyz) < 2**31 else np.int64

    def sort(start: int, stop: int) -> tuple[Array, list[Array]]:
        wanted = np.ones(stop - start, bool) if keep is None else keep[start:stop]
        keys, edges, rows = _runs_by_square(xyz[start:stop], wanted, cell, side, margin)
        first, label = label_keys(keys)
        order, starts = sort_by_label(label, len(first))
        rows, ends = _join_runs(rows, edges, order)
        rows = rows.astype(row_type, copy=False)
        rows += start
        return keys[first], np.split(rows, ends[starts[1:-1] - 1])

    parts: dict[tuple[int, int], tuple[list[Array], list[Array]]] = defaultdict(lambda: ([], []))
    for keys, groups in parallel.run_chunks(sort, len(xyz), progress, CHUNK_POINTS):
        for (i, j), in_margin, part in zip(unpack(keys >> 1).tolist(), keys & 1, groups):
            parts[i, j][in_margin].append(part)
    return [Patch(key, *parts[key]) for key in sorted(parts) if parts[key][0]]


@kernel
def put_rows(target: Array, rows: Array, values: Array) -> None:
    """`target[rows] = values[: len(rows)]` for (n, 3) arrays, several times as fast."""
    for p in range(len(rows)):
        for axis in range(3):
            target[rows[p], axis] = values[p, axis]


@kernel
def cells_of(xyz: Array, cell: float) -> tuple[Array, int, int, int, int]:
    """Each point's cell, as a flat index into the least grid that holds them all.

    Also that grid's first cell along x and y, and its shape.
    """
    scale = 1.0 / cell
    i0, j0, i1, j1 = cell_bounds(xyz, cell)
    width = j1 - j0 + 1
    index = np.empty(len(xyz), np.int32)
    for p in range(len(xyz)):
        index[p] = (_cell(xyz[p, 0], scale) - i0) * width + _cell(xyz[p, 1], scale) - j0
    return index, i0, j0, i1 - i0 + 1, width


@kernel
def cell_bounds(xyz: Array, cell: float) -> tuple[int, int, int, int]:
    """The first cell of the points along x and y, then the last."""
    x0 = y0 = np.float32(np.inf)
    x1 = y1 = -x0
    for p in range(len(xyz)):
        x, y = xyz[p, 0], xyz[p, 1]
        x0, y0 = x if x < x0 else x0, y if y < y0 else y0
        x1, y1 = x if x > x1 else x1, y if y > y1 else y1
    scale = 1.0 / cell
    return _cell(x0, scale), _cell(y0, scale), _cell(x1, scale), _cell(y1, scale)


@kernel
def _cell(coordinate: Any, scale: float) -> int:
    at = coordinate * scale
    return math.floor(at) if abs(at) < FARTHEST_CELL else FARTHEST_CELL * (1 if at > 0 else -1)


@kernel
def _runs_by_square(
    xyz: Array, keep: Array, cell: float, side: int, margin: int
) -> tuple[Array, Array, Array]:
    """Each point's row, once for each square that it is in or near, in runs that share a key.

    Run r is `rows[edges[r] : edges[r + 1]]`. Scans have long runs, so these are quicker to sort
    than points. A key is twice the square's `pack`ed number, plus one for its margin.
    """
    most = len(xyz) * (4 if margin else 1)
    keys, edges = np.empty(most, np.int64), np.empty(most + 1, np.int32)
    rows = np.empty(most, np.int32)
    count = runs = 0
    scale, per_side, shift = 1.0 / cell, 1.0 / side, side // 2 + 0.5
    x0 = y0 = np.inf
    for p in range(len(xyz)):
        if not keep[p]:
            continue
        x, y = _cell(xyz[p, 0], scale) + shift, _cell(xyz[p, 1], scale) + shift
        if not (min(x - x0, y - y0) > margin and max(x - x0, y - y0) < side - margin):
            i, j = math.floor(x * per_side), math.floor(y * per_side)
            x0, y0, own = i * side, j * side, (i << 32) + j
            i0, i1 = math.floor((x - margin) * per_side), math.floor((x + margin) * per_side)
            j0, j1 = math.floor((y - margin) * per_side), math.floor((y + margin) * per_side)
            for i in range(i0, i1 + 1):
                for j in range(j0, j1 + 1):
                    if (i << 32) + j != own:
                        keys[runs], edges[runs], rows[count] = 2 * ((i << 32) + j) + 1, count, p
                        runs, count = runs + 1, count + 1
            keys[runs], edges[runs] = 2 * own, count  # the points well inside continue this run
            runs += 1
        rows[count] = p
        count += 1
    edges[runs] = count
    return keys[:runs], edges[: runs + 1], rows[:count]


@kernel
def _join_runs(rows: Array, edges: Array, order: Array) -> tuple[Array, Array]:
    """The rows of the runs in `order`, and where each run ends among them."""
    joined, ends, count = np.empty(len(rows), np.int32), np.empty(len(order), np.int32), 0
    for k in range(len(order)):
        for at in range(edges[order[k]], edges[order[k] + 1]):
            joined[count] = rows[at]
            count += 1
        ends[k] = count
    return joined, ends
