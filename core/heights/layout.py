"""The raster that two surveys share, cut into patches that exist only where both have points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..memory import available_bytes
from ..points import Points
from ..progress import Progress
from ..spatial.extents import require_overlap
from ..spatial.keys import pack, unpack
from ..spatial.patches import Patch, split
from ..surfaces.spacing import pulse_spacing
from .grid import Grid
from .lattice import Lattice, Span
from .settings import HeightModel

#: The default cell is the first of these, in metres, that is `CELL_SPACINGS` pulse spacings wide.
#: It then holds two or three pulses of the sparser survey.
ROUND_CELLS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0, 50.0, 100.0)
CELL_SPACINGS = 1.5
#: The ground is interpolated, so its cells need not each hold a return.
GROUND_SPACINGS = 1.0
#: The patches that are held at once may have this many cells, or else one for each point. The job
#: needs so many bytes of memory for each.
MOST_CELLS, CELL_BYTES = 16_000_000, 80
#: Cells along a patch, unless its margin would then be a large part of it.
PATCH_CELLS = 1024
#: A margin holds the cells that filters reach, and, in metres, the ends of the rays that pass a
#: 40 m roof at 25 degrees.
MARGIN_CELLS, MARGIN_METRES = 24, 20.0


class TooManyCells(InputError):
    """The patches would not fit in memory together, though their cells suit the surveys."""


@dataclass(frozen=True)
class Window:
    """One patch of the job's raster."""

    grid: Grid  #: with the margin
    own: tuple[slice, slice]  #: the patch itself, within `grid`
    corner: tuple[int, int]  #: the job's row and column of its first own cell
    span: Span  #: of `grid`

    @property
    def own_grid(self) -> Grid:
        return self.grid.window(*self.own)


@dataclass(frozen=True)
class Layout:
    """A job's lattice, and the square patches that it is cut into."""

    lattice: Lattice

    @property
    def margin(self) -> int:
        return max(MARGIN_CELLS, math.ceil(MARGIN_METRES / self.lattice.cell))

    @property
    def side(self) -> int:
        return max(PATCH_CELLS, 4 * self.margin)

    def patch(self, key: Sequence[int]) -> Span:
        """`key` numbers it along x and y, as `spatial.patches.split` does."""
        top, left = (k * self.side - self.side // 2 for k in (-key[1], key[0]))
        return Span(top, left, top + self.side, left + self.side)

    def keys(self, rows: Array, columns: Array) -> Array:
        """(n, 2): the patches that hold these cells of the lattice."""
        i, j = ((at + self.side // 2) // self.side for at in (columns, rows))
        return unpack(np.unique(pack(i, -j)))

    def window(self, own: Span, job: Span) -> Window | None:
        """Of those cells of `own` that are in the job's raster, if there are any."""
        if (own := own & job).is_empty:
            return None
        span, corner = own.grown(self.margin) & job, (own.top - job.top, own.left - job.left)
        return Window(self.lattice.grid(span), own.within(span), corner, span)


def common_extent(names: Sequence[str], boxes: Sequence[Array]) -> Array:
    """(2, 2): its south-west and north-east corners, from those of both surveys."""
    require_overlap(names[0], boxes[0], names[1], boxes[1])
    return np.array(
        [np.maximum(boxes[0][0], boxes[1][0]), np.minimum(boxes[0][1], boxes[1][1])], float
    )


def lay_out(
    surveys: Sequence[Points], layout: Layout, job: Span, progress: Progress
) -> list[tuple[Window, list[Patch]]]:
    """The windows in which both surveys have points, with the points of each."""
    lattice, found = layout.lattice, []
    # `split` counts cells from the frame's origin, which is within one cell of the lattice's.
    earlier, later = (
        {
            each.key: each
            for each in split(
                p.xyz, lattice.cell, layout.side, layout.margin + 1, progress, p.usable
            )
        }
        for p in surveys
    )
    for key in sorted(earlier.keys() & later.keys()):
        patches, own = [earlier[key], later[key]], layout.patch(key)
        for points, patch in zip(surveys, patches):
            x, y = (points.xyz[patch.rows(), axis] for axis in (0, 1))
            own &= lattice.covering(np.array([[x.min(), y.min()], [x.max(), y.max()]]))
        if window := layout.window(own, job):
            found.append((window, patches))
    return found


def check_cell(
    cell: float, cells: float, surveys: Sequence[tuple[str, int, float]], progress: Progress
) -> None:
    """Cells that are finer than the pulses get a warning, or an error if they are too many.

    `surveys` are the name, the number of points and the spacing of each.
    """
    names, counts, spacings = zip(*surveys)
    if cell >= 0.999 * (spacing := max(spacings)):
        return
    if (excess := cells / max(MOST_CELLS, sum(counts))) > 1:
        raise InputError(
            f"{names[0]} and {names[1]} share an area that is too large for cells of {cell:g} m, "
            f"which are smaller than the {spacing:.2f} m between pulses. Choose cells of "
            f"{_round_up(min(cell * math.sqrt(excess), spacing)):g} m or more."
        )
    progress.warn(
        f"Cells of {cell:g} m are smaller than the {spacing:.2f} m between pulses, so many "
        "repeat the nearest return. Leave the cell size unset for one that suits the surveys."
    )


def require_room(cells: int, surveys: Sequence[Points]) -> None:
    is_many = cells > max(MOST_CELLS, sum(map(len, surveys)))
    if is_many or CELL_BYTES * cells > available_bytes():
        raise TooManyCells(
            f"{surveys[0].name} and {surveys[1].name} share {cells:,} cells, too many to hold at "
            "once. Compare them in blocks."
        )


def spacing_of(points: Points) -> float:
    return points.raster_cell or pulse_spacing(points)


def default_cell(
    surveys: Sequence[Points], model: HeightModel, spacings: Sequence[float] = ()
) -> float:
    """The coarser that the surveys need: a raster its own cells, a cloud a few pulses in each."""
    width = GROUND_SPACINGS if model is HeightModel.GROUND else CELL_SPACINGS
    return max(
        points.raster_cell or _round_up(width * spacing)
        for points, spacing in zip(surveys, spacings or map(spacing_of, surveys))
    )


def _round_up(metres: float) -> float:
    return next((size for size in ROUND_CELLS if size >= metres), 100.0 * math.ceil(metres / 100))
