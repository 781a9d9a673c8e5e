"""Ground truth for simulated points: changed or not, and the true class."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..arrays import Array
from ..codes import Asprs, Truth
from .ground import Ground
from .scene import Scene
from .things import CLASS_OF_KIND

#: Two surfaces closer than this along a ray (m) are one surface to a scanner, given its footprint
#: and range noise.
RESOLUTION = 0.1

#: For places (n, 3): from each strip or station, the sensor's positions (n, 3) when it faced them
#: and whether they were in its field of view (n).
Viewpoints = Callable[[Array], Iterable[tuple[Array, Array]]]


def truth_codes(
    xyz: Array, thing: Array, own: Scene, other: Scene, viewpoints: Viewpoints
) -> Array:
    """`Truth` of the places `xyz` on `thing`, scanned in `own`, given the `other` survey's view.

    A point on a thing or on ground that is not there at the other survey is changed. It is not
    scored only if no line of sight of the other survey gets past it, for then "changed" is true
    and "unobserved" is all that can be known. Foliage does not count as blocking a line of sight.
    """
    changed = np.array([each.changed for each in own.things] + [False])[thing]
    if own.ground is not other.ground:
        ground = np.flatnonzero(thing < 0)
        moved = Ground(own.ground.corner, np.abs(own.ground.heights - other.ground.heights))
        changed[ground] = moved.height_at(xyz[ground, :2]) > 0

    places = xyz[changed].astype(np.float64)
    hidden = occluded(places, other, viewpoints, beyond=RESOLUTION)
    truth = np.full(len(xyz), Truth.UNCHANGED, np.uint8)
    truth[changed] = np.where(hidden, Truth.NOT_SCORED, Truth.CHANGED)
    return truth


def occluded(xyz: Array, scene: Scene, viewpoints: Viewpoints, beyond: float) -> Array:
    """True for each of `xyz` that no line of sight in `scene` passes by `beyond` metres."""
    hidden = np.ones(len(xyz), bool)
    for origins, in_view in viewpoints(xyz) if len(xyz) else ():
        rows = np.flatnonzero(hidden & in_view)
        lines = xyz[rows] - origins[rows]
        distance = np.linalg.norm(lines, axis=1)
        clear = scene.clear_range(origins[rows], lines / distance[:, None])
        hidden[rows] = clear < distance + beyond
    return hidden


def true_classes(thing: Array, scene: Scene) -> Array:
    """The ASPRS class of each point."""
    classes = [CLASS_OF_KIND.get(each.kind, Asprs.UNCLASSIFIED) for each in scene.things]
    return np.array([*classes, Asprs.GROUND], np.uint8)[thing]
