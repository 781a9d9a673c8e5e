"""Morphology, hole filling and sampling on small float32 grids, indexed [x, y]. NaN is a hole."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..kernels import kernel

#: Smoothing sweeps at each scale of the hole filling.
FILL_SWEEPS = 4


def openings(grid: Array, radii: Sequence[int]) -> Iterator[Array]:
    """The grey openings of `grid`, which has no holes, with octagons of the rising `radii`."""
    eroded, done = grid, 0
    for radius in radii:
        eroded, done = _erode(eroded, done, radius), radius
        yield -_erode(-eroded, 0, radius)


def fill(grid: Array) -> Array:
    """`grid` with a membrane stretched over its holes, from coarse to fine. It needs one value."""
    holes = np.isnan(grid)
    if not holes.any() or grid.size == 1:
        return grid
    coarse = fill(_halve(grid))
    filled = grid.copy()
    _relax(filled, holes, coarse)
    return filled


def slopes(grid: Array, cell: float) -> tuple[Array, Array]:
    """The rise per metre along x and along y."""
    along_x, along_y = (
        np.gradient(grid, cell, axis=axis) if grid.shape[axis] > 1 else np.zeros_like(grid)
        for axis in (0, 1)
    )
    return along_x, along_y


@kernel
def sample(grid: Array, i0: int, j0: int, cell: float, xyz: Array) -> Array:
    """Bilinear height, and rise per metre along x and y, under each point: (n, 3).

    `grid[0, 0]` is the value at the centre of cell (`i0`, `j0`). It is level beyond its edges.
    """
    result = np.empty((len(xyz), 3), np.float32)
    last_i, last_j = grid.shape[0] - 1, grid.shape[1] - 1
    scale = 1.0 / cell
    for p in range(len(xyz)):
        u = min(max(xyz[p, 0] * scale - 0.5 - i0, 0.0), last_i)
        v = min(max(xyz[p, 1] * scale - 0.5 - j0, 0.0), last_j)
        i, j = math.floor(u), math.floor(v)
        u, v = u - i, v - j
        a, b = grid[i, j], grid[min(i + 1, last_i), j]
        c, d = grid[i, min(j + 1, last_j)], grid[min(i + 1, last_i), min(j + 1, last_j)]
        near, far = a + u * (b - a), c + u * (d - c)
        result[p, 0] = near + v * (far - near)
        result[p, 1] = ((b - a) * (1 - v) + (d - c) * v) * scale
        result[p, 2] = (far - near) * scale
    return result


@kernel
def _erode(grid: Array, done: int, radius: int) -> Array:
    """Widen an erosion from radius `done` to `radius`; crosses and squares make an octagon."""
    rows, width = grid.shape
    source = np.full((rows + 2, width + 2), np.inf, np.float32)
    target = source.copy()
    for i in range(rows):
        for j in range(width):
            source[i + 1, j + 1] = grid[i, j]
    for step in range(done, radius):
        for i in range(rows):
            up, own, down, out = source[i], source[i + 1], source[i + 2], target[i + 1]
            for j in range(width):
                across = _less(_less(own[j], own[j + 2]), own[j + 1])
                out[j + 1] = _less(_less(up[j + 1], down[j + 1]), across)
            if step % 2:
                for j in range(width):
                    corners = _less(_less(up[j], up[j + 2]), _less(down[j], down[j + 2]))
                    out[j + 1] = _less(out[j + 1], corners)
        source, target = target, source
    return source[1:-1, 1:-1].copy()


@kernel
def _less(a: float, b: float) -> float:
    """The minimum, in the form that is vectorised."""
    return a if a < b else b


@kernel
def _halve(grid: Array) -> Array:
    """The mean of the known values in each 2 x 2 block."""
    rows, width = grid.shape
    coarse = np.empty(((rows + 1) // 2, (width + 1) // 2), np.float32)
    for i in range(coarse.shape[0]):
        for j in range(coarse.shape[1]):
            total = count = 0.0
            for corner in range(4):
                value = grid[min(2 * i + corner // 2, rows - 1), min(2 * j + corner % 2, width - 1)]
                total += value if value == value else 0.0
                count += value == value
            coarse[i, j] = total / count
    return coarse


@kernel
def _relax(grid: Array, holes: Array, coarse: Array) -> None:
    """Start the holes from the `coarse` grid, then move each to the mean of its neighbours."""
    rows, width = grid.shape
    where = np.empty((rows * width + 1, 2), np.int32)
    count = 0
    for i in range(rows):
        for j in range(width):
            where[count, 0], where[count, 1] = i, j
            count += holes[i, j]
    for hole in range(count):
        i, j = where[hole, 0], where[hole, 1]
        grid[i, j] = coarse[i // 2, j // 2]
    for sweep in range(FILL_SWEEPS):
        for step in range(count):
            hole = count - 1 - step if sweep % 2 else step
            i, j = where[hole, 0], where[hole, 1]
            along_x = grid[max(i - 1, 0), j] + grid[min(i + 1, rows - 1), j]
            along_y = grid[i, max(j - 1, 0)] + grid[i, min(j + 1, width - 1)]
            grid[i, j] = np.float32(0.25) * (along_x + along_y)
