"""Sums over the points in balls and in cylinders of any direction and length."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kernels import inlined, kernel
from ..spatial.cells import bounds
from ..spatial.keys import sort_by_label
from ..spatial.pca import Planes, planes_of_moments

#: Cells are enlarged until the grid has no more than this many per point, plus a constant.
_CELLS_PER_POINT = 2
#: A cell with more points, as on a wall, is sorted by height and searched, not read whole.
_CROWDED = 48
#: Points are read this many at a time, each into a sum of its own. Runs are mostly too short for
#: the compiler's own vector loops, which would leave them to the slow remainder.
_LANES = 16


class CellIndex:
    """The points of `xyz` in the mask `among`, sorted by ground cell, west to east in each row.

    The part of a row that a query touches is then one run of memory.
    """

    def __init__(self, xyz: Array, among: Array, cell: float) -> None:
        low, high = bounds(xyz, among) if among.any() else (np.zeros(3), np.zeros(3))
        width, depth = (high - low)[:2].astype(np.float64)
        most = min(_CELLS_PER_POINT * np.count_nonzero(among) + 4096, 1 << 30)
        while (width / cell + 1) * (depth / cell + 1) > most:
            cell *= 1.25
        columns, rows = int(width / cell) + 1, int(depth / cell) + 1
        grid = float(low[0]), float(low[1]), 1 / cell, columns, rows
        label = _cells(xyz, among, grid)
        order, starts = sort_by_label(label, columns * rows)
        counts = np.diff(starts)
        crowded = np.flatnonzero(np.repeat(counts > _CROWDED, counts))
        own = order[crowded]
        order[crowded] = own[np.argsort(_cell_then_height(label[own], xyz[own, 2]))]
        x, y, z = coordinates = np.zeros((3, len(order) + _LANES), np.float32)
        _gather(xyz, order, coordinates)
        #: The rows of `xyz` in that order. Queries that follow it find their points in the cache.
        self.order = order
        self._data = x, y, z, starts, grid

    def planes(self, centre: Array, radius: float) -> Planes:
        """The plane through the points within `radius` of each `centre`, relative to that."""
        moments = np.empty((len(centre), 10))
        _ball_moments(*self._data, centre, float(radius), moments)
        return planes_of_moments(moments)

    def cylinders(self, centre: Array, axis: Array, radius: float, depth: Array | float) -> Array:
        """(3, n): the count, mean and population variance of the points' positions along `axis`.

        Each cylinder reaches `depth` both ways. An empty one, or one with a zero axis, has NaN.
        """
        stats = np.empty((3, len(centre)))
        depths = np.full(len(centre), depth, np.float32)
        _cylinder_stats(*self._data, centre, axis, float(radius), depths, stats)
        return stats


def _cell_then_height(label: Array, z: Array) -> Array:
    """Keys that sort exactly as those pairs do: a float's bits rise with it, but for the sign."""
    bits = z.view(np.int32).astype(np.int64)
    return (label.astype(np.int64) << 32) + np.where(bits < 0, -(bits & 0x7FFFFFFF), bits)


@kernel
def _cells(xyz: Array, among: Array, grid: tuple[float, float, float, int, int]) -> Array:
    west, south, per_metre, columns, rows = grid
    label = np.full(len(xyz), -1, np.int32)
    for p in range(len(xyz)):
        if among[p]:
            column = min(int((xyz[p, 0] - west) * per_metre), columns - 1)
            label[p] = min(int((xyz[p, 1] - south) * per_metre), rows - 1) * columns + column
    return label


@kernel
def _gather(xyz: Array, order: Array, coordinates: Array) -> None:
    for at in range(len(order)):
        for axis in range(3):
            coordinates[axis, at] = xyz[order[at], axis]


@inlined
def _span(low: float, high: float, edge: float, per_metre: float, cells: int) -> tuple[int, int]:
    """The cells from `low` to `high` metres, as a range that may be empty."""
    first = min(max((low - edge) * per_metre, 0.0), cells)
    return int(first), int(max(min((high - edge) * per_metre + 1, cells), first))


@inlined
def _stretch(
    low: float, high: float, step: float, start: float, stop: float
) -> tuple[float, float]:
    """The t from `start` to `stop` for which `t * step` lies between `low` and `high`."""
    if abs(step) < 1e-6:
        return start, stop
    a, b = low / step, high / step
    return max(min(a, b), start), min(max(a, b), stop)


@inlined
def _take_sum(sums: Array, term: int) -> float:
    """The total of a term's lanes, which are cleared."""
    total = sums.dtype.type(0)
    for k in range(_LANES):
        total += sums[np.uint64(term * _LANES + k)]
        sums[np.uint64(term * _LANES + k)] = 0
    return total


@kernel
def _first_above(z: Array, start: int, stop: int, height: float) -> int:
    while start < stop:
        middle = (start + stop) >> 1
        if z[middle] < height:
            start = middle + 1
        else:
            stop = middle
    return start


