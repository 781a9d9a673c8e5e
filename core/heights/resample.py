"""A raster's surface at evenly spread places in the job's cells, whatever its own cells are."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..io.raster_grid import Steps
from ..kernels import inlined, kernel
from ..points import Points
from .grid import Grid

#: A cell stands for what is within this many steps of its centre: a half, and what a projection
#: may add across a large raster.
REACH_STEPS = 0.56
#: Its neighbour lies within this many steps of where it is expected.
NEIGHBOUR_STEPS = 0.25
#: A place midway between two cells goes to one side, by more steps than coordinates are rounded.
TIE_STEPS = 0.03
#: The surface is smooth where the rises to and from a cell differ by less than this many metres.
SMOOTH_METRES = 0.25
#: Cells are looked up in bins, so many to a step that no two share one, and those in square pages.
BINS_PER_STEP, PAGE_BINS = 1.25, 16


@dataclass(frozen=True)
class Samples:
    """Those places where a raster has data, in the order of the job's cells."""

    row: Array  #: of the raster's nearest cell among its points
    xyz: Array  #: float32


def resample(points: Points, steps: Steps | None, grid: Grid) -> Samples:
    """Each cell of `grid` gets about as many samples as it holds cells of the raster, or one.

    A sample is the nearest cell's height, carried along its slope, which is limited at edges.
    So planes are exact, walls stay sharp, and no-data stays empty.
    Without `steps`, the raster's cells are squares along the axes.
    """
    size, rows = float(points.raster_cell or 0), np.flatnonzero(points.usable)
    if not len(rows):
        return Samples(rows, points.xyz[rows])
    matrix = np.array(((size, 0), (0, -size)) if steps is None else steps, np.float64)
    xyz, inverse = points.xyz.take(rows, axis=0), np.linalg.inv(matrix)
    places = _places(xyz, grid, max(round(grid.cell / size), 1), np.abs(matrix).sum(axis=0).max())
    own, wanted = (xy[:, :1] * inverse[0] + xy[:, 1:2] * inverse[1] for xy in (xyz, places))
    corner = np.floor(own.min(axis=0))
    own, wanted = own - corner, wanted - corner
    nearest, z = np.empty(len(places), np.int32), np.empty(len(places), np.float32)
    _sample(own, xyz[:, 2].copy(), *_index(own), wanted, nearest, z)
    held = nearest >= 0
    return Samples(rows[nearest[held]], np.column_stack([places[held].astype(np.float32), z[held]]))


def _places(xyz: Array, grid: Grid, count: int, metres: float) -> Array:
    """`count` by `count` in each cell that may be within so many `metres` of a point."""
    reach = math.ceil(REACH_STEPS * metres / grid.cell)
    wider = grid.window(*(slice(-reach, side + reach) for side in grid.shape))
    held = np.zeros(math.prod(wider.shape) + 1, bool)
    held[wider.flat_index(xyz)] = True
    near = ndimage.maximum_filter(held[:-1].reshape(wider.shape), 2 * reach + 1)
    row, column = np.nonzero(near[reach:-reach, reach:-reach])
    within = (np.indices((count, count)).reshape(2, -1).T + 0.5) / count
    return grid.places((np.column_stack([column, row])[:, None] + within).reshape(-1, 2))


def _index(uv: Array) -> tuple[Array, Array]:
    """Each page's number, and by that the point in each of its bins, or -1. Page 0 is empty."""
    page, within = np.divmod((uv * BINS_PER_STEP).astype(np.int32).T, PAGE_BINS)
    pages = np.zeros(page.max(axis=1) + 1, np.int32)
    pages[page[0], page[1]] = 1
    used = np.count_nonzero(pages)
    pages[pages > 0] = np.arange(1, used + 1, dtype=np.int32)
    bins = np.full((used + 1, PAGE_BINS, PAGE_BINS), -1, np.int32)
    bins[pages[page[0], page[1]], within[0], within[1]] = np.arange(len(uv), dtype=np.int32)
    return pages, bins


@kernel
def _sample(
    uv: Array, z: Array, pages: Array, bins: Array, wanted: Array, nearest: Array, found: Array
) -> None:
    """The `nearest` point to each `wanted` place, or -1, and the height `found`. All in steps."""
    for k in range(len(wanted)):
        u, v = wanted[k, 0] + TIE_STEPS, wanted[k, 1] + TIE_STEPS
        nearest[k] = p = _nearest(uv, pages, bins, u, v, REACH_STEPS)
        if p < 0:
            continue
        height = np.float64(z[p])
        for axis in range(2):
            # Rounded, so that a raster on the job's own grid keeps its values.
            away = np.rint(100 * (wanted[k, axis] - uv[p, axis])) / 100
            if away == 0:
                continue
            u, v, du, dv = uv[p, 0], uv[p, 1], 1 - axis, axis
            last = _nearest(uv, pages, bins, u - du, v - dv, NEIGHBOUR_STEPS)
            following = _nearest(uv, pages, bins, u + du, v + dv, NEIGHBOUR_STEPS)
            if last >= 0 and following >= 0:
                height += away * _rise(z[p] - z[last], z[following] - z[p])
        found[k] = height


@inlined
def _rise(back: float, ahead: float) -> float:
    """Per step, from those either side of a cell: van Leer's monotonised central limiter.

    Limiting the rises of smooth ground would flatten it by a share of its noise.
    """
    central = (back + ahead) / 2
    if abs(back - ahead) < SMOOTH_METRES:
        return central
    if back * ahead <= 0:
        return 0.0
    return math.copysign(min(abs(central), 2 * abs(back), 2 * abs(ahead)), central)


@inlined
def _nearest(uv: Array, pages: Array, bins: Array, u: float, v: float, reach: float) -> int:
    """Among the points within `reach` along both axes; -1 if there is none."""
    best, least = -1, np.inf
    last_i = min(int((u + reach) * BINS_PER_STEP), pages.shape[0] * PAGE_BINS - 1)
    last_j = min(int((v + reach) * BINS_PER_STEP), pages.shape[1] * PAGE_BINS - 1)
    for i in range(max(int((u - reach) * BINS_PER_STEP), 0), last_i + 1):
        for j in range(max(int((v - reach) * BINS_PER_STEP), 0), last_j + 1):
            p = bins[pages[i // PAGE_BINS, j // PAGE_BINS], i % PAGE_BINS, j % PAGE_BINS]
            if p >= 0:
                du, dv = abs(uv[p, 0] - u), abs(uv[p, 1] - v)
                if max(du, dv) <= reach and du * du + dv * dv < least:
                    best, least = p, du * du + dv * dv
    return best
