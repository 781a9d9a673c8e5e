"""The cells of a job's raster without its bounds, so that any part can be gridded on its own."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..io.cloud import Cloud, CloudInfo
from ..io.crs.frame import Frame
from .grid import Grid


class Span(NamedTuple):
    """A rectangle of a lattice's cells. Rows run south; the last two edges are not included."""

    top: int
    left: int
    bottom: int
    right: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    @property
    def is_empty(self) -> bool:
        return min(self.shape) <= 0

    def __and__(self, other: Span) -> Span:
        return Span(*map(max, self[:2], other[:2]), *map(min, self[2:], other[2:]))

    def grown(self, cells: int, multiple: int = 1) -> Span:
        """By at least so many `cells` all round, to edges at a `multiple`."""
        low = ((edge - cells) // multiple * multiple for edge in self[:2])
        return Span(*low, *(-(-(edge + cells) // multiple) * multiple for edge in self[2:]))

    def within(self, outer: Span) -> tuple[slice, slice]:
        """Its rows and columns in an array of the cells of `outer`."""
        rows = slice(self.top - outer.top, self.bottom - outer.top)
        return rows, slice(self.left - outer.left, self.right - outer.left)


@dataclass(frozen=True)
class Lattice:
    """Cells with edges at whole multiples on the map, counted from about the frame's origin."""

    cell: float
    origin: tuple[float, ...]  #: the frame's, as x and y from a corner of some cell

    @staticmethod
    def of(cell: float, frame: Frame, clouds: Sequence[Cloud | CloudInfo]) -> Lattice:
        """It keeps the cells of a raster among the `clouds`, if they are of that size."""
        for cloud in clouds:
            grid, place = cloud.raster, cloud.georeference
            if (
                grid
                and grid.is_square
                and math.isclose(grid.cell_in(frame, place), cell, rel_tol=1e-4)
            ):
                corner = frame.to_local64(np.array([grid.transform[::3]]), place)[0]
                return Lattice(grid.cell_in(frame, place), tuple((-corner).tolist()))
        return Lattice(cell, frame.origin)

    def cells(self, xy: Array) -> tuple[Array, Array]:
        """The row and the column of each point."""
        x, y = (
            (np.floor((xy[:, k].astype(float) + self.origin[k]) / self.cell) - self._zero[k])
            for k in (0, 1)
        )
        return -1 - y.astype(np.int64), x.astype(np.int64)

    def covering(self, bounds: Array) -> Span:
        """The cells that reach a (2, 2) box: its south-west and north-east corners."""
        (bottom, top), (left, right) = (each.tolist() for each in self.cells(bounds))
        return Span(top, left, bottom + 1, right + 1)

    def centred_in(self, bounds: Array) -> Span:
        """The cells whose centres lie from west and south up to east and north."""
        edges = np.ceil((np.reshape(bounds, (2, 2)) + self.origin[:2]) / self.cell - 0.5)
        (west, south), (east, north) = (edges - self._zero).astype(np.int64).tolist()
        return Span(-north, west, -south, east)

    def grid(self, span: Span) -> Grid:
        corner = (self._zero + np.array([span.left, -span.top])) * self.cell - self.origin[:2]
        return Grid(float(corner[0]), float(corner[1]), self.cell, span.shape)

    @property
    def _zero(self) -> Array:
        return np.round(np.array(self.origin[:2]) / self.cell)
