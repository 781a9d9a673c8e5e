"""What the checks decided to do to a survey, applied alike to the whole or to any part."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..points import Points
from ..progress import Progress
from .ground_only import on_ground
from .noise import find_noise


@dataclass(frozen=True)
class Correction:
    """A tile job stores these fields by name."""

    height_scale: float = 1.0  #: takes heights as read to metres
    ground_only: bool = False  #: leave out all but the ground, as the other survey has no more
    by_class: bool = False  #: the producer's classes say what is ground
    spacing: float = 1.0  #: metres between pulses, for the ground filter
    aligned_on_ground: bool = False  #: in place of `ground_only`, for a job that finds the ground

    def converted(self, points: Points) -> Points:
        """With heights in metres. This comes before the rays are found."""
        return scale_heights(points, self.height_scale)

    def screened(self, points: Points, progress: Progress) -> tuple[Points, Array]:
        """`converted` points with those to leave out no longer `usable`, and the rows of noise."""
        noise = find_noise(points, progress)
        return self.on_ground(without_rows(points, noise), progress), noise

    def for_alignment(self, points: Points, progress: Progress) -> Points:
        """`screened` points without what the other survey lacks: low plants would pull on it."""
        return replace(self, ground_only=self.aligned_on_ground).on_ground(points, progress)

    def on_ground(self, points: Points, progress: Progress) -> Points:
        if not (self.ground_only and points.usable.any()):
            return points
        is_ground = on_ground(points, self.by_class, self.spacing, progress)
        return replace(points, usable=points.usable & is_ground)


def scale_heights(points: Points, scale: float) -> Points:
    if scale == 1:
        return points
    factors = np.array([1, 1, scale], np.float32)
    origin = None if points.origin is None else points.origin * factors
    return replace(points, xyz=points.xyz * factors, origin=origin)


def without_rows(points: Points, rows: Array) -> Points:
    """With `rows` no longer `usable`, so that they come out as not compared."""
    if not len(rows):
        return points
    usable = points.usable.copy()
    usable[rows] = False
    return replace(points, usable=usable)
