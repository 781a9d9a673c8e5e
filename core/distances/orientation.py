"""Which side of a surface is the open air, so that a loss is negative on walls and overhangs too.

The side is handed on between neighbouring normals along a minimum spanning tree (Hoppe et al.
1992), and each connected surface is then turned so that most of it faces up.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import minimum_spanning_tree

from ..arrays import Array, row_dots
from ..spatial.components import connected
from ..spatial.pca import Planes, planes_of_windows
from ..spatial.voxels import Voxels, voxelise

#: Voxels are enlarged until the extent has no more columns than this. It bounds time and memory.
MOST_COLUMNS = 4_000_000
#: A surface's thickness is under this share of its width. A right-angled edge has 0.5.
_THICKEST = 0.6
#: The side is not handed on between normals with a smaller cosine.
_LEAST_AGREEMENT = 0.7
#: A normal with a larger z belongs to a floor or a ceiling, not to a wall.
_LEVEL = 0.5
#: The vote of a wall for facing the middle of the points, against 1 of level ground for up.
_TOWARDS_MIDDLE = 0.1
_INT8_LENGTH = 127


def towards_sensor(xyz: Array, origin: Array) -> Array:
    return _packed(origin - xyz)


def outward_directions(xyz: Array, size: float) -> Array:
    """(n, 3) int8 directions that point roughly out of the surface, judged in voxels of `size`."""
    area = math.prod(float(np.ptp(xyz[:, axis])) for axis in range(2))
    voxels = voxelise(xyz, max(size, math.sqrt(area / MOST_COLUMNS)))
    planes = planes_of_windows(xyz, voxels.of_point, len(voxels), voxels.first, voxels.window)
    thickness = planes.spread[:, 0] / np.maximum(planes.spread[:, 1], 1e-9)
    is_surface = (thickness < _THICKEST) & (planes.spread[:, 1] > 0.1 * voxels.size)
    sign, surface = _consistent_signs(voxels, planes.normal, thickness, is_surface)
    sign *= np.where(np.bincount(surface, sign * _votes(voxels, planes)) < 0, -1, 1)[surface]
    # With nothing above or beneath it, a level surface is ground or a roof, however it was reached.
    sign[(planes.normal[:, 2] > _LEVEL) & ~_is_stacked(voxels)] = 1
    normal = planes.normal * (sign * is_surface)[:, None].astype(np.float32)
    around = np.column_stack([voxels.spread(np.ascontiguousarray(each)) for each in normal.T])
    return _packed(np.where(is_surface[:, None], normal, around)).take(voxels.of_point, axis=0)


def _consistent_signs(
    voxels: Voxels, normal: Array, thickness: Array, is_surface: Array
) -> tuple[Array, Array]:
    """The sign that makes each voxel's normal agree with its neighbours', and its surface."""
    count = len(voxels)
    one = np.repeat(np.arange(count, dtype=np.int32), np.diff(voxels.first))
    other = voxels.window.view(np.int32)
    kept = (one < other) & is_surface[one] & is_surface[other]
    one, other = one[kept], other[kept]
    agreement = np.abs(row_dots(normal.take(one, axis=0), normal.take(other, axis=0)))
    kept = agreement > _LEAST_AGREEMENT
    cost = 2 - agreement + thickness[one] + thickness[other]  # never 0, which would be no edge
    graph = coo_matrix((cost[kept], (one[kept], other[kept])), (count, count))
    one, other = minimum_spanning_tree(graph).nonzero()
    # Each voxel is two nodes, its upper and its lower side. An edge joins the sides that agree.
    flips = row_dots(normal[one], normal[other]) < 0
    ends = np.r_[2 * other + flips, 2 * other + ~flips]
    sides = connected(2 * count, np.r_[2 * one, 2 * one + 1], ends).reshape(-1, 2)
    return np.where(sides[:, 0] < sides[:, 1], 1, -1), sides.min(axis=1)


def _votes(voxels: Voxels, planes: Planes) -> Array:
    """For each normal as it stands. Points crowd round a scanner: their middle is in the open."""
    inward = np.average(planes.centre, axis=0, weights=voxels.count()) - planes.centre
    inward /= np.maximum(np.linalg.norm(inward, axis=1), voxels.size)[:, None]
    return planes.normal[:, 2] + _TOWARDS_MIDDLE * row_dots(planes.normal[:, :2], inward[:, :2])


def _is_stacked(voxels: Voxels) -> Array:
    """Whether a voxel's column holds another, with a gap or a wall between the two."""
    first = np.flatnonzero(np.diff(voxels.column, prepend=-1))
    counts = np.diff(first, append=len(voxels))
    return np.repeat(voxels.level[first + counts - 1] - voxels.level[first] > 2, counts)


def _packed(directions: Array) -> Array:
    lengths = np.maximum(np.linalg.norm(directions, axis=1), 1e-9)[:, None]
    return np.rint(np.nan_to_num(directions / lengths) * _INT8_LENGTH).astype(np.int8)
