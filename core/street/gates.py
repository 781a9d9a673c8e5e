"""The distance tolerances of the recommended method, which follow from the measured errors."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..points import PerPoint
from .scan import VOXEL

#: Foliage sways, grows and sheds by this many metres without being gone.
FOLIAGE_GATE = 1.0
#: Its returns are this many times further apart than those of a solid surface, in both scans.
FOLIAGE_SLACK = 2.0
#: A mass of this much, for empty or for occupied, outweighs the other two together.
DECIDED = 0.5
#: Kerbs and grass join everything below this many metres, so objects are told apart above it.
LOWEST = 0.25
#: Most returns from one surface, in two scans, lie within this many sigmas of each other.
MATCH_SIGMAS = 1.5
#: With no error, two samples of one surface are up to this many metres apart: a voxel's diagonal
#: in that surface.
LEAST_APART = 0.15
#: With no error, a pulse must end this many metres beyond a point, more than a kerb or a sill.
LEAST_BEYOND = 0.25
#: A small error is scatter, of which 99% lies within this many sigmas.
SCATTER_SIGMAS = 2.5
#: A large one is a measured drift: it counts this many times, plus this many metres of scatter.
#: The two rules meet at the paper's registration error of 0.1 m.
DRIFT_FACTOR, DRIFT_SCATTER = 1.3, 0.12


@dataclass(frozen=True)
class Gates(PerPoint):
    """Tolerances in metres, for each point."""

    error: Array  #: one sigma, by which an unchanged surface differs between the scans

    @property
    def match(self) -> Array:
        """A return this near shows the same surface."""
        return np.hypot(VOXEL, MATCH_SIGMAS * self.error)

    @property
    def apart(self) -> Array:
        """A return further than this shows another."""
        return LEAST_APART + self._margin

    @property
    def foliage(self) -> Array:
        """A return further than this is not even of the same crown."""
        return np.maximum(FOLIAGE_GATE, FOLIAGE_SLACK * self.apart)

    @property
    def tolerance(self) -> Array:
        """How far beyond a point a pulse must end to have passed it."""
        return LEAST_BEYOND + self._margin

    @property
    def _margin(self) -> Array:
        return np.minimum(SCATTER_SIGMAS * self.error, DRIFT_SCATTER + DRIFT_FACTOR * self.error)
