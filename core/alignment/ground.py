"""Height gaps between two surveys' lowest surfaces: the ground, also under crowns, and roofs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, group_means, row_dots
from ..points import PerPoint
from ..rays.path import MAD_TO_SIGMA
from ..spatial.columns import Columns
from ..spatial.keys import cell_keys, label_keys, unpack
from .facets import THICKEST, evenly_spaced
from .patches import PATCH_CELLS, Patches
from .rigid import Rigid

#: A cell's lowest point is ground if it rises no more than the first figure (metres) above cones of
#: the second's slope that stand on the other lowest points.
GROUND_RISE, GROUND_SLOPE = 0.2, 0.5
#: It stands behind a wall if it rises this much above steeper cones, which no hillside does.
WALL_RISE, WALL_SLOPE = 1.5, 1.2
#: The cones' radius in cells.
CONE_CELLS = 8
#: The most cells that are compared of ground, and of all else.
MOST_CELLS = 4000
#: Under a closed canopy the cells are doubled, up to twice, until this many have ground in both.
FEWEST_CELLS = 60
#: A slope is fitted to about this many lowest points, and to no fewer than the second figure.
SLOPE_POINTS, FEWEST_POINTS = 10, 5
#: A square gets about this many gaps, unless that makes more squares than the second figure.
GAPS_PER_SQUARE, MOST_SQUARES = 6, 600
#: On rough, sparse ground squares grow until their medians are good to this many metres, while
#: this many remain. These are their sides in cells.
NOISE, FEWEST_SQUARES, SQUARE_CELLS = 0.06, 50, (2, 3, 4, 6, 8, 12, 16)
#: Fewer squares of roof than this say nothing: one changed house has as many.
FEWEST_ROOFS = 6
#: Cells this far apart in the list lie near each other, and on other slopes.
NEARBY = 2
#: What sound surveys differ by in a square, in metres: in height, and in position before the
#: planes are fitted.
HEIGHT_SIGMA, POSITION_SIGMA = 0.02, 0.1


@dataclass(frozen=True)
class Squares(PerPoint):
    """Squares of ground or of roof, each with the median of its cells' gaps."""

    key: Array  #: of the square, among those of `side` metres
    xyz: Array  #: (n, 3), the mean of the target's lowest points
    slope: Array  #: (n, 2), its surface's rise along x and y
    gap: Array  #: metres by which the moving survey would have to be raised
    noise: Array  #: metres, the standard error of that median
    on_roof: Array
    side: float

    def __len__(self) -> int:
        return len(self.gap)

    @property
    def sigma(self) -> Array:
        """Metres by which `gap` may differ among squares that did not move."""
        sound = HEIGHT_SIGMA**2 + POSITION_SIGMA**2 * row_dots(self.slope, self.slope)
        return np.sqrt(self.noise**2 + sound)

    @property
    def centres(self) -> Array:
        return (unpack(self.key) + 0.5) * self.side


@dataclass(frozen=True)
class GroundGaps:
    transform: Rigid  #: where the moving survey was put to measure them
    squares: Squares
    #: for each survey, (n, 3): the x, y and gap of its cells of roof, whatever the other has there
    roofs: tuple[Array, Array]
    #: the correlation of the ground's slopes, in the direction in which it is least
    likeness: float
    scatter: float  #: metres by which the gaps of nearby cells differ: the median

    @property
    def has_roofs(self) -> bool:
        return bool(self.squares.on_roof.sum() >= FEWEST_ROOFS)


def ground_gaps(patches: Patches, transform: Rigid) -> GroundGaps:
    """The gaps with the moving survey put where `transform` takes it."""
    moved = patches.moving
    if not transform.is_identity:
        moved = Columns(transform.apply(moved.xyz), moved.cell)
    tried = []
    for factor in (1, 2, 4):
        grid = patches.corners // factor, PATCH_CELLS // factor, patches.cell * factor
        ours, theirs = (_Lowest(each.lowest(*grid), grid[2]) for each in (moved, patches.target))
        count = np.count_nonzero(ours.is_ground & theirs.is_ground)
        tried.append((count, ours, theirs))
        if count >= FEWEST_CELLS:
            break
    _, ours, theirs = max(tried, key=lambda each: each[0])
    return _compare(ours, theirs, transform)


