"""The ground under vegetation, on a grid, with the heaps that ground filters take for objects."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..codes import Asprs, Surface, is_ground
from ..points import Points
from ..progress import Progress
from ..spatial import rasters
from ..surfaces.analyse import find_ground
from ..surfaces.terrain import find_terrain
from .grid import Grid, Gridded

#: A survey is classified if this share of it is ground. Closed forest gives about a hundredth.
LEAST_GROUND_SHARE = 0.002
#: Holes are bridged from this many metres either side, or so many pulse spacings: under a crown,
#: but not under a house.
BRIDGE_METRES, BRIDGE_SPACINGS = 3.0, 2.0
#: Loose material stands no steeper than this rise per metre. It is checked over so many metres,
#: which parts a roof from the ground.
REPOSE, REPOSE_REACH = 1.0, 3.0
#: A heap covers this many m², more than a car's roof, and ground adjoins this share of its rim.
LEAST_HEAP, LEAST_FOOT = 6.0, 0.25
#: It is opaque: of the returns up to `SHRUB_HEIGHT` above it, this share is within `SKIN` metres.
OPAQUE_SHARE, SHRUB_HEIGHT, SKIN = 0.85, 1.5, 0.15

_EIGHT = np.ones((3, 3), bool)


def ground_returns(points: Points, spacing: float, progress: Progress) -> Array:
    """A mask: the producer's ground if there is any, else the ground filter's."""
    classed = is_ground(points.classification) & points.usable
    if np.count_nonzero(classed) >= LEAST_GROUND_SHARE * len(points):
        return classed
    progress.info(f"{points.name} has no ground class, so its ground is found here.")
    terrain = find_terrain(points, spacing, progress.part(0, 0.8))
    return find_ground(points, terrain, spacing, progress.part(0.8, 1)).surface == Surface.GROUND


def grid_ground(
    points: Points, ground: Array, grid: Grid, spacing: float, *, everywhere: bool = False
) -> Gridded:
    """The height at each cell's centre. Wide holes are NaN, unless it is wanted `everywhere`."""
    cell = grid.flat_index(points.xyz)
    ground = ground & (cell >= 0)
    ground |= _heaps(points, ground, cell, grid)
    z, held = _through(points.xyz[ground], cell[ground], grid)
    gap = (grid.cell * ndimage.distance_transform_edt(~held)).astype(np.float32)
    if not everywhere:
        reach = math.ceil(max(BRIDGE_METRES, BRIDGE_SPACINGS * spacing) / grid.cell)
        z[~_closed(held, reach)] = np.nan
    return Gridded(z, np.broadcast_to(np.int32(-1), z.shape), z, ~np.isnan(z), gap)


def _closed(cells: Array, reach: int) -> Array:
    wide = ndimage.maximum_filter(np.pad(cells, reach), 2 * reach + 1)
    return ndimage.minimum_filter(wide, 2 * reach + 1)[reach:-reach, reach:-reach]


def _through(xyz: Array, cell: Array, grid: Grid) -> tuple[Array, Array]:
    """A surface through the mean point of each cell, and the cells that hold one.

    A membrane sags between its supports, and takes each to be at its cell's centre. So it is
    smoothed, and another is stretched over what it misses the points by, twice.
    """
    count = np.bincount(cell, minlength=math.prod(grid.shape))
    held = np.flatnonzero(count)
    if not len(held):
        return np.full(grid.shape, np.nan, np.float32), np.zeros(grid.shape, bool)
    mean = np.column_stack([np.bincount(cell, axis)[held] / count[held] for axis in xyz.T])
    z = np.zeros(grid.shape, np.float32)
    width = max(math.sqrt(count.size / len(held)) / 2, 1.0)
    for smoothing in (min(width, 3.0), 1.0, 0.0):
        missed = np.full(grid.shape, np.nan, np.float32)
        missed.ravel()[held] = mean[:, 2] - _height_at(z, mean, grid)
        z += ndimage.gaussian_filter(rasters.fill(missed), smoothing, mode="nearest")
    return z, count.reshape(grid.shape) > 0


def _height_at(z: Array, xy: Array, grid: Grid) -> Array:
    at = np.zeros((len(xy), 3), np.float32)
    at[:, :2] = grid.cells(xy)[:, ::-1]
    return rasters.sample(z, 0, 0, 1.0, at)[:, 0]


def _heaps(points: Points, ground: Array, cell: Array, grid: Grid) -> Array:
    """The unclassed returns on what rises from the ground, is opaque and could be loose earth."""
    heap = np.zeros(len(points), bool)
    rows = np.flatnonzero(points.usable & (cell >= 0))
    z, at = points.xyz[rows, 2], cell[rows]
    order = np.argsort(-z)
    lowest = np.full(math.prod(grid.shape), -1, np.int64)
    lowest[at[order]] = rows[order]
    lowest = lowest.reshape(grid.shape)
    bare = (np.bincount(cell[ground], minlength=lowest.size) > 0).reshape(grid.shape)
    free = points.classification <= Asprs.GROUND
    low = np.where(lowest >= 0, points.xyz[lowest, 2], np.float32(np.inf))
    group, count = _rising(~bare & (lowest >= 0) & free[lowest] & _in_repose(low, grid), bare, grid)
    if not count:
        return heap
    support = ground.copy()
    support[lowest[group > 0]] = True
    surface, _ = _through(points.xyz[support], cell[support], grid)
    rows = rows[group.ravel()[at] > 0]
    above = points.xyz[rows, 2] - _height_at(surface, points.xyz[rows], grid)
    label = group.ravel()[cell[rows]]
    on, near = (np.bincount(label, above < each, count + 1) for each in (SKIN, SHRUB_HEIGHT))
    heap[rows] = (above < SKIN) & (on >= OPAQUE_SHARE * near)[label]
    return heap


def _in_repose(low: Array, grid: Grid) -> Array:
    """The cells that nothing nearby lies too steeply below (Vosselman's slope-based filter)."""
    cone = -REPOSE * grid.cell * np.hypot(*np.mgrid[-1:2, -1:2])
    limit = low
    for _ in range(math.ceil(REPOSE_REACH / grid.cell)):
        limit = ndimage.grey_erosion(limit, structure=cone, mode="nearest")
    return low <= limit + SKIN


def _rising(cells: Array, bare: Array, grid: Grid) -> tuple[Array, int]:
    """The labelled groups of `cells` that are large enough and stand on `bare` ground."""
    group, count = ndimage.label(cells, _EIGHT)
    rim = np.where(cells, 0, ndimage.maximum_filter(group, 3))
    area, around, foot = (
        np.bincount(each.ravel(), minlength=count + 1) for each in (group, rim, rim[bare])
    )
    kept = (area * grid.cell**2 >= LEAST_HEAP) & (foot >= np.maximum(LEAST_FOOT * around, 1))
    kept[0] = False
    return (np.cumsum(kept) * kept)[group], int(kept.sum())
