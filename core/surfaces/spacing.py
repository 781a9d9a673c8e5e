"""The distance between pulses, from which the other lengths are derived."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..points import Points
from ..spatial.keys import cell_keys
from ..spatial.sampling import HASH_RANGE, position_hash

#: Pulses per counting cell: enough that a covered cell is seldom empty, even between scan lines.
PULSES_PER_CELL = 12
#: Pulses looked at: this many, or one in `SAMPLE_STEP` of a large survey.
SAMPLE = 30_000
SAMPLE_STEP = 50
#: The answer, in metres, for too few points to measure, and the least that is ever given.
UNKNOWN_SPACING = 1.0
LEAST_SPACING = 0.005


def pulse_spacing(points: Points) -> float:
    """1 / sqrt(pulses per m²) over the ground that the survey covers, in metres."""
    sample = SpacingSample()
    sample.add(points)
    return sample.spacing()


class SpacingSample:
    """The `pulse_spacing` of a survey that is shown to it in parts, in any order."""

    def __init__(self) -> None:
        self._total = 0
        self._drawn: list[Array] = []

    def add(self, points: Points) -> None:
        pulses = points.usable & points.is_last
        if self._total + np.count_nonzero(pulses) < PULSES_PER_CELL:
            pulses = points.usable
        self._total += int(np.count_nonzero(pulses))
        self._drawn.append(points.xyz.take(np.flatnonzero(pulses & self._draw(points.xyz)), axis=0))

    def spacing(self) -> float:
        if self._total < PULSES_PER_CELL:
            return UNKNOWN_SPACING
        xyz = np.concatenate(self._drawn)
        area = _covered_area(xyz[self._draw(xyz), :2].astype(np.float64))
        return max(math.sqrt(area / self._total), LEAST_SPACING)

    def _draw(self, xyz: Array) -> Array:
        """By position, so that order does not matter. A larger total draws some of the same."""
        share = max(SAMPLE / max(self._total, 1), 1 / SAMPLE_STEP)
        if share >= 1:
            return np.ones(len(xyz), bool)
        return position_hash(xyz) < np.uint32(share * HASH_RANGE)


def _covered_area(xy: Array) -> float:
    """The area of the occupied cells, at the size where they hold `PULSES_PER_CELL` on average."""
    low, high = np.percentile(xy, [25, 75], axis=0)
    area = 4 * float(np.prod(np.maximum(high - low, LEAST_SPACING)))
    for _ in range(12):
        cell = max(math.sqrt(area * PULSES_PER_CELL / len(xy)), LEAST_SPACING)
        previous, area = area, len(np.unique(cell_keys(xy, cell))) * cell**2
        if abs(area - previous) < 0.1 * area:
            break
    return area
