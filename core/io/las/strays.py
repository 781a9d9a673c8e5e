"""Find points that are no measurements: far strays, and one position repeated over and over."""

from __future__ import annotations

import numpy as np

from ...arrays import Array
from ...parallel import run_chunks
from ...progress import Progress

#: Metres of empty space that separate a stray from the survey, unless the survey is wider still.
STRAY_GAP = 500.0
#: The same for a run of a file's points, in which strips far apart may follow one another.
STRAY_GAP_IN_PART = 20_000.0
#: At most this share of the points on each side are strays; more are a site of their own.
MOST_STRAYS = 0.01
#: Metres from the middle beyond which float32 is coarser than 3 cm. Nothing further is used.
REACH = 250_000.0
#: Fewer points than this are too few to tell strays from the rest.
_FEWEST = 10
_SAMPLE = 50_000
#: No scanner puts this share of a survey, and this many points, on one position.
_REPEATED_SHARE, _FEWEST_REPEATS = 0.005, 1000
#: Enough points to find such a position twenty times over.
_REPEAT_SAMPLE = 4000


def stored_ranges(records: Array, metres: Array, gap: float) -> Array:
    """(2, 2, 3): the lowest and highest stored X, Y and Z of all records, then of all but strays.

    `metres` is the length of one stored step on each axis.
    """
    ranges = np.zeros((2, 2, 3), np.int32)
    if len(records):
        parts = run_chunks(lambda a, b: stored_box(records[a:b]), len(records), Progress())
        ranges[0] = np.min(parts, axis=(0, 1)), np.max(parts, axis=(0, 1))
        for axis, name in enumerate("XYZ"):
            low, high = ranges[0, :, axis].tolist()
            ranges[1, :, axis] = _inlier_range(records[name], low, high, metres[axis], gap)
    return ranges


def stored_box(records: Array) -> Array:
    """(2, 3): the lowest and highest stored X, Y and Z of some records, which fit the cache."""
    columns = (np.ascontiguousarray(records[name]) for name in "XYZ")
    return np.array([(values.min(), values.max()) for values in columns]).T


def _inlier_range(
    values: Array, low: float, high: float, metres: float, gap: float
) -> tuple[float, float]:
    """The ends of `values`, from `low` to `high`, without strays. Their unit is `metres`."""
    if (high - low) * metres <= gap or len(values) < _FEWEST:
        return low, high
    sample = np.sort(values[:: max(len(values) // _SAMPLE, 1)]).astype(np.float64)
    middle, reach = sample[len(sample) // 2], REACH / metres
    sample = sample[np.abs(sample - middle) <= reach]
    outer = min(max(int(len(sample) * MOST_STRAYS), 1), (len(sample) - 1) // 2)
    first, last = sample[outer], sample[-1 - outer]
    widest = max(gap / metres, last - first)
    if max(first - low, high - last) <= widest and max(middle - low, high - middle) <= reach:
        return low, high
    below = values[values < first].astype(np.float64)
    above = values[values > last].astype(np.float64)
    return (
        -_end_before_gap(-first, -below[below >= middle - reach], widest),
        _end_before_gap(last, above[above <= middle + reach], widest),
    )


def repeated_rows(records: Array) -> Array:
    """The records, but for the first of each, that are heaped on single positions."""
    found = [np.empty(0, np.int64)]
    if len(records) >= _FEWEST_REPEATS:
        sample = np.random.default_rng(0).integers(len(records), size=_REPEAT_SAMPLE)
        xyz = np.column_stack([records[name][sample] for name in "XYZ"]).astype(np.int64)
        keys = (xyz[:, 0] << 42) + (xyz[:, 1] << 21) + xyz[:, 2]
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        share = max(_REPEATED_SHARE, _FEWEST_REPEATS / len(records))
        for x, y, z in xyz[first[counts > share * _REPEAT_SAMPLE / 2]].tolist():
            rows = np.flatnonzero(records["X"] == x)
            rows = rows[(records["Y"][rows] == y) & (records["Z"][rows] == z)]
            found += [rows[1:]] if len(rows) >= share * len(records) else []
    return np.concatenate(found)


def _end_before_gap(start: float, beyond: Array, widest: float) -> float:
    """The furthest value reached from `start` by steps no longer than `widest`."""
    path = np.concatenate([[start], np.sort(beyond)])
    breaks = np.flatnonzero(np.diff(path) > widest)
    return float(path[breaks[0] if len(breaks) else -1])
