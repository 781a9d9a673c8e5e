"""Flight strips, told apart by source id and by pauses in the times."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels import inlined, kernel
from ..points import Points

#: Times are counted in bins of this many seconds.
BIN_SECONDS = 5.0
#: Empty bins that end a strip. A turn takes longer; the pause between the forward and the backward
#: look of one pass over a small tile does not.
PAUSE_BINS = 4
#: A source id with more parts than this has meaningless times, and is kept whole.
MOST_PARTS = 2000

# A point's code is its source id, then its time bin; bin 0 means that it has no time.
_BITS = 40
_TIME_ZERO = 1 << (_BITS - 1)
_LAST_BIN = (1 << _BITS) - 1
_SLOTS = 1 << 16


@dataclass(frozen=True)
class Strip:
    """The points of one source id in one span of time."""

    number: int  #: the source id for its first strip, otherwise a number that no source id has
    source_id: int
    first_bin: int  #: 0 for points without a time
    last_bin: int


def find_strips(points: Points) -> Array:
    """The strip number of each point, int32."""
    strips = list_strips(points)
    numbers = np.array([strip.number for strip in strips], np.int32)
    return numbers[strip_index(points, strips)]


def list_strips(points: Points) -> list[Strip]:
    """The strips that `points` hold, by source id and then by time."""
    codes = np.empty(len(points), np.int64)
    codes = np.unique(codes[: _distinct_codes(points.source_id, times_of(points), codes)])
    ids, starts = np.unique(codes >> _BITS, return_index=True)
    spare = int(ids.max(initial=0))
    strips = []
    for source_id, bins in zip(ids.tolist(), np.split(codes & _LAST_BIN, starts[1:])):
        pauses = np.flatnonzero(np.diff(bins) > PAUSE_BINS) + 1
        parts = np.split(bins, pauses) if len(pauses) < MOST_PARTS else [bins]
        for order, part in enumerate(parts):
            spare += order > 0
            number = spare if order else source_id
            strips.append(Strip(number, source_id, int(part[0]), int(part[-1])))
    return strips


def strip_index(points: Points, strips: Sequence[Strip]) -> Array:
    """Each point's position in `strips`, which are in `list_strips` order; -1 if it is in none."""
    ids = np.array([strip.source_id for strip in strips], np.int64) << _BITS
    first = np.array([strip.first_bin for strip in strips], np.int64)
    last = np.array([strip.last_bin for strip in strips], np.int64)
    margin = PAUSE_BINS // 2
    low, high = ids + np.maximum(first - margin, 0), ids + np.minimum(last + margin, _LAST_BIN)
    index = np.empty(len(points), np.int32)
    _look_up(points.source_id, times_of(points), low, high, index)
    return index


def times_of(points: Points) -> Array:
    """The times as the kernels take them: empty where none are recorded."""
    return np.empty(0) if points.time is None else points.time


@inlined
def _code(source_id: int, time: float) -> int:
    has_time = abs(time) < _TIME_ZERO  # false for NaN
    return source_id * (1 << _BITS) + (int(time / BIN_SECONDS + _TIME_ZERO) if has_time else 0)


@inlined
def _slot(code: int) -> int:
    """A place in a table of codes seen lately, which spares work when points are in no order."""
    return (code + (code >> _BITS) * 257) & (_SLOTS - 1)


@kernel
def _distinct_codes(source_id: Array, time: Array, codes: Array) -> int:
    """Fill `codes` with every code that occurs, and few repeats. Returns how many."""
    recent = np.full(_SLOTS, -1, np.int64)
    count = 0
    for row in range(len(source_id)):
        code = _code(source_id[row], time[row] if len(time) else np.nan)
        if recent[_slot(code)] != code:
            recent[_slot(code)] = code
            codes[count] = code
            count += 1
    return count


@kernel
def _look_up(source_id: Array, time: Array, low: Array, high: Array, index: Array) -> None:
    recent, answers = np.full(_SLOTS, -1, np.int64), np.full(_SLOTS, -1, np.int64)
    for row in range(len(source_id)):
        code = _code(source_id[row], time[row] if len(time) else np.nan)
        slot = _slot(code)
        if recent[slot] != code:
            found, above = -1, len(low)
            while above - found > 1:
                middle = (found + above) // 2
                if low[middle] <= code:
                    found = middle
                else:
                    above = middle
            recent[slot], answers[slot] = code, found if found >= 0 and code <= high[found] else -1
        index[row] = answers[slot]
