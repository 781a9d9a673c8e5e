"""Truth codes for points, from polygons drawn around the real changes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import shapely

from ..arrays import Array
from ..codes import Truth
from ..parallel import CHUNK_POINTS
from ..progress import Progress


def truth_from_polygons(
    xy: Array, polygons: Sequence[shapely.Geometry], progress: Progress, *, margin: float = 0.0
) -> Array:
    """`Truth` codes: changed inside a polygon, unchanged outside them all.

    Points within `margin` metres of an edge are not scored, as outlines are seldom drawn exactly.
    """
    area = shapely.union_all(polygons)
    inner, outer = (area.buffer(-margin), area.buffer(margin)) if margin > 0 else (area, area)
    shapely.prepare([inner, outer])
    truth = np.full(len(xy), Truth.UNCHANGED, np.uint8)
    for start in range(0, len(xy), CHUNK_POINTS):  # a prepared geometry serves one thread only
        x, y = xy[start : start + CHUNK_POINTS, :2].T
        near = np.flatnonzero(shapely.intersects_xy(outer, x, y))
        inside = shapely.intersects_xy(inner, x[near], y[near])
        truth[start + near] = np.where(inside, Truth.CHANGED, Truth.NOT_SCORED)
        progress.update((start + len(x)) / len(xy))
    return truth
