"""Each survey's chosen surface on one patch: its top, its ground or its canopy height."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import ndimage

from .. import parallel
from ..arrays import Array
from ..codes import Asprs, Surface, is_water
from ..io.raster_grid import Steps
from ..points import Points
from ..progress import Progress
from .grid import Grid, Gridded, grid_samples, grid_surface
from .ground import Ground
from .labels import Labelled
from .lattice import Lattice, Span
from .layout import Window
from .settings import HeightModel

#: Surfaces are made this many cells beyond those wanted, which is as far as filling reaches, and up
#: to edges at this multiple, so that holes are bridged alike in whichever window they lie.
PAD_CELLS, ANCHOR_CELLS = 4, 16

#: The arrays of an `Epoch` and of its surface, by the names of their fields.
Layers = Mapping[str, Array]


@dataclass(frozen=True)
class Epoch:
    """One survey's surface on one patch. The last four are there if crowns are set apart."""

    surface: Gridded
    foliage: Array  #: the cells whose highest return is vegetation
    water: Array  #: the cells with no return but from water
    bare: Array | None = None  #: the cells whose highest return is from the ground
    height: Array | None = None  #: of each cell's highest return above the ground
    x: Array | None = None  #: of that return
    y: Array | None = None

    @staticmethod
    def of(layers: Layers) -> Epoch:
        own = {each.name for each in fields(Gridded)}
        surface = Gridded(**{name: array for name, array in layers.items() if name in own})
        return Epoch(surface, **{name: array for name, array in layers.items() if name not in own})


def surface_layers(
    sources: Sequence[Labelled],
    steps: Sequence[Steps | None],
    lattice: Lattice,
    span: Span,
    model: HeightModel,
    progress: Progress,
) -> list[Layers]:
    """Both surveys' surfaces in `span`, from their points in and around it.

    `steps` are those of each survey that is a raster.
    """
    wider = span.grown(PAD_CELLS, ANCHOR_CELLS)
    grid, own = lattice.grid(wider), span.within(wider)
    sources = parallel.run(lambda side: sources[side].on(grid, steps[side]), (0, 1), progress)
    has_cloud = not all(each.points.raster_cell for each in sources)
    if model is HeightModel.GROUND:
        both = _ground_layers(sources, grid, progress)
    else:
        both = parallel.run(lambda s: _top_layers(s, grid, has_cloud, progress), sources, progress)
    return [{name: np.ascontiguousarray(a[own]) for name, a in each.items()} for each in both]


def _top_layers(source: Labelled, grid: Grid, has_cloud: bool, progress: Progress) -> Layers:
    """The top surface, less the ground if `source` has one. `has_cloud` is of the pair."""
    points = source.points
    wet = is_water(points.classification)
    if points.raster_cell:
        top = grid_samples(points.xyz, grid, highest=has_cloud)
    else:
        top = grid_surface(_land_first(points, wet, grid), grid, source.spacing, progress)
    of_top = _of_rows(top.row)
    if source.ground is not None:
        base = Ground.of(points, source.ground, grid).z
        base = np.where(of_top(points.classification == Asprs.BUILDING), np.inf, base)
        highest, middle = (np.maximum(z - base, 0) for z in (top.top, top.middle))
        top = replace(top, top=highest, middle=middle)
    layers = {**_layers(top), "water": of_top(wet), "foliage": np.zeros(grid.shape, bool)}
    if source.kind is not None and source.height is not None:
        kind, x, y = of_top(source.kind), of_top(points.xyz[:, 0]), of_top(points.xyz[:, 1])
        layers.update(foliage=kind == Surface.VEGETATION, bare=kind == Surface.GROUND)
        layers.update(height=of_top(source.height), x=x, y=y)
    return layers


def _ground_layers(sources: Sequence[Labelled], grid: Grid, progress: Progress) -> list[Layers]:
    def layers(side: int) -> Layers:
        other = grounds[1 - side]
        found = grounds[side].agreed_with(other)
        surface = replace(found.gridded(sources[side].spacing), concealed=found.concealed(other))
        return {**_layers(surface), "foliage": none, "water": none}

    none = np.zeros(grid.shape, bool)
    grounds = parallel.run(
        lambda s: Ground.of(s.points, np.asarray(s.ground), grid), sources, progress
    )
    return parallel.run(layers, (0, 1), progress)


def _layers(surface: Gridded) -> dict[str, Array]:
    return {k: array for k, array in vars(surface).items() if array is not None and k != "row"}


def _of_rows(row: Array | None) -> Callable[[Array], Array]:
    """Gives each cell the value of the point in that `row`, or zero if it has none."""
    held = np.asarray(row) >= 0
    rows = np.asarray(row)[held]

    def gridded(values: Array) -> Array:
        cells = np.zeros(held.shape, values.dtype)
        cells[held] = values[rows]
        return cells

    return gridded


@dataclass(frozen=True)
class SurfacePair:
    """Both surfaces on one patch."""

    window: Window
    old: Epoch
    new: Epoch

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self.difference[self.window.own]).all())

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


def _land_first(points: Points, wet: Array, grid: Grid) -> Points:
    """Without the returns from water in and among cells that have others, from the bottom."""
    if not wet.any():
        return points
    cell = grid.flat_index(points.xyz) + 1
    has_land = np.bincount(cell, points.usable & ~wet, math.prod(grid.shape) + 1) > 0
    land = has_land[1:].reshape(grid.shape)
    land |= ndimage.minimum_filter(ndimage.maximum_filter(land, 3), 3)
    return replace(points, usable=points.usable & ~(wet & has_land[cell]))
