"""A raster's cells, and a survey's top surface on them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .. import parallel
from ..arrays import Array
from ..io.crs.frame import Frame
from ..kernels import kernel
from ..points import Points
from ..progress import Progress
from ..spatial.sampling import lowest_rows

#: Written rasters have this in the cells that have no value.
NO_DATA = -9999
#: An empty cell with this many filled neighbours lies between pulses, not in a shadow or outside.
FILL_NEIGHBOURS = 4
#: A pulse stands for a disc of one spacing squared, which has this radius.
FOOTPRINT_SPACINGS = 1 / math.sqrt(math.pi)
#: More than rounding, so that a point on a cell's edge falls alike in every window of a raster.
EDGE_CELLS = 1e-6


@dataclass(frozen=True)
class Grid:
    """Square cells in the local frame, indexed [row, column] from the north-west corner."""

    west: float
    north: float
    cell: float
    shape: tuple[int, int]

    @property
    def box(self) -> shapely.Polygon:
        return shapely.box(*self.places(np.array([(0, self.shape[0]), (self.shape[1], 0)])).ravel())

    def centres(self, flat: Array) -> Array:
        """(n, 2) x and y of the cells with these flat indices."""
        row, column = np.divmod(flat, self.shape[1])
        return self.places(np.column_stack([column, row]) + 0.5)

    def places(self, column_row: Array) -> Array:
        """x and y of (n, 2) positions that are counted in cells."""
        return column_row * (self.cell, -self.cell) + (self.west, self.north)

    def cells(self, xy: Array) -> Array:
        """The inverse of `places`: (n, 2) column and row, with their fractions."""
        return (xy[:, :2] - np.array([self.west, self.north])) / (self.cell, -self.cell)

    def flat_index(self, xy: Array) -> Array:
        """The cell of each point, or -1 outside the grid."""
        column, row = np.floor(self.cells(xy) + EDGE_CELLS).astype(np.int64).T
        inside = (column >= 0) & (column < self.shape[1]) & (row >= 0) & (row < self.shape[0])
        return np.where(inside, row * self.shape[1] + column, -1)

    def window(self, rows: slice, columns: slice) -> Grid:
        west, north = self.west + columns.start * self.cell, self.north - rows.start * self.cell
        return Grid(west, north, self.cell, (rows.stop - rows.start, columns.stop - columns.start))

    def georeferenced(self, frame: Frame) -> tuple[tuple[float, ...], str]:
        """GDAL's transform and its CRS: the frame's own projection where it has replaced one."""
        unit = 1.0 if frame.projection else frame.georeference.xy_unit or 1.0
        west, north = self.west + frame.origin[0], self.north + frame.origin[1]
        terms = west, self.cell, 0.0, north, 0.0, -self.cell
        return tuple(float(term) / unit for term in terms), frame.projection or frame.crs_wkt


@dataclass(frozen=True)
class Gridded:
    """One survey's surface."""

    top: Array  #: float32 z of the highest return in each cell; NaN where there is none
    middle: Array  #: float32 z of the first return nearest the cell's centre, for volumes
    central: Array  #: bool, False beside a gap if that return is too far off to show the centre
    row: Array | None = None  #: the highest return's row in the survey, or -1
    gap: Array | None = None  #: float32 metres to the nearest return, where z is interpolated
    concealed: Array | None = None  #: float32 metres by which an unseen heap may stand above z


def grid_surface(points: Points, grid: Grid, spacing: float, progress: Progress) -> Gridded:
    """The surface of the usable points, with the gaps between pulses filled from next door."""
    top, middle = (np.full(grid.shape, np.nan, np.float32) for _ in range(2))
    row, offset = np.full(grid.shape, -1, np.int32), np.full(grid.shape, np.inf, np.float32)
    where = float(grid.west), float(grid.north), float(grid.cell)
    for start in range(0, len(points), 16 * parallel.CHUNK_POINTS):
        stop = min(start + 16 * parallel.CHUNK_POINTS, len(points))
        columns = points.xyz, points.usable, points.return_number
        _bin_points(*columns, start, stop, *where, top, row, middle, offset)
        progress.update(stop / len(points))
    if grid.cell < spacing:
        _repeat_nearest(top, row, middle, offset, spacing / grid.cell)
    for _ in range(2):
        _fill_gaps(top, row, middle)
        progress.check()
    near = offset <= (FOOTPRINT_SPACINGS * spacing / grid.cell) ** 2
    return Gridded(top, middle, near | ~ndimage.maximum_filter(np.isinf(offset), 3), row)


