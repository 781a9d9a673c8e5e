"""What a first pass over a survey learns of it, in bounded memory."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..points import Points
from ..surfaces.spacing import pulse_spacing
from ..survey import Rays, StripRays

#: The points kept. A smaller survey is kept whole, and measured just as the main tool does.
SAMPLE_POINTS = 1_000_000
#: Points are drawn in runs of this many, which keeps the returns of most pulses together.
RUN_POINTS = 2048


class Sample:
    """Two samples of a survey of about `count` points, which is shown to it part by part."""

    def __init__(self, count: int) -> None:
        self._share = min(SAMPLE_POINTS / max(count, 1), 1.0)
        self._random = np.random.default_rng(0)
        self._runs: list[Points] = []
        self._scattered: list[Points] = []

    def add(self, points: Points) -> None:
        drawn = self._random.random(len(points), np.float32) < self._share
        self._scattered.append(_bare(points).take(drawn))
        self._runs.append(points.take(in_runs(len(points), self._share)))

    def runs(self) -> Points:
        """Whole pulses from every strip, for fitting rays and checking a trajectory."""
        return Points.concatenate(self._runs)

    def spacing(self) -> float:
        """Metres between the pulses of the whole survey."""
        return pulse_spacing(Points.concatenate(self._scattered)) * math.sqrt(self._share)


def in_runs(count: int, share: float, run: int = RUN_POINTS) -> Array:
    """About `share` of the rows up to `count`, in evenly spread runs; at least one run."""
    starts = np.arange(0, count, max(round(run / share), run))
    rows = (starts[:, None] + np.arange(run)).ravel()
    return rows[rows < count]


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


def _bare(points: Points) -> Points:
    returns = {"return_number": points.return_number, "return_count": points.return_count}
    return Points.from_xyz(points.xyz, points.name, usable=points.usable, **returns)
