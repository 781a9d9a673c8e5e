"""Planar, vegetation or neither, for the points of one patch that stand above the ground."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..codes import Surface
from ..kernels import inlined, kernel
from ..spatial.pca import planes_of_windows
from ..spatial.voxels import Voxels, voxelise
from .foliage import FINEST_SPACING, votes_with_classes

#: A point's label depends on the points up to this many voxels away.
REACH_VOXELS = 5
#: Three points always lie on a plane, and up to this many often do by chance.
LEAST_PLANE_POINTS = 7
#: A plane's lesser standard deviation, in voxels. A single scan line or a wire has no normal.
LEAST_WIDTH = 0.4

_PLANAR, _VEGETATION = int(Surface.PLANAR), int(Surface.VEGETATION)


def voxel_size(spacing: float) -> float:
    """Metres. A window of three voxels holds some 20 pulses, and is wider than roof tiles."""
    return max(0.15 + 1.2 * spacing, 0.3)


def texture_voxel_size(spacing: float) -> float:
    """The `voxel_size` at which foliage is told from planes."""
    return voxel_size(max(spacing, FINEST_SPACING))


def roughness_limit(size: float) -> float:
    """The largest standard deviation of a plane, in metres: ranging noise plus small detail."""
    return min(0.035 + 0.045 * size, 0.2)


def find_shapes(xyz: Array, last: Array, classes: Array, spacing: float) -> tuple[Array, Array]:
    """Each point's `Surface` and normal. `classes` are the producer's, or zeros."""
    size = texture_voxel_size(spacing)
    voxels = voxelise(xyz, size)
    of_point, first, window = voxels.of_point, voxels.first, voxels.window
    # Only last returns shape a plane, so that a roof is found under a crown.
    planes = planes_of_windows(xyz, (of_point + 1) * last - 1, len(voxels), first, window)
    limit = roughness_limit(size)
    rough = planes.misfit
    flat = (planes.count >= LEAST_PLANE_POINTS) & (rough < limit)
    flat &= planes.spread[:, 1] > LEAST_WIDTH * size
    plane = _attach(xyz, of_point, flat, planes.centre, planes.normal, first, window, 2.5 * limit)
    votes = voxels.count(votes_with_classes(plane >= 0, last, classes, spacing))
    in_foliage = voxels.spread(voxels.spread(votes)) > 0
    sure = flat & (~in_foliage | ((rough < 0.6 * limit) & (planes.count >= 2 * LEAST_PLANE_POINTS)))
    foliage = in_foliage & ~_under_roofs(voxels, flat & ~in_foliage)
    return _label(plane, of_point, sure, foliage, planes.normal)


def _under_roofs(voxels: Voxels, roof: Array) -> Array:
    """The voxels that have a `roof` voxel over them or over a neighbouring column: walls."""
    top = np.full(voxels.shape, np.iinfo(np.int32).min, np.int32)
    top.ravel()[voxels.column[roof]] = voxels.level[roof]  # levels rise, so the highest stays
    for grid in (top, top.T):
        grid[1:-1] = np.maximum(np.maximum(grid[:-2], grid[2:]), grid[1:-1])
    return voxels.level <= top.ravel().take(voxels.column)


@kernel
def _attach(
    xyz: Array,
    of_point: Array,
    flat: Array,
    centre: Array,
    normal: Array,
    first: Array,
    window: Array,
    tolerance: float,
) -> Array:
    """The flat voxel whose plane each point lies on: its own, else the nearest around, else -1."""
    plane = np.empty(len(xyz), np.int32)
    near = np.zeros(len(flat), np.bool_)
    for v in range(len(flat)):
        if flat[v]:
            for at in range(first[v], first[v + 1]):
                near[window[at]] = True
    for p in range(len(xyz)):
        v, best, found = of_point[p], tolerance, -1
        if flat[v] and _distance(xyz, p, centre, normal, v) < tolerance:
            found = v
        elif near[v]:
            for at in range(first[v], first[v + 1]):
                w = window[at]
                if flat[w] and _distance(xyz, p, centre, normal, w) < best:
                    best, found = _distance(xyz, p, centre, normal, w), int(w)
        plane[p] = found
    return plane


@inlined
def _distance(xyz: Array, p: int, centre: Array, normal: Array, v: int) -> float:
    x, y, z = xyz[p, 0] - centre[v, 0], xyz[p, 1] - centre[v, 1], xyz[p, 2] - centre[v, 2]
    return abs(x * normal[v, 0] + y * normal[v, 1] + z * normal[v, 2])


@kernel
def _label(
    plane: Array, of_point: Array, sure: Array, foliage: Array, normal: Array
) -> tuple[Array, Array]:
    """Amid foliage a few points line up by chance, so only a `sure` plane counts there."""
    surface, normals = np.empty(len(plane), np.uint8), np.empty((len(plane), 3), np.float32)
    for p in range(len(plane)):
        w, v = max(plane[p], 0), of_point[p]
        planar = (plane[p] >= 0) & (sure[w] | ~foliage[v])
        surface[p] = _PLANAR if planar else _VEGETATION * foliage[v]
        for axis in range(3):
            normals[p, axis] = normal[w, axis] * planar
    return surface, normals
