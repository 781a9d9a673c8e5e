"""A second look at roofs that the map lacks: trees classed as building were the paper's bane."""

from __future__ import annotations

import numpy as np
import shapely
from scipy.spatial import cKDTree

from ..arrays import Array
from ..outlines import outline
from ..points import Points
from ..surfaces.pca import planes_of_neighbours
from .shapes import wide_parts

#: Returns in a facet: enough that leaves are seldom coplanar, few enough to fit on a dormer.
FACET_POINTS = 7
#: A facet's scatter about its plane may be this many metres, plus this share of the spacing.
ROUGHNESS, ROUGHNESS_PER_SPACING = 0.04, 0.04
#: The least upward part of a facet's normal: roofs are pitched up to about 65 degrees.
LEAST_UPWARD = 0.4
#: A part is all roof if this share of its returns lies on facets; walls and chimneys do not.
ALL_ROOF = 0.7


class RoofTest:
    """Tells roof from foliage among the returns that are classed as building."""

    def __init__(self, points: Points, is_roof: Array, spacing: float) -> None:
        self._xyz = points.xyz[is_roof]
        self._is_last = points.is_last[is_roof]
        self._tree = cKDTree(self._xyz[:, :2], 64, balanced_tree=False, compact_nodes=False)
        self._spacing = spacing

    def solid_parts(self, part: shapely.Polygon, width: float) -> list[shapely.Polygon]:
        """What is left of `part`, at least `width` across, once its foliage is cut away."""
        rows = self._rows_in(part)
        xyz = self._xyz[rows[self._is_last[rows]]]
        if len(xyz) < 2 * FACET_POINTS:  # too few to show a shape: do the pulses end here?
            return [part] if 2 * len(xyz) > len(rows) else []
        smooth = self._on_facets(xyz)
        if smooth.mean() >= ALL_ROOF:
            return [part]
        spacing = max(self._spacing, np.sqrt(part.area / len(xyz)))
        return list(wide_parts(outline(xyz[smooth], spacing).intersection(part), width))

    def _rows_in(self, part: shapely.Polygon) -> Array:
        low, high = np.reshape(part.bounds, (2, 2))
        near = self._tree.query_ball_point((low + high) / 2, (high - low).max() / 2, p=np.inf)
        rows = np.array(near, np.intp)
        return rows[shapely.contains_xy(part, *self._xyz[rows, :2].T)]

    def _on_facets(self, xyz: Array) -> Array:
        """Whether each return belongs to a flat neighbourhood, so ridges and rims count too."""
        facets = cKDTree(xyz[:, :2]).query(xyz[:, :2], FACET_POINTS)[1]
        planes = planes_of_neighbours(xyz, facets)
        flat = planes.spread[:, 0] <= ROUGHNESS + ROUGHNESS_PER_SPACING * self._spacing
        smooth = np.zeros(len(xyz), bool)
        smooth[facets[flat & (planes.normal[:, 2] >= LEAST_UPWARD)]] = True
        return smooth
