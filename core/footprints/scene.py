"""The survey and the shifted map, side by side: what the tests for differences work on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import shapely

from ..arrays import Array
from .cover import Cover
from .model import Settings


@dataclass(frozen=True)
class Scene:
    cover: Cover
    spacing: float
    settings: Settings
    mapped: shapely.STRtree  #: the footprints' single polygons, shifted onto the cloud
    owner: Array  #: for each of those, the number of its footprint
    block: Array  #: and of the group of touching polygons that it is in

    @property
    def tolerance(self) -> float:
        """The operator's tolerance, plus the blur of an edge that is sampled by pulses."""
        return self.settings.tolerance + self.spacing / 2

    @property
    def least_area(self) -> float:
        """A smaller part of a mapped building is a porch, a bay or noise."""
        return min(2 * self.tolerance, max(self.settings.min_size, self.tolerance)) ** 2

    @property
    def grain(self) -> float:
        """The smallest step in a wall that an outline can show."""
        return max(1.5 * self.spacing, 2.5 * self.cover.cell)

    def confidence(self, shape: shapely.Geometry, support: float) -> float:
        """The share of `shape` that shows the change, less the odds that its size is noise."""
        width = 4 * shape.area / shape.length
        return float(support * (1 - np.exp(-width / self.tolerance)))
