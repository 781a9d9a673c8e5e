"""The ground that two surveys share, sampled and summed up cell by cell."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import parallel
from ..arrays import Array
from ..points import PerPoint, Points
from ..progress import Progress
from ..spatial.cells import in_marked_cells
from ..spatial.keys import cell_keys, label_keys, sort_by_label, unpack
from ..spatial.pca import planes_of_groups
from ..spatial.sampling import HASH_RANGE, position_hash
from .noise import find_noise

#: The sample is whole squares of this many metres, thinned to this many returns per m².
SQUARE, DENSITY = 32.0, 3.0
#: The returns of the sparser survey in a sample, and the most of any.
SAMPLE_POINTS = 60_000
#: A cell is this many metres wide, or twice or four times that to hold this many returns.
CELL, CELL_RETURNS = 4.0, 8
#: Returns this many metres from their cell's plane (RMS) are not all on the ground.
ROUGH_METRES = 0.4
#: It takes this many returns to show that.
PLANE_RETURNS = 5
_SCOUTS, _MASK_SQUARES = 20_000, 2048


@dataclass(frozen=True)
class Cells(PerPoint):
    """One survey in square cells."""

    key: Array
    count: Array
    low: Array  #: the height of the lowest return
    high: Array
    is_rough: Array  #: something stands here: a crown, or the edge of a roof

    @staticmethod
    def of(xyz: Array, size: float) -> Cells:
        keys = cell_keys(xyz, size)
        first, label = label_keys(keys)
        order, starts = sort_by_label(label, len(first))
        z, count = xyz[order, 2], np.diff(starts)
        low, high = np.minimum.reduceat(z, starts[:-1]), np.maximum.reduceat(z, starts[:-1])
        planes = planes_of_groups(xyz, label, len(first))
        # Measured along z, so that a wall is rough although it is a plane.
        is_rough = planes.spread[:, 0] > ROUGH_METRES * size / CELL * abs(planes.normal[:, 2])
        return Cells(
            keys[first], count, low, high, is_rough & (count >= PLANE_RETURNS) & (high - low > 1)
        )

    def __len__(self) -> int:
        return len(self.key)


def draw_samples(surveys: Sequence[Points], progress: Progress) -> list[Points]:
    """Usable points of each survey, without noise, from squares in which all of them have some."""
    scouts = [_scout(points) for points in surveys]
    common = scouts[0][0]
    for keys, _ in scouts[1:]:
        common = np.intersect1d(common, keys)
    if not len(common):
        return [points.take(slice(0)) for points in surveys]
    returns = min(np.mean(count[np.isin(keys, common)]) for keys, count in scouts)
    wanted = math.ceil(SAMPLE_POINTS / min(returns, DENSITY * SQUARE**2))
    squares = unpack(common)
    order = np.argsort(position_hash(np.column_stack([squares, squares[:, 0]])), kind="stable")
    marked = np.zeros((_MASK_SQUARES, _MASK_SQUARES), bool)
    marked[tuple(squares[order[:wanted]].T % _MASK_SQUARES)] = True
    return parallel.run(
        lambda points: _thinned(points, marked, progress), surveys, progress.still()
    )


def common_cells(samples: Sequence[Points]) -> tuple[list[Cells], float]:
    """The cells in which both samples have points, row for row, and their size in metres."""
    size = max(cell_size(sample.xyz) for sample in samples)
    one, other = (Cells.of(sample.xyz, size) for sample in samples)
    _, rows, other_rows = np.intersect1d(one.key, other.key, True, return_indices=True)
    return [one.take(rows), other.take(other_rows)], size


def cell_size(xyz: Array) -> float:
    for size in (CELL, 2 * CELL):
        if len(xyz) >= CELL_RETURNS * len(label_keys(cell_keys(xyz, size))[0]):
            return size
    return 4 * CELL


def _scout(points: Points) -> tuple[Array, Array]:
    """The squares that hold points, and about how many."""
    stride = len(points) // _SCOUTS | 1
    keys = cell_keys(points.xyz[::stride][points.usable[::stride]], SQUARE)
    keys, count = np.unique(keys, return_counts=True)
    return keys, count * stride


def _thinned(points: Points, marked: Array, progress: Progress) -> Points:
    rows = np.flatnonzero(in_marked_cells(points.xyz, marked, SQUARE) & points.usable)
    xyz = points.xyz.take(rows, axis=0)
    covered = CELL**2 * len(label_keys(cell_keys(xyz[:: len(xyz) // SAMPLE_POINTS | 1], CELL))[0])
    if len(rows) > DENSITY * covered:
        rows = rows[position_hash(xyz) < HASH_RANGE * DENSITY * covered / len(rows)]
    sample = points.take(rows)
    kept = np.ones(len(sample), bool)
    kept[find_noise(sample, progress)] = False
    return sample.take(kept)
