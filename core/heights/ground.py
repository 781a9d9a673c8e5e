"""The ground under vegetation, on a grid, with the heaps that ground filters take for objects."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..codes import Asprs, Surface, is_ground, is_water
from ..points import Points
from ..progress import Progress
from ..spatial import rasters
from ..spatial.sampling import lowest_rows
from ..surfaces.analyse import find_ground
from ..surfaces.terrain import Terrain, find_terrain
from .grid import Grid, Gridded

#: Holes are bridged from this many metres either side, or so many pulse spacings: under a crown,
#: but not under a house.
BRIDGE_METRES, BRIDGE_SPACINGS = 3.0, 2.0
#: Metres over which each pass of the interpolation is smoothed: from half the widest hole down.
SMOOTHING = (1.5, 1.5, 0.75, 0.0)
#: Loose material stands no steeper than this rise per metre. It is checked over so many metres,
#: which parts a roof from the ground.
REPOSE, REPOSE_REACH = 1.0, 3.0
#: A heap covers this many m², more than a car, and ground adjoins this share of its rim.
LEAST_HEAP, LEAST_FOOT = 10.0, 0.25
#: It is opaque: of the returns up to `SHRUB_HEIGHT` above it, this share is within `SKIN` metres.
OPAQUE_SHARE, SHRUB_HEIGHT, SKIN = 0.85, 1.5, 0.15
#: Under plants, this share of a heap's rim still shows as a slope. That of parked cars is a step.
LEAST_SLOPING = 0.25

_EIGHT = np.ones((3, 3), bool)


def ground_returns(
    points: Points,
    spacing: float,
    is_classed: bool,
    progress: Progress,
    terrain: Terrain | None = None,
) -> Array:
    """A mask: the producer's ground if the survey `is_classed`, else the ground filter's."""
    if is_classed:
        return is_ground(points.classification) & points.usable
    terrain = terrain or find_terrain(points, spacing, progress.part(0, 0.8))
    return find_ground(points, terrain, spacing, progress.part(0.8, 1)).surface == Surface.GROUND


@dataclass(frozen=True)
class Ground:
    """One survey's ground on a patch."""

    grid: Grid
    xyz: Array  #: of the usable returns within the grid
    cell: Array  #: of each of those
    lowest: Array  #: each cell's lowest return, or -1
    chosen: Array  #: bool, the returns from the ground

    @staticmethod
    def of(points: Points, ground: Array, grid: Grid) -> Ground:
        """From the returns that are known to be `ground`, and the heaps that stand on them."""
        cell = grid.flat_index(points.xyz)
        rows = np.flatnonzero(points.usable & (cell >= 0) & ~is_water(points.classification))
        xyz, cell = points.xyz[rows], cell[rows]
        lowest = lowest_rows(xyz, cell.astype(np.int32), math.prod(grid.shape)).reshape(grid.shape)
        found = Ground(grid, xyz, cell, lowest, ground[rows])
        return (
            _with_heaps(found, points.classification[rows] <= Asprs.GROUND) if len(rows) else found
        )

    @cached_property
    def held(self) -> Array:
        """The cells with a return from the ground."""
        return self.count(self.chosen) > 0

    @cached_property
    def z(self) -> Array:
        return _through(self.xyz[self.chosen], self.cell[self.chosen], self.grid)

    def count(self, returns: Array) -> Array:
        return np.bincount(self.cell[returns], minlength=self.lowest.size).reshape(self.grid.shape)

    def adding(self, rows: Array) -> Ground:
        chosen = self.chosen.copy()
        chosen[rows] = True
        return replace(self, chosen=chosen) if len(rows) else self

    def agreed_with(self, other: Ground) -> Ground:
        """With the lowest returns that lie on the `other` survey's ground, where it has none.

        Producers disagree about terraces, ramps and low plants. That is no change of the ground.
        """
        rows = self.lowest[(self.lowest >= 0) & ~self.held & other.held]
        above = self.xyz[rows, 2] - _height_at(other.z, self.xyz[rows], self.grid)
        differs = np.abs(other.z - self.z).ravel()[self.cell[rows]] > SKIN
        return self.adding(rows[differs & (np.abs(above) < SKIN)])

    @property
    def low(self) -> Array:
        """The height of each cell's lowest return; infinite where it has none."""
        low = np.full(self.grid.shape, np.inf, np.float32)
        low[self.lowest >= 0] = self.xyz[self.lowest[self.lowest >= 0], 2]
        return low

    def concealed(self, other: Ground) -> Array:
        """How far a heap under plants may stand above `z`, in metres.

        Where the `other` survey reached the ground and every pulse of this one stops short of it,
        a heap and a new thicket look alike. The ground lies between `z` and the lowest returns.
        """
        low = self.low
        above = ndimage.grey_opening(low - self.z, 3)
        raised = (above > SKIN) & (above < REPOSE * REPOSE_REACH) & ~self.held
        group, count = ndimage.label(raised & _closed(other.held, 1), _EIGHT)
        rim = (group > 0) & ~ndimage.binary_erosion(group, _EIGHT)
        area, around, sloping = (
            np.bincount(each.ravel(), minlength=count + 1)
            for each in (group, group[rim], group[rim & _in_repose(low, self.grid)])
        )
        kept = (area * self.grid.cell**2 >= LEAST_HEAP) & (sloping >= LEAST_SLOPING * around)
        return np.where(kept[group] & (group > 0), above, np.float32(0))

    def gridded(self, spacing: float) -> Gridded:
        """`z`, but NaN in wide holes, and in those that nothing covers, such as canals."""
        reach = math.ceil(max(BRIDGE_METRES, BRIDGE_SPACINGS * spacing) / self.grid.cell)
        known = _closed(self.held, reach)
        if not self.chosen.all():  # a survey of the ground alone does not show what covers it
            known &= _closed(
                self.lowest >= 0, math.ceil(BRIDGE_SPACINGS * spacing / self.grid.cell)
            )
        z = np.where(known, self.z, np.float32(np.nan))
        gap = (self.grid.cell * ndimage.distance_transform_edt(~self.held)).astype(np.float32)
        return Gridded(z, z, ~np.isnan(z), gap=gap)


