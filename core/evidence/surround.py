"""The surround test: did the other survey's pulses pass a point on all four sides?

Summed masses cannot tell a ray that grazes a wall or threads a crown from one that passes through
where the point is. The nearest pulse in each quadrant across the rays can. A point that passes the
test is a seed, from which the airborne, street and height methods grow their changes.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels import inlined, kernel
from ..points import PerPoint
from ..progress import Progress
from .beams import Beams, Reach
from .traversal import Leaves, traverse

#: The search radius in an airborne survey, in pulse spacings. A quadrant is then seldom empty,
#: even between scan lines.
SURROUND_SPACINGS = 4.0
#: A pulse that ended up to this many metres before a point may have hit the same object.
BLOCKED_METRES = 2.0
#: A crown is gone only if, within this many metres, the other survey has no return above this
#: share of its height. Wind, growth, pruning and leaf fall all leave some.
CROWN_REACH, CLEARED_SHARE = 1.2, 0.5

_BLOCK_RAYS, _FAR = 400, np.float32(1e30)


@dataclass(frozen=True)
class Surround(PerPoint):
    """The pulses around each point. Lengths are float32 metres, infinite where there is none."""

    gap: Array  #: (n, 4), across the ray to the nearest pulse of each quadrant
    depth: Array  #: (n, 4), how far beyond the point that pulse ended; negative if before it
    end: Array  #: (n, 4, 3), where it ended
    nearest: Array  #: to the nearest return
    clearance: Array  #: how far beyond the point the first return in the column around it lies
    passed: Array  #: pulses per m² of that column that passed the point

    @staticmethod
    def empty(count: int) -> Surround:
        return Surround(
            np.full((count, 4), np.inf, np.float32),
            np.full((count, 4), -np.inf, np.float32),
            np.full((count, 4, 3), np.inf, np.float32),
            np.full(count, np.inf, np.float32),
            np.full(count, np.inf, np.float32),
            np.zeros(count, np.float32),
        )

    def merged(self, other: Surround) -> Surround:
        """What two sets of rays show together, in either order."""
        closer = other.gap < self.gap
        return Surround(
            np.where(closer, other.gap, self.gap),
            np.where(closer, other.depth, self.depth),
            np.where(closer[..., None], other.end, self.end),
            np.minimum(self.nearest, other.nearest),
            np.minimum(self.clearance, other.clearance),
            self.passed + other.passed,
        )

    def seen_through(self, beyond: Any, no_return: Any, within: Any = np.inf) -> Array:
        """Whether each point is a seed: in every quadrant a pulse passed `within` this distance and
        ended at least `beyond` it, and no return is as near as `no_return`.

        All are metres. `beyond` and `within` broadcast to (n, 4), `no_return` to (n,).
        """
        passed = (self.depth >= beyond) & (self.gap <= within)
        return passed.all(axis=1) & (self.nearest > no_return)


def look_around(
    xyz: Array, beams: Beams, reach: Reach, column: float, progress: Progress
) -> Surround:
    """The pulses within `reach` of each point, and the returns within `column` metres of its line.

    A pulse that ended more than `reach.beyond` before a point was blocked by something else. It
    is ignored, so that a strip that could not see a place does not overrule one that could.
    """
    found = Surround.empty(len(xyz))
    points = beams.survey.points
    sizes = np.array([reach.beyond, column], np.float32)

    def visit(leaves: Leaves) -> None:
        last = points.return_number[leaves.ray_rows] >= points.return_count[leaves.ray_rows]
        quadrants = found.gap, found.depth, found.end
        _look(leaves, last, sizes, quadrants, found.nearest, found.clearance, found.passed)

    traverse(xyz, beams, reach, visit, progress)
    found.passed[:] /= np.pi * column**2
    return found


@kernel
def _look(
    leaves: Leaves,
    last: Array,
    sizes: Array,
    quadrants: tuple[Array, Array, Array],
    nearest: Array,
    clearance: Array,
    passed: Array,
) -> None:
    xyz, rows, starts, ray_starts, ray_ids, rays, _ = leaves
    gap, depth, end = quadrants
    blocked, column2 = sizes[0], sizes[1] * sizes[1]
    block = np.empty((8, _BLOCK_RAYS), np.float32)
    near = np.empty(_BLOCK_RAYS, np.uint32)
    for leaf in range(len(starts) - 1):
        for start in range(ray_starts[leaf], ray_starts[leaf + 1], _BLOCK_RAYS):
            count = np.uint64(min(_BLOCK_RAYS, ray_starts[leaf + 1] - start))
            for slot in range(count):
                ray = ray_ids[np.uint64(start) + slot]
                for field in range(8):
                    block[field, slot] = rays[ray, field]

            for point in range(starts[leaf], starts[leaf + 1]):
                row, place = rows[point], (xyz[point, 0], xyz[point, 1], xyz[point, 2])
                least2, lowest, through = _FAR, clearance[row], 0
                for slot in near[: _in_reach(block, count, place, blocked, near)]:
                    x, y, z, beyond = _offset(block, slot, place)
                    across2 = x * x + y * y + z * z
                    ended, in_column = last[ray_ids[np.uint64(start) + slot]], across2 <= column2
                    least2 = min(least2, across2 + beyond * beyond)
                    lowest = min(lowest, beyond if in_column else lowest)
                    through += in_column & ended & (beyond > 0)
                    # Steep rays are quartered by east and north, flat ones by left and up.
                    if abs(block[5, slot]) > 0.5:
                        quadrant = 2 * (x > 0) + (y > 0)
                    else:
                        quadrant = 2 * (x * block[4, slot] > y * block[3, slot]) + (z > 0)
                    across = np.sqrt(across2)
                    if ended & (across < gap[row, quadrant]):
                        gap[row, quadrant], depth[row, quadrant] = across, beyond
                        for axis in range(3):
                            end[row, quadrant, axis] = block[axis, slot]
                if least2 < _FAR:
                    nearest[row] = min(nearest[row], np.sqrt(least2))
                clearance[row] = lowest
                passed[row] += through


@inlined
def _offset(block: Array, slot: Any, place: Any) -> tuple[Any, Any, Any, Any]:
    """From `place` across to a ray, as a vector, and how far beyond `place` the ray ends."""
    x, y, z = block[0, slot] - place[0], block[1, slot] - place[1], block[2, slot] - place[2]
    u, v, w = block[3, slot], block[4, slot], block[5, slot]
    beyond = x * u + y * v + z * w
    return x - beyond * u, y - beyond * v, z - beyond * w, beyond


@kernel
def _in_reach(block: Array, count: Any, place: Any, blocked: Any, near: Array) -> Any:
    """Put in `near` the slots of the rays that reach `place`; return how many."""
    for slot in range(count):
        x, y, z, beyond = _offset(block, slot, place)
        is_beside = x * x + y * y + z * z <= block[7, slot] * block[7, slot]
        near[slot] = is_beside & (beyond >= -blocked) & (beyond <= block[6, slot])
    found = np.uint64(0)
    for slot in range(count):
        is_near, near[found] = near[slot], slot
        found += is_near
    return found
