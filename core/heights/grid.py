"""The raster that two surveys share, and a survey's surface on it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from .. import parallel
from ..arrays import Array
from ..errors import InputError
from ..io.crs.frame import Frame
from ..kernels import kernel
from ..memory import require_memory
from ..points import Points
from ..progress import Progress
from ..spatial.extents import extent, require_overlap

#: The default cell is the first of these, in metres, that is `CELL_SPACINGS` pulse spacings wide.
#: It then holds two or three pulses of the sparser survey.
ROUND_CELLS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0, 50.0, 100.0)
CELL_SPACINGS = 1.5
#: A raster may have this many cells, or else one for each point. The job needs so many bytes
#: of memory for each.
MOST_CELLS, CELL_BYTES = 25_000_000, 80
#: An empty cell with this many filled neighbours lies between pulses, not in a shadow or outside.
FILL_NEIGHBOURS = 4
#: A pulse stands for a disc of one spacing squared, which has this radius.
FOOTPRINT_SPACINGS = 1 / math.sqrt(math.pi)


@dataclass(frozen=True)
class Grid:
    """Square cells in the local frame, indexed [row, column] from the north-west corner."""

    west: float
    north: float
    cell: float
    shape: tuple[int, int]

    def centres(self, flat: Array) -> Array:
        """(n, 2) x and y of the cells with these flat indices."""
        row, column = np.divmod(flat, self.shape[1])
        return self.places(np.column_stack([column, row]) + 0.5)

    def places(self, column_row: Array) -> Array:
        """x and y of (n, 2) positions that are counted in cells."""
        return column_row * (self.cell, -self.cell) + (self.west, self.north)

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
    row: Array  #: that return's row in the survey, or -1
    middle: Array  #: float32 z of the first return nearest the cell's centre, for volumes
    central: Array  #: bool, False beside a gap if that return is too far off to show the centre


def shared_grid(
    before: Points,
    after: Points,
    cell: float | None,
    spacing: float,
    origin: tuple[float, ...],
    progress: Progress,
) -> Grid:
    """Covers the extent common to both, with edges at whole cells from the map's `origin`."""
    boxes = extent(before), extent(after)
    require_overlap(before.name, boxes[0], after.name, boxes[1])
    low = np.maximum(boxes[0][0], boxes[1][0]).astype(float) + origin[:2]
    high = np.minimum(boxes[0][1], boxes[1][1]).astype(float) + origin[:2]
    most = max(MOST_CELLS, len(before) + len(after))

    def covering(size: float) -> Grid:
        first, last = np.floor(low / size), np.floor(high / size) + 1
        columns, rows = (int(count) for count in last - first)
        return Grid(first[0] * size - origin[0], last[1] * size - origin[1], size, (rows, columns))

    wanted = cell or _round_up(CELL_SPACINGS * spacing)
    size = wanted
    while math.prod(covering(size).shape) > most:
        size = _round_up(1.01 * size)
    if size > wanted:
        width, depth = high - low
        problem = (
            f"{before.name} and {after.name} share an extent of {width:,.0f} by {depth:,.0f} m, "
            f"which is too large for cells of {wanted:g} m."
        )
        if cell:
            raise InputError(f"{problem} Choose cells of {size:g} m or more, or run it by tile.")
        progress.warn(f"{problem} Cells of {size:g} m are used. For finer ones, run it by tile.")
    elif size < spacing:
        progress.warn(
            f"Cells of {size:g} m are smaller than the {spacing:.2f} m between pulses, so many "
            "repeat the nearest return. Leave the cell size unset for one that suits the surveys."
        )
    require_memory(
        CELL_BYTES * math.prod(covering(size).shape),
        f"Gridding {before.name} and {after.name} in cells of {size:g} m",
        "Choose larger cells, or run it by tile.",
    )
    return covering(size)


def grid_surface(points: Points, grid: Grid, spacing: float, progress: Progress) -> Gridded:
    """The surface of the usable points, with the gaps between pulses filled from next door."""
    top, middle = (np.full(grid.shape, np.nan, np.float32) for _ in range(2))
    row, offset = np.full(grid.shape, -1, np.int32), np.full(grid.shape, np.inf, np.float32)
    where = float(grid.west), float(grid.north), float(grid.cell)
    for start in range(0, len(points), 16 * parallel.CHUNK_POINTS):
        part = points.take(slice(start, start + 16 * parallel.CHUNK_POINTS))
        _bin_points(
            part.xyz, part.usable, part.return_number, start, *where, top, row, middle, offset
        )
        progress.update((start + len(part)) / len(points))
    if grid.cell < spacing:
        _repeat_nearest(top, row, middle, offset, spacing / grid.cell)
    for _ in range(2):
        _fill_gaps(top, row, middle)
        progress.check()
    near = offset <= (FOOTPRINT_SPACINGS * spacing / grid.cell) ** 2
    return Gridded(top, row, middle, near | ~ndimage.maximum_filter(np.isinf(offset), 3))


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


def _round_up(metres: float) -> float:
    return next((size for size in ROUND_CELLS if size >= metres), 100.0 * math.ceil(metres / 100))


@kernel
def _bin_points(
    xyz: Array,
    usable: Array,
    number: Array,
    start: int,
    west: float,
    north: float,
    cell: float,
    top: Array,
    row: Array,
    middle: Array,
    offset: Array,
) -> None:
    """Keep each cell's highest point, and the first return nearest its centre (`offset`²)."""
    for p in range(len(xyz)):
        u, v, z = (xyz[p, 0] - west) / cell, (north - xyz[p, 1]) / cell, xyz[p, 2]
        if usable[p] and 0 <= u < top.shape[1] and 0 <= v < top.shape[0]:
            i, j = int(v), int(u)
            if not z <= top[i, j]:
                top[i, j], row[i, j] = z, start + p
            off = (u - j - 0.5) ** 2 + (v - i - 0.5) ** 2 + (number[p] > 1)
            if off < offset[i, j]:
                offset[i, j], middle[i, j] = off, z
