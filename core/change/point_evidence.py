"""The evidence at each point before any verdict, and the tolerances that it is judged by."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..codes import Change
from ..evidence.dempster import Evidence
from ..evidence.surround import CROWN_REACH
from ..points import PerPoint, Points
from ..surfaces.analyse import Surfaces

#: Two surveys of one place disagree by about this, in metres, however dense they are.
LEAST_HALF_WIDTH = 0.15
#: A pulse has passed a point if it ends this many metres beyond it, which is more than grass and
#: roof tiles are high, plus this many standard deviations of the misalignment.
ROUGHNESS, TOLERANCE_SIGMAS = 0.3, 3
#: With less mass than this for empty and occupied together, the other survey did not see a point.
OBSERVED_MASS = 0.25


@dataclass(frozen=True)
class Scales:
    """The lengths, in metres, for judging one survey's points by the other's rays."""

    own: float  #: the pulse spacing of the survey that is judged
    other: float  #: the pulse spacing of the survey that judges it
    error: float  #: the standard deviation of the misalignment between them
    slant: float = 0.0  #: the tangent of the expected error in the direction of the judging rays

    @property
    def half_width(self) -> float:
        """The distance from a ray at which its masses halve."""
        return max(self.other, 2 * self.error, LEAST_HALF_WIDTH)

    @property
    def tolerance(self) -> float:
        """How far beyond a point a pulse must end to have passed it."""
        return ROUGHNESS + TOLERANCE_SIGMAS * self.error

    @property
    def gate(self) -> float:
        """A surface that is still there has a return this close to nearly any point on it."""
        return float(np.hypot(self.tolerance, self.other))

    @property
    def foliage_gate(self) -> float:
        """The same for a crown, which sways, grows and returns from another twig each time."""
        return max(CROWN_REACH, self.gate + self.other)


@dataclass(frozen=True)
class PointEvidence(PerPoint):
    """One survey's points, their surface types, and the masses from the other survey's rays."""

    xyz: Array
    usable: Array
    is_last: Array  #: bool, the pulse ended here
    surface: Array
    height: Array  #: metres above this survey's ground
    conflict: Array  #: the mass for "empty"
    support: Array  #: the mass for "occupied"
    nearest: Array  #: metres to the other survey's nearest return; infinite beyond a ray's reach

    @staticmethod
    def of(points: Points, surfaces: Surfaces, evidence: Evidence) -> PointEvidence:
        own = points.xyz, points.usable, points.is_last, surfaces.surface, surfaces.height
        return PointEvidence(*own, *evidence.masses(), evidence.nearest)

    def __len__(self) -> int:
        return len(self.xyz)

    def unflagged(self) -> Array:
        """Each point's `Change` unless it is part of a changed object."""
        change = np.full(len(self), Change.UNCHANGED, np.uint8)
        change[self.conflict + self.support < OBSERVED_MASS] = Change.UNOBSERVED
        change[~self.usable] = Change.NOT_COMPARED
        return change