def grid_samples(xyz: Array, grid: Grid, highest: bool) -> Gridded:
    """The mean of a raster's samples in each cell. Cells with none stay empty.

    If `highest`, the top is the highest sample, as that of a cloud is the highest return.
    """
    cell, size = grid.flat_index(xyz), math.prod(grid.shape)
    count, total = (np.bincount(cell, each, size).reshape(grid.shape) for each in (None, xyz[:, 2]))
    held = count > 0
    upturned = xyz * np.array([1, 1, -1], np.float32)
    row = lowest_rows(upturned, cell.astype(np.int32), size).reshape(grid.shape)
    mean, top = (np.full(grid.shape, np.nan, np.float32) for _ in range(2))
    mean[held], top[held] = total[held] / count[held], xyz[row[held], 2]
    return Gridded(top if highest else mean, mean, held, row)


def _repeat_nearest(top: Array, row: Array, middle: Array, offset: Array, reach: float) -> None:
    """In a raster finer than the pulses, empty cells copy the nearest within `reach` cells."""
    distance, (i, j) = ndimage.distance_transform_edt(row < 0, return_indices=True)
    copies = (row < 0) & (distance <= reach) & (row[i, j] >= 0)
    for raster in (top, row, middle):
        raster[copies] = raster[i[copies], j[copies]]
    offset[copies] = distance[copies] ** 2


def _fill_gaps(top: Array, row: Array, middle: Array) -> None:
    """Copy the median neighbour: a mean would make up heights between a roof and the ground."""
    filled = ndimage.correlate((row >= 0).view(np.uint8), np.ones((3, 3)), mode="constant")
    i, j = np.nonzero((row < 0) & (filled >= FILL_NEIGHBOURS))
    z = sliding_window_view(np.pad(top, 1, constant_values=np.nan), (3, 3))[i, j].reshape(-1, 9)
    median = np.sort(z, axis=1)[np.arange(len(z)), (filled[i, j] - 1) // 2]  # NaN sorts last
    down, right = np.divmod((z == median[:, None]).argmax(axis=1), 3)
    for raster in (top, row, middle):
        raster[i, j] = raster[i + down - 1, j + right - 1]


@kernel
def _bin_points(
    xyz: Array,
    usable: Array,
    number: Array,
    start: int,
    stop: int,
    west: float,
    north: float,
    cell: float,
    top: Array,
    row: Array,
    middle: Array,
    offset: Array,
) -> None:
    """Keep each cell's highest point, and the first return nearest its centre (`offset`²).

    Ties go by position, so that the order of the points does not matter.
    """
    for p in range(start, stop):
        x, y, z = xyz[p, 0], xyz[p, 1], xyz[p, 2]
        u, v = (x - west) / cell + EDGE_CELLS, (north - y) / cell + EDGE_CELLS
        if usable[p] and 0 <= u < top.shape[1] and 0 <= v < top.shape[0]:
            i, j = int(v), int(u)
            higher = not z <= top[i, j]
            if z == top[i, j]:
                higher = x < xyz[row[i, j], 0] or (x == xyz[row[i, j], 0] and y < xyz[row[i, j], 1])
            if higher:
                top[i, j], row[i, j] = z, p
            off = np.float32((u - j - 0.5) ** 2 + (v - i - 0.5) ** 2 + (number[p] > 1))
            if off < offset[i, j] or (off == offset[i, j] and z > middle[i, j]):
                offset[i, j], middle[i, j] = off, z
