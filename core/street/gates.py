"""The lengths that the recommended method derives from the measured errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..points import PerPoint
from .scan import VOXEL

#: Foliage sways, grows and sheds by this many metres without being gone.
FOLIAGE_GATE = 1.0
#: The mass from which the other scan has spoken, for empty or for occupied.
DECIDED = 0.5
#: Kerbs and grass join everything below this many metres, so objects are told apart above it.
LOWEST = 0.25


@dataclass(frozen=True)
class Gates(PerPoint):
    """Metres, for each point."""

    error: Array  #: one sigma, by which an unchanged surface differs between the scans

    @property
    def match(self) -> Array:
        """A return this near shows the same surface."""
        return np.hypot(VOXEL, 1.5 * self.error)

    @property
    def apart(self) -> Array:
        """A return further than this shows another."""
        return 0.15 + self._margin

    @property
    def foliage(self) -> Array:
        """A return further than this is not even of the same crown."""
        return np.maximum(FOLIAGE_GATE, 2 * self.apart)

    @property
    def tolerance(self) -> Array:
        """How far beyond a point a pulse must end to have passed it."""
        return 0.25 + self._margin

    @property
    def _margin(self) -> Array:
        """A small error is scatter, which needs a few sigmas. A large one is a measured drift."""
        return np.minimum(2.5 * self.error, 0.12 + 1.3 * self.error)
