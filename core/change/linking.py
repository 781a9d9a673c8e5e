"""Which points hang together."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ..arrays import Array

#: Points this many spacings apart belong together, or this many metres if that is more.
LINK_SPACINGS, LEAST_LINK = 2.5, 0.5
#: Points are thinned to voxels of this share of the linking distance, which bounds the pairs.
_VOXEL_SHARE = 1 / 3
#: Linking distances are rounded down to steps of this ratio.
_STEP = 2**0.5


def link_distance(spacing: Any) -> Any:
    """How far apart the neighbouring points of one object may be, for one spacing or an array."""
    return np.maximum(LINK_SPACINGS * spacing, LEAST_LINK)


def voxels(xyz: Array, size: float) -> tuple[Array, Array]:
    """One row for each occupied voxel, and the voxel of each row. The grid starts at the origin."""
    if not len(xyz):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    index = np.floor(xyz / size).astype(np.int64)
    index -= index.min(axis=0)
    keys = np.ravel_multi_index(tuple(index.T), tuple(index.max(axis=0) + 1))
    _, first, voxel = np.unique(keys, return_index=True, return_inverse=True)
    return first, voxel


def link(xyz: Array, distance: Array | float) -> Array:
    """Number the groups of points joined by steps no longer than about `distance` metres.

    Given a distance for each point, a step must be within that of both its ends.
    """
    count = len(xyz)
    if not count:
        return np.empty(0, np.int32)
    distance = np.broadcast_to(distance, count)
    edges, step = [], float(distance.min())
    while (rows := np.flatnonzero(distance >= step)).size:
        size = step * _VOXEL_SHARE
        first, voxel = voxels(xyz[rows], size)
        # Voxel centres rather than members, so that the order of the points does not matter.
        pairs = search_tree(np.floor(xyz[rows[first]] / size)).query_pairs(
            1 / _VOXEL_SHARE + 0.1, output_type="ndarray"
        )
        edges += [np.column_stack([rows, rows[first][voxel]]), rows[first][pairs]]
        step *= _STEP
    one, other = np.concatenate(edges).T
    graph = coo_matrix((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def search_tree(points: Array) -> cKDTree:
    """A k-d tree that is quick to build, for few searches."""
    return cKDTree(points, balanced_tree=False, compact_nodes=False)


def members(labels: Array) -> list[Array]:
    """The positions that hold each label from 0 up."""
    if not len(labels):
        return []
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
