"""Each survey's chosen surface on one patch: its top, its ground or its canopy height."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..codes import Asprs, Surface, is_ground, is_water
from ..points import Points
from ..progress import Progress
from ..surfaces.analyse import analyse
from ..survey import Survey
from .grid import Grid, Gridded, grid_raster, grid_surface
from .ground import grid_ground, ground_returns
from .layout import Window
from .settings import HeightModel, HeightSettings

#: Heights are above the ground already if the lowest ones are within this many metres of zero.
#: The lowest are this share: closed forest has few openings.
NORMALISED_METRES, LOWEST_SHARE = 0.5, 0.001
#: Where there is a ground class, it must be this near to zero: more level than any polder.
LEVEL_METRES = 0.1


@dataclass(frozen=True)
class Labelled:
    """A survey, with what its chosen surface needs to know of each return."""

    survey: Survey
    spacing: float
    ground: Array | None = None  #: bool; None for the top, and for heights above the ground
    foliage: Array | None = None  #: bool; None unless crowns are to be set apart
    height: Array | None = None  #: above the ground, with `foliage`

    @staticmethod
    def of(survey: Survey, spacing: float, how: HeightSettings, progress: Progress) -> Labelled:
        points = survey.points
        if how.surface is HeightModel.TOP and how.set_apart:
            found = analyse(points, progress, spacing=spacing)
            foliage = found.surface == Surface.VEGETATION
            return Labelled(survey, spacing, None, foliage, found.height)
        if how.surface is HeightModel.TOP:
            return Labelled(survey, spacing)
        if how.surface is HeightModel.CANOPY and is_normalised(points):
            progress.info(f"The heights of {points.name} are taken to be above the ground.")
            return Labelled(survey, spacing)
        return Labelled(survey, spacing, ground_returns(points, spacing, progress))


def is_normalised(points: Points) -> bool:
    """Whether it is a canopy height model, or a cloud whose ground has been set to zero."""
    step = len(points) // 200_000 + 1
    usable = points.usable[::step]
    z = points.xyz[::step, 2][usable]
    ground = z[is_ground(points.classification[::step][usable])]
    if len(ground):
        return bool(np.quantile(np.abs(ground), 0.9) < LEVEL_METRES)
    return len(z) > 0 and bool(abs(np.quantile(z, LOWEST_SHARE)) < NORMALISED_METRES)


@dataclass(frozen=True)
class Epoch:
    """One survey's surface on one patch."""

    source: Labelled
    rows: Array  #: the patch's points in the survey; `surface.row` counts among them
    surface: Gridded
    foliage: Array  #: the cells whose highest return is vegetation
    water: Array  #: the cells with no return but from water

    @staticmethod
    def of(
        source: Labelled, rows: Array, grid: Grid, model: HeightModel, progress: Progress
    ) -> Epoch:
        points, none = source.survey.points.take(rows), np.zeros(grid.shape, bool)
        wet = is_water(points.classification)
        if source.ground is not None:
            dry, ground = replace(points, usable=points.usable & ~wet), source.ground[rows] & ~wet
            is_canopy = model is HeightModel.CANOPY
            floor = grid_ground(dry, ground, grid, source.spacing, everywhere=is_canopy)
            if not is_canopy:
                return Epoch(source, rows, floor, none, none)
        if points.raster_cell and math.isclose(points.raster_cell, grid.cell, rel_tol=0.01):
            top = grid_raster(points, grid)
        else:
            top = grid_surface(_land_first(points, wet, grid), grid, source.spacing, progress)
        if source.ground is not None:
            roofs = _of_top(top, points.classification == Asprs.BUILDING)
            base = np.where(roofs, np.float32(np.inf), floor.top)
            top = replace(
                top, top=np.maximum(top.top - base, 0), middle=np.maximum(top.middle - base, 0)
            )
        foliage = none if source.foliage is None else _of_top(top, source.foliage[rows])
        return Epoch(source, rows, top, foliage, _of_top(top, wet))

    @property
    def height(self) -> Array:
        """Of each cell's highest return above the ground."""
        assert self.source.height is not None
        return self.source.height[self.rows][self.surface.row]


@dataclass(frozen=True)
class SurfacePair:
    """Both surfaces on one patch."""

    window: Window
    old: Epoch
    new: Epoch

    @property
    def difference(self) -> Array:
        return self.new.surface.top - self.old.surface.top

    @property
    def flooded(self) -> Array:
        """Where the higher surface is water: its level is no change of the land."""
        return np.where(self.difference > 0, self.new.water, self.old.water)

    @property
    def depth(self) -> Array:
        """The change at each cell's centre, which volumes add up; NaN where it is not known."""
        change = self.new.surface.middle - self.old.surface.middle
        return np.where(self.flooded, np.float32(np.nan), change)


def _of_top(surface: Gridded, flag: Array) -> Array:
    return flag[surface.row] & (surface.row >= 0)


def _land_first(points: Points, wet: Array, grid: Grid) -> Points:
    """Without the returns from water in cells that have others, such as those of the bottom."""
    if not wet.any():
        return points
    cell = grid.flat_index(points.xyz) + 1
    has_land = np.bincount(cell, points.usable & ~wet) > 0
    return replace(points, usable=points.usable & ~(wet & has_land[cell]))
