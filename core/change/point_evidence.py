"""The evidence at each point before any verdict."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..codes import Change
from ..evidence.dempster import Evidence
from ..points import PerPoint, Points
from ..surfaces.analyse import Surfaces

#: With less mass than this for empty and occupied together, the other survey did not see a point.
OBSERVED_MASS = 0.25


@dataclass(frozen=True)
class PointEvidence(PerPoint):
    """One survey's points, their surface types, and the masses from the other survey's rays."""

    xyz: Array
    usable: Array
    is_last: Array  #: bool, the pulse ended here
    classification: Array  #: the producer's
    surface: Array
    height: Array  #: metres above this survey's ground
    conflict: Array  #: the mass for "empty"
    support: Array  #: the mass for "occupied"
    nearest: Array  #: metres to the other survey's nearest return; infinite beyond a ray's reach

    @staticmethod
    def of(points: Points, surfaces: Surfaces, evidence: Evidence) -> PointEvidence:
        own = points.xyz, points.usable, points.is_last, points.classification
        return PointEvidence(
            *own, surfaces.surface, surfaces.height, *evidence.masses(), evidence.nearest
        )

    def __len__(self) -> int:
        return len(self.xyz)

    def unflagged(self) -> Array:
        """Each point's `Change` unless it is part of a changed object."""
        change = np.full(len(self), Change.UNCHANGED, np.uint8)
        change[self.conflict + self.support < OBSERVED_MASS] = Change.UNOBSERVED
        change[~self.usable] = Change.NOT_COMPARED
        return change
