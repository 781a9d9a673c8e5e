"""A buffer in plan around some points, which need not fill their bounding box."""

from __future__ import annotations

import itertools

import numpy as np

from ..arrays import Array
from ..spatial.cells import in_marked_cells
from ..spatial.keys import cell_keys, label_keys, unpack

#: Cells along the mask, which repeats: a power of two, and wider than any swath.
_MASK_CELLS = 1024


class Buffer:
    """The ground within one to two `margin`s of some points, and its copies far away."""

    def __init__(self, xyz: Array, margin: float) -> None:
        keys = cell_keys(xyz, margin)
        first = label_keys(keys)[0]
        self._margin, self._one_per_cell = margin, xyz[first, :2]
        self._marked, (i, j) = np.zeros((_MASK_CELLS, _MASK_CELLS), bool), unpack(keys[first]).T
        for di, dj in itertools.product((-1, 0, 1), repeat=2):
            self._marked[(i + di) % _MASK_CELLS, (j + dj) % _MASK_CELLS] = True

    def contains(self, xyz: Array) -> Array:
        return in_marked_cells(xyz, self._marked, self._margin)

    def cells(self, size: float) -> list[int]:
        """The `cell_keys` of the squares of `size` metres that it may touch."""
        steps = np.linspace(-2, 2, int(4 * self._margin / size) + 2) * self._margin
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 1, 2)
        return np.unique(cell_keys((self._one_per_cell + offsets).reshape(-1, 2), size)).tolist()
