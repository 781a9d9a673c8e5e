"""Points sorted by ground cell, for searches in cylinders and for rasters of heights."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from .keys import sort_by_label
from .pca import Planes, planes_of_groups

#: A search returns no more points than this; a plane gains little from more.
MOST_NEIGHBOURS = 96


class Columns:
    """A grid that wraps round, so its size follows the number of points and not their extent.

    Alignment samples patches that lie kilometres apart. `cells.group_by_cell` would have to
    enlarge its cells to span them, and a search needs cells of a known size.
    """

    def __init__(self, xyz: Array, cell: float) -> None:
        self.cell = float(cell)
        self._side = 1 << max(int(np.ceil(np.log2(len(xyz) + 1) / 2)), 8)
        xyz = np.ascontiguousarray(xyz, np.float32)
        bucket = _buckets(xyz, self.cell, self._side)
        #: `order` gives, for each row of `self.xyz`, its row in `xyz`
        self.order, self._starts = sort_by_label(bucket, self._side**2)
        self.xyz = xyz.take(self.order, axis=0)

    def near(self, centre: Array, normal: Array, radius: Array, gate: float) -> tuple[Array, Array]:
        """Pairs of a row of `self.xyz` and the query that found it.

        A query is a cylinder that reaches `gate` both ways along its normal, or a ball where the
        normal is zero.
        """
        queries = np.column_stack([centre, normal, radius]).astype(np.float32)
        rows, query = np.empty((2, len(queries) * MOST_NEIGHBOURS), np.int32)
        grid = (self.xyz, self.cell, self._side, self._starts)
        count = _search(*grid, queries, float(gate), rows, query)
        return rows[:count], query[:count]

    def local_planes(self, centre: Array, radius: float) -> Planes:
        """The plane through the points within `radius` of each `centre`."""
        rows, query = self.near(centre, np.zeros_like(centre), np.full(len(centre), radius), 0.0)
        return planes_of_groups(self.xyz.take(rows, axis=0), query, len(centre))

    def height_ranges(self) -> Array:
        """For each row of `self.xyz`, the span of heights in its cell and any that wrap onto it."""
        counts = np.diff(self._starts)
        starts, z = self._starts[:-1][counts > 0], self.xyz[:, 2]
        if not len(starts):
            return z
        spans = np.maximum.reduceat(z, starts) - np.minimum.reduceat(z, starts)
        return np.repeat(spans, counts[counts > 0])

    def heights(self, corners: Array, size: int, cell: float) -> tuple[Array, Array]:
        """The lowest and highest z, NaN where empty, in squares of `size` cells from `corners`.

        `cell` is a multiple of `self.cell`. Both are indexed by square, then x, then y.
        """
        return self._rasters(corners, size, cell)[:2]

    def lowest(self, corners: Array, size: int, cell: float) -> Array:
        """As `heights`, but the x, y and z of each cell's lowest point, on a last axis."""
        rows = self._rasters(corners, size, cell)[2]
        return np.vstack([self.xyz, np.full(3, np.nan, np.float32)]).take(rows, axis=0)

    def _rasters(self, corners: Array, size: int, cell: float) -> tuple[Array, Array, Array]:
        low, high = np.full((2, len(corners), size, size), np.nan, np.float32)
        low_row = np.full(low.shape, -1, np.int32)
        corners = np.ascontiguousarray(corners, np.int64)
        grid = (self.xyz, self.cell, self._side, self._starts)
        _rasterise(*grid, corners, round(cell / self.cell), low, high, low_row)
        return low, high, low_row


@kernel
def _buckets(xyz: Array, cell: float, side: int) -> Array:
    bucket = np.empty(len(xyz), np.int32)
    for row in range(len(xyz)):
        i, j = int(np.floor(xyz[row, 0] / cell)), int(np.floor(xyz[row, 1] / cell))
        bucket[row] = (i & (side - 1)) * side + (j & (side - 1))
    return bucket


@kernel
def _search(
    xyz: Array,
    cell: float,
    side: int,
    starts: Array,
    queries: Array,
    gate: float,
    rows: Array,
    query: Array,
) -> int:
    count = 0
    for q in range(len(queries)):
        x, y, z = queries[q, 0], queries[q, 1], queries[q, 2]
        nx, ny, nz, radius = queries[q, 3], queries[q, 4], queries[q, 5], queries[q, 6]
        wide, deep, full = radius + gate * abs(nx), radius + gate * abs(ny), count + MOST_NEIGHBOURS
        for i in range(int(np.floor((x - wide) / cell)), int(np.floor((x + wide) / cell)) + 1):
            for j in range(int(np.floor((y - deep) / cell)), int(np.floor((y + deep) / cell)) + 1):
                bucket = (i & (side - 1)) * side + (j & (side - 1))
                for row in range(starts[bucket], starts[bucket + 1]):
                    dx, dy, dz = xyz[row, 0] - x, xyz[row, 1] - y, xyz[row, 2] - z
                    along = dx * nx + dy * ny + dz * nz
                    across = dx * dx + dy * dy + dz * dz - along * along
                    if count < full:
                        rows[count], query[count] = row, q
                        count += (across <= radius * radius) & (abs(along) <= gate)
    return count


@kernel
def _rasterise(
    xyz: Array,
    cell: float,
    side: int,
    starts: Array,
    corners: Array,
    split: int,
    low: Array,
    high: Array,
    low_row: Array,
) -> None:
    for square in range(len(corners)):
        for across in range(low.shape[1] * split):
            for along in range(low.shape[2] * split):
                i, j = corners[square, 0] * split + across, corners[square, 1] * split + along
                bucket = (i & (side - 1)) * side + (j & (side - 1))
                a, b = across // split, along // split
                for row in range(starts[bucket], starts[bucket + 1]):
                    if np.floor(xyz[row, 0] / cell) == i and np.floor(xyz[row, 1] / cell) == j:
                        z = xyz[row, 2]
                        if not z >= low[square, a, b]:
                            low[square, a, b], low_row[square, a, b] = z, row
                        if not z <= high[square, a, b]:
                            high[square, a, b] = z
