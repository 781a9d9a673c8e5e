"""Which points hang together."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array
from ..kernels import inlined, kernel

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


def link_distance(spacing: Any) -> Any:
    """How far apart the neighbouring points of one object may be, for one spacing or an array."""
    return np.maximum(LINK_SPACINGS * spacing, LEAST_LINK)


def voxels(xyz: Array, size: float) -> tuple[Array, Array]:
    """One row for each occupied voxel, and the voxel of each row. The grid starts at the origin."""
    if not len(xyz):
        return np.empty(0, np.int64), np.empty(0, np.int64)
    _, first, voxel = np.unique(_keys(xyz, size)[0], return_index=True, return_inverse=True)
    return first, voxel


def link(xyz: Array, distance: Array | float) -> Array:
    """Number the groups of points joined by steps no longer than about `distance` metres.

    Given a distance for each point, a step must be within that of both its ends. Steps are taken
    between voxel centres, so the order of the points does not matter.
    """
    if not len(xyz):
        return np.empty(0, np.int64)
    distance = np.broadcast_to(distance, len(xyz))
    parent, step = np.arange(len(xyz)), float(distance.min())
    while (rows := np.flatnonzero(distance >= step)).size:
        keys, (_, width, height) = _keys(xyz[rows], step / _STEP_VOXELS)
        order = np.argsort(keys)
        shifts = np.column_stack([_COLUMNS[:, :2] @ (width * height, height), _COLUMNS[:, 2]])
        _unite(keys[order], rows[order], shifts, parent)
        step *= _STEP
    is_root = parent == np.arange(len(xyz))
    return (np.cumsum(is_root) - 1)[parent]


def _keys(xyz: Array, size: float) -> tuple[Array, list[int]]:
    """Each point's voxel as one number, in a grid with a step's room to spare, and its shape."""
    keys, shape = np.zeros(len(xyz), np.int64), []
    for values in xyz.T:
        index = np.floor(values / size).astype(np.int64)
        index -= index.min()
        shape.append(int(index.max()) + 1 + _STEP_VOXELS)
        keys = keys * shape[-1] + index
    return keys, shape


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


@kernel
def _unite(keys: Array, rows: Array, shifts: Array, parent: Array) -> None:
    """Give the same `parent` to the `rows` whose sorted `keys` are neighbours. Spoils both."""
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
    for row in range(len(parent)):
        parent[row] = parent[parent[row]]  # a parent comes before its children


def search_tree(points: Array) -> cKDTree:
    """A k-d tree that is quick to build, for few searches."""
    return cKDTree(points, balanced_tree=False, compact_nodes=False)


def members(labels: Array) -> list[Array]:
    """The positions that hold each label from 0 up."""
    if not len(labels):
        return []
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
