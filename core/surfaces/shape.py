"""Planar, vegetation or neither, for the points of one patch that stand above the ground."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..codes import Asprs, Surface
from ..kernels import kernel
from .pca import planes_of_windows
from .voxels import voxelise

#: Voxels that a verdict looks across.
REACH_VOXELS = 4
#: Three points always lie on a plane, and up to this many often do by chance.
LEAST_PLANE_POINTS = 7


def voxel_size(spacing: float) -> float:
    """Metres. A window of three voxels holds some 20 pulses, and is wider than roof tiles."""
    return max(0.15 + 1.2 * spacing, 0.3)


def roughness_limit(size: float) -> float:
    """The largest standard deviation of a plane, in metres: ranging noise plus small detail."""
    return 0.035 + 0.045 * size


def find_shapes(
    xyz: Array, last: Array, classes: Array | None, size: float, echoes: bool
) -> tuple[Array, Array]:
    """Each point's `Surface` and normal."""
    voxels = voxelise(xyz, size)
    of_point = voxels.of_point
    planes = planes_of_windows(
        xyz, np.where(last, of_point, -1), len(voxels), voxels.first, voxels.window
    )
    limit = roughness_limit(size)
    passed = voxels.spread(voxels.count(~last))
    rough = planes.spread[:, 0] * np.sqrt(planes.count / np.maximum(planes.count - 3, 1))
    flat = (planes.count >= LEAST_PLANE_POINTS + np.minimum(passed, 6)) & (rough < limit)
    flat &= planes.spread[:, 1] > 0.4 * size
    plane = _nearest_planes(
        xyz, of_point, flat, planes.centre, planes.normal, voxels.first, voxels.window, 2.5 * limit
    )
    planar = plane >= 0
    loose = voxels.spread(voxels.spread(voxels.count(~planar)))
    solid = voxels.spread(voxels.spread(voxels.count(planar)))
    leafy = loose > 1.5 * solid
    if echoes:
        leafy &= voxels.spread(passed) > 0.1 * (loose + solid)
    vegetation = leafy[of_point]
    if classes is not None:
        vegetation &= classes != Asprs.BUILDING
    surface = np.where(planar, Surface.PLANAR, vegetation * np.uint8(Surface.VEGETATION))
    return surface.astype(np.uint8), planes.normal.take(plane, axis=0) * planar[:, None]


@kernel
def _nearest_planes(
    xyz: Array,
    of_point: Array,
    flat: Array,
    centre: Array,
    normal: Array,
    first: Array,
    window: Array,
    tolerance: float,
) -> Array:
    """The flat voxel whose plane each point lies on, or -1: its own, else the nearest around."""
    plane = np.full(len(xyz), -1, np.int32)
    near = np.zeros(len(flat), np.bool_)
    for v in range(len(flat)):
        if flat[v]:
            for at in range(first[v], first[v + 1]):
                near[window[at]] = True
    for p in range(len(xyz)):
        v, best = of_point[p], tolerance
        if near[v]:
            for at in range(first[v] - 1, first[v + 1]):
                w = v if at < first[v] else window[at]
                if flat[w]:
                    distance = 0.0
                    for axis in range(3):
                        distance += (xyz[p, axis] - centre[w, axis]) * normal[w, axis]
                    if abs(distance) < best:
                        best, plane[p] = abs(distance), w
                        if w == v:
                            break
    return plane
