"""The lengths by which one survey's points are judged, from what was measured of the pair."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..evidence.surround import CLEARED_SHARE, CROWN_REACH
from .crowns import Transparency

#: Two surveys of one place disagree by about this, in metres, however dense they are.
LEAST_HALF_WIDTH = 0.15
#: Misalignment widens the rays to no more than this, in metres, since the work grows as its square.
WIDEST_FOR_ERROR = 1.0
#: A pulse has passed a surface if it ends this many metres beyond it, which is more than grass and
#: roof tiles are high, plus this many standard deviations of the misalignment.
ROUGHNESS, TOLERANCE_SIGMAS = 0.2, 3
#: Wind, leaf fall and pruning move a crown's top by up to this many metres, and its side by these.
SWAY_UP, SWAY_ACROSS = 3.0, 1.0
#: A vigorous tree grows by this many metres a year in height and in radius, and a branch reaches
#: out by no more than this.
GROWTH_UP, GROWTH_ACROSS, LONGEST_BRANCH = 1.0, 0.25, 3.0
#: The column around a point of a standing crown holds no echo once in exp(this) = 20 times.
COLUMN_WEIGHT = 3.0
#: However transparent the crowns, that column's radius is at most this many spacings.
WIDEST_COLUMN = 6.0


@dataclass(frozen=True)
class Scales:
    """For judging one survey's points by the other's rays. Lengths are in metres."""

    own: float  #: the pulse spacing of the survey that is judged
    other: float  #: the pulse spacing of the survey that judges it
    error: float  #: the standard deviation of the misalignment between them
    slant: float = 0.0  #: the tangent of the expected error in the direction of the judging rays
    transparency: Transparency = field(default_factory=Transparency)  #: to the judging pulses
    years: float | None = 0.0  #: that its trees have grown since the judging survey, if known

    @property
    def half_width(self) -> float:
        """The distance from a ray at which its masses halve."""
        return max(self.other, min(2 * self.error, WIDEST_FOR_ERROR), LEAST_HALF_WIDTH)

    @property
    def tolerance(self) -> float:
        """How far beyond a surface a pulse must end to have passed it, whatever the spacing."""
        return ROUGHNESS + TOLERANCE_SIGMAS * self.error

    @property
    def column(self) -> float:
        """The radius within which a standing crown gives an echo, despite its gaps and growth."""
        gaps = math.sqrt(self.transparency.area_for(COLUMN_WEIGHT, self.other) / math.pi)
        growth = min(GROWTH_ACROSS * (self.years or 0.0), LONGEST_BRANCH)
        return max(min(gaps, WIDEST_COLUMN * self.other), SWAY_ACROSS + growth)

    def clearance(self, height: Array) -> Array:
        """How far under foliage of that `height` the other survey must have found nothing.

        A tree that stood half as high has only grown, unless the dates leave no time for that.
        """
        most = math.inf if self.years is None else SWAY_UP + GROWTH_UP * self.years
        return np.clip(CLEARED_SHARE * height, CROWN_REACH, most)
