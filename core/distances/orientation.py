"""Which side of a surface is the open air, so that a loss is negative on walls and overhangs too.

The side is handed on between neighbouring normals along a minimum spanning tree (Hoppe et al.
1992), and each connected surface is then turned so that most of it faces up.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import minimum_spanning_tree

from ..arrays import Array, row_dots
from ..points import Points
from ..spatial.components import connected
from ..spatial.pca import Planes, planes_of_windows
from ..spatial.voxels import Voxels, voxelise

#: Voxels are enlarged until the extent has no more columns than this. It bounds time and memory.
MOST_COLUMNS = 4_000_000
#: Around a voxel, a surface's mean thickness is under this share of its width; foliage's is not.
_THICKEST = 0.45
#: The side is not handed on between normals with a smaller cosine.
_LEAST_AGREEMENT = 0.7
#: A normal with a larger z belongs to a floor or a ceiling, not to a wall.
_LEVEL = 0.5
#: One with a smaller z is too steep for a bridge or a carport, which also have ground beneath.
_STEEP = 0.8
#: The vote of a wall for facing the middle of the points, against 1 of level ground for up.
_TOWARDS_MIDDLE = 0.1
#: Added to each unit direction, so that a roof or a floor in a voxel of wall still faces up.
_UP_BIAS = 0.4
#: With this share usable, the rest cannot turn a surface round, and the points need no copy.
_NEARLY_ALL = 0.99
_INT8_LENGTH = 127


@dataclass(frozen=True)
class Orientation:
    """The arrays after `voxel` have a row for each voxel."""

    voxel: Array  #: of each usable point
    outward: Array  #: int8, roughly out of the surface
    normal: Array  #: on its surface's outer side; zero in foliage
    surface: Array  #: the number of the connected surface
    votes: Array  #: for that side


def towards_sensor(xyz: Array, origin: Array) -> Array:
    return _packed(origin - xyz)


def orient(
    points: Points, size: float, middle: Sequence[float], turned: Sequence[int] = ()
) -> Orientation:
    """The outside of the usable points, judged in voxels of `size`.

    `middle` is the mean of all the survey's points, of which these may be some. The surfaces
    through the rows `turned` take the side that their votes do not.
    """
    rows = slice(None) if points.usable.mean() > _NEARLY_ALL else np.flatnonzero(points.usable)
    xyz = points.xyz[rows]
    area = math.prod(float(np.ptp(xyz[:, axis])) for axis in range(2))
    voxels = voxelise(xyz, max(size, math.sqrt(area / MOST_COLUMNS)))
    planes = planes_of_windows(xyz, voxels.of_point, len(voxels), voxels.first, voxels.window)
    thickness = planes.spread[:, 0] / np.maximum(planes.spread[:, 1], 1e-9)
    usual = voxels.spread(thickness) / np.diff(voxels.first)
    is_surface = (usual < _THICKEST) & (planes.spread[:, 1] > 0.1 * voxels.size)
    sign, surface = _consistent_signs(voxels, planes.normal, thickness, is_surface)
    votes = _votes(voxels, planes, middle)
    sign *= np.where(np.bincount(surface, sign * votes) < 0, -1, 1)[surface]
    voxel = np.zeros(len(points), np.int32)
    voxel[rows] = voxels.of_point
    sign[np.isin(surface, surface[voxel[list(turned)]])] *= -1
    chosen, votes = planes.normal * (sign * is_surface)[:, None].astype(np.float32), sign * votes
    # With nothing above or beneath it, a level surface is ground or a roof, however it was reached.
    sign[(planes.normal[:, 2] > _LEVEL) & ~_is_stacked(voxels)] = 1
    normal = planes.normal * (sign * is_surface)[:, None].astype(np.float32)
    around = np.column_stack([voxels.spread(np.ascontiguousarray(each)) for each in normal.T])
    outward = _unit(np.where(is_surface[:, None], normal, around)) + np.array([0, 0, _UP_BIAS])
    return Orientation(voxel, _packed(outward), chosen, surface, votes)


def agreeing_signs(count: int, one: Array, other: Array, flips: Array) -> tuple[Array, Array]:
    """For the nodes of a forest: signs that differ across the edges with `flips`, and the trees."""
    # Each node is taken twice, as its upper and its lower side. An edge joins the sides that agree.
    ends = np.r_[2 * other + flips, 2 * other + ~flips]
    sides = connected(2 * count, np.r_[2 * one, 2 * one + 1], ends).reshape(-1, 2)
    return np.where(sides[:, 0] < sides[:, 1], 1, -1), sides.min(axis=1)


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
    return agreeing_signs(count, one, other, row_dots(normal[one], normal[other]) < 0)


def _votes(voxels: Voxels, planes: Planes, middle: Sequence[float]) -> Array:
    """For each normal as it stands. Points crowd round a scanner: their middle is in the open."""
    inward = np.array(middle) - planes.centre
    inward /= np.maximum(np.linalg.norm(inward, axis=1), voxels.size)[:, None]
    up = planes.normal[:, 2]
    # A steep face with open air and then the ground beneath it leans out.
    is_lowest = np.diff(voxels.column, prepend=-1) != 0
    over_gap = ~is_lowest & (np.diff(voxels.level, prepend=0) > 1)
    gaps = np.cumsum(over_gap)
    layer = gaps - np.maximum.accumulate(np.where(is_lowest, gaps, 0))
    leans = (layer == 1) & (up < _STEEP)
    sideways = row_dots(planes.normal[:, :2], inward[:, :2])
    return np.where(leans, -up, up) + _TOWARDS_MIDDLE * sideways


def _is_stacked(voxels: Voxels) -> Array:
    """Whether a voxel's column holds another, with a gap or a wall between the two."""
    first = np.flatnonzero(np.diff(voxels.column, prepend=-1))
    counts = np.diff(first, append=len(voxels))
    return np.repeat(voxels.level[first + counts - 1] - voxels.level[first] > 2, counts)


def _unit(vectors: Array) -> Array:
    return np.nan_to_num(vectors / np.maximum(np.linalg.norm(vectors, axis=1), 1e-9)[:, None])


def _packed(directions: Array) -> Array:
    return np.rint(_unit(directions) * _INT8_LENGTH).astype(np.int8)
