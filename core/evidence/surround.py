"""A closer look at doubtful points: did the other survey's pulses pass on every side of them?

Summed masses cannot tell a ray that grazes a wall or threads a crown from one that passes through
where the point is. The nearest pulse in each quadrant across the rays can.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..points import PerPoint
from ..progress import Progress
from .beams import Beams, Reach
from .traversal import Leaves, traverse


@dataclass(frozen=True)
class Surround(PerPoint):
    """The pulses around each point. Lengths are float32 metres, infinite where there is none."""

    gap: Array  #: (n, 4), across the ray to the nearest pulse of each quadrant
    depth: Array  #: (n, 4), how far beyond the point that pulse ended; negative if before it
    floor: Array  #: (n, 4), the height at which it ended
    nearest: Array  #: to the nearest return
    clearance: Array  #: how far beyond the point the first return in the column around it lies
    passed: Array  #: int32, the pulses that passed the point within that column

    @staticmethod
    def empty(count: int) -> Surround:
        return Surround(
            np.full((count, 4), np.inf, np.float32),
            np.full((count, 4), -np.inf, np.float32),
            np.full((count, 4), np.inf, np.float32),
            np.full(count, np.inf, np.float32),
            np.full(count, np.inf, np.float32),
            np.zeros(count, np.int32),
        )

    def merged(self, other: Surround) -> Surround:
        """What two sets of rays show together, in either order."""
        closer = other.gap < self.gap
        return Surround(
            np.where(closer, other.gap, self.gap),
            np.where(closer, other.depth, self.depth),
            np.where(closer, other.floor, self.floor),
            np.minimum(self.nearest, other.nearest),
            np.minimum(self.clearance, other.clearance),
            self.passed + other.passed,
        )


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
        quadrants = found.gap, found.depth, found.floor
        _look(leaves, last, sizes, quadrants, found.nearest, found.clearance, found.passed)

    traverse(xyz, beams, reach, visit, progress)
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
    gap, depth, floor = quadrants
    blocked, column2 = sizes[0], sizes[1] * sizes[1]
    for leaf in range(len(starts) - 1):
        for slot in range(ray_starts[leaf], ray_starts[leaf + 1]):
            ray = ray_ids[slot]
            u, v, w = rays[ray, 3], rays[ray, 4], rays[ray, 5]
            radius2, steep = rays[ray, 7] * rays[ray, 7], abs(w) > 0.5
            for point in range(np.uint64(starts[leaf]), np.uint64(starts[leaf + 1])):
                x = rays[ray, 0] - xyz[point, 0]
                y = rays[ray, 1] - xyz[point, 1]
                z = rays[ray, 2] - xyz[point, 2]
                beyond = x * u + y * v + z * w
                x, y, z = x - beyond * u, y - beyond * v, z - beyond * w
                across2 = x * x + y * y + z * z
                if across2 > radius2 or beyond < -blocked or beyond > rays[ray, 6]:
                    continue
                row = rows[point]
                nearest[row] = min(nearest[row], np.sqrt(across2 + beyond * beyond))
                if across2 <= column2:
                    clearance[row] = min(clearance[row], beyond)
                    passed[row] += last[ray] and beyond > 0
                if last[ray]:
                    # Steep rays are quartered by east and north, flat ones by left and up.
                    quadrant = 2 * (x > 0) + (y > 0) if steep else 2 * (x * v > y * u) + (z > 0)
                    across = np.sqrt(across2)
                    if across < gap[row, quadrant]:
                        gap[row, quadrant], depth[row, quadrant] = across, beyond
                        floor[row, quadrant] = rays[ray, 2]
