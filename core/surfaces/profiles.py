"""Profiles through a grid of lowest points, in four directions (Vosselman 2004, section 3).

Grids are float32, indexed [x, y], with NaN where a cell has no point.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..spatial.components import lowest_connected

#: Steps to the eight neighbours. The last four are the first four reversed.
STEP_I = (0, 1, 1, 1, 0, -1, -1, -1)
STEP_J = (1, 0, 1, -1, -1, 0, -1, 1)
#: A profile is followed across this many empty cells: the gap between scan lines.
GAP_CELLS = 2
#: Beyond a segment's end, this many points tell whether the profile falls at a wall: the
#: first may be on a wall or a lower eave. They are sought this far, to get across a view shadow.
LOOK_POINTS = 4
LOOK_CELLS = 12


def smooth_segments(lowest: Array, step: float) -> Array:
    """Number the surfaces on which no profile rises or falls by more than `step` from cell to cell.

    A segment's number is the flat index of its first cell.
    """
    return lowest_connected(lowest.size, *_smooth_steps(lowest, step)).reshape(lowest.shape)


@kernel
def _smooth_steps(lowest: Array, step: float) -> tuple[Array, Array]:
    """The pairs of successive cells on a profile whose heights differ by no more than `step`."""
    rows, width = lowest.shape
    one, other = np.empty(4 * lowest.size, np.int32), np.empty(4 * lowest.size, np.int32)
    count = 0
    for i in range(rows):
        for j in range(width):
            if lowest[i, j] == lowest[i, j]:
                for direction in range(4, 8):
                    u, v, z = _next_point(lowest, i, j, STEP_I[direction], STEP_J[direction])
                    one[count], other[count] = i * width + j, u * width + v
                    count += abs(z - lowest[i, j]) <= step
    return one[:count], other[:count]


@kernel
def profile_ends(lowest: Array, segment: Array, wanted: Array, drop: float) -> Array:
    """Per `wanted` segment, the profiles that end in a fall of `drop`, in none, and in no data."""
    rows, width = lowest.shape
    ends = np.zeros((rows * width, 3), np.int32)
    for i in range(rows):
        for j in range(width):
            own = segment[i, j]
            if not wanted[own] or lowest[i, j] != lowest[i, j]:
                continue
            for direction in range(8):
                u, v, seen, z, fell = i, j, 0, lowest[i, j], False
                for _ in range(LOOK_CELLS):
                    u, v = u + STEP_I[direction], v + STEP_J[direction]
                    if not (0 <= u < rows and 0 <= v < width) or seen == LOOK_POINTS:
                        break
                    if segment[u, v] == own:
                        seen = -1
                        break
                    if lowest[u, v] == lowest[u, v]:
                        fell |= min(z, lowest[i, j]) - lowest[u, v] > drop
                        seen, z = seen + 1, lowest[u, v]
                if seen >= 0:
                    ends[own, 2 if seen == 0 else 0 if fell else 1] += 1
    return ends


@kernel
def extend(lowest: Array, bare: Array, tolerance: float, rounds: int) -> None:
    """Add to `bare`, a cell each round, the cells that continue two of its profiles straight on."""
    rows, width = lowest.shape
    open_cells, added = np.empty(rows * width, np.int32), np.empty(rows * width, np.int32)
    ground = np.full((rows, width), np.nan, np.float32)
    due = np.zeros((rows, width), np.int32)  # the last round in which to test each cell
    count = 0
    for i in range(rows):
        for j in range(width):
            if bare[i, j]:
                ground[i, j] = lowest[i, j]
            elif lowest[i, j] == lowest[i, j]:
                open_cells[count] = i * width + j
                count += 1
    for turn in range(rounds):
        found = 0
        for cell in open_cells[:count]:
            i, j = cell // width, cell % width
            if bare[i, j] or due[i, j] < turn:
                continue
            agreeing = 0
            for direction in range(8):
                di, dj = STEP_I[direction], STEP_J[direction]
                u, v, near = _next_point(ground, i, j, di, dj)
                if near == near:
                    far = _next_point(ground, u, v, di, dj)[2]
                    agreeing += abs(2 * near - far - lowest[i, j]) < tolerance
            if agreeing >= 2:
                added[found] = cell
                found += 1
        for cell in added[:found]:
            i, j = cell // width, cell % width
            bare[i, j], ground[i, j] = True, lowest[i, j]
            for u in range(max(i - 2, 0), min(i + 3, rows)):
                for v in range(max(j - 2, 0), min(j + 3, width)):
                    due[u, v] = turn + 1


@kernel
def pits(lowest: Array, reach: int, depth: float, rise: float) -> Array:
    """Cells that have points within `reach` cells, but at most one under a cone that starts
    `depth` above them and climbs by `rise` per cell."""
    rows, width = lowest.shape
    found = np.zeros((rows, width), np.bool_)
    for i in range(rows):
        for j in range(width):
            if lowest[i, j] != lowest[i, j]:
                continue
            for radius in (1, reach):
                under, seen = -1, 0
                for u in range(max(i - radius, 0), min(i + radius + 1, rows)):
                    for v in range(max(j - radius, 0), min(j + radius + 1, width)):
                        distance = math.sqrt((u - i) ** 2 + (v - j) ** 2) if radius > 1 else 1.0
                        under += lowest[u, v] < lowest[i, j] + depth + rise * distance
                        seen += lowest[u, v] == lowest[u, v]
                    if under > 1:
                        break
                found[i, j] = under <= 1 and seen > 2 * reach
                if under > 1:
                    break
    return found


@kernel
def _next_point(grid: Array, i: int, j: int, di: int, dj: int) -> tuple[int, int, Any]:
    """The next cell of a profile that has a value, and the value; NaN at a gap or the edge."""
    for _ in range(GAP_CELLS):
        i, j = i + di, j + dj
        if not (0 <= i < grid.shape[0] and 0 <= j < grid.shape[1]):
            break
        if grid[i, j] == grid[i, j]:
            return i, j, grid[i, j]
    return i, j, np.float32(np.nan)
