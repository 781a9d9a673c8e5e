"""The time bases of trajectories and clouds. Headers misstate them, so the values decide."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from ...arrays import Array
from ...dates import ADJUSTMENT, DAY, WEEK, WEEKLY

#: The start of GPS time, 6 January 1980, in Unix time.
_GPS_START = 315_964_800.0
#: The Unix times of the leap seconds since 1999, at whose start GPS was 13 s ahead of UTC.
_LEAPS = (1_136_073_600, 1_230_768_000, 1_341_100_800, 1_435_708_800, 1_483_228_800)
LEAP_SECONDS = range(13, 14 + len(_LEAPS))
#: A point is covered by a row this many seconds away, or three of the trajectory's usual steps.
_NEAREST_ROW = 1.0


def leap_seconds(time: Array | None) -> int:
    """GPS time less UTC at the points' `time`; the latest value if that gives no date."""
    if time is None or 0 <= (seconds := float(np.median(time))) < WEEKLY:
        return LEAP_SECONDS[-1]
    return _leap_seconds_at(seconds + ADJUSTMENT * (seconds < ADJUSTMENT) + _GPS_START)


def _leap_seconds_at(unix_time: float) -> int:
    return LEAP_SECONDS[sum(unix_time >= moment for moment in _LEAPS)]


def unwrapped(time: Array) -> Array:
    """Times that go on counting where the file's start again from zero, at midnight."""
    period = WEEK if time.max() > DAY + 1 else DAY
    steps = np.diff(time, prepend=time[0])
    if time.min() < 0 or time.max() > WEEK + 1 or np.abs(steps).max() < 0.9 * period:
        return time
    return time + np.where(time < period / 2, period, 0.0)


def covered(keys: Array, time: Array) -> Array:
    """Which of `time` lie near one of the sorted times `keys`."""
    after = np.searchsorted(keys, time)
    before, after = keys[np.maximum(after - 1, 0)], keys[np.minimum(after, len(keys) - 1)]
    usual = float(np.median(np.diff(keys[:10_000]))) if len(keys) > 1 else 0.0
    reach = np.where(before < after, max(_NEAREST_ROW, 3 * usual), _NEAREST_ROW)
    return np.minimum(np.abs(time - before), np.abs(after - time)) <= reach


def clock_shifts(keys: Array, time: Array) -> Iterator[tuple[str, list[float]]]:
    """Each way in which the clock of the sorted `keys` may relate to that of the points' `time`.

    Gives its wording and the seconds to add to `keys`: several where points of several weeks fit.
    """
    ours, theirs = float(keys[0]), float(np.median(time))
    for wording, offset, period in _relations(ours, theirs):
        turns = np.unique((time - offset - ours + 60) // period) if period else np.zeros(1)
        shifts = [s for s in (offset + turns * period).tolist() if covered(keys, time - s).any()]
        if shifts:
            yield wording, shifts


def _relations(ours: float, theirs: float) -> Iterator[tuple[str, float, float]]:
    """Wording, offset, and the period after which the offset recurs (0 if it does not)."""
    ours_weekly, theirs_weekly = 0 <= ours < WEEKLY, 0 <= theirs < WEEKLY
    yield "", 0.0, WEEK if ours_weekly and theirs_weekly else 0.0
    if not ours_weekly and not theirs_weekly:
        for a, b in permutations(_bases(ours), 2):
            yield f"{a} to {b}", _bases(ours)[a] - _bases(theirs)[b], 0.0
    elif ours_weekly and not theirs_weekly:
        for period, count in _periods(ours):
            yield from ((f"{count} to {b}", -add, period) for b, add in _bases(theirs).items())
    elif not ours_weekly:
        for period, count in _periods(theirs):
            yield from ((f"{a} to {count}", add, period) for a, add in _bases(ours).items())
    elif ours < DAY <= theirs:
        yield "seconds of the day to seconds of the week", 0.0, DAY


def _periods(time: float) -> list[tuple[float, str]]:
    return [(WEEK, "seconds of the week"), (DAY, "seconds of the day")][: 2 if time < DAY else 1]


def _bases(time: float) -> dict[str, float]:
    """What makes `time` standard GPS time, if it is in each of the absolute bases."""
    leap = _leap_seconds_at(time)
    return {"adjusted standard time": ADJUSTMENT, "GPS time": 0.0, "Unix time": leap - _GPS_START}
