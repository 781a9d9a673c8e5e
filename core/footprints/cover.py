"""A land-cover raster of the survey: roof, open ground, occluded, or no returns."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely

from ..arrays import Array
from ..progress import Progress
from ..spatial.keys import rows_by_label
from ..spatial.polygons import groups, polygons_of, trace

#: No return nearby; a roof; pulses reach the ground; they end in trees or other things.
GAP, ROOF, OPEN, HIDDEN = range(4)

TILE_CELLS = 512
#: Smaller roofs, in square metres, are specks of wrong class.
SMALLEST_ROOF = 3.0

#: A tile's column and row.
Place = tuple[int, int]


class CoverTile(NamedTuple):
    state: Array  #: uint8, indexed [x, y]
    height: Array  #: float16, metres above ground of the roof, or else of the nearest low return
    pulses: Array  #: uint8, how many ended near the ground, on the foot of a wall too
    stopped: Array  #: uint8, how many ended higher up, on anything but a roof

    @staticmethod
    def blank(shape: tuple[int, int]) -> CoverTile:
        return CoverTile(*(np.zeros(shape, kind) for kind in ("u1", "f2", "u1", "u1")))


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
    tile_at: Callable[[Place], CoverTile | None]

    def window(self, x: Array, y: Array) -> CoverTile:
        """The cover on the lattice of the rising coordinates `x` and `y`."""
        result = CoverTile.blank((len(x), len(y)))
        for (a, rows, i), (b, columns, j) in product(self._spans(x), self._spans(y)):
            if tile := self.tile_at((a, b)):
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

    def _spans(self, coordinates: Array) -> list[tuple[int, slice, Array]]:
        """For each tile along one axis: its number, the coordinates in it, and their cells."""
        cells = np.floor(coordinates / self.cell).astype(np.int64) + TILE_CELLS // 2
        tile, cell = np.divmod(cells, TILE_CELLS)
        cuts = [0, *((tile[1:] != tile[:-1]).nonzero()[0] + 1).tolist(), len(tile)]
        return [(int(tile[a]), slice(a, b), cell[a:b]) for a, b in zip(cuts, cuts[1:])]


def first_cell(place: Place) -> Array:
    """A tile's first cell. Tile (0, 0) is centred on the origin, as the patches are."""
    return np.multiply(place, TILE_CELLS) - TILE_CELLS // 2


def trace_roofs(place: Place, tile: CoverTile, cell: float) -> tuple[Array, Array]:
    """The outlines of the roofs within a tile, and the parts of those on its edge, in cells."""
    faces = trace(tile.state == ROOF)
    cut = np.isin(shapely.bounds(faces), (0, TILE_CELLS)).any(axis=1)
    faces = shapely.transform(faces, lambda ij: ij + first_cell(place))
    return _smoothed(faces[~cut], cell), faces[cut]


def joined_roofs(traced: Sequence[tuple[Array, Array]], cell: float, progress: Progress) -> Array:
    """One polygon for each connected roof, from `trace_roofs` of all tiles in any order."""
    nothing = np.empty(0, object)
    whole, cut = map(np.concatenate, zip((nothing, nothing), *traced))
    cut, joined = _from_the_west(cut), []
    label = groups(cut, 0) if len(cut) else np.empty(0, np.int64)
    for rows in rows_by_label(label, label.max(initial=-1) + 1):
        progress.check()
        joined.append(shapely.union_all(cut[rows]))
    return _from_the_west(np.append(whole, _smoothed(polygons_of(np.array(joined, object)), cell)))


def _smoothed(faces: Array, cell: float) -> Array:
    smooth = shapely.transform(shapely.simplify(faces, 1.0), lambda ij: ij * cell)
    outlines = polygons_of(shapely.make_valid(smooth))
    return outlines[shapely.area(outlines) >= SMALLEST_ROOF]


def _from_the_west(shapes: Array) -> Array:
    return shapes[np.lexsort(shapely.bounds(shapes).T[::-1])]
