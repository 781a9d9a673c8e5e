"""A raster that holds values only in some windows of its extent."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class SparseGrid:
    """Indexed [row, column]. `numpy.asarray` gives all of it, and two slices give a part."""

    shape: tuple[int, int]
    tiles: Mapping[tuple[int, int], Array]  #: at least one, each by its first row and column
    fill: float  #: the value of every other cell

    @property
    def dtype(self) -> Any:
        return next(iter(self.tiles.values())).dtype

    def map(self, function: Callable[[Array], Array], fill: float) -> SparseGrid:
        return SparseGrid(self.shape, {at: function(v) for at, v in self.tiles.items()}, fill)

    def __getitem__(self, window: tuple[slice, slice]) -> Array:
        (top, bottom, _), (left, right, _) = (s.indices(n) for s, n in zip(window, self.shape))
        found = np.full((bottom - top, right - left), self.fill, self.dtype)
        for (row, column), values in self.tiles.items():
            part = values[
                max(top - row, 0) : max(bottom - row, 0),
                max(left - column, 0) : max(right - column, 0),
            ]
            i, j = max(row - top, 0), max(column - left, 0)
            if part.size:
                found[i : i + part.shape[0], j : j + part.shape[1]] = part
        return found

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self[:, :], dtype)
