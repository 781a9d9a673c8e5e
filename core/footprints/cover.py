"""A land-cover raster of the survey: roof, open ground, occluded, or no returns."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from .. import parallel
from ..arrays import Array
from ..points import Points
from ..progress import Progress
from ..spatial.patches import Patch, split
from ..spatial.polygons import polygons_of, trace

#: No return nearby; a roof; pulses reach the ground; they end in trees or other things.
GAP, ROOF, OPEN, HIDDEN = range(4)

#: Limits of the cell, in metres. Between them it is half the pulse spacing.
CELL_RANGE = (0.25, 1.0)
TILE_CELLS = 512
#: Things lower than this, in metres, such as cars and rubble, cannot hide a building.
CLUTTER_HEIGHT = 1.6
#: In spacings: how far around it a return decides the cover, and how far a roof return does so
#: even against ground seen under the eaves.
REACH, ROOF_REACH = 2.0, 0.5
#: Under trees the ground counts as seen where at least this share of the pulses reaches it.
SEEN_THROUGH = 0.6


class CoverTile(NamedTuple):
    state: Array  #: uint8, indexed [x, y]
    height: Array  #: float16, metres above ground of the roof, or else of the nearest low return
    pulses: Array  #: uint8, how many ended near the ground, on the foot of a wall too
    stopped: Array  #: uint8, how many ended higher up, on anything but a roof


_KINDS = (np.uint8, np.float16, np.uint8, np.uint8)


@dataclass(frozen=True)
class Samples:
    """The cover at evenly spread places inside a shape."""

    state: Array
    height: Array
    ground_pulses: float  #: about how many ended on or near the ground in the whole shape
    stopped_pulses: float  #: and higher up, on anything but a roof

    def share(self, state: int) -> float:
        return float(np.count_nonzero(self.state == state) / len(self.state))

    def median_height(self, state: int) -> float:
        heights = self.height[self.state == state]
        return max(float(np.median(heights)), 0.0) if len(heights) else 0.0


@dataclass(frozen=True)
class Cover:
    """A raster kept only where there are points. Cell (i, j) starts at (i, j) times `cell`."""

    cell: float
    tiles: Mapping[tuple[int, int], CoverTile]

    def window(self, x: Array, y: Array) -> CoverTile:
        """The cover on the lattice of the rising coordinates `x` and `y`."""
        shape = (len(x), len(y))
        result = CoverTile(*(np.zeros(shape, kind) for kind in _KINDS))
        for (a, rows, i), (b, columns, j) in product(self._spans(x), self._spans(y)):
            if tile := self.tiles.get((a, b)):
                for part, whole in zip(result, tile):
                    part[rows, columns] = whole[i[:, None], j]
        return result

    def inside(self, shape: shapely.Geometry, most: int = 300) -> Samples:
        """About `most` samples of a polygon or fewer, but at least one."""
        west, south, east, north = shape.bounds
        area, box = shape.area, (east - west) * (north - south)
        step = max(self.cell, math.sqrt(area / most), math.sqrt(box / most) / 10)
        x, y = np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step)
        within = shapely.contains_xy(shape, x[:, None], y)
        if not within.any():
            x, y = shapely.get_coordinates(shapely.point_on_surface(shape)).T
            within = np.ones((1, 1), bool)
        window = self.window(x, y)
        state, height, *counts = (grid[within] for grid in window)
        totals = (int(count.sum()) * area / self.cell**2 / len(state) for count in counts)
        return Samples(state, height.astype(np.float32), *totals)

    def roofs(self, progress: Progress) -> Array:
        """One polygon for each connected roof."""

        def outline(key: tuple[int, int]) -> tuple[Array, Array]:
            faces = trace(self.tiles[key].state == ROOF)
            cut = np.isin(shapely.bounds(faces), (0, TILE_CELLS)).any(axis=1)
            return shapely.transform(faces, lambda ij: ij + _corner(key)), cut

        faces, cut = map(np.concatenate, zip(*parallel.run(outline, self.tiles, progress)))
        whole = np.concatenate([faces[~cut], polygons_of(shapely.union_all(faces[cut]))])
        smooth = shapely.transform(shapely.simplify(whole, 1.0), lambda ij: ij * self.cell)
        return polygons_of(shapely.make_valid(smooth))

    def _spans(self, coordinates: Array) -> list[tuple[int, slice, Array]]:
        """For each tile along one axis: its number, the coordinates in it, and their cells."""
        cells = np.floor(coordinates / self.cell).astype(np.int64) + TILE_CELLS // 2
        tile, cell = np.divmod(cells, TILE_CELLS)
        cuts = [0, *((tile[1:] != tile[:-1]).nonzero()[0] + 1).tolist(), len(tile)]
        return [(int(tile[a]), slice(a, b), cell[a:b]) for a, b in zip(cuts, cuts[1:])]


def map_cover(
    points: Points, is_roof: Array, height: Array, spacing: float, progress: Progress
) -> Cover:
    """The cover, from the roof returns and the ends of all pulses. `height` is above ground."""
    cell = float(np.clip(spacing / 2, *CELL_RANGE))
    spacing_cells = max(spacing / cell, 1.0)
    margin = min(int(2 * REACH * spacing_cells) + 3, TILE_CELLS // 2)

    def rasterise(patch: Patch) -> CoverTile:
        rows, side = patch.rows(), TILE_CELLS + 2 * margin
        cells = np.floor(points.xyz[rows, :2] / cell) - _corner(patch.key) + margin
        i, j = np.clip(cells, 0, side - 1).astype(np.int32).T
        used = tuple(slice(max(k.min() - margin, 0), min(k.max() + margin, side)) for k in (i, j))
        length, width = (span.stop - span.start for span in used)
        flat = (i - used[0].start) * width + j - used[1].start
        grids = [np.zeros((side, side), kind) for kind in _KINDS]
        for grid, part in zip(
            grids,
            _classify_cells(flat, is_roof[rows], height[rows], (length, width), spacing_cells),
        ):
            grid[used] = part
        return CoverTile(*(grid[margin:-margin, margin:-margin] for grid in grids))

    wanted = points.usable & (is_roof | points.is_last)
    patches = split(points.xyz, cell, TILE_CELLS, margin, progress.part(0.0, 0.1), wanted)
    tiles = parallel.run(rasterise, patches, progress.part(0.1, 1.0))
    return Cover(cell, {patch.key: tile for patch, tile in zip(patches, tiles)})


def _corner(key: tuple[int, int]) -> Array:
    """A tile's first cell. Tile (0, 0) is centred on the origin, as the patches are."""
    return np.multiply(key, TILE_CELLS) - TILE_CELLS // 2


