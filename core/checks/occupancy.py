"""A survey's returns counted in coarse voxels: where it has matter, and where only specks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ..arrays import Array
from ..kernels import kernel
from ..points import Points
from ..spatial.components import connected
from ..spatial.keys import NO_KEY, label_keys

#: Metres along a voxel: a column holds some returns even of a sparse survey.
VOXEL = 4.0
#: A voxel is dense if it holds this share of its column's returns, and at least this many.
DENSE_SHARE, DENSE_RETURNS = 0.03, 4
#: A key is the sum of a voxel's three signed indices times these.
_X, _Y = 1 << 40, 1 << 16


def voxel_keys_of(xyz: Array) -> Array:
    """Keys that are the same in every part of a survey, and sort by column and then upwards."""
    keys = np.empty(len(xyz), np.int64)
    _fill_keys(np.ascontiguousarray(xyz, np.float32), keys)
    return keys


@dataclass(frozen=True, eq=False)
class Occupancy:
    """The occupied voxels. Those of a survey's parts add up to those of the whole."""

    keys: Array
    sums: Array  #: (n, 3): each voxel's returns, and the sums of their z and z²

    @staticmethod
    def of(points: Points) -> Occupancy:
        """The voxels of the usable points, to be `joined` before use."""
        keys = voxel_keys_of(points.xyz)
        keys[~points.usable] = NO_KEY
        first, label = label_keys(keys)
        sums = np.zeros((len(first), 3))
        _add_heights(points.xyz, label, sums)
        return Occupancy(keys[first], sums)

    @staticmethod
    def joined(parts: Sequence[Occupancy]) -> Occupancy:
        keys, label = np.unique(np.concatenate([p.keys for p in parts]), return_inverse=True)
        sums = np.concatenate([part.sums for part in parts])
        return Occupancy(keys, np.column_stack([np.bincount(label, each) for each in sums.T]))

    def __len__(self) -> int:
        return len(self.keys)

    def find(self, keys: Array) -> Array:
        """The voxel with each of `keys`, or -1."""
        return _positions(self.keys, keys)

    @cached_property
    def level(self) -> Array:
        """Each voxel's index along z."""
        return (self.keys + _Y // 2) % _Y - _Y // 2

    @cached_property
    def column(self) -> Array:
        """Each voxel's column, numbered from 0."""
        return np.searchsorted(self._column_keys, self.keys - self.level)

    @cached_property
    def column_returns(self) -> Array:
        return np.bincount(self.column, self.sums[:, 0])

    @cached_property
    def share(self) -> Array:
        """Each voxel's share of the returns in its column."""
        return self.sums[:, 0] / self.column_returns[self.column]

    @cached_property
    def is_dense(self) -> Array:
        return (self.share >= DENSE_SHARE) & (self.sums[:, 0] >= DENSE_RETURNS)

    @property
    def thickness(self) -> Array:
        """The standard deviation of the heights in each voxel."""
        count, z, squares = self.sums.T
        return np.sqrt(np.maximum(squares / count - (z / count) ** 2, 0))

    def centres(self, voxels: Array) -> Array:
        level = self.level[voxels]
        x = (self.keys[voxels] + _X // 2) // _X
        y = (self.keys[voxels] - level - x * _X) // _Y
        return (np.column_stack([x, y, level]) + 0.5) * VOXEL

    def highest(self, values: Array, among: Array, reach: int = 0) -> Array:
        """For each voxel, the highest of the `values` of the voxels `among` in its column, and
        in the columns up to `reach` steps away. Minus infinity if there is none."""
        best = np.maximum.reduceat(np.where(among, values, -np.inf), self._starts)
        for _ in range(reach):
            best = np.append(best, -np.inf)[self._beside].max(axis=0)
        return best[self.column]

    def lowest(self, values: Array, among: Array, reach: int = 0) -> Array:
        return -self.highest(-values, among, reach)

    def components(self, voxels: Array) -> Array:
        """Numbers for the groups of touching voxels among `voxels`, which ascend."""
        keys = self.keys[voxels]
        steps = [x * _X + y * _Y + z for x, y, z in product((-1, 0, 1), repeat=3)]
        other = np.array([_positions(keys, keys + step) for step in steps if step > 0])
        return connected(len(keys), np.nonzero(other >= 0)[1], other[other >= 0])

    @cached_property
    def _starts(self) -> Array:
        """The first voxel of each column."""
        base = self.keys - self.level
        return np.flatnonzero(np.append(True, base[1:] != base[:-1]))

    @cached_property
    def _column_keys(self) -> Array:
        return (self.keys - self.level)[self._starts]

    @cached_property
    def _beside(self) -> Array:
        """(9, columns): each column and its neighbours; -1 where there is none."""
        keys = self._column_keys
        steps = product((-1, 0, 1), repeat=2)
        return np.array([_positions(keys, keys + (x * _X + y * _Y)) for x, y in steps], np.int32)


def _positions(ascending: Array, keys: Array) -> Array:
    at = np.minimum(np.searchsorted(ascending, keys), len(ascending) - 1)
    return np.where(ascending[at] == keys, at, -1)


@kernel
def _fill_keys(xyz: Array, keys: Array) -> None:
    for row in range(len(keys)):
        x, y, z = xyz[row, 0] / VOXEL, xyz[row, 1] / VOXEL, xyz[row, 2] / VOXEL
        keys[row] = math.floor(x) * _X + math.floor(y) * _Y + math.floor(z)


@kernel
def _add_heights(xyz: Array, label: Array, sums: Array) -> None:
    for row in range(len(label)):
        voxel, z = label[row], np.float64(xyz[row, 2])
        if voxel >= 0:
            sums[voxel, 0] += 1
            sums[voxel, 1] += z
            sums[voxel, 2] += z * z
