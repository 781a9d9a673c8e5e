"""When a survey was flown, as far as its times tell."""

from __future__ import annotations

import time as clock

import numpy as np

from .arrays import Array

#: The start of GPS time, 6 January 1980, as a decimal year, and the seconds in a mean year.
GPS_EPOCH, YEAR_SECONDS = 1980 + 5 / 366, 365.2425 * 86_400
UNIX_EPOCH = 1970
#: LAS's adjusted standard time is GPS time less this many seconds.
ADJUSTMENT = 1e9
DAY, WEEK = 86_400.0, 604_800.0
#: Times within this many seconds of 0 count from the start of a day or a week, and give no date.
WEEKLY = 2 * WEEK
#: No laser survey is older than this year.
FIRST_YEAR = 1995
#: The number of times that are looked at.
_SAMPLE = 10_000


def survey_date(time: Array) -> float | None:
    """The median of `time` as a decimal year. Headers misstate the time base, so values decide.

    Adjusted time stays below `ADJUSTMENT` until 2043, and plain GPS time passed it in 2011. What
    would lie in the future as either of them is Unix time.
    """
    sample = time[:: len(time) // _SAMPLE + 1]
    sample = sample[np.isfinite(sample)]
    if not len(sample) or abs(seconds := float(np.median(sample))) < WEEKLY:
        return None
    as_gps = GPS_EPOCH + (seconds + ADJUSTMENT * (seconds < ADJUSTMENT)) / YEAR_SECONDS
    next_month = UNIX_EPOCH + clock.time() / YEAR_SECONDS + 0.1
    year = as_gps if as_gps < next_month else UNIX_EPOCH + seconds / YEAR_SECONDS
    return year if FIRST_YEAR < year < next_month else None
