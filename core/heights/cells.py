"""What each cell of a patch adds to a volume, and to its error."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..spatial import rasters
from .surfaces import Epoch, SurfacePair
from .uncertainty import ACROSS, ALONG, COUNT, EAST, GAP, NORTH, ROUGHNESS, TERMS

#: Interpolation errs by the gap times the variation of the slope within this many metres, which on
#: level ground is so much.
RELIEF_METRES, LEAST_RELIEF = 5.0, 0.03
#: A broad difference is the mean over this many cells each way.
BROAD_CELLS = 5
#: Ground that no pulse reached may rise or fall by this much per metre, and not have changed.
GAP_SLOPE = 0.2
#: A new wall is misplaced alike along this many cells. Stable ground without its edges hides that.
WALL_CELLS = 8

_EIGHT = np.ones((3, 3), bool)


def roughness(z: Array) -> Array:
    """The local mean square of how far a cell lies from the line through its neighbours, in m²."""
    squares = sum(_filtered(z, [-1 / 3, 2 / 3, -1 / 3], axis) ** 2 for axis in (0, 1))
    return np.maximum(ndimage.uniform_filter(squares, 3), 0)


def error_terms(pair: SurfacePair) -> Array:
    """The `TERMS` of each cell: (7, rows, columns) float32."""
    grid, old, new = pair.window.grid, pair.old.surface, pair.new.surface
    terms = np.zeros((len(TERMS), *grid.shape), np.float32)
    terms[COUNT] = 1
    for surface in (old, new):
        if surface.gap is None:
            terms[ROUGHNESS] += roughness(surface.middle)
        else:  # the rim of a hole in the ground is often a wall's foot or a quay
            z = rasters.fill(surface.middle)
            terms[ROUGHNESS] += roughness(z)
            terms[GAP] += surface.gap**2 * _slope_variance(z, grid.cell)
    terms[ALONG], terms[ACROSS] = _slopes((old.middle + new.middle) / 2, grid.cell)
    terms[EAST] = grid.west + (np.arange(grid.shape[1]) + 0.5) * grid.cell
    terms[NORTH] = grid.north - (np.arange(grid.shape[0])[:, None] + 0.5) * grid.cell
    return terms


def broad_change(pair: SurfacePair) -> tuple[Array, Array]:
    """The size of the local mean difference, and the metres that sampling alone could give it.

    Walls and crowns are rough in both surveys, whereas what was built or removed left one smooth.
    """
    depth, old, new = pair.depth, pair.old.surface, pair.new.surface
    known = ~np.isnan(depth)
    share = np.where(known, ndimage.uniform_filter(known.astype(np.float32), BROAD_CELLS), np.nan)
    size = np.abs(ndimage.uniform_filter(np.nan_to_num(depth), BROAD_CELLS)) / share
    rough = (ndimage.maximum_filter(roughness(each.middle), 3) for each in (old, new))
    gaps = sum((GAP_SLOPE * each.gap) ** 2 for each in (old, new) if each.gap is not None)
    return size, np.sqrt(np.minimum(*rough) + gaps)


def filled(changed: Array, high: Epoch) -> Array:
    """A rim cell is flagged if the object touches it, but filled only if it holds the centre."""
    return changed & (ndimage.binary_erosion(changed) | high.surface.central)


def without_shadows(
    pair: SurfacePair, terms: Array, threshold: float, higher: Array, lower: Array
) -> tuple[Array, Array, Array]:
    """The top's depth and terms, with edges and standing crowns as unchanged; and those cells.

    They are the differences beyond the `threshold` that are neither reported nor three cells wide
    and solid. Left in, they would add tens of centimetres to the error of a town's mean height.
    """
    depth, reported = pair.depth, higher | lower
    kept, doubted = filled(higher, pair.new) | filled(lower, pair.old), np.zeros_like(reported)
    for sign, high in ((1, pair.new), (-1, pair.old)):
        solid = (sign * depth > threshold) & (sign * pair.difference > threshold) & ~high.foliage
        doubted |= ndimage.binary_opening(solid & ~reported, _EIGHT)
    kept |= doubted
    apart = (np.abs(depth) > threshold) & ~kept
    terms = terms.copy()
    most = threshold**2 / 3  # the variance of an even spread
    bounded = (terms[ROUGHNESS] > most) & ~kept & ~reported
    terms[ROUGHNESS, bounded] = most
    terms[ALONG : ACROSS + 1, bounded] = 0
    terms[ROUGHNESS, reported] *= WALL_CELLS
    terms[ROUGHNESS, doubted] += _EIGHT.size * depth[doubted] ** 2  # a block may be wholly wrong
    return np.where(apart, np.float32(0), depth), terms, apart


def _filtered(z: Array, weights: list[float], axis: int) -> Array:
    """Zero beside a cell without data, and at the raster's edge."""
    return np.nan_to_num(ndimage.correlate1d(z, weights, axis, mode="constant", cval=np.nan))


def _slopes(z: Array, cell: float) -> list[Array]:
    return [_filtered(z, [-0.5 / cell, 0, 0.5 / cell], axis) for axis in (0, 1)]


def _slope_variance(z: Array, cell: float) -> Array:
    size = 2 * max(round(RELIEF_METRES / 2 / cell), 1) + 1
    one, other = (
        ndimage.uniform_filter(slope**2, size) - ndimage.uniform_filter(slope, size) ** 2
        for slope in _slopes(z, cell)
    )
    return LEAST_RELIEF**2 + np.maximum(one + other, 0)
