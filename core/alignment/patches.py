"""Sample patches: the squares in which two surveys are matched, so that cost is bounded."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array
from ..codes import is_water
from ..points import Points
from ..spatial.cells import in_marked_cells
from ..spatial.columns import Columns
from ..spatial.keys import cell_keys, label_keys, pack, unpack
from ..spatial.sampling import HASH_RANGE, in_hash_order, position_hash

#: A patch's side, in cells of a metre or more: room for a few houses.
PATCH_CELLS = 32
#: The moving survey is kept this many cells around a patch. It is also the longest shift sought.
MARGIN_CELLS = 8
#: Points kept of the target. More add time and no accuracy: strips disagree by more than the noise.
BUDGET = 120_000
MOST_PATCHES = 64
#: Points of each survey that are searched for the ground where planes are of no use.
MOST_UNTHINNED = 1_000_000
#: Points per cell that are kept: the least in a dense survey, and the most in any.
FEWEST_PER_CELL, MOST_PER_CELL = 4.0, 32.0
#: The cell, in metres, is the smallest that holds this many points of the sparser survey.
POINTS_PER_CELL = 1.5
CELLS = (1.0, 2.0, 4.0, 8.0)
#: A surface puts at least this many points into a voxel. Noise puts in under this share of them.
POINTS_PER_VOXEL, LEAST_VOXEL_SHARE = 9.0, 0.03

_COUNTED_POINTS = 15_000
_TABLE = 512  # blocks of MARGIN_CELLS along each side of the table, which wraps round
# Multiples of these, modulo 1, spread evenly over a grid.
_PLASTIC = np.array([0.7548776662466927, 0.5698402909980532])
_SEQUENCE_START = 1 << 24  # makes the numbers of the squares positive


@dataclass(frozen=True)
class Patches:
    """Both surveys, thinned and cut to the chosen squares."""

    cell: float  #: metres
    reach: int  #: cells of the moving survey that are kept around each patch
    corners: Array  #: (n, 2) int64, each patch's first cell
    moving: Columns
    target: Columns
    rows: tuple[Array, Array]  #: the points kept of the moving survey and of the target
    density: float  #: points per m² kept of the target
    overlap: Array  #: (m, 2) centres of all the squares that both surveys cover
    shares: tuple[float, float]  #: of the points in the patches, that `rows` are


@dataclass(frozen=True)
class SquareCounts:
    """A survey's squares, counted on a sample."""

    keys: Array  #: int64, sorted
    counts: Array  #: estimated points
    relief: Array  #: metres, the spread in height of single returns: buildings and slopes

    @staticmethod
    def of(points: Points, hashes: Array, side: float) -> SquareCounts:
        stride = min(len(points) // _COUNTED_POINTS + 1, 96)
        rows = np.flatnonzero(hashes <= int(HASH_RANGE / stride) - 1)
        rows = in_hash_order(rows[points.usable[rows]], hashes)
        xyz = points.xyz.take(rows, axis=0)
        keys, square = np.unique(cell_keys(xyz, side), return_inverse=True)
        single, z = points.return_count[rows] <= 1, xyz[:, 2].astype(float)
        count, total, square_total = (np.bincount(square, single * z**k) for k in range(3))
        variance = square_total / (count + 1e-9) - (total / (count + 1e-9)) ** 2
        return SquareCounts(keys, np.bincount(square) * stride, np.sqrt(np.maximum(variance, 0)))

    @property
    def typical(self) -> float:
        """The count of the square that a typical point lies in."""
        if not len(self.counts):
            return 0.0
        counts = np.sort(self.counts)
        return float(counts[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])


def sample_patches(
    moving: Points, target: Points, budget: int = BUDGET, reach: int = MARGIN_CELLS
) -> Patches | None:
    """Patches spread over the overlap, half of them where there is most relief; None if none."""
    moving_hashes, target_hashes = position_hash(moving.xyz), position_hash(target.xyz)
    for cell in CELLS:
        ours = SquareCounts.of(moving, moving_hashes, PATCH_CELLS * cell)
        theirs = SquareCounts.of(target, target_hashes, PATCH_CELLS * cell)
        is_small = max(len(ours.keys), len(theirs.keys)) <= 4  # which need not mean sparse
        if is_small or min(ours.typical, theirs.typical) >= POINTS_PER_CELL * PATCH_CELLS**2:
            break
    keys, in_ours, in_theirs = np.intersect1d(ours.keys, theirs.keys, return_indices=True)
    if not len(keys):
        return None
    squares = unpack(keys)
    cover = np.minimum(
        ours.counts[in_ours] / ours.typical, theirs.counts[in_theirs] / theirs.typical
    )
    area = PATCH_CELLS**2
    # A plane of the target has to be wide enough to catch several points of the moving survey.
    affordable = theirs.typical * budget / theirs.counts[in_theirs].sum()
    wanted = _power_of_two(np.clip(affordable, FEWEST_PER_CELL * area, MOST_PER_CELL * area))
    kept = min(wanted, theirs.typical, _power_of_two(1.5 * ours.typical))
    chosen = _choose(
        squares,
        cover,
        theirs.relief[in_theirs],
        np.minimum(theirs.counts[in_theirs] * kept / theirs.typical, kept) / budget,
    )
    column = cell / 2 if kept > 2 * FEWEST_PER_CELL * area else cell
    corners = squares[chosen] * PATCH_CELLS
    rows = (
        _sample_rows(
            moving, moving_hashes, corners, cell, reach // MARGIN_CELLS, wanted / ours.typical
        ),
        _sample_rows(target, target_hashes, corners, cell, 0, kept / theirs.typical),
    )
    rows = (
        rows[0][~_in_the_air(moving.xyz.take(rows[0], axis=0), min(wanted, ours.typical), cell)],
        rows[1][~_in_the_air(target.xyz.take(rows[1], axis=0), kept, cell)],
    )
    return Patches(
        cell,
        reach,
        corners,
        Columns(moving.xyz.take(rows[0], axis=0), column),
        Columns(target.xyz.take(rows[1], axis=0), column),
        rows,
        kept / (area * cell**2),
        (squares + 0.5) * PATCH_CELLS * cell,
        (min(wanted / ours.typical, 1.0), kept / theirs.typical),
    )


def unthinned(patches: Patches, moving: Points, target: Points) -> Patches:
    """The same patches with all their points: few of a forest's reach its floor."""
    columns = []
    margins = patches.reach // MARGIN_CELLS, 0
    for points, margin, kept, share in zip((moving, target), margins, patches.rows, patches.shares):
        share *= MOST_UNTHINNED / max(len(kept), 1)
        hashes = position_hash(points.xyz)
        rows = _sample_rows(points, hashes, patches.corners, patches.cell, margin, share)
        columns.append(Columns(points.xyz.take(rows, axis=0), patches.cell))
    return replace(patches, moving=columns[0], target=columns[1])


def _choose(squares: Array, cover: Array, relief: Array, cost: Array) -> Array:
    """Well covered squares first; of those, by turns by most relief and by an even spread."""
    evenness = (squares + _SEQUENCE_START) @ _PLASTIC % 1
    rank = [np.argsort(np.argsort(-score)) for score in (evenness, relief * (1 + evenness))]
    order = np.lexsort((np.minimum(*rank), cover < 0.5))
    return order[: min(np.searchsorted(np.cumsum(cost[order]), 1.0) + 1, MOST_PATCHES)]


def _in_the_air(xyz: Array, per_patch: float, cell: float) -> Array:
    """The mask of points that are nearly alone in their voxel, with others below: noise and twigs.

    Lone points with nothing below may be the only ones that reached a forest's floor.
    """
    if not len(xyz):
        return np.zeros(0, bool)
    density = per_patch / (PATCH_CELLS * cell) ** 2
    side = max(2 * cell, np.sqrt(POINTS_PER_VOXEL / density))
    column, layer = label_keys(cell_keys(xyz, side))[1], np.floor(xyz[:, 2] / side)
    first, voxel = label_keys(pack(column, np.clip(layer, -1e9, 1e9)))
    bottom = np.full(column.max() + 1, np.inf)
    np.minimum.at(bottom, column[first], layer[first])
    alone = np.bincount(voxel) < max(2, LEAST_VOXEL_SHARE * density * side**2)
    return (alone & (layer[first] > bottom[column[first]] + 1))[voxel]


def _power_of_two(value: float) -> float:
    """Rounded, so that a small move of one survey seldom changes the sample of the other."""
    return float(2 ** np.round(np.log2(value)))


def _sample_rows(
    points: Points, hashes: Array, corners: Array, cell: float, margin: int, share: float
) -> Array:
    blocks = np.arange(-margin, PATCH_CELLS // MARGIN_CELLS + margin)
    i, j = ((corners[:, axis, None] // MARGIN_CELLS + blocks) % _TABLE for axis in (0, 1))
    table = np.zeros((_TABLE, _TABLE), bool)
    table[i[:, :, None], j[:, None, :]] = True
    inside = points.usable & (hashes <= int(min(share, 1.0) * HASH_RANGE) - 1)
    inside &= in_marked_cells(points.xyz, table, MARGIN_CELLS * cell)
    rows = np.flatnonzero(inside)
    return in_hash_order(rows[~is_water(points.classification[rows])], hashes)
