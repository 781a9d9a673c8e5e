"""Flight strips, told apart by source id and by pauses in the times."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..points import Points
from ..spatial.keys import label_keys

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
_CHUNK = 1 << 16  # points whose codes fit the processor's cache


@dataclass(frozen=True)
class Strip:
    """The points of one source id in one span of time."""

    number: int  #: the source id for its first strip, otherwise a number that no source id has
    source_id: int
    first_bin: int  #: 0 for points without a time
    last_bin: int


def list_strips(points: Points) -> list[Strip]:
    """The strips that `points` hold, by source id and then by time."""
    parts = [distinct for _, distinct, _ in _labelled_codes(points)]
    codes = np.unique(np.concatenate([np.empty(0, np.int64), *parts]))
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
    high = np.append(high, -1)  # for the codes below every strip
    index = np.empty(len(points), np.int32)
    for rows, distinct, label in _labelled_codes(points):
        found = np.searchsorted(low, distinct, "right") - 1
        index[rows] = np.where(distinct <= high[found], found, -1).astype(np.int32).take(label)
    return index


def times_of(points: Points) -> Array:
    """The times as the kernels take them: empty where none are recorded."""
    return np.empty(0) if points.time is None else points.time


def _labelled_codes(points: Points) -> Iterator[tuple[slice, Array, Array]]:
    """Each chunk's rows, the few distinct codes in it, and which of those each row has."""
    for start in range(0, len(points), _CHUNK):
        rows = slice(start, start + _CHUNK)
        codes = _codes(points.source_id[rows], times_of(points)[rows])
        first, label = label_keys(codes)
        yield rows, codes[first], label


@kernel
def _codes(source_id: Array, time: Array) -> Array:
    codes = np.empty(len(source_id), np.int64)
    for row in range(len(codes)):
        codes[row] = source_id[row] * (1 << _BITS)
        if len(time) and abs(time[row]) < _TIME_ZERO:  # false for NaN
            codes[row] += int(time[row] / BIN_SECONDS + _TIME_ZERO)
    return codes
