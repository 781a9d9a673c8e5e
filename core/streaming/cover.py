"""The ground around some points, which need not fill their bounding box."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..kernels import inlined, kernel

#: Cells along a `Cover`'s grid, which wraps round: a power of two, and wider than any swath.
_COVER_CELLS = 1024
_WRAP = _COVER_CELLS - 1


class Cover:
    """The ground within one to two `margin`s of some points, and a little that is far away."""

    def __init__(self, xyz: Array, margin: float) -> None:
        self._margin, self._marked = margin, np.zeros((_COVER_CELLS, _COVER_CELLS), bool)
        self._xyz, self._first = xyz, np.empty(len(xyz), bool)
        _mark(xyz, 1 / margin, np.zeros(self._marked.shape, bool), self._marked, self._first)

    def holds(self, xyz: Array) -> Array:
        held = np.empty(len(xyz), bool)
        _look_up(xyz, 1 / self._margin, self._marked, held)
        return held

    def cells(self, size: float) -> list[int]:
        """The `cell_keys` of the squares of `size` metres that it may touch."""
        steps = np.linspace(-2, 2, int(4 * self._margin / size) + 2) * self._margin
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 1, 2)
        corners = self._xyz[self._first, :2] + offsets
        return np.unique(cell_keys(corners.reshape(-1, 2), size)).tolist()


@inlined
def _cell(xyz: Array, row: int, per_metre: float) -> tuple[int, int]:
    i, j = int(np.floor(xyz[row, 0] * per_metre)), int(np.floor(xyz[row, 1] * per_metre))
    return i & _WRAP, j & _WRAP


@kernel
def _mark(xyz: Array, per_metre: float, occupied: Array, marked: Array, first: Array) -> None:
    """Mark the cells around the points, and tell which point is the `first` of its cell."""
    for row in range(len(xyz)):
        i, j = _cell(xyz, row, per_metre)
        first[row] = not occupied[i, j]
        if first[row]:
            occupied[i, j] = True
            for around in range(9):
                marked[(i + around // 3 - 1) & _WRAP, (j + around % 3 - 1) & _WRAP] = True


@kernel
def _look_up(xyz: Array, per_metre: float, marked: Array, held: Array) -> None:
    for row in range(len(xyz)):
        held[row] = marked[_cell(xyz, row, per_metre)]


def cell_keys(xyz: Array, size: float) -> Array:
    """A number for the square of `size` metres that each point lies in."""
    i, j = (np.floor(xyz[:, axis] / size).astype(np.int64) for axis in (0, 1))
    return (i << 32) + j
