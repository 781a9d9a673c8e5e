"""The counts and the sample of some points' distances, which add up across blocks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..spatial.sampling import HASH_RANGE, position_hash
from .m3c2 import Distances

#: About so many of a survey's points are drawn on the map, and give the medians.
SAMPLE = 1_000_000


@dataclass(frozen=True)
class Tally:
    counts: Array  #: of the points that were compared, answered, and significant
    xyz: Array  #: a sample, by position, of the points with an answer
    sample: Distances

    @staticmethod
    def of(xyz: Array, found: Distances, compared: Array, survey_points: int) -> Tally:
        """Of the points in the mask `compared`, which are some of so many in the survey."""
        answered = compared & ~np.isnan(found.distance)
        counts = [np.count_nonzero(m) for m in (compared, answered, compared & found.significant)]
        drawn = position_hash(xyz) < HASH_RANGE * SAMPLE / survey_points
        rows = np.flatnonzero(answered & drawn)
        return Tally(np.array(counts, np.int64), xyz.take(rows, axis=0), found.take(rows))

    @staticmethod
    def joined(parts: Sequence[Tally]) -> Tally:
        counts, xyz = np.sum([p.counts for p in parts], 0), np.concatenate([p.xyz for p in parts])
        return Tally(counts, xyz, Distances.concatenate([each.sample for each in parts]))
