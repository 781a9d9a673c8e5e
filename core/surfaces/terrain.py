"""The terrain model: the lowest point of each cell, filtered to bare earth, with holes filled."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .. import parallel
from ..arrays import Array
from ..points import Points
from ..progress import Progress
from ..spatial import rasters
from ..spatial.patches import Patch, cell_bounds, cells_of, put_rows, split, square_of
from ..spatial.sampling import lowest_rows
from .ground import GroundFilter, bare_earth

#: The finest terrain cell, in metres. Finer ones seldom hold a ground return under plants.
LEAST_CELL = 1.0
#: Cells along a tile of the terrain model, and around it while it is filtered.
TILE_CELLS = 512
MARGIN_CELLS = 64
#: A tile's grid starts at a multiple of this, so that holes fill alike in any part of a survey.
ANCHOR_CELLS = 16
#: Cells along a patch in which lowest points are sought: a small, quick task.
THINNING_CELLS = 128


@dataclass(frozen=True)
class TerrainTile:
    """Ground heights at the centres of the cells from (`i0`, `j0`) on."""

    i0: int
    j0: int
    heights: Array


@dataclass(frozen=True)
class Terrain:
    """Ground heights, kept only near the points."""

    cell: float
    tiles: Mapping[tuple[int, int], TerrainTile]

    def height_at(self, xy: Array) -> Array:
        """The ground's z at each row of `xy`, (n, 2) or (n, 3); level beyond the survey's edge."""
        xyz = np.zeros((len(xy), 3), np.float32)
        xyz[:, :2] = np.asarray(xy)[:, :2]
        return self.under(xyz)[:, 0].copy()

    def under(self, xyz: Array) -> Array:
        """The ground's z, and its rise per metre along x and y, under (n, 3) float32 points."""
        if not self.tiles or len(xyz) == 0:
            return np.zeros((len(xyz), 3), np.float32)
        i0, j0, i1, j1 = (square_of(at, TILE_CELLS) for at in cell_bounds(xyz, self.cell))
        if (i0, j0) == (i1, j1):
            return self._sample((i0, j0), xyz)
        result = np.empty((len(xyz), 3), np.float32)
        for patch in split(xyz, self.cell, TILE_CELLS, 0, Progress()):
            rows = patch.rows()
            put_rows(result, rows, self._sample(patch.key, xyz.take(rows, axis=0)))
        return result

    def _sample(self, key: tuple[int, int], xyz: Array) -> Array:
        tile = self.tiles.get(key) or self._nearest(key)
        return rasters.sample(tile.heights, tile.i0, tile.j0, self.cell, xyz)

    def _nearest(self, key: tuple[int, int]) -> TerrainTile:
        i, j = key
        return self.tiles[min(self.tiles, key=lambda k: (k[0] - i) ** 2 + (k[1] - j) ** 2)]


def find_terrain(
    points: Points,
    spacing: float,
    progress: Progress,
    hints: bool = True,
    method: GroundFilter = GroundFilter.COMBINED,
    only: tuple[int, int] | None = None,
) -> Terrain:
    """The terrain under the usable points. With `hints`, the producer's classes break ties.

    With `only`, no other tile than that one is made.
    """
    cell = max(LEAST_CELL, spacing)
    rows = lowest_points(points.xyz, points.usable, cell, progress.part(0.0, 0.4))
    lows = points.xyz.take(rows, axis=0)
    classes = points.classification[rows]
    hints = hints and bool(classes.max(initial=0) > 1)

    def model(patch: Patch) -> TerrainTile:
        own = patch.rows()
        return _model_tile(lows.take(own, axis=0), classes[own] if hints else None, cell, method)

    patches = split(lows, cell, TILE_CELLS, MARGIN_CELLS, progress.still())
    patches = [each for each in patches if only in (None, each.key)]
    tiles = parallel.run(model, patches, progress.part(0.4, 1.0))
    return Terrain(cell, {patch.key: tile for patch, tile in zip(patches, tiles)})


def lowest_points(xyz: Array, keep: Array, cell: float, progress: Progress) -> Array:
    """The row of the lowest point in each cell, among those that `keep` selects."""

    def thin(patch: Patch) -> Array:
        rows = patch.rows()
        own = xyz.take(rows, axis=0)
        index, _, _, length, width = cells_of(own, cell)
        lowest = lowest_rows(own, index, length * width)
        return rows[lowest[lowest >= 0]]

    patches = split(xyz, cell, THINNING_CELLS, 0, progress.still(), keep)
    return np.concatenate([np.empty(0, np.intp), *parallel.run(thin, patches, progress)])


def _model_tile(
    lows: Array, classes: Array | None, cell: float, method: GroundFilter
) -> TerrainTile:
    index, i0, j0, length, width = cells_of(lows, cell)
    pad_i, pad_j = i0 % ANCHOR_CELLS, j0 % ANCHOR_CELLS
    i0, j0, shape = i0 - pad_i, j0 - pad_j, (length + pad_i, width + pad_j)
    i, j = np.divmod(index, width)
    i, j = i + pad_i, j + pad_j
    flat = i.astype(np.intp) * shape[1] + j

    def gridded(values: Array, empty: float) -> Array:
        grid = np.full(shape, empty, values.dtype)
        grid.ravel()[flat] = values
        return grid

    hints = None if classes is None else gridded(classes, 0)
    bare = bare_earth(gridded(lows[:, 2], np.nan), cell, hints, method).ravel()[flat]
    z = np.where(bare | ~bare.any(), lows[:, 2], np.float32(np.nan))
    # On a slope the lowest point lies at the cell's downhill edge: carry it to the centre.
    along_x, along_y = rasters.slopes(rasters.fill(gridded(z, np.nan)), cell)
    z += along_x.ravel()[flat] * ((i + i0 + 0.5) * cell - lows[:, 0])
    z += along_y.ravel()[flat] * ((j + j0 + 0.5) * cell - lows[:, 1])
    return TerrainTile(i0, j0, rasters.fill(gridded(z, np.nan)))
