"""Points grouped by ground cell, and points selected by a mask of ground cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..parallel import run_slices
from .keys import sort_by_label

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
    cell = _flat_cells(xyz, among, low, 1 / size, columns, rows)
    order, starts = sort_by_label(cell, columns * rows)

    edges = np.unique(starts).astype(np.int64)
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
def _flat_cells(
    xyz: Array, among: Array, low: Array, per_metre: float, columns: int, rows: int
) -> Array:
    cell = np.full(len(xyz), -1, np.int32)
    for p in range(len(xyz)):
        if among[p]:
            column = min(int((xyz[p, 0] - low[0]) * per_metre), columns - 1)
            cell[p] = min(int((xyz[p, 1] - low[1]) * per_metre), rows - 1) * columns + column
    return cell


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
    _mark_spans(spans, marked)
    return np.flatnonzero(in_marked_cells(xyz, marked, size, low) & among)


def in_marked_cells(xyz: Array, marked: Array, size: float, corner: Array | None = None) -> Array:
    """Which points lie in the true cells, of `size` metres, of the mask `marked[x, y]`.

    The mask starts at `corner`. Without one it starts at the origin and repeats in all directions,
    so that it suits any extent; it must then be square, with a power of two as its side.
    """
    x0, y0, wrap = (0.0, 0.0, len(marked) - 1) if corner is None else (*corner, -1)
    inside = np.empty(len(xyz), bool)
    run_slices(lambda at: _look_up(xyz[at], marked, x0, y0, 1 / size, wrap, inside[at]), len(xyz))
    return inside


@kernel
def _mark_spans(spans: Array, marked: Array) -> None:
    for span in range(len(spans)):
        for i in range(spans[span, 0], spans[span, 2] + 1):
            for j in range(spans[span, 1], spans[span, 3] + 1):
                marked[i, j] = True


@kernel
def _look_up(
    xyz: Array, marked: Array, x0: float, y0: float, per_metre: float, wrap: int, inside: Array
) -> None:
    for p in range(len(xyz)):
        i = int(np.floor((xyz[p, 0] - x0) * per_metre)) & wrap
        j = int(np.floor((xyz[p, 1] - y0) * per_metre)) & wrap
        inside[p] = 0 <= i < marked.shape[0] and 0 <= j < marked.shape[1] and marked[i, j]
