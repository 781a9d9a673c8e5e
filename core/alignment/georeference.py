"""Hebel's equation 2.1, p = s + R_N R_B R_S r, turned round to correct the boresight R_B.

The body's axes point forward, right and down. Roll, pitch and heading (or yaw) are applied in that
order, as in an SBET.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from ..arrays import Array
from ..trajectory import Trajectory

#: From north, east and down to x, y and z.
_TO_MAP = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


class Poses:
    """The sensor's position s and attitude R_N at any time of a trajectory with attitude."""

    def __init__(self, trajectory: Trajectory) -> None:
        self._time, self._xyz = np.asarray(trajectory.time), trajectory.xyz
        self._axes = _TO_MAP @ Rotation.from_euler("xyz", trajectory.attitude).as_matrix()

    def levers(self, xyz: Array, time: Array) -> Array:
        """(n, 3, 3): how far each point moves for a small turn about each of the body's axes."""
        axes = self._at(time, self._axes.reshape(-1, 9)).reshape(-1, 3, 3)
        return np.cross(axes, (xyz - self._at(time, self._xyz))[:, :, None], axis=1)

    def shifts(self, xyz: Array, time: Array, boresight: Array) -> Array:
        """How far each point moves when R_B, a rotation vector, is put into the equation."""
        angle = float(np.linalg.norm(boresight))
        axis = self._at(time, self._axes @ (boresight / (angle or 1.0)))
        sideways = np.cross(axis, xyz - self._at(time, self._xyz))
        return np.sin(angle) * sideways + (1 - np.cos(angle)) * np.cross(axis, sideways)

    def _at(self, time: Array, rows: Array) -> Array:
        return np.column_stack([np.interp(time, self._time, column) for column in rows.T])


def boresight_degrees(boresight: Array) -> Array:
    """Roll, pitch and yaw of a rotation vector."""
    return Rotation.from_rotvec(boresight).as_euler("xyz", degrees=True)
