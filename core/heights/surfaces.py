"""Each survey's chosen surface on one patch: its top, its ground or its canopy height."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import ndimage

from .. import parallel
from ..arrays import Array
from ..codes import Asprs, Surface, is_ground, is_water
from ..points import Points
from ..progress import Progress
from ..surfaces.analyse import analyse
from ..survey import Survey
from .grid import Grid, Gridded, grid_raster, grid_surface
from .ground import Ground, ground_returns
from .layout import Window
from .normalised import is_normalised
from .settings import HeightModel, HeightSettings


@dataclass(frozen=True)
class Labelled:
    """A survey, with what its chosen surface needs to know of each return."""

    survey: Survey
    spacing: float
    ground: Array | None = None  #: bool; None for the top, and for heights above the ground
    kind: Array | None = None  #: a `Surface`; None unless crowns are to be set apart
    height: Array | None = None  #: above the ground, with `kind`

    @staticmethod
    def of(survey: Survey, spacing: float, how: HeightSettings, progress: Progress) -> Labelled:
        points = survey.points
        if how.surface is HeightModel.TOP and how.set_apart:
            found = analyse(points, progress, spacing=spacing)
            found.surface[is_ground(points.classification)] = Surface.GROUND
            return Labelled(survey, spacing, None, found.surface, found.height)
        if how.surface is HeightModel.TOP:
            return Labelled(survey, spacing)
        if how.surface is HeightModel.CANOPY and is_normalised(points):
            progress.warn(
                f"The heights of {points.name} start at zero, so they are taken to be canopy "
                "heights already. If they are elevations, give a cloud with a ground class."
            )
            return Labelled(survey, spacing)
        return Labelled(survey, spacing, ground_returns(points, spacing, progress))

    def is_of(self, kind: Surface, rows: Array) -> Array:
        """Which of `rows` are known to be of that `kind`."""
        return np.zeros(len(rows), bool) if self.kind is None else self.kind[rows] == kind


@dataclass(frozen=True)
class Epoch:
    """One survey's surface on one patch."""

    source: Labelled
    rows: Array  #: the patch's points in the survey; `surface.row` counts among them
    surface: Gridded
    foliage: Array  #: the cells whose highest return is vegetation
    water: Array  #: the cells with no return but from water

    @staticmethod
    def of_top(source: Labelled, rows: Array, grid: Grid, progress: Progress) -> Epoch:
        """The top surface, less the ground if `source` has one."""
        points = source.survey.points.take(rows)
        wet = is_water(points.classification)
        if points.raster_cell and math.isclose(points.raster_cell, grid.cell, rel_tol=0.01):
            top = grid_raster(points, grid)
        else:
            top = grid_surface(_land_first(points, wet, grid), grid, source.spacing, progress)
        if source.ground is not None:
            base = Ground.of(points, source.ground[rows], grid).z
            base = np.where(_of_top(top, points.classification == Asprs.BUILDING), np.inf, base)
            highest, middle = (np.maximum(z - base, 0) for z in (top.top, top.middle))
            top = replace(top, top=highest, middle=middle)
        leafy = source.is_of(Surface.VEGETATION, rows)
        return Epoch(source, rows, top, _of_top(top, leafy), _of_top(top, wet))

    @property
    def bare(self) -> Array:
        """The cells whose highest return is from the ground."""
        return _of_top(self.surface, self.source.is_of(Surface.GROUND, self.rows))

    @property
    def height(self) -> Array:
        """Of each cell's highest return above the ground; NaN if the ground was not sought."""
        if self.source.height is None:
            return np.full(self.surface.row.shape, np.nan, np.float32)
        return self.source.height[self.rows][self.surface.row]


@dataclass(frozen=True)
class SurfacePair:
    """Both surfaces on one patch."""

    window: Window
    old: Epoch
    new: Epoch

    @staticmethod
    def of(
        sources: Sequence[Labelled], window: Window, model: HeightModel, progress: Progress
    ) -> SurfacePair:
        """`sources` are the earlier and the later survey."""
        grid, parts = window.grid, [(s, patch.rows()) for s, patch in zip(sources, window.points)]
        if model is not HeightModel.GROUND:
            old, new = parallel.run(
                lambda part: Epoch.of_top(*part, grid, progress), parts, progress
            )
            return SurfacePair(window, old, new)

        def ground(part: tuple[Any, Array]) -> Ground:
            source, rows = part
            return Ground.of(source.survey.points.take(rows), source.ground[rows], grid)

        def epoch(own: int) -> Epoch:
            other = grounds[1 - own]
            found = grounds[own].agreed_with(other)
            surface = replace(found.gridded(sources[own].spacing), concealed=found.concealed(other))
            return Epoch(*parts[own], surface, none, none)

        grounds, none = parallel.run(ground, parts, progress), np.zeros(grid.shape, bool)
        old, new = parallel.run(epoch, (0, 1), progress)
        return SurfacePair(window, old, new)

    @property
    def difference(self) -> Array:
        return self.new.surface.top - self.old.surface.top

    @property
    def flooded(self) -> Array:
        """Where the higher surface is water: its level is no change of the land."""
        return np.where(self.difference > 0, self.new.water, self.old.water)

    @property
    def concealed(self) -> Array:
        """The metres of `depth` that a heap under plants, in either survey, may add or take."""
        old, new = self.old.surface.concealed, self.new.surface.concealed
        if old is None or new is None:
            return np.zeros(self.window.grid.shape, np.float32)
        return np.where(np.isnan(self.difference), np.float32(0), old + new)

    @property
    def depth(self) -> Array:
        """The change at each cell's centre, which volumes add up; NaN where it is not known."""
        change = self.new.surface.middle - self.old.surface.middle
        return np.where(self.flooded, np.float32(np.nan), change)


def _of_top(surface: Gridded, flag: Array) -> Array:
    return flag[surface.row] & (surface.row >= 0)


def _land_first(points: Points, wet: Array, grid: Grid) -> Points:
    """Without the returns from water in and among cells that have others, from the bottom."""
    if not wet.any():
        return points
    cell = grid.flat_index(points.xyz) + 1
    has_land = np.bincount(cell, points.usable & ~wet, math.prod(grid.shape) + 1) > 0
    land = has_land[1:].reshape(grid.shape)
    land |= ndimage.minimum_filter(ndimage.maximum_filter(land, 3), 3)
    return replace(points, usable=points.usable & ~(wet & has_land[cell]))
