"""A real place as height grids, and its pulses traced on to an edited surface."""

from __future__ import annotations

from collections.abc import Sequence

import laspy
import numpy as np
import shapely
from scipy import ndimage
from scipy.spatial import cKDTree

from ...core.arrays import Array
from .pulses import Pulses, renumber_returns, scanner_positions, unit
from .strips import BUILDING, FOLIAGE, GROUND, SOLID, pooled, take

#: Metres: the side of a cell, and the farthest that a survey's point may be from a cell it covers.
CELL, COVERED_WITHIN = 0.25, 1.5
#: Cells over which the ground and the canopy are smoothed.
SMOOTHING = 2
#: Metres of canopy height from which foliage is a tree.
TREE_HEIGHT = 5.0
#: Metres: the step along a traced pulse, and the ranging noise where it lands.
STEP, RANGE_NOISE = 0.02, 0.015
#: Metres above the ground from which a traced pulse has landed on a building.
LOWEST_ROOF = 0.5


class Scene:
    """From both surveys: the `ground`, the `solid` top of ground and roofs, the `canopy` height
    above that, and masks of what is `built` and what both surveys have `covered`."""

    def __init__(self, clouds: Sequence[laspy.LasData]) -> None:
        xyz, classes = pooled(clouds)
        self.corner = xyz[:, :2].min(axis=0) - 1
        self.shape = tuple(((xyz[:, :2].max(axis=0) + 1 - self.corner) / CELL).astype(np.int64) + 1)
        self.centres = self.corner + (np.moveaxis(np.indices(self.shape), 0, -1) + 0.5) * CELL

        def nearest(among: Array, count: int) -> Array:
            return np.flatnonzero(among)[cKDTree(xyz[among, :2]).query(self.centres, count)[1]]

        ground = np.median(xyz[nearest(classes == GROUND, 8), 2], axis=-1)
        self.ground = ndimage.gaussian_filter(ground, SMOOTHING)
        rows = nearest(np.isin(classes, SOLID), 3)
        self.built = np.mean(classes[rows] == BUILDING, axis=-1) > 0.5
        self.solid = np.where(self.built, np.median(xyz[rows, 2], axis=-1), self.ground)

        leaves, canopy = xyz[np.isin(classes, FOLIAGE)], np.zeros(self.shape)
        np.maximum.at(canopy, self.cells(leaves), self.above(self.solid, leaves))
        self.canopy = ndimage.gaussian_filter(ndimage.maximum_filter(canopy, 3), SMOOTHING)
        gaps = [
            cKDTree(cloud.xyz[:, :2]).query(self.centres, distance_upper_bound=COVERED_WITHIN)[0]
            for cloud in clouds
        ]
        self.covered = np.isfinite(gaps).all(axis=0)

    def cells(self, xyz: Array) -> tuple[Array, ...]:
        index = ((xyz[:, :2] - self.corner) / CELL).astype(np.int64)
        return tuple(np.clip(index, 0, np.subtract(self.shape, 1)).T)

    def above(self, surface: Array, xyz: Array) -> Array:
        return xyz[:, 2] - surface[self.cells(xyz)]

    def outline(self, mask: Array) -> shapely.Geometry:
        centres = self.centres[mask].T
        squares = shapely.box(*(centres - CELL / 2), *(centres + CELL / 2))
        return shapely.union_all(squares).buffer(0.01).simplify(0.2)

    def without(
        self, cloud: laspy.LasData, removed: Array, surface: Array, rng: np.random.Generator
    ) -> laspy.LasData:
        """`cloud` less the `removed` returns. A pulse that loses its last goes on to `surface`."""
        xyz, classes = cloud.xyz, np.array(cloud.classification)
        pulses = Pulses.of(np.asarray(cloud.gps_time), cloud.return_number)
        traced = pulses.last[removed[pulses.last]]
        direction = unit(xyz[traced] - scanner_positions(cloud)[traced])
        if (direction[:, 2] >= 0).any():
            raise ValueError("A strip's flight line was fitted below its points. Leave it out.")
        landed, flying = xyz[traced], np.arange(len(traced))
        while len(flying := flying[self.above(surface, landed[flying]) > STEP / 2]):
            landed[flying] += STEP * direction[flying]
        xyz[traced] = landed + rng.normal(0, RANGE_NOISE, (len(traced), 1)) * direction
        classes[traced] = np.where(self.above(self.ground, landed) > LOWEST_ROOF, BUILDING, GROUND)

        kept = ~removed
        kept[traced] = True
        rows = pulses.order[kept[pulses.order]]
        result = take(cloud, rows)
        result.x, result.y, result.z = xyz[rows].T
        result.classification = classes[rows]
        renumber_returns(result, pulses.of_point[rows], pulses.of_point[removed])
        return result


def dilated(mask: Array, metres: float) -> Array:
    return ndimage.distance_transform_edt(~mask) * CELL <= metres
