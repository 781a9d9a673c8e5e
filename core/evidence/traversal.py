"""Pairing points with the rays that pass them, in any direction and at any density.

Points are taken a ground cell at a time. A cell is halved again and again, and the parts keep
the rays that come within their reach. No ray is ever missed, so no result depends on the cell size.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .. import parallel
from ..arrays import Array
from ..kernels import inlined, kernel
from ..progress import Progress
from ..spatial.cells import group_by_cell
from .beams import Beams, Reach

#: A leaf of this many points meets few enough rays to test every pair with vector instructions.
LEAF_POINTS = 20
#: The default cell is this many reaches wide: its points and rays then fit the processor's cache.
CELL_REACHES = 40.0
#: The most points in one task, which bounds its memory and the wait for Cancel.
TASK_POINTS = 1 << 15

# Testing rays is cheaper than copying them, so a node gets a list of its own only when it has
# this many times fewer points than the last that did, and while there is room for the lists.
_SHRINK, _LISTS = 4, 4
_DEEPEST = 64


class Leaves(NamedTuple):
    """Small groups of points, each with every ray in reach of any of them, and some others.

    Leaf `k` holds the points `starts[k]:starts[k + 1]` of `xyz` and meets the rows
    `ray_ids[ray_starts[k]:ray_starts[k + 1]]` of `rays`.
    """

    xyz: Array  #: (m, 3) float32
    rows: Array  #: int32, the caller's row of each point
    starts: Array
    ray_starts: Array
    ray_ids: Array
    rays: Array  #: (n, 8) float32: end, direction, length and radius of reach
    ray_rows: Array  #: int32, the survey's row of each ray


def traverse(
    xyz: Array,
    beams: Beams,
    reach: Reach,
    visit: Callable[[Leaves], None],
    progress: Progress,
    *,
    among: Array | None = None,
    cell_size: float | None = None,
) -> None:
    """Call `visit`, on several threads, so that it meets each point of `xyz` at most once.

    Points that no ray comes near, or where the mask `among` is not set, may be left out.
    """
    if cell_size is None:
        typical_length = float(np.median(beams.bounds[:, 1, 6])) if len(beams.bounds) else 0.0
        cell_size = CELL_REACHES * (reach.radius + reach.spread * typical_length)
    cells = group_by_cell(xyz, cell_size, TASK_POINTS, among)

    def visit_cell(cell: int) -> None:
        rows = cells.rows(cell)
        points = xyz.take(rows, axis=0)
        box = np.empty((2, 3), np.float32)
        _box(points, 0, len(points), box)
        ray_rows, rays = beams.near(box[0], box[1], reach)
        if len(rays):
            lists = _split(points, rows, rays, np.float32(reach.beyond))
            visit(Leaves(points, rows, *lists, rays, ray_rows))

    parallel.run(visit_cell, range(len(cells)), progress)


@kernel
def _box(xyz: Array, start: int, stop: int, box: Array) -> None:
    x0 = x1 = xyz[start, 0]
    y0 = y1 = xyz[start, 1]
    z0 = z1 = xyz[start, 2]
    for point in range(np.uint64(start), np.uint64(stop)):
        x, y, z = xyz[point, 0], xyz[point, 1], xyz[point, 2]
        x0, y0, z0 = x if x < x0 else x0, y if y < y0 else y0, z if z < z0 else z0
        x1, y1, z1 = x if x > x1 else x1, y if y > y1 else y1, z if z > z1 else z1
    box[0, 0], box[0, 1], box[0, 2] = x0, y0, z0
    box[1, 0], box[1, 1], box[1, 2] = x1, y1, z1


@kernel
def _keep_near(table: Array, first: int, last: int, box: Array, beyond: Any, kept: Array) -> int:
    """Put in `kept` the columns of `table`, from `first` to `last`, that hold a ray in reach of
    the ball around `box`; return how many."""
    half = np.float32(0.5)
    x, y, z = box[0, 0] + box[1, 0], box[0, 1] + box[1, 1], box[0, 2] + box[1, 2]
    x, y, z = half * x, half * y, half * z
    ball = np.sqrt((box[1, 0] - x) ** 2 + (box[1, 1] - y) ** 2 + (box[1, 2] - z) ** 2)
    offset, size = np.uint64(first), np.uint64(last - first)
    for slot in range(size):
        ray = offset + slot
        dx, dy, dz = x - table[0, ray], y - table[1, ray], z - table[2, ray]
        u, v, w = table[3, ray], table[4, ray], table[5, ray]
        along = dx * u + dy * v + dz * w
        dx, dy, dz, limit = dx - along * u, dy - along * v, dz - along * w, ball + table[6, ray]
        kept[slot] = (dx * dx + dy * dy + dz * dz <= limit * limit) & (along <= ball + beyond)
    count = np.uint64(0)
    for slot in range(size):
        is_near, kept[count] = kept[slot], offset + slot
        count += is_near
    return np.int64(count)  # type: ignore[return-value]


@kernel
def _halve(xyz: Array, rows: Array, start: int, stop: int, box: Array) -> int:
    """Reorder points about the middle of the box's longest side; return where the halves meet."""
    axis = 0
    for other in range(1, 3):
        if box[1, other] - box[0, other] > box[1, axis] - box[0, axis]:
            axis = other
    middle = np.float32(0.5) * (box[0, axis] + box[1, axis])
    split = np.uint64(start)
    for point in range(np.uint64(start), np.uint64(stop)):
        lower = xyz[point, np.uint64(axis)] < middle
        for column in range(3):
            xyz[point, column], xyz[split, column] = xyz[split, column], xyz[point, column]
        rows[point], rows[split] = rows[split], rows[point]
        split += np.uint64(lower)
    return np.int64(split)  # type: ignore[return-value]


