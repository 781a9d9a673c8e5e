"""The occupied voxels of one patch, and sums over each voxel's window of 3 x 3 x 3."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from .keys import sort_by_label
from .patches import cells_of

#: Levels are clipped to this many voxels above and below the origin, to bound the sort's table.
FARTHEST_LEVEL = 1 << 16


@dataclass(frozen=True)
class Voxels:
    """Voxels in order of column, then of level."""

    size: float
    shape: tuple[int, int]  #: of the grid of columns, which has an empty border
    of_point: Array  #: int32, each point's voxel
    column: Array  #: int32, a flat index into the grid of columns
    level: Array  #: int32, floor(z / size)
    first: Array  #: the window of voxel v is `window[first[v] : first[v + 1]]`, v included
    window: Array

    def __len__(self) -> int:
        return len(self.level)

    def count(self, chosen: Array | None = None) -> Array:
        """The points in each voxel, or the sum of their values in `chosen`; float32."""
        return np.bincount(self.of_point, chosen, len(self)).astype(np.float32)

    def spread(self, values: Array) -> Array:
        """The sum of the voxels' float32 `values` over each window."""
        return _window_sums(values, self.first, self.window)


def voxelise(xyz: Array, size: float) -> Voxels:
    """Voxels anchored to the frame's origin. The columns are dense: give it one patch."""
    index, _, _, length, width = cells_of(xyz, size)
    shape = (length + 2, width + 2)
    levels, low, high = _levels(xyz, size)
    order = sort_by_label(index, length * width, sort_by_label(levels - low, high - low + 1)[0])[0]
    of_point, column, level = _number_voxels(order, index, levels, width)
    first, window = _find_windows(column, level, *shape)
    return Voxels(size, shape, of_point, column, level, first, window)


@kernel
def _levels(xyz: Array, size: float) -> tuple[Array, int, int]:
    """Each point's level, and the lowest and highest of them."""
    levels, low, high = np.empty(len(xyz), np.int32), FARTHEST_LEVEL, -FARTHEST_LEVEL
    for p in range(len(xyz)):
        levels[p] = math.floor(min(max(xyz[p, 2] / size, -FARTHEST_LEVEL), FARTHEST_LEVEL))
        low, high = min(low, levels[p]), max(high, levels[p])
    return levels, min(low, high), high


@kernel
def _number_voxels(
    order: Array, index: Array, levels: Array, width: int
) -> tuple[Array, Array, Array]:
    count = len(order)
    of_point = np.empty(count, np.int32)
    column, level = np.empty(count, np.int32), np.empty(count, np.int32)
    voxel = last_index = last_level = -1
    for p in order:
        voxel += (index[p] != last_index) | (levels[p] != last_level)
        last_index, last_level = index[p], levels[p]
        of_point[p], column[voxel], level[voxel] = voxel, last_index, last_level
    for v in range(voxel + 1):
        column[v] += 2 * (column[v] // width) + width + 3  # into the grid with a border
    return of_point, column[: voxel + 1], level[: voxel + 1]


@kernel
def _find_windows(column: Array, level: Array, length: int, width: int) -> tuple[Array, Array]:
    """Keys rise with the voxels, so one cursor per neighbouring column only ever moves on."""
    count = len(level)
    keys = np.full(count + 3, 1 << 62, np.int64)
    for v in range(count):
        keys[v] = (np.int64(column[v]) << 20) + level[v]
    first = np.zeros(count + 1, np.uint32)
    window = np.empty(27 * count + 3, np.uint32)
    cursors = np.zeros(9, np.int64)
    size = 0
    for v in range(count):
        for side in range(9):
            wanted = keys[v] + (((side // 3 - 1) * width + side % 3 - 1) << 20) - 1
            at = cursors[side]
            at += (keys[at] < wanted) + (keys[at + 1] < wanted) + (keys[at + 2] < wanted)
            while keys[at] < wanted:
                at += 1
            cursors[side] = at
            window[size], window[size + 1], window[size + 2] = at, at + 1, at + 2
            wanted += 2
            size += (keys[at] <= wanted) + (keys[at + 1] <= wanted) + (keys[at + 2] <= wanted)
        first[v + 1] = size
    return first, window[:size]


@kernel
def _window_sums(values: Array, first: Array, window: Array) -> Array:
    sums = np.empty(len(values), np.float32)
    for v in range(len(values)):
        total = np.float32(0.0)
        for at in range(first[v], first[v + 1]):
            total += values[window[at]]
        sums[v] = total
    return sums
