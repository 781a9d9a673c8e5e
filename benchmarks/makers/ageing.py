"""Makes a survey look years older: sparse, noisy, and flown when its trees were bare and lower."""

from __future__ import annotations

from dataclasses import dataclass

import laspy
import numpy as np

from ...core.arrays import Array
from .edits import CROWN_BASE
from .pulses import scanner_positions
from .scene import TREE_HEIGHT, Scene
from .strips import FOLIAGE, take

#: The side in metres of the cells that are counted for a survey's area.
AREA_CELL = 2


@dataclass(frozen=True)
class Ageing:
    density: float = 1.5  #: pulses a square metre
    bare: float = 0.65  #: the share of the returns in crowns that go
    growth: float = 0.08  #: the share of their height by which the trees were lower
    noise: tuple[float, float, float] = (0.1, 0.1, 0.05)  #: metres in x, y and z, for each pulse

    def apply(
        self, cloud: laspy.LasData, scene: Scene, surface: Array, rng: np.random.Generator
    ) -> laspy.LasData:
        """`surface` is what stops this survey's pulses."""
        fallen = (_height_in_crown(cloud, scene) > 0) & (rng.random(len(cloud)) < self.bare)
        cloud = scene.without(cloud, fallen, surface, rng)
        ray = cloud.xyz - scanner_positions(cloud)
        drop = self.growth * _height_in_crown(cloud, scene)
        xyz = cloud.xyz + (drop / -ray[:, 2])[:, None] * ray

        times, pulse = np.unique(cloud.gps_time, return_inverse=True)
        cloud.x, cloud.y, cloud.z = (xyz + rng.normal(0, self.noise, (len(times), 3))[pulse]).T
        area = len(np.unique(xyz[:, :2] // AREA_CELL @ [1, 1j])) * AREA_CELL**2
        return take(cloud, (rng.random(len(times)) < self.density * area / len(times))[pulse])


def _height_in_crown(cloud: laspy.LasData, scene: Scene) -> Array:
    """Metres above the ground or roof for returns from trees, and 0 for the rest."""
    xyz = cloud.xyz
    height, is_tree = scene.above(scene.solid, xyz), scene.canopy[scene.cells(xyz)] > TREE_HEIGHT
    return height * (np.isin(cloud.classification, FOLIAGE) & is_tree & (height > CROWN_BASE))
