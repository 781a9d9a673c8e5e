"""When a survey was flown, as far as its times tell."""

from __future__ import annotations

import numpy as np

from .arrays import Array

#: The start of GPS time, 6 January 1980, as a decimal year, and the seconds in a mean year.
GPS_EPOCH, YEAR_SECONDS = 1980 + 5 / 366, 365.2425 * 86_400
#: LAS's adjusted standard time is GPS time less this many seconds.
ADJUSTMENT = 1e9
DAY, WEEK = 86_400.0, 604_800.0
#: Times from 0 up to this many seconds count from the start of a day or a week, and give no date.
WEEKLY = 2 * WEEK
#: No laser survey is older than this year.
FIRST_YEAR = 1995
#: The number of times that are looked at.
_SAMPLE = 10_000


def survey_date(time: Array) -> float | None:
    """The median of `time` as a decimal year. Headers misstate the time base, so values decide.

    Adjusted time stays below `ADJUSTMENT` until 2043, and plain GPS time passed it in 2011.
    """
    sample = time[:: len(time) // _SAMPLE + 1]
    sample = sample[np.isfinite(sample)]
    if not len(sample) or 0 <= (seconds := float(np.median(sample))) < WEEKLY:
        return None
    year = GPS_EPOCH + (seconds + ADJUSTMENT * (seconds < ADJUSTMENT)) / YEAR_SECONDS
    return year if FIRST_YEAR < year < GPS_EPOCH + 2 * ADJUSTMENT / YEAR_SECONDS else None
