"""A survey: returns, and the rays that led to them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum

from .arrays import Array
from .points import PerPoint, Points


class RaySource(Enum):
    """Where a strip's rays came from, best first. The value is the wording for logs and reports."""

    TRAJECTORY = "trajectory"
    ORIGINS = "sensor positions in the file"
    RETURNS = "multi-return pulses"
    SCAN_ANGLES = "scan angles"
    VERTICAL = "assumed vertical"


@dataclass(frozen=True)
class StripRays:
    """How one strip's rays were found."""

    source: RaySource
    points: int
    error_degrees: float  #: the expected error of a ray's direction


@dataclass(frozen=True)
class Rays(PerPoint):
    """The ray of each return: the sensor was at `xyz - length * direction`."""

    direction: Array  #: (n, 3) float32 unit vectors from the sensor to the return
    length: Array  #: float32, metres; a nominal flying height where the sensor is not located
    strip: Array  #: int32, a key of `strips`
    strips: Mapping[int, StripRays]


@dataclass(frozen=True)
class Survey:
    points: Points
    rays: Rays

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Array | slice) -> Survey:
        return Survey(self.points.take(rows), self.rays.take(rows))
