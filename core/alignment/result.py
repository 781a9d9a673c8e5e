"""What a registration found, in figures and in words."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from .refine import robust_sigma
from .rigid import Rigid

_STORED = ("applied", "residual", "summary", "reliable", "centre", "covariance")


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
class Stability:
    """The sampled squares of ground and roof, and which of them were taken as stable."""

    xy: Array = field(default_factory=lambda: np.empty((0, 2)))  #: their centres
    #: 0 if stable; otherwise 1 where the moving survey lies higher and -1 where it lies lower
    state: Array = field(default_factory=lambda: np.empty(0, np.int8))
    side: float = 0.0  #: metres

    def to_json(self) -> dict[str, Any]:
        return {"xy": self.xy.round(1).tolist(), "state": self.state.tolist(), "side": self.side}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Stability:
        xy = np.array(saved["xy"], float).reshape(-1, 2)
        return Stability(xy, np.array(saved["state"], np.int8), saved["side"])


@dataclass(frozen=True)
class Alignment:
    """`transform` takes the moving survey onto the target. It is the identity unless `applied`."""

    transform: Rigid
    applied: bool
    #: metres of misalignment left on what is stable, a robust sigma. If the surveys could not be
    #: matched, it is by how much they disagree. 0 where it is unknown.
    residual: float
    summary: str
    reliable: bool = True  #: False if the surveys could not be matched
    centre: Array = field(default_factory=lambda: np.zeros(3))  #: of the overlap
    left_alone: tuple[str, ...] = ()  #: the directions that the scene cannot fix
    before: Gaps = field(default_factory=Gaps)
    after: Gaps = field(default_factory=Gaps)
    stability: Stability = field(default_factory=Stability)
    #: of the height correction at `centre` and of its slopes along x and y
    covariance: Array = field(default_factory=lambda: np.zeros((3, 3)))
    position_error: float = np.inf  #: metres, one sigma, of the shift on the map
    #: the height correction, in metres, if another part of the area is the one that stayed
    other_height: float | None = None

    def to_json(self) -> dict[str, Any]:
        """What a comparison needs of it: not the gaps."""
        plain = self.applied, float(self.residual), self.summary, self.reliable
        arrays = self.centre.tolist(), self.covariance.tolist()
        parts = {"transform": self.transform.to_json(), "stability": self.stability.to_json()}
        return {**parts, **dict(zip(_STORED, (*plain, *arrays)))}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Alignment:
        *plain, centre, covariance = (saved[name] for name in _STORED)
        found = Alignment(Rigid.from_json(saved["transform"]), *plain)
        stability = Stability.from_json(saved["stability"])
        return replace(
            found, centre=np.array(centre), covariance=np.array(covariance), stability=stability
        )

    def height_error(self, xy: Array) -> Array:
        """Metres, the standard error of the height correction at (2,) or (n, 2) positions."""
        arms = np.asarray(xy, float)[..., :2] - self.centre[:2]
        terms = np.concatenate([np.ones_like(arms[..., :1]), arms], axis=-1)
        variance = np.maximum((terms @ self.covariance * terms).sum(axis=-1), 0)
        return np.sqrt(variance + (not self.reliable) * self.residual**2)


def describe_motion(transform: Rigid, centre: Array) -> str:
    x, y, z = np.round(transform.shift_at(centre), 2) + 0.0
    about_x, about_y, about_z = np.degrees(transform.turn)
    return (
        f"{x:+.2f} m in x, {y:+.2f} m in y and {z:+.2f} m in height, "
        f"turned by {about_z:+.3f}° and tilted by {np.hypot(about_x, about_y):.3f}°"
    )
