"""A sample of a survey, against which a trajectory is tried."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...points import Points, pair_returns

_POINTS = 5_000
#: Pulses come from runs of consecutive points, which keep their returns together.
_RUNS, _RUN_POINTS = 50, 4_000
#: Metres between first and last return from which a centimetre's error is under 0.3 degrees.
_SHORTEST_BASELINE = 2.0


@dataclass(frozen=True)
class SurveySample:
    name: str
    points: Points  #: points from all through the survey
    pulse_time: Array  #: of some pulses with several returns
    pulse_end: Array  #: (n, 3) their last returns
    pulse_line: Array  #: (n, 3) from their last to their first returns

    @staticmethod
    def of(points: Points) -> SurveySample:
        count = len(points)
        spread = _usable(points, np.arange(0, count, max(count // _POINTS, 1)))
        if points.time is None:
            return SurveySample(
                points.name, spread, np.empty(0), np.empty((0, 3)), np.empty((0, 3))
            )
        starts = np.arange(0, count, max(count // _RUNS, _RUN_POINTS))
        rows = (starts[:, None] + np.arange(_RUN_POINTS)).ravel()
        runs = _usable(points, rows[rows < count])
        ends = runs.take((runs.return_count > 1) & (runs.is_last | (runs.return_number == 1)))
        first, last = pair_returns(ends) if len(ends) > 1 else (rows[:0], rows[:0])
        line = (ends.xyz[first] - ends.xyz[last]).astype(np.float64)
        time = np.asarray(ends.time)
        # Where many pulses share a time, the pairs are guesses and must not reject a trajectory.
        _, pulse, sharing = np.unique(time, return_inverse=True, return_counts=True)
        sure = (np.linalg.norm(line, axis=1) >= _SHORTEST_BASELINE) & (sharing[pulse[last]] == 2)
        sure &= ends.source_id[first] == ends.source_id[last]
        chosen = np.flatnonzero(sure)[:: max(int(sure.sum()) // _POINTS, 1)]
        end = ends.xyz[last[chosen]].astype(np.float64)
        return SurveySample(points.name, spread, time[last[chosen]], end, line[chosen])


def _usable(points: Points, rows: Array) -> Points:
    usable = rows[points.usable[rows]]
    return points.take(usable if len(usable) else rows)


def position_at(time: Array, keys: Array, xyz: Array) -> Array:
    """(n, 3) places at `time` on the path through `xyz` at the sorted times `keys`."""
    return np.column_stack([np.interp(time, keys, axis) for axis in xyz.T])
