"""Removing trees classed as building from unmapped roofs: Vosselman 2004's main false alarm."""

from __future__ import annotations

import math
from itertools import product

import numpy as np
import shapely
from scipy.spatial import cKDTree

from ..arrays import Array
from ..points import Points
from ..progress import Progress
from ..spatial.outlines import outline
from ..spatial.patches import split, square_of
from ..spatial.pca import planes_of_neighbours
from ..spatial.polygons import wide_parts
from ..surfaces.foliage import FACET_POINTS, votes

#: A facet's scatter in height, as metres plus a share of the spacing: on a plain roof face, and
#: across the ridges, dormers and steps that a sparse survey cannot resolve.
FLAT, UNEVEN = (0.04, 0.04), (0.05, 1.0)
#: The same where the survey has no multiple returns, so that shape alone has to decide.
UNEVEN_WITHOUT_ECHOES = (0.05, 0.4)
#: A return with no roof return within this many spacings is foliage.
ROOF_REACH = 1.5
#: Returns are binned in squares of this many metres.
PATCH_SIDE = 32


class RoofFilter:
    """Tells roof from foliage among the `chosen` returns."""

    def __init__(self, points: Points, chosen: Array, spacing: float, progress: Progress) -> None:
        self._points, self._spacing = points, spacing
        patches = split(points.xyz, 1.0, PATCH_SIDE, 0, progress, chosen)
        self._patches = {patch.key: patch for patch in patches}
        uneven = UNEVEN if points.return_count.max() > 1 else UNEVEN_WITHOUT_ECHOES
        self._limits = [least + share * spacing for least, share in (FLAT, uneven)]

    def foliage_in(self, part: shapely.Polygon, width: float) -> shapely.Geometry:
        """The patches of foliage in `part`. Those under `width` across are walls and gutters."""
        rows = self._rows_in(part)
        last = self._last_of(rows)
        if len(last) < 2 * FACET_POINTS:  # too few to show a shape: do the pulses end here?
            return part if len(last) < len(rows) / 2 else shapely.Polygon()
        solid = last[self._are_solid(last)]
        if len(solid) < FACET_POINTS:
            return part
        xy = self._points.xyz[np.setdiff1d(rows, solid, assume_unique=True), :2]
        spacing = max(self._spacing, np.sqrt(part.area / len(rows)))
        leaves = xy[cKDTree(self._points.xyz[solid, :2]).query(xy)[0] > ROOF_REACH * spacing]
        if len(leaves) * spacing**2 < width**2 / 2:
            return shapely.Polygon()
        patches = shapely.union_all(wide_parts(outline(leaves, spacing), width))
        return patches.buffer(ROOF_REACH * spacing, quad_segs=2).intersection(part)

    def solid_share(self, shape: shapely.Geometry) -> float:
        """The share of the pulses due in `shape` that end on a solid surface."""
        rows = self._rows_in(shape)
        last = self._last_of(rows)
        if len(last) < FACET_POINTS:
            return 0.0
        return min(self._are_solid(last).sum() * self._spacing**2 / shape.area, 1.0)

    def _rows_in(self, part: shapely.Polygon) -> Array:
        west, south, east, north = bounds = part.bounds
        i0, j0, i1, j1 = (square_of(math.floor(edge), PATCH_SIDE) for edge in bounds)
        keys = product(range(i0, i1 + 1), range(j0, j1 + 1))
        near = [self._patches[key].rows() for key in keys if key in self._patches]
        rows = np.concatenate([np.empty(0, np.intp), *near])
        x, y, _ = self._points.xyz.take(rows, axis=0).T
        boxed = (x >= west) & (x <= east) & (y >= south) & (y <= north)
        return rows[boxed][shapely.contains_xy(part, x[boxed], y[boxed])]

    def _last_of(self, rows: Array) -> Array:
        return rows[self._points.return_number[rows] >= self._points.return_count[rows]]

    def _are_solid(self, rows: Array) -> Array:
        """Returns on a flat facet, even under a tree, or on an uneven one that stops pulses."""
        xyz = self._points.xyz[rows]
        facets = cKDTree(xyz[:, :2]).query(xyz[:, :2], FACET_POINTS)[1]
        planes = planes_of_neighbours(xyz, facets)
        scatter = planes.spread[:, 0] / np.maximum(planes.normal[:, 2], 1e-3)
        flat, uneven = (scatter <= limit for limit in self._limits)
        # On a flat facet, a pulse that split did so in a tree above it.
        is_whole = flat[:, None] | (self._points.return_count[rows][facets] == 1)
        is_foliage = votes((flat | uneven)[:, None], is_whole).sum(axis=1) > 0
        solid = np.zeros(len(rows), bool)
        solid[facets[~is_foliage]] = True  # every member, so ridges and rims count
        return solid
