"""Surveys whose cost could follow their density, and not their points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.points import Points

#: In twentieths of the site's side: the centre and half the side of a house and of a new shed.
HOUSE, SHED = (6, 4), (15, 2)
#: Their heights in metres.
HOUSE_HEIGHT, SHED_HEIGHT = 6.0, 3.0


def yard(side: float, count: int) -> tuple[Points, Points]:
    """Two surveys of `count` points on a square of `side` metres. The later has a shed."""
    surveys = []
    for later, name in enumerate(("before", "after")):
        random = np.random.default_rng(later)
        xy = 20 * random.random((count, 2))
        xy = xy[np.argsort(np.floor(70 * xy[:, 0]) * 100 + xy[:, 1])]  # in scan lines
        house, shed = ((abs(xy - centre) < half).all(axis=1) for centre, half in (HOUSE, SHED))
        z = random.normal(0, 0.01, count) + HOUSE_HEIGHT * house + SHED_HEIGHT * later * shed
        xyz = np.column_stack([xy * side / 20, z])
        surveys.append(Points.from_xyz(xyz, name, time=np.linspace(1, 5, count)))
    return surveys[0], surveys[1]


def with_pile(points: Points, count: int, scatter: float, seed: int = 0) -> Points:
    """With `count` more single returns within about `scatter` metres of a place over the middle."""
    random = np.random.default_rng(seed)
    pile = points.take(np.sort(random.choice(np.flatnonzero(points.return_count == 1), count)))
    place = np.round(np.median(points.xyz, axis=0)) + np.array([0.5, 0.5, 8.5])
    xyz = (place + random.normal(0, scatter, (count, 3))).astype(np.float32)
    return Points.concatenate([points, replace(pile, xyz=xyz)])