@inlined
def _with_room(array: Array, used: int, more: int) -> Array:
    if used + more <= len(array):
        return array
    larger = np.empty(2 * (used + more), array.dtype)
    for index in range(used):
        larger[index] = array[index]
    return larger


@kernel
def _split(xyz: Array, rows: Array, rays: Array, beyond: Any) -> tuple[Array, Array, Array]:
    """Reorder `xyz` and `rows` into leaves; return `starts`, `ray_starts` and `ray_ids`."""
    starts = np.empty(len(xyz) + 1, np.int64)
    ray_starts = np.empty(len(xyz) + 1, np.int64)
    ray_ids = np.empty(16 * len(xyz), np.uint32)
    starts[0] = ray_starts[0] = leaves = 0

    # The rays of the nodes from the root down to the current one, side by side, a column each.
    table = np.empty((7, _LISTS * len(rays)), np.float32)
    ids, kept = np.empty(table.shape[1], np.uint32), np.empty(len(rays), np.uint32)
    for ray in range(len(rays)):
        ids[ray] = ray
        for field in range(7):
            table[field, ray] = rays[ray, field + field // 6]  # all but its length
    # Nodes still to do: their points, their columns of `table`, and the points those are for.
    waiting = np.empty((_DEEPEST + 1, 5), np.int64)
    waiting[0, 0], waiting[0, 1], waiting[0, 4] = 0, len(xyz), len(xyz)
    waiting[0, 2], waiting[0, 3] = 0, len(rays)
    depth = 1
    box = np.empty((2, 3), np.float32)
    while depth:
        depth -= 1
        start, stop, served = waiting[depth, 0], waiting[depth, 1], waiting[depth, 4]
        first, last = waiting[depth, 2], waiting[depth, 3]
        _box(xyz, start, stop, box)
        split = start
        if stop - start > LEAF_POINTS and last > first and depth < _DEEPEST - 1:
            split = _halve(xyz, rows, start, stop, box)
        if not start < split < stop:
            count, used = _keep_near(table, first, last, box, beyond, kept), ray_starts[leaves]
            ray_ids = _with_room(ray_ids, used, count)
            for slot in range(np.uint64(count)):
                ray_ids[np.uint64(used) + slot] = ids[kept[slot]]
            leaves += 1
            starts[leaves], ray_starts[leaves] = stop, used + count
            continue
        is_worth = _SHRINK * (stop - start) <= served and stop - start > 2 * LEAF_POINTS
        if is_worth and 2 * last - first <= len(ids):
            count = _keep_near(table, first, last, box, beyond, kept)
            for slot in range(np.uint64(count)):
                column, source = np.uint64(last) + slot, kept[slot]
                ids[column] = ids[source]
                for field in range(7):
                    table[field, column] = table[field, source]
            first, last, served = last, last + count, stop - start
        for begin, end in ((split, stop), (start, split)):
            waiting[depth, 0], waiting[depth, 1], waiting[depth, 4] = begin, end, served
            waiting[depth, 2], waiting[depth, 3] = first, last
            depth += 1
    return starts[: leaves + 1], ray_starts[: leaves + 1], ray_ids
