"""The segments of one patch, and the attributes they are classified by (Vosselman 2004, 3)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, group_means
from ..points import PerPoint, Points
from ..spatial.pca import Planes, planes_of_groups, planes_of_windows
from ..spatial.voxels import Voxels, voxelise
from . import shape
from .segments import SEED_POINTS, planar_segments

#: A smaller plane, in points, is as likely to be a slice of a crown.
LEAST_POINTS = 8
#: Points on no plane are grouped in cubes this many voxels wide.
CLUSTER_VOXELS = 3
#: A first-to-last return difference is capped at this many metres, or it would measure height.
FULL_DEPTH = 1.0


@dataclass(frozen=True)
class Attributes(PerPoint):
    """One row per segment."""

    planar: Array  #: bool, False for a cluster of points that lie on no plane
    points: Array
    area: Array  #: m² that its pulses would cover
    height: Array  #: mean metres above the ground
    residual: Array  #: deviation from its plane as a share of the tolerance; 0.58 if random
    roughness: Array  #: mean deviation of the local plane fits, as a share of the tolerance
    depth: Array  #: mean first-to-last difference as a share of `FULL_DEPTH`
    tilt: Array  #: the sine of its slope
    green: Array | None  #: mean excess of green, from -1 to 2


@dataclass(frozen=True)
class Segmented:
    """The points of a patch that stand above the ground."""

    xyz: Array
    height: Array
    depth: Array
    spacing: float
    voxels: Voxels
    local: Planes  #: through the last returns of each voxel's window
    segment: Array  #: each point's row of `attributes`
    attributes: Attributes

    def mean(self, values: Array) -> Array:
        """The mean of the points' `values` in each segment."""
        return group_means(self.segment, values)


def echo_depths(points: Points, height: Array) -> Array:
    """How far each return lies above its pulse's last one, as a share of `FULL_DEPTH`, at most 1.

    Where times do not tell which return that is, the pulse is taken to end on the ground.
    """
    last = points.is_last
    depth = np.where(last, np.float32(0), height)
    if points.time is not None:
        rows = np.flatnonzero(points.return_count > 1)
        keys = points.return_number, points.channel, points.time
        rows = rows[np.lexsort([each[rows] for each in keys])]
        ahead = points.return_count[rows].astype(np.intp) - points.return_number[rows]
        end = rows[np.clip(np.arange(len(rows)) + ahead, 0, len(rows) - 1)]
        drop = points.xyz[rows, 2] - points.xyz[end, 2]
        paired = (points.time[end] == points.time[rows]) & last[end] & (drop > 0)
        paired &= points.channel[end] == points.channel[rows]
        depth[rows[paired]] = drop[paired]
    return np.clip(depth / FULL_DEPTH, 0, 1)


def segment_patch(
    xyz: Array, height: Array, depth: Array, colour: Array | None, spacing: float
) -> Segmented:
    """Planar segments, smoothest first, and clusters of the points that are left."""
    size = shape.voxel_size(spacing)
    tolerance = 2 * shape.roughness_limit(size)
    voxels, last = voxelise(xyz, size), depth == 0
    local = planes_of_windows(
        xyz, np.where(last, voxels.of_point, -1), len(voxels), voxels.first, voxels.window
    )
    roughness = np.where(local.count >= SEED_POINTS, local.spread[:, 0], size)
    seeds = np.argsort(roughness, kind="stable")[: np.count_nonzero(local.count >= SEED_POINTS)]
    segment, planes = _with_clusters(
        planar_segments(xyz, last, voxels, seeds, tolerance), xyz, size
    )

    count = np.bincount(segment)
    fitted = planes_of_groups(xyz, segment, len(count))

    attributes = Attributes(
        planar=np.arange(len(count)) < planes,
        points=count,
        area=count * spacing**2,
        height=group_means(segment, height),
        residual=fitted.spread[:, 0] / tolerance,
        roughness=group_means(segment, roughness[voxels.of_point]) / tolerance,
        depth=group_means(segment, depth),
        tilt=np.hypot(fitted.normal[:, 0], fitted.normal[:, 1]),
        green=None if colour is None else group_means(segment, _excess_green(colour)),
    )
    return Segmented(xyz, height, depth, spacing, voxels, local, segment, attributes)


def _with_clusters(segment: Array, xyz: Array, size: float) -> tuple[Array, int]:
    """Renumber the planes worth keeping, then the clusters; also how many planes there are."""
    kept = np.bincount(segment + 1) >= LEAST_POINTS
    kept[0] = False
    planes, loose = int(kept.sum()), ~kept[segment + 1]
    result = (np.cumsum(kept) - 1)[segment + 1]
    if loose.any():
        result[loose] = planes + voxelise(xyz[loose], CLUSTER_VOXELS * size).of_point
    return result, planes


def _excess_green(colour: Array) -> Array:
    red, green, blue = colour.T.astype(np.float32)
    return (2 * green - red - blue) / np.maximum(red + green + blue, 1)
