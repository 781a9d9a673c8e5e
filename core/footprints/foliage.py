"""Removing trees classed as building from unmapped roofs: Vosselman 2004's main false alarm."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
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
from .cover import Place

#: A facet's scatter in height, as metres plus a share of the spacing: on a plain roof face, and
#: across the ridges, dormers and steps that a sparse survey cannot resolve.
FLAT, UNEVEN = (0.04, 0.04), (0.05, 1.0)
#: The same where the survey has no multiple returns, so that shape alone has to decide.
UNEVEN_WITHOUT_ECHOES = (0.05, 0.4)
#: A return with no roof return within this many spacings is foliage.
ROOF_REACH = 1.5
#: Returns are binned in squares of about this many pulses a side: quick to search and to store.
PATCH_PULSES = 100
_LAST, _ONLY = 1, 2
_NO_RETURNS = np.empty((0, 4), np.float32)


def patch_side(spacing: float) -> int:
    """In metres. It is even, so that a square has its middle at its number times this."""
    return 2 * math.ceil(PATCH_PULSES * spacing / 2)


def binned_returns(
    points: Points, chosen: Array, spacing: float, progress: Progress
) -> dict[Place, Array]:
    """By square, rows of x, y, z and the echo: 0 if more follow, 1 if the last, 2 if the only."""

    def table(rows: Array) -> Array:
        count = points.return_count[rows]
        echo = np.where(points.return_number[rows] >= count, _LAST + (count == 1), 0)
        return np.column_stack([points.xyz.take(rows, axis=0), echo.astype(np.float32)])

    patches = split(points.xyz, 1.0, patch_side(spacing), 0, progress, chosen)
    return {patch.key: table(patch.rows()) for patch in patches}


@dataclass(frozen=True)
class RoofFilter:
    """Tells roof from foliage among some of a survey's returns."""

    returns_at: Callable[[Place], Array | None]  #: a square of `binned_returns`
    spacing: float
    has_echoes: bool  #: whether any pulse of the survey has several returns

    def foliage_in(self, part: shapely.Polygon, width: float) -> shapely.Geometry:
        """The patches of foliage in `part`. Those under `width` across are walls and gutters."""
        returns = self._returns_in(part)
        last = np.flatnonzero(returns[:, 3] >= _LAST)
        if len(last) < 2 * FACET_POINTS:  # too few to show a shape: do the pulses end here?
            return part if len(last) < len(returns) / 2 else shapely.Polygon()
        solid = last[self._are_solid(returns[last])]
        if len(solid) < FACET_POINTS:
            return part
        xy = np.delete(returns[:, :2], solid, axis=0)
        spacing = max(self.spacing, np.sqrt(part.area / len(returns)))
        leaves = xy[cKDTree(returns[solid, :2]).query(xy)[0] > ROOF_REACH * spacing]
        if len(leaves) * spacing**2 < width**2 / 2:
            return shapely.Polygon()
        patches = shapely.union_all(wide_parts(outline(leaves, spacing), width))
        return patches.buffer(ROOF_REACH * spacing, quad_segs=2).intersection(part)

    def solid_share(self, shape: shapely.Geometry) -> float:
        """The share of the pulses due in `shape` that end on a solid surface."""
        returns = self._returns_in(shape)
        last = returns[returns[:, 3] >= _LAST]
        if len(last) < FACET_POINTS:
            return 0.0
        return min(self._are_solid(last).sum() * self.spacing**2 / shape.area, 1.0)

    def _returns_in(self, part: shapely.Polygon) -> Array:
        """Sorted, since ties among neighbours would otherwise depend on the survey's order."""
        west, south, east, north = bounds = part.bounds
        i0, j0, i1, j1 = (square_of(math.floor(edge), patch_side(self.spacing)) for edge in bounds)
        near = map(self.returns_at, product(range(i0, i1 + 1), range(j0, j1 + 1)))
        found = np.concatenate([_NO_RETURNS, *(each for each in near if each is not None)])
        x, y = found[:, 0], found[:, 1]
        found = found[(x >= west) & (x <= east) & (y >= south) & (y <= north)]
        found = found[shapely.contains_xy(part, found[:, 0], found[:, 1])]
        return found[np.lexsort(found.T[::-1])]

    def _are_solid(self, returns: Array) -> Array:
        """Returns on a flat facet, even under a tree, or on an uneven one that stops pulses."""
        xyz = np.ascontiguousarray(returns[:, :3])
        facets = cKDTree(xyz[:, :2]).query(xyz[:, :2], FACET_POINTS)[1]
        planes = planes_of_neighbours(xyz, facets)
        scatter = planes.spread[:, 0] / np.maximum(planes.normal[:, 2], 1e-3)
        limits = FLAT, UNEVEN if self.has_echoes else UNEVEN_WITHOUT_ECHOES
        flat, uneven = (scatter <= least + share * self.spacing for least, share in limits)
        # On a flat facet, a pulse that split did so in a tree above it.
        is_whole = flat[:, None] | (returns[facets, 3] == _ONLY)
        is_foliage = votes((flat | uneven)[:, None], is_whole).sum(axis=1) > 0
        solid = np.zeros(len(returns), bool)
        solid[facets[~is_foliage]] = True  # every member, so ridges and rims count
        return solid
