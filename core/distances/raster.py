"""The distances seen from above: their mean in each cell."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Array
from ..heights.grid import Grid
from ..parallel import CHUNK_POINTS
from ..progress import Progress
from ..spatial.cells import bounds

#: The raster has no more cells than this, or than points.
MOST_CELLS = 25_000_000
_ROUND_DIGITS = (1.0, 1.5, 2.0, 2.5, 5.0, 7.5, 10.0)


def round_cell(metres: float) -> float:
    """The next size up that a person would choose."""
    power = 10.0 ** math.floor(math.log10(metres))
    return next(each for each in _ROUND_DIGITS if each * power >= metres * (1 - 1e-9)) * power


def covering_grid(xyz: Array, among: Array, cell: float, corner: Array, progress: Progress) -> Grid:
    """Cells around the points in the mask `among`, with edges in line with the place `corner`."""
    box, size = np.array(bounds(xyz, among), np.float64)[:, :2] - corner, cell
    while np.prod(np.ptp(np.floor(box / size), axis=0) + 1) > max(MOST_CELLS, len(xyz)):
        size = round_cell(1.01 * size)
    if size > cell:
        progress.warn(
            f"The extent is too large for cells of {cell:g} m. The raster has {size:g} m."
        )
    (west, south), (east, north) = np.floor(box / size).astype(np.int64).tolist()
    shape = north + 1 - south, east + 1 - west
    return Grid(corner[0] + west * size, corner[1] + (north + 1) * size, size, shape)


def mean_distances(xyz: Array, distance: Array, grid: Grid) -> Array:
    """float32, NaN in the cells where no point has a distance."""
    cells = math.prod(grid.shape)
    flat = np.empty(len(xyz), np.int64)
    for start in range(0, len(xyz), CHUNK_POINTS):
        flat[start : start + CHUNK_POINTS] = grid.flat_index(xyz[start : start + CHUNK_POINTS])
    flat[(flat < 0) | np.isnan(distance)] = cells
    total, count = np.bincount(flat, distance, cells + 1), np.bincount(flat, None, cells + 1)
    with np.errstate(invalid="ignore"):
        return (total / count)[:cells].astype(np.float32).reshape(grid.shape)
