"""The points of the changed objects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..points import PerPoint


@dataclass(frozen=True)
class Members(PerPoint):
    rows: Array  #: in the evidence
    label: Array  #: the object, numbered from 0 without gaps
    floor: Array  #: the height down to which the space under the point was empty
    spacing: Array  #: metres between this survey's pulses at the point
    certainty: Array  #: 0 to 1, the same for all of an object's points
    is_foliage: Array

    @staticmethod
    def none() -> Members:
        rows, lengths = np.empty(0, np.int64), np.empty(0)
        return Members(rows, rows, np.empty(0, np.float32), lengths, lengths, np.empty(0, bool))

    def extended(self, member: Array, rows: Array) -> Members:
        """These points, and `rows`, each in the object of its `member` among these."""
        return Members.concatenate([self, replace(self.take(member), rows=rows)])
