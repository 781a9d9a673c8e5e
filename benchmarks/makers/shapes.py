"""The things that can be planted, and where a ray enters and leaves each."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.arrays import Array
from .strips import BUILDING, GROUND, TREE, UNCLASSIFIED

#: Metres that a solid reaches below its base, so that it meets a sloping roof or ground.
FOUNDATION = 4.0
#: Metres from the ground to the bottom of a crown.
TRUNK_HEIGHT = 2.0


@dataclass(frozen=True)
class Shape:
    """A box about the origin, standing on z = 0, or for a tree the ellipsoid of its crown."""

    size: tuple[float, float, float]  #: length, width and height in metres
    point_class: int
    kind: str  #: what the product should call it
    stands_on: int = GROUND
    relief: float = 0.35  #: metres by which heights may vary on its site
    clear_share: float = 0.9  #: of its site's points that must be of the class `stands_on`
    bevels: tuple[tuple[float, float, float, float], ...] = ()  #: further faces n.x <= d

    def span(self, start: Array, direction: Array) -> tuple[Array, Array]:
        """The ranges at which each ray enters and leaves. On a miss the first is the greater."""
        length, width, height = self.size
        if self.point_class == TREE:
            radii = np.array([length, width, height - TRUNK_HEIGHT]) / 2
            return _through_sphere((start - [0, 0, height - radii[2]]) / radii, direction / radii)
        limits = [length / 2, width / 2, height, length / 2, width / 2, FOUNDATION]
        faces = np.vstack([np.c_[np.r_[np.eye(3), -np.eye(3)], limits], *self.bevels])
        rate = direction @ faces[:, :3].T
        ranges = (faces[:, 3] - start @ faces[:, :3].T) / rate
        return np.where(rate < 0, ranges, -np.inf).max(1), np.where(rate > 0, ranges, np.inf).min(1)


def _through_sphere(start: Array, direction: Array) -> tuple[Array, Array]:
    """The unit sphere's chord lies evenly about the ray's nearest approach to its centre."""
    rate = np.linalg.norm(direction, axis=1)
    nearest = -np.einsum("ij,ij->i", start, direction) / rate**2
    aside = np.linalg.norm(start + nearest[:, None] * direction, axis=1)
    half_chord = np.where(aside < 1, np.sqrt(np.abs(1 - aside**2)) / rate, -np.inf)
    return nearest - half_chord, nearest + half_chord


_GABLED_ROOF = (0, 0.8, 1, 7.5), (0, -0.8, 1, 7.5)
_BONNET_AND_REAR = (0.45, 0, 1, 1.8), (-0.7, 0, 1, 2.4)
SHAPES = {
    "house": Shape((9, 7, 7.5), BUILDING, "building", GROUND, 2.0, 0.6, _GABLED_ROOF),
    "storey": Shape((5, 4, 2.5), BUILDING, "building", BUILDING, 3.0),
    "tree": Shape((5, 5, 8), TREE, "vegetation", GROUND, 2.0, 0.6),
    "shed": Shape((4, 3, 2.5), BUILDING, "building"),
    "car": Shape((4.4, 1.8, 1.5), UNCLASSIFIED, "vehicle", bevels=_BONNET_AND_REAR),
    "crate": Shape((1, 1, 1), UNCLASSIFIED, "other"),
}
