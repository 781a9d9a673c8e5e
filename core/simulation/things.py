"""The objects of a scene, each made of a few convex solids in its own local frame."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from ..codes import Asprs

Span = tuple[float, float]
#: (a, b, c, d): the inside is where a x + b y + c z <= d.
Plane = tuple[float, float, float, float]
#: Whether an object is there at the earlier and at the later survey.
Presence = tuple[bool, bool]
ALWAYS, GONE, NEW = (True, True), (True, False), (False, True)

#: The class that a producer would give to each kind of thing; the others are unclassified.
CLASS_OF_KIND = {
    "house": Asprs.BUILDING,
    "extension": Asprs.BUILDING,
    "shed": Asprs.BUILDING,
    "tree": Asprs.HIGH_VEGETATION,
    "hedge": Asprs.MEDIUM_VEGETATION,
    "pavement": Asprs.GROUND,
}


@dataclass(frozen=True)
class Solid:
    """A box with corners cut off by `cuts`, or the ellipsoid inside that box.

    It is opaque unless it has a `density`, the mean number of leaves, twigs or wires that a pulse
    meets per metre inside it.
    """

    x: Span
    y: Span
    z: Span
    cuts: Sequence[Plane] = ()
    ellipsoid: bool = False
    density: float = 0.0
    bare_density: float | None = None  #: out of leaf, if that differs
    sways: bool = False


@dataclass(frozen=True)
class Motion:
    """The thing is at its pose at `time`, and exists only within `window` seconds of it."""

    time: float
    speed: float  #: m/s along its own x axis
    window: float
    turn_rate: float = 0.0  #: radians a second, anticlockwise


@dataclass(frozen=True)
class Thing:
    """A house, tree, car and so on. Its first solid gives its outline: walls, crown or body."""

    kind: str
    solids: Sequence[Solid]
    position: tuple[float, float, float]
    yaw: float = 0.0  #: radians anticlockwise from east to its own x axis
    before: bool = True  #: present at the earlier survey
    after: bool = True
    motion: Motion | None = None

    @property
    def changed(self) -> bool:
        return self.before != self.after or self.motion is not None

    @property
    def height(self) -> float:
        return max(solid.z[1] for solid in self.solids)

    @property
    def heading(self) -> float:
        """Degrees clockwise from north."""
        return (90 - math.degrees(self.yaw)) % 360

    @property
    def outline(self) -> shapely.Polygon:
        main = self.solids[0]
        if main.ellipsoid:
            angles = np.linspace(0, 2 * math.pi, 24, endpoint=False)
            unit = np.column_stack([np.cos(angles), np.sin(angles)])
        else:
            unit = np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
        low, high = np.array([main.x, main.y]).T
        corners = low + (unit + 1) / 2 * (high - low)
        cos, sin = math.cos(self.yaw), math.sin(self.yaw)
        return shapely.Polygon(corners @ [[cos, sin], [-sin, cos]] + self.position[:2])


def centred(size: float, middle: float = 0.0) -> Span:
    return middle - size / 2, middle + size / 2


def box(length: float, width: float, top: float, bottom: float = 0.0, density: float = 0) -> Solid:
    """A box about the thing's vertical axis; with a `density`, a hedge or a wire fence."""
    return Solid(centred(length), centred(width), (bottom, top), density=density)


def pole(radius: float, top: float) -> Solid:
    """An upright eight-sided post or trunk, sunk half a metre into the ground."""
    cuts = [(a, b, 0.0, radius * math.sqrt(2)) for a in (-1.0, 1.0) for b in (-1.0, 1.0)]
    return Solid(centred(2 * radius), centred(2 * radius), (-0.5, top), cuts)


def roof(length: float, width: float, eaves: float, pitch: float, hipped: bool = False) -> Solid:
    """A roof with its ridge along x, rising from the height `eaves` at `pitch` degrees."""
    rise = math.tan(math.radians(pitch))
    ridge = eaves + rise * width / 2
    cuts = [(0.0, side * rise, 1.0, ridge) for side in (-1, 1)]
    if hipped:
        cuts += [(side * rise, 0.0, 1.0, eaves + rise * length / 2) for side in (-1, 1)]
    return Solid(centred(length), centred(width), (eaves - 0.15, ridge), cuts)
