"""A rotation and a translation, and their application to points and rays."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..parallel import run_slices
from ..points import Points
from ..survey import Survey


@dataclass(frozen=True, eq=False)
class Rigid:
    """Takes a position `p` in the local frame to `rotation @ p + translation`."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    translation: Array = field(default_factory=lambda: np.zeros(3))

    @staticmethod
    def about(centre: Array, shift: Array, turn: Array) -> Rigid:
        """Turn about `centre` by the rotation vector `turn` (radians), then move by `shift`."""
        angle = float(np.linalg.norm(turn))
        cross = cross_matrix(turn) / (angle or 1.0)
        rotation = np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross
        return Rigid(rotation, np.asarray(centre, float) + shift - rotation @ centre)

    @property
    def turn(self) -> Array:
        """The rotation vector in radians: for small angles, the turns about x, y and z."""
        skew = (self.rotation - self.rotation.T) / 2
        axis = np.array([skew[2, 1], skew[0, 2], skew[1, 0]])
        sine = float(np.linalg.norm(axis))
        return axis * np.arctan2(sine, (np.trace(self.rotation) - 1) / 2) / (sine or 1.0)

    @property
    def is_identity(self) -> bool:
        return not self.translation.any() and np.array_equal(self.rotation, np.eye(3))

    def shift_at(self, position: Array) -> Array:
        """How far each position moves."""
        return position @ self.rotation.T + self.translation - position

    def inverse(self) -> Rigid:
        return Rigid(self.rotation.T.copy(), -self.rotation.T @ self.translation)

    def after(self, first: Rigid) -> Rigid:
        """The transform that applies `first`, then this one."""
        translation = self.rotation @ first.translation + self.translation
        return Rigid(self.rotation @ first.rotation, translation)

    def apply(self, xyz: Array) -> Array:
        """The moved positions: float32 for float32, otherwise float64."""
        if xyz.dtype != np.float32 or xyz.ndim != 2:
            return xyz @ self.rotation.T + self.translation
        xyz, moved = np.ascontiguousarray(xyz), np.empty(xyz.shape, np.float32)
        matrix = np.c_[self.rotation, self.translation]
        run_slices(lambda rows: _transform(xyz[rows], matrix, moved[rows]), len(xyz))
        return moved

    def move_points(self, points: Points) -> Points:
        if self.is_identity:
            return points
        origin = None if points.origin is None else self.apply(points.origin)
        return replace(points, xyz=self.apply(points.xyz), origin=origin)

    def move(self, survey: Survey) -> Survey:
        """The moved survey. Rays move with their points."""
        if self.is_identity:
            return survey
        direction = Rigid(self.rotation).apply(survey.rays.direction)
        return Survey(self.move_points(survey.points), replace(survey.rays, direction=direction))

    def to_json(self) -> dict[str, Any]:
        return {"rotation": self.rotation.tolist(), "translation": self.translation.tolist()}

    @staticmethod
    def from_json(saved: dict[str, Any]) -> Rigid:
        return Rigid(np.array(saved["rotation"], float), np.array(saved["translation"], float))


def cross_matrix(vector: Array) -> Array:
    """The matrix that takes `v` to `vector` × `v`."""
    x, y, z = vector
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]], float)


@kernel
def _transform(xyz: Array, matrix: Array, moved: Array) -> None:
    for row in range(len(xyz)):
        x, y, z = xyz[row, 0], xyz[row, 1], xyz[row, 2]
        for k in range(3):
            moved[row, k] = matrix[k, 0] * x + matrix[k, 1] * y + matrix[k, 2] * z + matrix[k, 3]
