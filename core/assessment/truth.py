"""Truth codes for points, from polygons drawn around the real changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array
from ..codes import Truth
from ..parallel import CHUNK_POINTS
from ..progress import Progress


class ChangedArea:
    """Changed inside the polygons and unchanged outside them all. For one thread at a time.

    Points within `margin` metres of an edge are not scored, as outlines are seldom drawn exactly.
    """

    def __init__(self, polygons: Sequence[shapely.Geometry] | Array, margin: float = 0.0) -> None:
        area = shapely.union_all(polygons)
        self._inner, self._outer = shapely.buffer(area, [-margin, margin]) if margin else [area] * 2
        shapely.prepare([self._inner, self._outer])

    def truth(self, xy: Array, progress: Progress) -> Array:
        """The `Truth` code of each point."""
        truth = np.full(len(xy), Truth.UNCHANGED, np.uint8)
        for start in range(0, len(xy), CHUNK_POINTS):
            x, y = xy[start : start + CHUNK_POINTS, :2].T
            near = np.flatnonzero(shapely.intersects_xy(self._outer, x, y))
            inside = shapely.intersects_xy(self._inner, x[near], y[near])
            truth[start + near] = np.where(inside, Truth.CHANGED, Truth.NOT_SCORED)
            progress.update((start + len(x)) / len(xy))
        return truth
