"""Square patches of a cloud, so that dense grids exist only where there are points.

Cells are anchored to the frame's origin: cell (i, j) covers x from `i * cell` and y from
`j * cell`, whatever part of a survey is being worked on.
"""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from .. import parallel
from ..arrays import Array
from ..kernels import kernel
from ..progress import Progress

#: Points sorted into patches by one task.
CHUNK_POINTS = 1 << 18
#: Cell numbers are clipped to this, so that two of them fit one key.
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


def split(
    xyz: Array, cell: float, side: int, margin: int, progress: Progress, keep: Array | None = None
) -> list[Patch]:
    """The occupied squares of `side` cells, each with `margin` cells (at most half a side) around.

    `xyz` is (n, 3) float32. Only the points that the mask `keep` selects are listed.
    """
    row_type = np.int32 if len(xyz) < 2**31 else np.int64

    def sort(start: int, stop: int) -> tuple[Array, Array, Array]:
        wanted = np.ones(stop - start, bool) if keep is None else keep[start:stop]
        keys, ends, rows = _sort_into_squares(xyz[start:stop], wanted, cell, side, margin)
        return keys, ends, rows.astype(row_type, copy=False) + row_type(start)

    parts: dict[tuple[int, int], tuple[list[Array], list[Array]]] = defaultdict(lambda: ([], []))
    for keys, ends, rows in parallel.run_chunks(sort, len(xyz), progress, CHUNK_POINTS):
        for (i, j, in_margin), part in zip(keys.tolist(), np.split(rows, ends[:-1])):
            parts[i, j][in_margin].append(part)
    return [Patch(key, *parts[key]) for key in sorted(parts) if parts[key][0]]


@kernel
def cells_of(xyz: Array, cell: float) -> tuple[Array, int, int, int, int]:
    """Each point's cell, as a flat index into the least grid that holds them all.

    Also that grid's first cell along x and y, and its shape.
    """
    scale = 1.0 / cell
    i0 = j0 = FARTHEST_CELL
    i1 = j1 = -FARTHEST_CELL
    for p in range(len(xyz)):
        i, j = _cell(xyz[p, 0], scale), _cell(xyz[p, 1], scale)
        i0, i1, j0, j1 = min(i0, i), max(i1, i), min(j0, j), max(j1, j)
    width = j1 - j0 + 1
    index = np.empty(len(xyz), np.int32)
    for p in range(len(xyz)):
        index[p] = (_cell(xyz[p, 0], scale) - i0) * width + _cell(xyz[p, 1], scale) - j0
    return index, i0, j0, i1 - i0 + 1, width


@kernel
def _cell(coordinate: float, scale: float) -> int:
    return math.floor(min(max(coordinate * scale, -FARTHEST_CELL), FARTHEST_CELL))


@kernel
def _sort_into_squares(
    xyz: Array, keep: Array, cell: float, side: int, margin: int
) -> tuple[Array, Array, Array]:
    """Groups (i, j, in margin), where each ends in the list of rows, and that list."""
    most = len(xyz) * (4 if margin else 1)
    slots = 2 * most + 1
    table = np.zeros(slots, np.int32)  # open addressing: a group's number plus one
    keys = np.empty((most, 3), np.int32)
    group_of, row_of = np.empty(most, np.int32), np.empty(most, np.int32)
    ends = np.zeros(most, np.int32)
    groups = entries = group = 0
    scale, per_side = 1.0 / cell, 1.0 / side
    for p in range(len(xyz)):
        if not keep[p]:
            continue
        x, y = _cell(xyz[p, 0], scale) + 0.5, _cell(xyz[p, 1], scale) + 0.5
        own_i, own_j = math.floor(x * per_side), math.floor(y * per_side)
        i0, i1 = math.floor((x - margin) * per_side), math.floor((x + margin) * per_side)
        j0, j1 = math.floor((y - margin) * per_side), math.floor((y + margin) * per_side)
        for i in range(i0, i1 + 1):
            for j in range(j0, j1 + 1):
                out = 1 if i != own_i or j != own_j else 0
                slot = -1
                while not (
                    groups and keys[group, 0] == i and keys[group, 1] == j and keys[group, 2] == out
                ):
                    slot = (i * 73856093 + j * 19349663 + out if slot < 0 else slot + 1) % slots
                    if table[slot] == 0:
                        keys[groups, 0], keys[groups, 1], keys[groups, 2] = i, j, out
                        groups += 1
                        table[slot] = groups
                    group = table[slot] - 1
                group_of[entries], row_of[entries] = group, p
                ends[group] += 1
                entries += 1
    total = 0
    for group in range(groups):
        ends[group], total = total, total + ends[group]
    rows = np.empty(entries, np.int32)
    for entry in range(entries):
        rows[ends[group_of[entry]]] = row_of[entry]
        ends[group_of[entry]] += 1
    return keys[:groups].copy(), ends[:groups].copy(), rows