def _group_medians(label: Array, values: Array) -> Array:
    """The median of `values` for each label from 0 up. Every label has a row."""
    ordered, counts = values[np.lexsort((values, label))], np.bincount(label)
    starts = np.cumsum(counts) - counts
    return (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2


class _Lowest:
    """The lowest point of each cell of the patches, flattened."""

    def __init__(self, xyz: Array, cell: float) -> None:
        z, self.cell, self.xyz = xyz[..., 2], cell, xyz.reshape(-1, 3)
        known = np.isfinite(z)
        self.is_known = known.ravel()
        self.is_ground = (_rise(z, GROUND_SLOPE * cell) <= GROUND_RISE).ravel()
        self.is_raised = (_rise(z, WALL_SLOPE * cell) > WALL_RISE).ravel()
        filled = (known[:, 1:] & known[:, :-1]).sum() / max(known[:, 1:].sum(), 1)
        self._radius = cell * np.sqrt(SLOPE_POINTS / np.pi / max(filled, 0.1))

    def slopes(self, rows: Array) -> tuple[Array, Array]:
        """The surface's slope at `rows`, 0 where there is none, and whether it is smooth."""
        columns = Columns(self.xyz[self.is_known], 2 * self.cell)
        planes = columns.local_planes(self.xyz[rows], self._radius)
        wide = (planes.count >= FEWEST_POINTS) & (planes.spread[:, 1] > self._radius / 6)
        wide &= planes.normal[:, 2] > 0.5
        slope = -planes.normal[:, :2] / np.where(wide, planes.normal[:, 2], np.inf)[:, None]
        return slope.astype(float), wide & (planes.spread[:, 0] < THICKEST / 2)


def _rise(z: Array, step: float) -> Array:
    """Height above the lower envelope of cones that rise by `step` a cell; NaN where unknown."""
    envelope = z.copy()
    for lines in (envelope, envelope.swapaxes(1, 2)):
        for k in (2**n for n in range(CONE_CELLS.bit_length() - 1)):
            np.fmin(lines[:, k:], lines[:, :-k] + k * step, out=lines[:, k:])
            np.fmin(lines[:, :-k], lines[:, k:] + k * step, out=lines[:, :-k])
    return z - envelope


def _compare(ours: _Lowest, theirs: _Lowest, transform: Rigid) -> GroundGaps:
    both, ground = ours.is_known & theirs.is_known, ours.is_ground & theirs.is_ground
    kinds = np.flatnonzero(ground), np.flatnonzero(both & ~ground)
    others = min(len(kinds[1]), MOST_CELLS, len(kinds[1]) * MOST_CELLS / max(len(kinds[0]), 1))
    rows = np.r_[evenly_spaced(kinds[0], MOST_CELLS), evenly_spaced(kinds[1], others)]
    (our_slope, our_smooth), (slope, smooth) = ours.slopes(rows), theirs.slopes(rows)
    roofs = ours.is_raised[rows] & our_smooth, theirs.is_raised[rows] & smooth
    sloped = ground[rows] & slope.any(axis=1) & our_slope.any(axis=1)
    likeness = _least_correlation(our_slope[sloped], slope[sloped])

    kept = ground[rows] | (smooth & our_smooth)
    xyz, slope = theirs.xyz[rows[kept]].astype(float), slope[kept]
    apart = ours.xyz[rows[kept]] - xyz
    gap, on_roof = row_dots(apart[:, :2], slope) - apart[:, 2], (roofs[0] & roofs[1])[kept]
    squares = _squares(xyz, slope, gap, on_roof, ours.cell)
    raw = np.column_stack([theirs.xyz[rows, :2], theirs.xyz[rows, 2] - ours.xyz[rows, 2]])
    scatter = (
        float(np.median(np.abs(gap[NEARBY:] - gap[:-NEARBY]))) if len(gap) > NEARBY else np.inf
    )
    return GroundGaps(transform, squares, (raw[roofs[0]], raw[roofs[1]]), likeness, scatter)


def _squares(xyz: Array, slope: Array, gaps: Array, on_roof: Array, cell: float) -> Squares:
    """The smallest squares whose medians are exact enough, or else the fewest that will do."""

    def count(side: float) -> int:
        return len(label_keys(cell_keys(xyz, side))[0])

    sides = [float(cell * cells) for cells in SQUARE_CELLS]
    while len(sides) > 1 and count(sides[0]) > min(len(xyz) / GAPS_PER_SQUARE, MOST_SQUARES):
        del sides[0]
    squares = _by_squares(xyz, slope, gaps, on_roof, sides[0])
    for side in sides[1:]:
        if count(side) < FEWEST_SQUARES or np.median(squares.noise) < NOISE:
            break
        squares = _by_squares(xyz, slope, gaps, on_roof, side)
    return squares


def _by_squares(xyz: Array, slope: Array, gaps: Array, on_roof: Array, side: float) -> Squares:
    keys = cell_keys(xyz, side)
    if not len(keys):
        return Squares(keys, xyz, slope, gaps, gaps, on_roof, side)
    layer = np.unique(keys, return_inverse=True)[1].astype(np.int64) * 2 + on_roof
    _, first, square = np.unique(layer, return_index=True, return_inverse=True)
    count, gap = np.bincount(square), _group_medians(square, gaps)
    off = np.abs(gaps - gap[square])
    usual = np.median(off[count[square] > 2]) if count.max() > 2 else 0.0
    own = count / (count + 3)  # a few gaps say little of their own scatter
    scatter = np.maximum(_group_medians(square, off), usual / 3) ** own * usual ** (1 - own)
    xyz, slope = (np.column_stack([group_means(square, v) for v in a.T]) for a in (xyz, slope))
    noise = MAD_TO_SIGMA * scatter * np.sqrt(np.pi / 2 / count)
    return Squares(keys[first], xyz, slope, gap, noise, on_roof[first], side)


def _least_correlation(ours: Array, theirs: Array) -> float:
    """Of two sets of slopes, over four bearings. A dike looks the same anywhere along it."""
    if len(ours) < FEWEST_CELLS:
        return 0.0
    bearings = np.array([[1, 0, 1, 1], [0, 1, 1, -1]])
    one, other = (np.clip((s - np.median(s, axis=0)) @ bearings, -0.3, 0.3) for s in (ours, theirs))
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)
    norms = np.sqrt((one**2).sum(axis=0) * (other**2).sum(axis=0))
    return float(((one * other).sum(axis=0) / (norms + 1e-9)).min())
