"""Subsampling that looks random, yet gives the same points on every run."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..parallel import run_slices
from ..points import Points
from .keys import NO_KEY, cell_keys, label_keys, voxel_keys

#: Hashes are spread evenly from 0 up to this.
HASH_RANGE = float(1 << 32)
#: Odd, so multiplying by it puts the hashes in another order. Samples take the points with the
#: lowest hashes, and would find none of them in a cloud that was thinned to the highest.
_RESHUFFLE = np.uint32(0x9E3779B1)


def position_hash(xyz: Array) -> Array:
    """A uint32 for each point that looks random and follows from its position alone."""
    hashes = np.empty(len(xyz), np.uint32)
    bits = np.ascontiguousarray(xyz, np.float32).view(np.uint32)
    run_slices(lambda rows: _mix(bits[rows], hashes[rows]), len(xyz))
    return hashes


def in_hash_order(rows: Array, hashes: Array) -> Array:
    """`rows` in an order that every permutation of the points shares."""
    halves = hashes[rows].view(np.uint16).reshape(-1, 2)  # short keys sort in linear time
    return rows[np.lexsort(halves.T)]


def draw_pulses(points: Points, share: float) -> Array:
    """A mask of about `share` of the points, in whole pulses: by time, or else in runs."""
    if points.time is None:
        pulse = np.arange(len(points), dtype=np.uint64) // np.uint64(64)
    else:
        pulse = points.time.view(np.uint64)
    return (pulse * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40) < share * 2**24


def thin(xyz: Array, among: Array, size: float) -> tuple[Array, Array]:
    """A row drawn from each voxel of `size` metres, and each row's voxel; -1 outside `among`.

    The draw is as good as random, so the rows keep a mix of the stations and passes that saw a
    place. Yet it follows from the positions alone, as does the order of the voxels: parts that
    are thinned, joined and thinned again give what the whole does.
    """
    keys = np.empty(len(xyz), np.int64)
    _wrapped_voxel_keys(xyz, among, 1 / size, NO_KEY, keys)
    rows, voxel = label_keys(keys)
    order, rank = np.argsort(keys[rows]), np.empty(len(rows), np.int32)
    rank[order] = np.arange(len(rows))
    hashes = position_hash(xyz)
    hashes *= _RESHUFFLE
    _draw_rows(hashes, rank, voxel, rows)
    return rows[order], voxel


def highest_in_cells(xyz: Array, size: float) -> tuple[Array, Array]:
    """The row of the highest point in each occupied cell of `size` metres, and each row's cell."""
    return _highest(xyz, cell_keys(xyz, size))


def highest_in_voxels(xyz: Array, size: float) -> tuple[Array, Array]:
    """The same for voxels. Unlike `thin`, it keeps the same points whatever their order."""
    return _highest(xyz, voxel_keys(xyz, size)[0])


def _highest(xyz: Array, keys: Array) -> tuple[Array, Array]:
    first, label = label_keys(keys)
    return lowest_rows(np.negative(xyz, dtype=np.float32), label, len(first)), label


@kernel
def lowest_rows(xyz: Array, index: Array, cells: int) -> Array:
    """The row of the lowest point with each `index` below `cells`, or -1.

    Ties go to the west, then to the south, so that the order of the points does not matter.
    """
    lowest = np.full(cells, -1, np.int32)
    z = np.full(cells, np.inf, np.float32)
    for p in range(len(xyz)):
        lower = xyz[p, 2] < z[index[p]]
        if xyz[p, 2] == z[index[p]]:
            x, y = xyz[lowest[index[p]], 0], xyz[lowest[index[p]], 1]
            lower = xyz[p, 0] < x or (xyz[p, 0] == x and xyz[p, 1] < y)
        if lower:
            z[index[p]], lowest[index[p]] = xyz[p, 2], p
    return lowest


@kernel
def _wrapped_voxel_keys(xyz: Array, among: Array, scale: float, no_key: int, keys: Array) -> None:
    """23 bits of x and of y, and 17 of z: unlike `voxel_keys`, one pass and no temporary arrays."""
    for p in range(len(xyz)):
        i, j = math.floor(xyz[p, 0] * scale) & 0x7FFFFF, math.floor(xyz[p, 1] * scale) & 0x7FFFFF
        k = math.floor(xyz[p, 2] * scale) & 0x1FFFF
        keys[p] = i << 40 | j << 17 | k if among[p] else no_key


@kernel
def _draw_rows(hashes: Array, rank: Array, voxel: Array, rows: Array) -> None:
    """Keep, for each voxel, the row with the highest hash, and number the voxels by `rank`."""
    for row in range(len(voxel)):
        own = voxel[row]
        if own >= 0:
            voxel[row] = rank[own]
            if hashes[row] > hashes[rows[own]]:
                rows[own] = row


@kernel
def _mix(bits: Array, hashes: Array) -> None:
    for row in range(len(hashes)):
        mixed = np.int64(0)
        for axis in range(3):
            mixed = (mixed ^ (mixed >> 29) ^ np.int64(bits[row, axis])) * -7046029254386353131
        hashes[row] = (mixed >> 32) & 0xFFFFFFFF