@kernel
def _ball_moments(
    xs: Array,
    ys: Array,
    zs: Array,
    starts: Array,
    grid: tuple[float, float, float, int, int],
    centre: Array,
    radius: float,
    moments: Array,
) -> None:
    """Sums of 1, x, y, z, xx, yy, zz, xy, xz and yz, measured from the centre."""
    west, south, per_metre, columns, rows = grid
    limit, reach = np.float32(radius * radius), 1.001 * radius
    sums = np.zeros(10 * _LANES, np.float32)
    for q in range(len(centre)):
        cx, cy, cz = centre[q, 0], centre[q, 1], centre[q, 2]
        first_row, stop_row = _span(cy - reach, cy + reach, south, per_metre, rows)
        first, stop = _span(cx - reach, cx + reach, west, per_metre, columns)
        for row in range(first_row, stop_row):
            cell, end = row * columns + first, row * columns + stop
            is_sparse = starts[end] - starts[cell] <= _CROWDED * (end - cell)
            while cell < end:
                a, cell = int(starts[cell]), end if is_sparse else cell + 1
                b = int(starts[cell])
                if not is_sparse and b - a > _CROWDED:
                    a = _first_above(zs, a, b, cz - reach)
                    b = _first_above(zs, a, b, cz + reach)
                for block in range(a, b, _LANES):
                    left = np.int32(b - block)
                    for k in range(_LANES):
                        p = np.uint64(block + k)  # unsigned, so it is not checked for wrapping
                        dx, dy, dz = xs[p] - cx, ys[p] - cy, zs[p] - cz
                        near = (dx * dx + dy * dy + dz * dz <= limit) & (np.int32(k) < left)
                        one = np.float32(near)
                        dx, dy, dz = dx * one, dy * one, dz * one
                        sums[k] += one
                        sums[k + _LANES] += dx
                        sums[k + 2 * _LANES] += dy
                        sums[k + 3 * _LANES] += dz
                        sums[k + 4 * _LANES] += dx * dx
                        sums[k + 5 * _LANES] += dy * dy
                        sums[k + 6 * _LANES] += dz * dz
                        sums[k + 7 * _LANES] += dx * dy
                        sums[k + 8 * _LANES] += dx * dz
                        sums[k + 9 * _LANES] += dy * dz
        for term in range(10):
            moments[q, term] = _take_sum(sums, term)


@kernel
def _cylinder_stats(
    xs: Array,
    ys: Array,
    zs: Array,
    starts: Array,
    grid: tuple[float, float, float, int, int],
    centre: Array,
    axis: Array,
    radius: float,
    depths: Array,
    stats: Array,
) -> None:
    """A row is read where the axis, from t = -depth to depth, passes within `radius` of it."""
    west, south, per_metre, columns, rows = grid
    limit, reach, size = np.float32(radius * radius), 1.001 * radius, 1 / per_metre
    sums = np.zeros(3 * _LANES)
    for q in range(len(centre)):
        cx, cy, cz, depth = centre[q, 0], centre[q, 1], centre[q, 2], depths[q]
        nx, ny, nz = axis[q, 0], axis[q, 1], axis[q, 2]
        wide, length = reach + depth * abs(ny), 1.0 * depth
        first_row, stop_row = _span(cy - wide, cy + wide, south, per_metre, rows)
        for row in range(first_row, stop_row if nx or ny or nz else first_row):
            low = south + row * size - cy - reach
            t0, t1 = _stretch(low, low + size + 2 * reach, ny, -length, length)
            x0, x1 = cx + min(t0 * nx, t1 * nx) - reach, cx + max(t0 * nx, t1 * nx) + reach
            first, stop = _span(x0, x1, west, per_metre, columns)
            cell, end = row * columns + first, row * columns + stop
            is_sparse = starts[end] - starts[cell] <= _CROWDED * (end - cell)
            while cell < end:
                low = west + (cell - row * columns) * size - cx - reach
                a, cell = int(starts[cell]), end if is_sparse else cell + 1
                b = int(starts[cell])
                if not is_sparse and b - a > _CROWDED:
                    u0, u1 = _stretch(low, low + size + 2 * reach, nx, t0, t1)
                    a = _first_above(zs, a, b, cz + min(u0 * nz, u1 * nz) - reach)
                    b = _first_above(zs, a, b, cz + max(u0 * nz, u1 * nz) + reach)
                for block in range(a, b, _LANES):
                    left = np.int32(b - block)
                    for k in range(_LANES):
                        p = np.uint64(block + k)
                        dx, dy, dz = xs[p] - cx, ys[p] - cy, zs[p] - cz
                        along = dx * nx + dy * ny + dz * nz
                        dx, dy, dz = dx - along * nx, dy - along * ny, dz - along * nz
                        near = (dx * dx + dy * dy + dz * dz <= limit) & (np.int32(k) < left)
                        one = np.float32(near & (abs(along) <= depth))
                        t = np.float64(along * one)
                        sums[k] += one
                        sums[k + _LANES] += t
                        sums[k + 2 * _LANES] += t * t
        n = _take_sum(sums, 0)
        mean, squares = _take_sum(sums, 1) / n, _take_sum(sums, 2) / n
        stats[0, q], stats[1, q], stats[2, q] = n, mean, abs(squares - mean * mean)
