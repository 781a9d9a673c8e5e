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
#: A facet's scatter in height, as metres plus a share of the spacing: on a plain roof face, and
#: across the ridges, dormers and steps that a sparse survey cannot resolve.
FLAT, UNEVEN = (0.04, 0.04), (0.05, 1.0)
#: The same where the survey has no multiple returns, so that shape alone has to decide.
UNEVEN_WITHOUT_ECHOES = (0.05, 0.4)
#: Pulses split at a roof's edges and nearly everywhere in a crown; this share is between them.
SPLIT_IN_FOLIAGE = 0.6
#: A return with no roof return within this many spacings is foliage.
ROOF_REACH = 1.5


class RoofTest:
    """Tells roof from foliage among the returns that are classed as building."""

    def __init__(self, points: Points, is_roof: Array, spacing: float) -> None:
        self._xyz = points.xyz[is_roof]
        self._is_last = points.is_last[is_roof]
        self._is_split = points.return_count[is_roof] > 1
        self._tree = cKDTree(self._xyz[:, :2], 64, balanced_tree=False, compact_nodes=False)
        self._spacing = spacing
        uneven = UNEVEN if points.return_count.max() > 1 else UNEVEN_WITHOUT_ECHOES
        self._limits = [least + share * spacing for least, share in (FLAT, uneven)]

    def foliage_in(self, part: shapely.Polygon, width: float) -> shapely.Geometry:
        """The patches of foliage in `part`. Those under `width` across are walls and gutters."""
        rows = self._rows_in(part)
        last = rows[self._is_last[rows]]
        if len(last) < 2 * FACET_POINTS:  # too few to show a shape: do the pulses end here?
            return part if len(last) < len(rows) / 2 else shapely.Polygon()
        solid = last[self._are_solid(last)]
        if len(solid) < FACET_POINTS:
            return part
        xy = self._xyz[np.setdiff1d(rows, solid, assume_unique=True), :2]
        spacing = max(self._spacing, np.sqrt(part.area / len(rows)))
        leaves = xy[cKDTree(self._xyz[solid, :2]).query(xy)[0] > ROOF_REACH * spacing]
        if len(leaves) * spacing**2 < width**2 / 2:
            return shapely.Polygon()
        patches = shapely.union_all(wide_parts(outline(leaves, spacing), width))
        return patches.buffer(ROOF_REACH * spacing, quad_segs=2).intersection(part)

    def _rows_in(self, part: shapely.Polygon) -> Array:
        low, high = np.reshape(part.bounds, (2, 2))
        near = self._tree.query_ball_point((low + high) / 2, (high - low).max() / 2, p=np.inf)
        rows = np.array(near, np.intp)
        return rows[shapely.contains_xy(part, *self._xyz[rows, :2].T)]

    def _are_solid(self, rows: Array) -> Array:
        """Returns on a flat facet, even under a tree, or on an uneven one that stops pulses."""
        xyz = self._xyz[rows]
        facets = cKDTree(xyz[:, :2]).query(xyz[:, :2], FACET_POINTS)[1]
        planes = planes_of_neighbours(xyz, facets)
        scatter = planes.spread[:, 0] / np.maximum(planes.normal[:, 2], 1e-3)
        flat, uneven = (scatter <= limit for limit in self._limits)
        hard = self._is_split[rows][facets].mean(axis=1) < SPLIT_IN_FOLIAGE
        solid = np.zeros(len(rows), bool)
        solid[facets[flat | (uneven & hard)]] = True  # every member, so ridges and rims count
        return solid
