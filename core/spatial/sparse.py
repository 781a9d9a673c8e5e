"""A raster that holds values only in some windows of its extent, and perhaps not in memory."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Union

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class LazyArray:
    """An array that is made or read each time that `numpy.asarray` asks for it."""

    shape: tuple[int, ...]
    dtype: Any
    read: Callable[[], Array]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.read(), dtype)


Tile = Union[Array, LazyArray]


@dataclass(frozen=True)
class SparseGrid:
    """Indexed [row, column]. `numpy.asarray` gives all of it, and two slices give a part."""

    shape: tuple[int, int]
    tiles: Mapping[tuple[int, int], Tile]  #: at least one, each by its first row and column
    fill: Any  #: the value of every other cell

    @property
    def dtype(self) -> Any:
        return next(iter(self.tiles.values())).dtype

    @cached_property
    def windows(self) -> Array:
        """(tiles, 4): the top, left, bottom and right of each."""
        corners = np.array(list(self.tiles), np.int64)
        return np.hstack([corners, corners + [tile.shape for tile in self.tiles.values()]])

    def map(self, function: Callable[[Array], Array], fill: Any) -> SparseGrid:
        """`function` keeps a tile's shape and type. It is applied as the tile is read."""

        def mapped(tile: Tile) -> LazyArray:
            return LazyArray(tile.shape, tile.dtype, lambda: function(np.asarray(tile)))

        return SparseGrid(self.shape, {at: mapped(tile) for at, tile in self.tiles.items()}, fill)

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        (top, bottom, _), (left, right, _) = (s.indices(n) for s, n in zip(window, self.shape))
        found = np.full((bottom - top, right - left), self.fill, self.dtype)
        low = np.maximum(self.windows[:, :2], (top, left))
        high = np.minimum(self.windows[:, 2:], (bottom, right))
        for k in np.flatnonzero((low < high).all(axis=1)):
            row, column = self.windows[k, :2].tolist()
            (i0, j0), (i1, j1) = low[k].tolist(), high[k].tolist()
            part = np.asarray(self.tiles[row, column])[
                i0 - row : i1 - row, j0 - column : j1 - column
            ]
            found[i0 - top : i1 - top, j0 - left : j1 - left] = part
        return found

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:, :], dtype)
