"""A survey: returns, and the rays that led to them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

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

    @staticmethod
    def joined(parts: Sequence[Rays]) -> Rays:
        """Like `concatenate`, for parts that may have different strips."""
        strips = {number: strip for part in parts for number, strip in part.strips.items()}
        return replace(Rays.concatenate(parts), strips=strips)


@dataclass(frozen=True)
class Survey:
    points: Points
    rays: Rays

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Array | slice) -> Survey:
        return Survey(self.points.take(rows), self.rays.take(rows))


def joined_strips(known: Mapping[int, StripRays], rays: Rays) -> dict[int, StripRays]:
    """The strips `known` so far and those of some more `rays`, in order of their numbers.

    A strip is described by the source of its larger part, and by its mean error.
    """
    strips = dict(known)
    for number, new in rays.strips.items():
        if count := int(np.count_nonzero(rays.strip == number)):
            old = strips.get(number, replace(new, points=0))
            total = old.points + count
            error = old.error_degrees + (new.error_degrees - old.error_degrees) * count / total
            strips[number] = StripRays((new if count > old.points else old).source, total, error)
    return dict(sorted(strips.items()))
