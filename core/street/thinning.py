"""One point for each voxel, which evens out a density that varies a thousandfold."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..kernels import kernel


def thin(xyz: Array, among: Array, size: float) -> tuple[Array, Array]:
    """A row drawn from each voxel of `size` metres, and each row's voxel; -1 outside `among`.

    The draw is as good as random, so the rows keep a mix of the stations and passes that saw a
    place, and yet the same on every run.
    """
    table = np.full(1 << (len(xyz) + len(xyz) // 4).bit_length(), -1, np.int32)
    keys, rows = np.empty(len(xyz), np.int64), np.empty(len(xyz), np.int32)
    voxel = np.full(len(xyz), -1, np.int32)
    count = _draw(xyz, among, 1 / size, table, keys, rows, voxel)
    return rows[:count].copy(), voxel


@kernel
def _draw(
    xyz: Array, among: Array, scale: float, table: Array, keys: Array, rows: Array, voxel: Array
) -> int:
    """Fill a hash `table` of voxels. A key holds 23 bits of x and of y, and 17 of z."""
    count, found, mask = 0, -1, len(table) - 1
    for row in range(len(xyz)):
        if not among[row]:
            continue
        i, j = (
            math.floor(xyz[row, 0] * scale) & 0x7FFFFF,
            math.floor(xyz[row, 1] * scale) & 0x7FFFFF,
        )
        key = i << 40 | j << 17 | math.floor(xyz[row, 2] * scale) & 0x1FFFF
        if found < 0 or keys[found] != key:
            slot = (key ^ key >> 29) * 0x2545F4914F6CDD1D >> 30 & mask
            while table[slot] >= 0 and keys[table[slot]] != key:
                slot = (slot + 1) & mask
            if table[slot] < 0:
                table[slot], keys[count], rows[count] = count, key, row
                count += 1
            found = table[slot]
        voxel[row] = found
        if (row * 0x9E3779B1) & 0xFFFFFFFF > (rows[found] * 0x9E3779B1) & 0xFFFFFFFF:
            rows[found] = row
    return count
