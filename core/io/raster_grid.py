"""The cells of a survey that came as a raster, or as a raster's rows of x, y and z."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .crs.frame import Frame
from .crs.georeference import Georeference

#: The x and y, in a frame, from a raster's cell to the next column, and to the next row.
Steps = Sequence[Sequence[float]]

#: Of a cell: how far a rounded coordinate may lie from its place in a grid.
_OFF_GRID = 0.05
#: Of its rectangle, the least that a grid fills. Rounded laser returns fill far less.
_LEAST_FILLED = 0.05
_FEWEST_LINES = 4


@dataclass(frozen=True)
class RasterGrid:
    """A raster's geometry in its own CRS and units. The survey's points are the cells' centres."""

    transform: tuple[float, ...]  #: GDAL's: (left, dx, 0, top, 0, -dy) where north is up
    shape: tuple[int, int]  #: rows and columns

    @property
    def cell(self) -> float:
        """The side of a square with a cell's area."""
        _, a, b, _, c, d = self.transform
        return math.sqrt(abs(a * d - b * c))

    def cell_in(self, frame: Frame, georeference: Georeference) -> float:
        """`cell` in metres, for a raster in `georeference`."""
        corners = self.centres(np.array([0, 0, 1]), np.array([0, 1, 0]))
        local = frame.to_local64(corners, georeference)
        return math.sqrt(abs(np.linalg.det(local[1:] - local[0])))

    def steps_in(self, frame: Frame, georeference: Georeference, at: Array) -> Steps:
        """Those `at` a place in the raster's `georeference`."""
        _, a, b, _, c, d = self.transform
        local = frame.to_local64(at[:2] + np.array([(0, 0), (a, c), (b, d)]), georeference)
        return (local[1:] - local[0]).tolist()

    @property
    def is_square(self) -> bool:
        """True if the cells are squares along the axes."""
        _, a, b, _, c, d = self.transform
        return b == c == 0 and math.isclose(abs(a), abs(d), rel_tol=1e-6)

    def centres(self, row: Array, column: Array) -> Array:
        """(n, 2) x and y of the given cells."""
        left, a, b, top, c, d = self.transform
        across, down = column + 0.5, row + 0.5
        return np.column_stack([left + a * across + b * down, top + c * across + d * down])

    def corner_centres(self) -> Array:
        rows, columns = self.shape
        return self.centres(np.array([0, 0, 1, 1]) * (rows - 1), np.arange(4) % 2 * (columns - 1))

    @staticmethod
    def through(xy: Array) -> RasterGrid | None:
        """The grid whose centres are `xy`, in any order and with any gaps, if there is one."""
        xs, ys = np.unique(xy[:, 0]), np.unique(xy[:, 1])
        if min(len(xs), len(ys)) < _FEWEST_LINES or len(xy) > len(xs) * len(ys):
            return None
        (dx, columns), (dy, rows) = _steps(xs), _steps(ys)
        if not (dx and dy) or len(xy) < _LEAST_FILLED * rows * columns:
            return None
        return RasterGrid((xs[0] - dx / 2, dx, 0.0, ys[-1] + dy / 2, 0.0, -dy), (rows, columns))


def _steps(lines: Array) -> tuple[float, int]:
    """The step between ascending grid `lines`, or 0 if it varies, and how many lines they span."""
    gaps = np.diff(lines)
    index = np.r_[0, np.cumsum(np.maximum(np.rint(gaps / np.median(gaps)), 1))]
    step = float((lines[-1] - lines[0]) / index[-1])
    is_even = np.abs(lines - lines[0] - index * step).max() < _OFF_GRID * step
    return step if is_even else 0.0, int(index[-1]) + 1
