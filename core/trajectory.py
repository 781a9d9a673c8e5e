"""Where the sensor was, and when."""

from __future__ import annotations

from dataclasses import dataclass

from .arrays import Array
from .points import PerPoint


@dataclass(frozen=True)
class Trajectory(PerPoint):
    """Sensor positions in the local frame, in order of time and in the points' time base.

    A scanner that stood still has no `time`: one position for the whole cloud, or one for each
    point source id, which is then in `strip`.
    """

    name: str
    time: Array | None  #: float64, seconds
    xyz: Array  #: (n, 3) metres
    attitude: Array | None = None  #: (n, 3) roll, pitch and heading, radians
    strip: Array | None = None  #: int32

    def __len__(self) -> int:
        return len(self.xyz)