def _classify_cells(
    cells: Array, is_roof: Array, height: Array, shape: tuple[int, int], spacing_cells: float
) -> CoverTile:
    """Each cell goes to the nearest return, and a roof wins over what is above or below it."""

    size = shape[0] * shape[1]

    def count(chosen: Array) -> Array:
        return np.bincount(cells[chosen], minlength=size).reshape(shape).astype(np.float32)

    is_low = ~is_roof & (height < CLUTTER_HEIGHT)
    roofs, lows, others = count(is_roof), count(is_low), count(~is_roof & ~is_low)
    to_roof, nearest_roof = _nearest(roofs > 0)
    to_low, nearest_low = _nearest(lows > 0)

    reach = REACH * spacing_cells
    closed = _nearest(to_roof > reach)[0] > reach - ROOF_REACH * spacing_cells
    lead = np.maximum(to_low, ROOF_REACH * spacing_cells) - np.minimum(to_roof, size)
    vote = np.where(closed, lead.clip(-1, 1), np.float32(-1))
    roof = ndimage.gaussian_filter(vote, spacing_cells / 2, truncate=2) > 0

    span = 2 * round(reach) + 1
    low, other = (ndimage.uniform_filter(grid, span) * span**2 for grid in (lows, others))
    state = np.full(shape, GAP, np.uint8)
    state[other > 0.5] = HIDDEN
    state[(to_low <= reach) & (low >= SEEN_THROUGH * (low + other))] = OPEN
    state[roof] = ROOF

    order = np.argsort(height)
    tops = np.zeros((2, size), np.float32)
    for top, chosen in zip(tops, (order[is_roof[order]], order[is_low[order]])):
        top[cells[chosen]] = height[chosen]  # the last, so the highest, stays
    heights = np.where(roof, tops[0][nearest_roof], tops[1][nearest_low]).clip(-1e3, 1e4)
    pulses = count(height < CLUTTER_HEIGHT)
    return CoverTile(state, heights, np.minimum(pulses, 255), np.minimum(others, 255))


def _nearest(mask: Array) -> tuple[Array, Array]:
    """The distance in cells to the nearest true cell, and its flat index."""
    if not mask.any():
        return np.full(mask.shape, np.inf, np.float32), np.zeros(mask.shape, np.int32)
    i, j = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
    own_i, own_j = np.ogrid[: mask.shape[0], : mask.shape[1]]
    squared = (i - own_i.astype(np.int32)) ** 2 + (j - own_j.astype(np.int32)) ** 2
    return np.sqrt(squared, dtype=np.float32), i * mask.shape[1] + j
