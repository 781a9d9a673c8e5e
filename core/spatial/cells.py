"""Grouping points by the square ground cell they lie in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels import kernel

#: Cells are enlarged until the grid has no more than this many per point, plus a constant.
_CELLS_PER_POINT = 2


@dataclass(frozen=True)
class Groups:
    """Group `g` is the rows `order[starts[g]:starts[g + 1]]`. No group is empty."""

    order: Array  #: int32
    starts: Array  #: int64

    def __len__(self) -> int:
        return len(self.starts) - 1

    def rows(self, group: int) -> Array:
        return self.order[self.starts[group] : self.starts[group + 1]]


def group_by_cell(xyz: Array, size: float, largest: int, among: Array | None = None) -> Groups:
    """The rows of `xyz` (those where the mask `among` is set) by cells of `size` metres.

    A cell with more than `largest` points gives several groups. Rows keep their order in a cell.
    """
    among = np.ones(len(xyz), bool) if among is None else among
    count = int(np.count_nonzero(among))
    if count == 0:
        return Groups(np.empty(0, np.int32), np.zeros(1, np.int64))
    low, high = bounds(xyz, among)
    width, depth = (high - low)[:2].astype(float)
    while (width / size + 1) * (depth / size + 1) > _CELLS_PER_POINT * count + 4096:
        size *= 2
    columns, rows = int(width / size) + 1, int(depth / size) + 1
    order = np.empty(count, np.int32)
    ends = np.zeros(columns * rows + 1, np.int64)
    _counting_sort(xyz, among, low, 1 / size, columns, rows, ends, order)

    edges = np.unique(np.append(ends, 0))
    pieces = -(-np.diff(edges) // largest)
    piece = np.arange(pieces.sum()) - np.repeat(np.cumsum(pieces) - pieces, pieces)
    return Groups(order, np.append(np.repeat(edges[:-1], pieces) + piece * largest, count))


def bounds(xyz: Array, among: Array) -> tuple[Array, Array]:
    """The lowest and highest corner of the rows of `xyz` where the mask `among` is set."""
    box = np.array([[np.inf] * 3, [-np.inf] * 3], np.float32)
    _grow_box(xyz, among, box)
    return box[0], box[1]


@kernel
def _grow_box(xyz: Array, among: Array, box: Array) -> None:
    for row in range(len(xyz)):
        if among[row]:
            for axis in range(3):
                if xyz[row, axis] < box[0, axis]:
                    box[0, axis] = xyz[row, axis]
                if xyz[row, axis] > box[1, axis]:
                    box[1, axis] = xyz[row, axis]


@kernel
def _counting_sort(
    xyz: Array,
    among: Array,
    low: Array,
    per_metre: float,
    columns: int,
    rows: int,
    ends: Array,
    order: Array,
) -> None:
    """Count the points of each cell in a first sweep and place them in a second."""
    for sweep in range(2):
        for point in range(len(xyz)):
            if among[point]:
                column = min(int((xyz[point, 0] - low[0]) * per_metre), columns - 1)
                cell = min(int((xyz[point, 1] - low[1]) * per_metre), rows - 1) * columns + column
                if sweep == 0:
                    ends[cell + 1] += 1
                else:
                    order[ends[cell]] = point
                    ends[cell] += 1
        if sweep == 0:
            for cell in range(1, len(ends)):
                ends[cell] += ends[cell - 1]


def rows_near(xyz: Array, among: Array, centres: Array, distance: Array) -> Array:
    """The rows of `xyz` in the mask `among` that lie, in plan, within a `distance` of one of the
    rows `centres`, and some that lie a little farther."""
    if not len(centres):
        return np.empty(0, np.int64)
    xy, distance = xyz[centres, :2].astype(np.float64), distance[:, None]
    low, high = (xy - distance).min(axis=0), (xy + distance).max(axis=0)
    most_cells = _CELLS_PER_POINT * len(xyz) + 4096
    size = max(float(np.median(distance)), float(np.sqrt(np.prod(high - low) / most_cells)))
    marked = np.zeros(((high - low) / size).astype(int) + 2, bool)
    spans = ((np.hstack([xy - distance, xy + distance]) - [*low, *low]) / size).astype(np.int64)
    near = np.zeros(len(xyz), bool)
    _in_marked_cells(xyz, spans, low, 1 / size, marked, near)
    return np.flatnonzero(near & among)


@kernel
def _in_marked_cells(
    xyz: Array, spans: Array, low: Array, per_metre: float, marked: Array, near: Array
) -> None:
    for span in range(len(spans)):
        for column in range(spans[span, 0], spans[span, 2] + 1):
            for row in range(spans[span, 1], spans[span, 3] + 1):
                marked[column, row] = True
    for point in range(len(xyz)):
        x, y = (xyz[point, 0] - low[0]) * per_metre, (xyz[point, 1] - low[1]) * per_metre
        if 0 <= x < marked.shape[0] and 0 <= y < marked.shape[1]:
            near[point] = marked[int(x), int(y)]
