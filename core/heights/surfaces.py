"""Each survey's chosen surface on one patch: its top, its ground or its canopy height."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy import ndimage

from .. import parallel
from ..arrays import Array
from ..codes import Surface, is_water
from ..io.raster_grid import Steps
from ..points import Points
from ..progress import Progress
from .canopy import ground_sides, roof_cells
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
    if model is HeightModel.GROUND:
        both = _ground_layers(sources, grid, progress)
    elif model is HeightModel.CANOPY:
        both = _canopy_layers(sources, grid, progress)
    else:
        both = list(map(_top_layers, sources, _tops(sources, grid, progress)))
    return [{name: np.ascontiguousarray(a[own]) for name, a in each.items()} for each in both]


def _tops(sources: Sequence[Labelled], grid: Grid, progress: Progress) -> list[Gridded]:
    def top(source: Labelled) -> Gridded:
        points = source.points
        if points.raster_cell:
            return grid_samples(points.xyz, grid, highest=has_cloud)
        land = _land_first(points, is_water(points.classification), grid)
        return grid_surface(land, grid, source.spacing, progress)

    has_cloud = not all(each.points.raster_cell for each in sources)
    return parallel.run(top, sources, progress)


def _canopy_layers(sources: Sequence[Labelled], grid: Grid, progress: Progress) -> list[Layers]:
    """The top surfaces less the ground, of those `sources` that have one, and zero on roofs."""

    def ground(side: int) -> Array | None:
        own = sources[side]
        return None if own.ground is None else Ground.of(own.points, own.ground, grid).z

    is_raster = [bool(each.points.raster_cell) for each in sources]
    sides = ground_sides(is_raster, [each.ground is not None for each in sources])
    needed = sorted(set(sides))
    grounds = dict(zip(needed, parallel.run(ground, needed, progress)))
    tops = [_above(top, grounds[side]) for top, side in zip(_tops(sources, grid, progress), sides)]
    classes = [_of_rows(top.row)(own.points.classification) for own, top in zip(sources, tops)]
    roofs = roof_cells([top.top for top in tops], classes, [own.has_buildings for own in sources])
    return [
        _top_layers(source, replace(top, top=top.top * ~roof, middle=top.middle * ~roof))
        for source, top, roof in zip(sources, tops, roofs)
    ]


def _above(surface: Gridded, ground: Array | None) -> Gridded:
    if ground is None:
        return surface
    top, middle = (np.maximum(z - ground, 0) for z in (surface.top, surface.middle))
    return replace(surface, top=top, middle=middle)


def _top_layers(source: Labelled, top: Gridded) -> Layers:
    """`top`, and what the returns of `source` that it is made of lie on."""
    points, of_top = source.points, _of_rows(top.row)
    wet = is_water(points.classification)
    layers = {**_layers(top), "water": of_top(wet), "foliage": np.zeros(top.top.shape, bool)}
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
