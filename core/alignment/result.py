"""What a registration found, in figures and in words."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from .refine import robust_sigma
from .rigid import Rigid


@dataclass(frozen=True)
class Gaps:
    """Distances between the facets of one survey and the corresponding planes of the other."""

    xyz: Array = field(default_factory=lambda: np.empty((0, 3)))
    metres: Array = field(default_factory=lambda: np.empty(0))
    steep: Array = field(default_factory=lambda: np.empty(0, bool))  #: on a roof, wall or bank

    @property
    def sigma(self) -> float:
        return robust_sigma(self.metres)

    def sigma_of(self, steep: bool) -> float:
        return robust_sigma(self.metres[self.steep == steep])


@dataclass(frozen=True)
class Alignment:
    """`transform` takes the moving survey onto the target. It is the identity unless `applied`."""

    transform: Rigid
    applied: bool
    residual: float  #: metres of misalignment left, a robust sigma; 0 where it is unknown
    summary: str
    reliable: bool = True  #: False if the surveys could not be matched
    centre: Array = field(default_factory=lambda: np.zeros(3))  #: of the overlap
    left_alone: tuple[str, ...] = ()  #: the directions that the scene cannot fix
    before: Gaps = field(default_factory=Gaps)
    after: Gaps = field(default_factory=Gaps)


def describe_motion(transform: Rigid, centre: Array) -> str:
    x, y, z = np.round(transform.shift_at(centre), 2) + 0.0
    about_x, about_y, about_z = np.degrees(transform.turn)
    return (
        f"{x:+.2f} m in x, {y:+.2f} m in y and {z:+.2f} m in height, "
        f"turned by {about_z:+.3f}° and tilted by {np.hypot(about_x, about_y):.3f}°"
    )
