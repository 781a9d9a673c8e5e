"""The terrain of a scene."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import map_coordinates

from ..arrays import Array

#: Ground beyond the town's edge (m), so that pulses near the edge land on something.
MARGIN = 8.0
#: The run over rise of the sides of pits and heaps, as loose soil lies.
BANK_SLOPE = 1.3


@dataclass(frozen=True)
class Ground:
    """Heights on a 1 m lattice, bilinear in between. `heights[i, j]` is at `corner + (i, j)`."""

    corner: tuple[float, float]
    heights: Array  #: float32

    @staticmethod
    def rolling(size: tuple[float, float], slope: float) -> Ground:
        """Long waves, no steeper than about `slope`, under an area centred on the origin."""
        x, y = (np.arange(math.ceil(side + 2 * MARGIN) + 1) - side / 2 - MARGIN for side in size)
        along = 140 * np.sin(x / 170) + 6 * np.sin(x / 23 + 1)
        across = 70 * np.sin(y / 130) + 5 * np.sin(y / 19 + 2)
        heights = np.add.outer(np.float32(slope * along), np.float32(slope * across))
        return Ground((float(x[0]), float(y[0])), heights)

    def height_at(self, xy: Array) -> Array:
        return map_coordinates(self.heights, (xy - self.corner).T, order=1, mode="nearest")

    def under(self, x: float, y: float) -> tuple[float, float, float]:
        """Where a thing at (x, y) stands, to the nearest lattice height."""
        return x, y, float(self.heights[round(x - self.corner[0]), round(y - self.corner[1])])

    def with_earthwork(self, x: float, y: float, radius: float, rise: float) -> Ground:
        """This ground with a flat-topped heap, or a pit where `rise` is negative."""
        dx = np.arange(self.heights.shape[0]) + self.corner[0] - x
        dy = np.arange(self.heights.shape[1]) + self.corner[1] - y
        near_x, near_y = np.abs(dx) < radius, np.abs(dy) < radius
        inside = radius - np.hypot(dx[near_x, None], dy[near_y])
        heights = self.heights.copy()
        heights[np.ix_(near_x, near_y)] += np.sign(rise) * np.clip(
            inside / BANK_SLOPE, 0, abs(rise)
        )
        return replace(self, heights=heights)
