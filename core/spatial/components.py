"""Connected components of graphs and of point clouds, by union-find."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array
from ..kernels import inlined, kernel
from .keys import voxel_keys

#: Points this many spacings apart belong together, or this many metres if that is more.
LINK_SPACINGS, LEAST_LINK = 2.5, 0.5
#: A linking distance is this many voxels, which bounds the work at any density.
_STEP_VOXELS = 3
#: The columns of voxels in half a ball of that radius: x and y, and the reach up and down.
_COLUMNS = np.array(
    [
        (x, y, math.isqrt(_STEP_VOXELS**2 - x * x - y * y))
        for x in range(_STEP_VOXELS + 1)
        for y in range(-_STEP_VOXELS, _STEP_VOXELS + 1)
        if (x, y) >= (0, 0) and x * x + y * y <= _STEP_VOXELS**2
    ]
)
#: Linking distances are rounded down to steps of this ratio.
_STEP = 2**0.5
#: Metres between groups along an added coordinate: more than any search spans.
_GROUPS_APART = 1e3


def link_distance(spacing: Any) -> Any:
    """How far apart the neighbouring points of one object may be, for one spacing or an array."""
    return np.maximum(LINK_SPACINGS * spacing, LEAST_LINK)


def connected(count: int, one: Array, other: Array) -> Array:
    """The component of each of `count` nodes, given the edges from `one` to `other`.

    Components are numbered from 0, in the order of their lowest nodes.
    """
    return _numbered(lowest_connected(count, one, other))


def lowest_connected(count: int, one: Array, other: Array) -> Array:
    """For each of `count` nodes, the lowest node that the edges connect it with."""
    parent = np.arange(count, dtype=np.int64)
    _join_edges(np.ascontiguousarray(one, np.int32), np.ascontiguousarray(other, np.int32), parent)
    return parent


def link(xyz: Array, distance: Array | float, least: float = 0.0) -> Array:
    """Euclidean clustering: number the groups joined by steps of up to about `distance` metres.

    Given a distance for each point, a step must be within that of both its ends. Steps are taken
    between voxel centres, so the order of the points does not matter. Distances are rounded down
    to a series that starts at the shortest. Give the `least` that is possible, and the groups
    do not depend on what else is among the points.
    """
    if not len(xyz):
        return np.empty(0, np.int64)
    distance = np.broadcast_to(distance, len(xyz))
    parent, step = np.arange(len(xyz), dtype=np.int64), least or float(distance.min())
    while (rows := np.flatnonzero(distance >= step)).size:
        keys, (_, width, height) = voxel_keys(xyz[rows], step / _STEP_VOXELS, _STEP_VOXELS)
        order = np.argsort(keys)
        strides = np.array([width * height, height], np.int64)
        shifts = np.column_stack([_COLUMNS[:, :2] @ strides, _COLUMNS[:, 2]])
        _join_neighbours(keys[order], rows[order], shifts, parent)
        step *= _STEP
    return _numbered(parent)


def _numbered(root: Array) -> Array:
    return (np.cumsum(root == np.arange(len(root)), dtype=np.int64) - 1)[root]


@inlined
def _root(parent: Array, row: int) -> int:
    while parent[row] != row:
        parent[row] = parent[parent[row]]
        row = parent[row]
    return row


@inlined
def _join(parent: Array, one: int, other: int) -> None:
    one, other = _root(parent, one), _root(parent, other)
    parent[max(one, other)] = min(one, other)


@inlined
def _flatten(parent: Array) -> None:
    for row in range(len(parent)):
        parent[row] = parent[parent[row]]  # a parent comes before its children


@kernel
def _join_edges(one: Array, other: Array, parent: Array) -> None:
    for edge in range(len(one)):
        if parent[one[edge]] != parent[other[edge]]:
            _join(parent, one[edge], other[edge])
    _flatten(parent)


@kernel
def _join_neighbours(keys: Array, rows: Array, shifts: Array, parent: Array) -> None:
    """Give the same `parent` to the `rows` whose sorted `keys` are neighbours. Overwrites both."""
    count = 0
    for at in range(len(keys)):
        if count and keys[at] == keys[count - 1]:
            _join(parent, rows[at], rows[count - 1])
        else:
            keys[count], rows[count] = keys[at], rows[at]
            count += 1
    for column in range(len(shifts)):
        shift, reach, first = shifts[column, 0], shifts[column, 1], 0
        for at in range(count):
            while first < count and keys[first] < keys[at] + shift - reach:
                first += 1
            other = first
            while other < count and keys[other] <= keys[at] + shift + reach:
                _join(parent, rows[at], rows[other])
                other += 1
    _flatten(parent)


def search_tree(points: Array, leaf_points: int = 16) -> cKDTree:
    """A k-d tree that is quick to build, for few searches."""
    return cKDTree(points, leaf_points, balanced_tree=False, compact_nodes=False)


def nearest_in_group(
    places: Array, group: Array, targets: Array, target_group: Array
) -> tuple[Array, Array]:
    """The distance from each of `places` to the nearest target in its own group, and that row."""
    tree = search_tree(np.column_stack([targets, _GROUPS_APART * target_group]))
    return tree.query(np.column_stack([places, _GROUPS_APART * group]))
