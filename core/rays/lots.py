"""Drawing points at random in a way that does not depend on their order in the file."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kernels import kernel

#: Lots are spread evenly from 0 up to this.
LOTS = float(1 << 32)


def lots_of(xyz: Array) -> Array:
    """A uint32 for each point that looks random and follows from its position alone."""
    lots = np.empty(len(xyz), np.uint32)
    _mix(np.ascontiguousarray(xyz, np.float32).view(np.uint32), lots)
    return lots


def in_lot_order(rows: Array, lots: Array) -> Array:
    """`rows` in an order that every permutation of the points shares."""
    halves = lots[rows].view(np.uint16).reshape(-1, 2)  # short keys sort in linear time
    return rows[np.lexsort(halves.T)]


@kernel
def _mix(bits: Array, lots: Array) -> None:
    for row in range(len(lots)):
        mixed = np.int64(0)
        for axis in range(3):
            mixed = (mixed ^ (mixed >> 29) ^ np.int64(bits[row, axis])) * -7046029254386353131
        lots[row] = (mixed >> 32) & 0xFFFFFFFF
