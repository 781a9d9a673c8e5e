"""The first pass over the blocks: each grids both surveys' surfaces, for any window to read."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from ...alignment.rigid import Rigid
from ...arrays import Array
from ...blocks.store import Store
from ...heights.labels import Labelled, Labelling
from ...heights.lattice import Span
from ...heights.layout import Layout, Window
from ...heights.settings import HeightModel
from ...heights.surfaces import PAD_CELLS, Epoch, Layers, SurfacePair, surface_layers
from ...io.raster_grid import Steps
from ...points import Points
from ...progress import Progress
from ...spatial.extents import extent
from ...surfaces import shape
from ..runner.block import Block, Done
from ..runner.terrain import StoredTerrain

#: Surfaces are stored in squares of this many cells, so that a margin is quick to read.
CHUNK_CELLS = 256
#: The layers that are NaN where a survey has no points. The others are zero.
_HEIGHTS = ("top", "middle")


@dataclass(frozen=True)
class Gridding:
    """What all blocks share."""

    layout: Layout
    model: HeightModel
    labellings: Sequence[Labelling]
    steps: Sequence[Steps | None]  #: of each survey that is a raster
    transform: Rigid  #: takes the later survey onto the earlier

    def label_reach(self, side: int) -> float:
        """How many metres beyond a block the points lie that bear on its cells' labels."""
        spacing = self.labellings[side].spacing
        voxels = shape.REACH_VOXELS * shape.texture_voxel_size(spacing)
        return (PAD_CELLS + 1) * self.layout.lattice.cell + spacing + voxels


@dataclass(frozen=True)
class StoredSurfaces:
    store: Store
    chunks: Mapping[Span, str]  #: the key of the file that holds each

    @staticmethod
    def of(store: Store, done: Collection[Done]) -> StoredSurfaces:
        return StoredSurfaces(store, {Span(*s): d.key for d in done for s in d.summary["chunks"]})

    def within(self, span: Span) -> StoredSurfaces:
        near = {chunk: key for chunk, key in self.chunks.items() if not (chunk & span).is_empty}
        return replace(self, chunks=near)

    def pair(self, window: Window, skipped: Collection[str] = ()) -> SurfacePair:
        """Both surfaces without the `skipped` layers. Some chunk must reach the window."""
        both: tuple[dict[str, Array], ...] = {}, {}
        for chunk, key in self.within(window.span).chunks.items():
            with np.load(self.store.block(key)) as saved:
                cells = saved[_name(chunk)]
            part = chunk & window.span
            for layers, own in zip(both, cells):
                for name in (name for name in own.dtype.names if name not in skipped):
                    if name not in layers:
                        blank = np.nan if name in _HEIGHTS else 0
                        layers[name] = np.full(window.span.shape, blank, own.dtype[name])
                    layers[name][part.within(window.span)] = own[name][part.within(chunk)]
        return SurfacePair(window, *map(Epoch.of, both))


def grid_block(
    block: Block, how: Gridding, terrains: Sequence[StoredTerrain | None], progress: Progress
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Grid the cells whose centres lie in the block's core, near where both surveys have points.

    The summary has that `span`, its `chunks`, and the `patches` in which it has cells that both
    surveys show; and for each survey, the `extents` and the `noise` of the core's points.
    """
    lattice, quiet = how.layout.lattice, progress.still()
    summary: dict[str, Any] = {"extents": [], "noise": [], "chunks": [], "patches": []}
    own, surveys = lattice.centred_in(block.bounds), []
    for side, transform in enumerate((Rigid(), how.transform)):
        points, rows, noise = block.points(side, quiet)
        moved = transform.move_points(points)
        # A raster keeps its rows and columns, though alignment may move it by part of a cell.
        core = replace(points if points.raster_cell else moved, usable=points.usable & rows.is_core)
        summary["extents"].append(extent(core).tolist() if core.usable.any() else None)
        summary["noise"].append(noise)
        if points.usable.any():
            own &= lattice.covering(extent(moved)).grown(how.layout.margin)
            surveys.append((points, moved.xyz))
    del points, moved, core, rows
    if len(surveys) < 2 or own.is_empty:
        return summary, {}

    sources = [
        _labelled(block, how, side, *surveys.pop(0), terrains[side], progress.part(*share))
        for side, share in enumerate([(0, 0.4), (0.4, 0.8)])
    ]
    has_ground = any(each.ground for each in how.labellings)  # which is interpolated from afar
    span = own.grown(how.layout.margin if has_ground else 0)
    layers = surface_layers(sources, how.steps, lattice, span, how.model, quiet)
    tops = [each["top"][own.within(span)] for each in layers]
    row, column = np.nonzero(~np.isnan(tops[0] + tops[1]))
    summary["patches"] = how.layout.keys(row + own.top, column + own.left).tolist()
    chunks = _chunks(layers, own, span)
    return {**summary, "span": own, "chunks": list(chunks)}, {
        _name(k): v for k, v in chunks.items()
    }


def _labelled(
    block: Block,
    how: Gridding,
    side: int,
    points: Points,
    moved: Array,
    terrain: StoredTerrain | None,
    progress: Progress,
) -> Labelled:
    """Labelled where they were surveyed, like the terrain, and then put at `moved`."""
    if how.labellings[side].shapes:  # which are too costly to find in all of the margin
        west, south, east, north = block.bounds + how.label_reach(side) * np.array([-1, -1, 1, 1])
        x, y = moved[:, 0], moved[:, 1]
        rows = np.flatnonzero((x > west) & (x < east) & (y > south) & (y < north) & points.usable)
        points, moved = points.take(rows), moved.take(rows, axis=0)
    labelled = how.labellings[side].label(points, progress, terrain.load() if terrain else None)
    return replace(labelled, points=replace(points, xyz=moved))


def _chunks(layers: Sequence[Layers], own: Span, span: Span) -> dict[Span, Array]:
    """The squares of `own` with any data: for each survey, a record of all layers in each cell."""
    chunks, kinds = {}, [(name, array.dtype) for name, array in layers[0].items()]
    for top, left in product(*(range(own[k], own[k + 2], CHUNK_CELLS) for k in (0, 1))):
        chunk = Span(top, left, top + CHUNK_CELLS, left + CHUNK_CELLS) & own
        window = chunk.within(span)
        if not all(np.isnan(each["top"][window]).all() for each in layers):
            chunks[chunk] = np.empty((len(layers), *chunk.shape), kinds)
            for cells, each in zip(chunks[chunk], layers):
                for name, array in each.items():
                    cells[name] = array[window]
    return chunks


def _name(chunk: Span) -> str:
    return f"cells {chunk.top} {chunk.left}"
