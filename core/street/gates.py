"""The lengths that the recommended method derives from the measured errors."""

from __future__ import annotations

import math
from dataclasses import dataclass

from .scan import VOXEL

#: Foliage sways, grows and sheds by this many metres without being gone.
FOLIAGE_GATE = 1.0
#: The mass from which the other scan has spoken, for empty or for occupied.
DECIDED = 0.5
#: Kerbs and grass join everything below this many metres, so objects are told apart above it.
LOWEST = 0.25


@dataclass(frozen=True)
class Gates:
    """All in metres."""

    error: float  #: one sigma, by which an unchanged surface differs between the scans

    @property
    def match(self) -> float:
        """A return this near shows the same surface."""
        return math.hypot(VOXEL, 1.5 * self.error)

    @property
    def apart(self) -> float:
        """A return further than this shows another."""
        return 0.15 + 2.5 * self.error

    @property
    def tolerance(self) -> float:
        """How far beyond a point a pulse must end to have passed it."""
        return 0.25 + 2.5 * self.error