def _closed(cells: Array, reach: int) -> Array:
    wide = ndimage.maximum_filter(np.pad(cells, reach), 2 * reach + 1)
    return ndimage.minimum_filter(wide, 2 * reach + 1)[reach:-reach, reach:-reach]


def _through(xyz: Array, cell: Array, grid: Grid) -> Array:
    """A surface through the mean point of each cell.

    A membrane sags between its supports, and takes each to be at its cell's centre. So it is
    smoothed, and another is stretched over what it misses the points by, and so on. That carries
    the slopes around a hole into it.
    """
    count = np.bincount(cell, minlength=math.prod(grid.shape))
    held = np.flatnonzero(count)
    if not len(held):
        return np.full(grid.shape, np.nan, np.float32)
    mean = np.column_stack([np.bincount(cell, axis)[held] / count[held] for axis in xyz.T])
    z = np.zeros(grid.shape, np.float32)
    for metres in SMOOTHING:
        missed = np.full(grid.shape, np.nan, np.float32)
        missed.ravel()[held] = mean[:, 2] - _height_at(z, mean, grid)
        z += ndimage.gaussian_filter(rasters.fill(missed), metres / grid.cell, mode="nearest")
    return z


def _height_at(z: Array, xy: Array, grid: Grid) -> Array:
    at = np.zeros((len(xy), 3), np.float32)
    at[:, :2] = grid.cells(xy)[:, ::-1]
    return rasters.sample(z, 0, 0, 1.0, at)[:, 0]


def _with_heaps(ground: Ground, unclassed: Array) -> Ground:
    """With the `unclassed` returns on what rises from it, is opaque and could be loose earth."""
    grid, lowest, bare = ground.grid, ground.lowest, ground.held
    free = ~bare & (lowest >= 0) & unclassed[lowest] & _in_repose(ground.low, grid)
    heaps = _standing_on(bare, free, grid)
    if not heaps.any():
        return ground
    rows = np.flatnonzero(heaps.ravel()[ground.cell])
    above = ground.xyz[rows, 2] - _height_at(ground.adding(lowest[heaps]).z, ground.xyz[rows], grid)
    size = 2 * math.ceil(math.sqrt(LEAST_HEAP) / 2 / grid.cell) + 1
    on, near = (
        ndimage.uniform_filter(ground.count(rows[above < each]).astype(np.float32), size)
        for each in (SKIN, SHRUB_HEIGHT)
    )
    is_opaque = (on >= OPAQUE_SHARE * near).ravel()[ground.cell[rows]]
    return ground.adding(rows[is_opaque & (above < SKIN)])


def _in_repose(low: Array, grid: Grid) -> Array:
    """The cells that nothing nearby lies too steeply below (Vosselman's slope-based filter)."""
    cone = -REPOSE * grid.cell * np.hypot(*np.mgrid[-1:2, -1:2])
    limit = low
    for _ in range(math.ceil(REPOSE_REACH / grid.cell)):
        limit = ndimage.grey_erosion(limit, structure=cone, mode="nearest")
    return low <= limit + SKIN


def _standing_on(bare: Array, cells: Array, grid: Grid) -> Array:
    """The groups of `cells` that are large enough and stand on `bare` ground."""
    group, count = ndimage.label(cells, _EIGHT)
    rim = np.where(cells, 0, ndimage.maximum_filter(group, 3))
    area, around, foot = (
        np.bincount(each.ravel(), minlength=count + 1) for each in (group, rim, rim[bare])
    )
    kept = (area * grid.cell**2 >= LEAST_HEAP) & (foot >= np.maximum(LEAST_FOOT * around, 1))
    kept[0] = False
    return kept[group]
