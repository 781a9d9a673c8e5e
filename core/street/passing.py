"""The other scan's nearest ray at each point, which gives its direction and spacing there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..evidence.beams import Reach
from ..evidence.traversal import Leaves, traverse
from ..kernels import kernel
from ..points import PerPoint
from ..progress import Progress
from .scan import Scan


@dataclass(frozen=True)
class NearestRays(PerPoint):
    direction: Array  #: (n, 3)
    across: Array  #: (n, 3), towards the next scan line
    step: Array  #: metres to the next pulse, at the point
    gap: Array  #: metres to the next line


def passing_rays(xyz: Array, scan: Scan, reach: Reach, progress: Progress) -> NearestRays:
    """For points that a ray of `scan` is known to pass within `reach`."""
    ray, least = np.zeros(len(xyz), np.int32), np.full(len(xyz), np.inf, np.float32)
    traverse(xyz, scan.beams, reach, lambda leaves: _nearest(leaves, ray, least), progress)
    rays, prisms = scan.sample.rays.take(ray), scan.prisms.take(ray)
    distance = rays.length - np.linalg.norm(scan.xyz[ray] - xyz, axis=1)
    return NearestRays(rays.direction, prisms.across, *prisms.spacing(distance))


@kernel
def _nearest(leaves: Leaves, found: Array, least: Array) -> None:
    xyz, rows, starts, ray_starts, ray_ids, rays, ray_rows = leaves
    for leaf in range(len(starts) - 1):
        for ray in ray_ids[ray_starts[leaf] : ray_starts[leaf + 1]]:
            u, v, w = rays[ray, 3], rays[ray, 4], rays[ray, 5]
            for point in range(starts[leaf], starts[leaf + 1]):
                x, y = rays[ray, 0] - xyz[point, 0], rays[ray, 1] - xyz[point, 1]
                z = rays[ray, 2] - xyz[point, 2]
                beyond = x * u + y * v + z * w
                aside = (x - beyond * u) ** 2 + (y - beyond * v) ** 2 + (z - beyond * w) ** 2
                if 0 < beyond < rays[ray, 6] and aside < least[rows[point]]:
                    least[rows[point]], found[rows[point]] = aside, ray_rows[ray]
