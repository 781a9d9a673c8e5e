"""What a first pass over a survey learns of it, in bounded memory."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..points import Points
from ..spatial.sampling import draw_pulses
from ..surfaces.spacing import SpacingSample
from ..survey import Rays, StripRays

#: The points kept for fitting rays. A smaller survey is kept whole.
SAMPLE_POINTS = 1_000_000


class Sample:
    """Of a survey of about `count` points, which is shown to it part by part."""

    def __init__(self, count: int) -> None:
        self._share = SAMPLE_POINTS / max(count, 1)
        self._pulses: list[Points] = []
        self._spacing = SpacingSample()

    def add(self, points: Points) -> None:
        self._pulses.append(points.take(draw_pulses(points, self._share)))
        self._spacing.add(points)

    def pulses(self) -> Points:
        """Whole pulses from every strip, for fitting rays and checking a trajectory."""
        return Points.concatenate(self._pulses)

    def spacing(self) -> float:
        """Metres between pulses, exactly as if the survey had been measured whole."""
        return self._spacing.spacing()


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
