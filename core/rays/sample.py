"""Small samples of each strip, drawn in one pass whatever the order of the points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels import inlined, kernel
from ..points import Points
from ..spatial.keys import rows_by_label
from ..spatial.sampling import HASH_RANGE, in_hash_order, position_hash
from .strips import times_of

#: Points drawn from any strip, and for each second of it: enough to fix a path to 0.01 degrees.
PER_STRIP = 1500
PER_SECOND = 160
#: Longer strips (seconds) get no larger a sample.
LONGEST_SECONDS = 3600.0

# Columns of the per-strip totals.
_POINTS, _ENDS, _START, _END = range(4)


@dataclass(frozen=True)
class StripSample:
    """What the fits need to know of one strip."""

    count: int  #: all its points
    start: float  #: its first and last time; equal where it has no times
    end: float
    even: Array  #: rows of an even sample of its points
    ends: Array  #: rows of the first and last returns of some multi-return pulses, in file order


def sample_strips(points: Points, index: Array, strips: int) -> list[StripSample]:
    """A sample for each value of `index`, from 0 to `strips` - 1, whatever the order of rows."""
    time = times_of(points)
    totals = np.zeros((strips, 4))
    totals[:, _START], totals[:, _END] = np.inf, -np.inf
    _strip_totals(index, time, points.return_number, points.return_count, totals)
    totals[~np.isfinite(totals[:, _START]), _START:] = 0.0
    seconds = totals[:, _END] - totals[:, _START]
    wanted = PER_STRIP + PER_SECOND * np.minimum(seconds, LONGEST_SECONDS)
    shares = wanted[:, None] / np.maximum(totals[:, :_START], 1)
    drawn = np.empty(len(points), np.uint8)
    hashes = position_hash(points.xyz)
    _draw(
        index,
        time,
        points.return_number,
        points.return_count,
        hashes,
        shares * HASH_RANGE,
        seconds > 0,
        drawn,
    )
    rows = np.flatnonzero(drawn > 0)
    rows = rows[points.usable[rows]]
    even = _by_strip(in_hash_order(rows[drawn[rows] & 1 > 0], hashes), index, strips)
    ends = _by_strip(rows[drawn[rows] & 2 > 0], index, strips)
    return [
        StripSample(int(total[_POINTS]), total[_START], total[_END], even[k], ends[k])
        for k, total in enumerate(totals.tolist())
    ]


def _by_strip(rows: Array, index: Array, strips: int) -> list[Array]:
    return [rows[own] for own in rows_by_label(index[rows], strips)]


@inlined
def _is_end(number: int, count: int) -> bool:
    return (count > 1) & ((number == 1) | (number == count))


@inlined
def _pulse_hash(pulse: int) -> int:
    mixed = pulse * -7046029254386353131
    return (((mixed ^ (mixed >> 32)) * -4658895280553007687) >> 32) & 0xFFFFFFFF


@kernel
def _strip_totals(index: Array, time: Array, number: Array, count: Array, totals: Array) -> None:
    for row in range(len(index)):
        strip = index[row]
        totals[strip, _POINTS] += 1
        totals[strip, _ENDS] += _is_end(number[row], count[row])
        if len(time) and abs(time[row]) < 1e11:
            if time[row] < totals[strip, _START]:
                totals[strip, _START] = time[row]
            if time[row] > totals[strip, _END]:
                totals[strip, _END] = time[row]


@kernel
def _draw(
    index: Array,
    time: Array,
    number: Array,
    count: Array,
    hashes: Array,
    limits: Array,
    timed: Array,
    drawn: Array,
) -> None:
    """Set bit 1 for the even sample and bit 2 for pulse ends.

    Pulses are drawn by their time, or by their first row, so that both ends are drawn or neither.
    """
    for row in range(len(index)):
        strip = index[row]
        pulse = int(time[row] * 4e6) if timed[strip] else row - number[row]
        is_end = _is_end(number[row], count[row]) & (_pulse_hash(pulse) < limits[strip, _ENDS])
        drawn[row] = (hashes[row] < limits[strip, _POINTS]) + 2 * is_end
