"""From returns to the cover's tiles. They are tallied by cell, so a survey may come in parts."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import product

import numpy as np
from scipy import ndimage

from .. import parallel
from ..arrays import Array
from ..progress import Progress
from ..spatial.patches import Patch, split
from ..spatial.sampling import lowest_rows
from .cover import GAP, HIDDEN, OPEN, ROOF, TILE_CELLS, CoverTile, Place, first_cell

#: Limits of the cell, in metres. Between them it is half the pulse spacing.
CELL_RANGE = (0.25, 1.0)
#: Things lower than this, in metres, such as cars and rubble, cannot hide a building.
CLUTTER_HEIGHT = 1.6
#: In spacings: how far around it a return decides the cover, and how far a roof return does so
#: even against ground seen under the eaves.
REACH, ROOF_REACH = 2.0, 0.5
#: Under trees the ground counts as seen where at least this share of the pulses reaches it.
SEEN_THROUGH = 0.6

#: A return's kind is 1 if it is under `CLUTTER_HEIGHT`, plus 2 if it is on a roof.
_KINDS = 4
#: The returns of one kind in one cell of a tile: how many, and the highest's height above ground.
_TALLY = np.dtype([("kind", "u1"), ("i", "<i2"), ("j", "<i2"), ("count", "<u4"), ("top", "<f2")])


def cell_for(spacing: float) -> float:
    return float(np.clip(spacing / 2, *CELL_RANGE))


def tally_returns(
    xyz: Array, wanted: Array, is_roof: Array, height: Array, spacing: float, progress: Progress
) -> dict[Place, Array]:
    """By tile, the `wanted` returns: roofs and the ends of pulses. `height` is above ground."""
    cell, shape = cell_for(spacing), (_KINDS, TILE_CELLS, TILE_CELLS)

    def tally(patch: Patch) -> Array:
        rows = patch.rows()
        places, own = xyz.take(rows, axis=0), height[rows]
        cells = np.floor(places[:, :2] / cell) - first_cell(patch.key)
        i, j = np.clip(cells, 0, TILE_CELLS - 1).astype(np.int32).T
        kind = 2 * is_roof[rows].astype(np.int32) + (own < CLUTTER_HEIGHT)
        index = (kind * TILE_CELLS + i) * TILE_CELLS + j
        places[:, 2] = -own
        highest = lowest_rows(places, index, _KINDS * TILE_CELLS**2)
        found = np.flatnonzero(highest >= 0)
        table = np.empty(len(found), _TALLY)
        table["kind"], table["i"], table["j"] = np.unravel_index(found, shape)
        table["count"], table["top"] = (
            np.bincount(index)[found],
            own[highest[found]].clip(-1e3, 1e4),
        )
        return table

    patches = split(xyz, cell, TILE_CELLS, 0, progress.part(0.0, 0.3), wanted)
    tables = parallel.run(tally, patches, progress.part(0.3, 1.0))
    return {patch.key: table for patch, table in zip(patches, tables)}


def tiles_around(place: Place) -> Iterator[Place]:
    """The tiles whose tallies `cover_tile` asks for."""
    return product(range(place[0] - 1, place[0] + 2), range(place[1] - 1, place[1] + 2))


def cover_tile(
    place: Place, tallies: Callable[[Place], Sequence[Array]], spacing: float
) -> CoverTile:
    """`tallies` gives a tile's table from each part of the survey that has one."""
    spacing_cells = max(spacing / cell_for(spacing), 1.0)
    margin = min(int(2 * REACH * spacing_cells) + 3, TILE_CELLS // 2)
    side = TILE_CELLS + 2 * margin
    counts = np.zeros((_KINDS, side, side), np.float32)
    tops = np.full(counts.shape, -np.inf, np.float32)
    for near in tiles_around(place):
        west, south = (first_cell(near) - first_cell(place) + margin).tolist()
        for table in tallies(near):
            i, j = table["i"] + west, table["j"] + south
            inside = np.flatnonzero((i >= 0) & (i < side) & (j >= 0) & (j < side))
            at = table["kind"][inside], i[inside], j[inside]
            counts[at] += table["count"][inside]
            tops[at] = np.maximum(tops[at], table["top"][inside])

    rows, columns = (
        slice(max(k[0] - margin, 0), k[-1] + margin)
        for k in (np.flatnonzero(counts.any(axis=axes)) for axes in ((0, 2), (0, 1)))
    )
    found = _classify_cells(counts[:, rows, columns], tops[:, rows, columns], spacing_cells)
    grids = CoverTile.blank((side, side))
    for grid, part in zip(grids, found):
        grid[rows, columns] = part
    return CoverTile(*(grid[margin:-margin, margin:-margin] for grid in grids))


def _classify_cells(counts: Array, tops: Array, spacing_cells: float) -> CoverTile:
    """Each cell goes to the nearest return, and a roof wins over what is above or below it."""
    others, lows, high_roofs, low_roofs = counts
    shape, size = lows.shape, lows.size
    to_roof, nearest_roof = _nearest(high_roofs + low_roofs > 0)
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

    heights = np.where(roof, tops[2:].max(axis=0).take(nearest_roof), tops[1].take(nearest_low))
    heights[np.isinf(heights)] = 0
    return CoverTile(state, heights, np.minimum(lows + low_roofs, 255), np.minimum(others, 255))


def _nearest(mask: Array) -> tuple[Array, Array]:
    """The distance in cells to the nearest true cell, and its flat index."""
    if not mask.any():
        return np.full(mask.shape, np.inf, np.float32), np.zeros(mask.shape, np.int32)
    i, j = ndimage.distance_transform_edt(~mask, return_distances=False, return_indices=True)
    own_i, own_j = np.ogrid[: mask.shape[0], : mask.shape[1]]
    squared = (i - own_i.astype(np.int32)) ** 2 + (j - own_j.astype(np.int32)) ** 2
    return np.sqrt(squared, dtype=np.float32), i * mask.shape[1] + j
