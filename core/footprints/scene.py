"""The survey's cover and the shifted map, with the tolerances for comparing them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ..arrays import Array
from ..spatial.outlines import regularise
from ..spatial.polygons import sides
from .cover import Cover
from .model import Settings

#: Metres. Finer steps in a roof's edge are gutters and chimneys, which no map shows.
LEAST_STEP = 1.0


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
        """The operator's tolerance, widened by the uncertainty of an edge between pulses."""
        return float(np.hypot(self.settings.tolerance, self.spacing))

    @property
    def least_area(self) -> float:
        """A smaller part of a mapped building is a porch, a bay or noise."""
        return min(2 * self.tolerance, max(self.settings.min_size, self.tolerance)) ** 2

    @property
    def least_step(self) -> float:
        """The smallest step in a wall that an outline can show."""
        return max(1.25 * self.spacing, LEAST_STEP)

    @cached_property
    def _directions(self) -> Array:
        """The angle that each mapped polygon's walls follow or are square to."""
        rings = shapely.get_exterior_ring(self.mapped.geometries)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        walls = np.diff(xy @ (1, 1j)) * (ring[1:] == ring[:-1])
        votes = np.zeros(len(rings), complex)
        np.add.at(votes, ring[1:], abs(walls) ** 2 * np.exp(4j * np.angle(walls)))
        return np.angle(votes) / 4

    def near(self, shape: shapely.Geometry, metres: float | None = None) -> Array:
        """The rows of the polygons that meet `shape`, or lie within `metres` of it.

        Here and in `nearest` the map's order decides, not the index's, so that a part of the map
        gives the answers of the whole.
        """
        how = ("intersects",) if metres is None else ("dwithin", metres)
        return np.sort(self.mapped.query(shape, *how))

    def nearest(self, shape: shapely.Geometry) -> int:
        return int(self.mapped.query_nearest(shape).min())

    def regularised(self, shape: shapely.Geometry) -> shapely.Geometry:
        """`shape` with straight walls, in line with the nearest footprint's if that fits."""
        if shape.is_empty:
            return shape
        direction = self._directions[self.nearest(shape.centroid)]
        return regularise(shape, self.least_step, direction)

    def is_large_enough(self, part: shapely.Geometry) -> bool:
        """Whether a part of a building holds a square of the least area, or twice that area."""
        side = np.sqrt(self.least_area) - self.spacing / 4
        return part.area >= self.least_area * (1 if sides(part)[0] >= side else 2)

    def confidence(self, shape: shapely.Geometry, support: float) -> float:
        """The share of `shape` that shows the change, less the odds that its size is noise."""
        width = 4 * shape.area / shape.length
        return float(support * (1 - np.exp(-width / self.tolerance)))
