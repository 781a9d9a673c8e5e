"""Drawing points at random in a way that does not depend on their order in the file."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..points import Points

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


def draw_pulses(points: Points, share: float) -> Array:
    """A mask of about `share` of the points, in whole pulses: by time, or else in runs."""
    if points.time is None:
        pulse = np.arange(len(points), dtype=np.uint64) // np.uint64(64)
    else:
        pulse = points.time.view(np.uint64)
    return (pulse * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(40) < share * 2**24


@kernel
def _mix(bits: Array, lots: Array) -> None:
    for row in range(len(lots)):
        mixed = np.int64(0)
        for axis in range(3):
            mixed = (mixed ^ (mixed >> 29) ^ np.int64(bits[row, axis])) * -7046029254386353131
        lots[row] = (mixed >> 32) & 0xFFFFFFFF
