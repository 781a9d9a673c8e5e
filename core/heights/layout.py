"""The raster that two surveys share, cut into patches that exist only where both have points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..memory import require_memory
from ..points import Points
from ..progress import Progress
from ..spatial.extents import extent, require_overlap
from ..spatial.patches import Patch, split
from ..surfaces.spacing import pulse_spacing
from .grid import Grid
from .settings import HeightModel, HeightSettings

#: The default cell is the first of these, in metres, that is `CELL_SPACINGS` pulse spacings wide.
#: It then holds two or three pulses of the sparser survey.
ROUND_CELLS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 10.0, 20.0, 50.0, 100.0)
CELL_SPACINGS = 1.5
#: The ground is interpolated, so its cells need not each hold a return.
GROUND_SPACINGS = 1.0
#: The patches may have this many cells in all, or else one for each point. The job needs so many
#: bytes of memory for each.
MOST_CELLS, CELL_BYTES = 25_000_000, 80
#: Cells along a patch, unless its margin would then be a large part of it.
PATCH_CELLS = 1024
#: A margin holds the cells that filters reach, and, in metres, the ends of the rays that pass a
#: 40 m roof at 25 degrees.
MARGIN_CELLS, MARGIN_METRES = 24, 20.0


@dataclass(frozen=True)
class Window:
    """One patch of the job's raster."""

    grid: Grid  #: with the margin
    own: tuple[slice, slice]  #: the patch itself, within `grid`
    corner: tuple[int, int]  #: the job's row and column of its first own cell
    points: tuple[Patch, Patch]  #: of each survey

    @property
    def own_grid(self) -> Grid:
        return self.grid.window(*self.own)


def common_extent(before: Points, after: Points) -> Array:
    """(2, 2): its south-west and north-east corners."""
    boxes = extent(before), extent(after)
    require_overlap(before.name, boxes[0], after.name, boxes[1])
    return np.array(
        [np.maximum(boxes[0][0], boxes[1][0]), np.minimum(boxes[0][1], boxes[1][1])], float
    )


def lay_out(
    before: Points,
    after: Points,
    bounds: Array,
    settings: HeightSettings,
    spacings: Sequence[float],
    origin: tuple[float, ...],
    progress: Progress,
) -> tuple[Grid, list[Window]]:
    """Covers `bounds`, with edges at whole cells from the map's `origin`."""
    low, high = bounds + origin[:2]
    most = max(MOST_CELLS, len(before) + len(after))

    size = wanted = settings.cell or default_cell((before, after), settings.surface, spacings)
    while True:
        first, last = np.floor(low / size), np.floor(high / size) + 1
        columns, rows = (int(count) for count in last - first)
        grid = Grid(first[0] * size - origin[0], last[1] * size - origin[1], size, (rows, columns))
        windows = _windows(grid, before, after, progress)
        if (cells := sum(math.prod(each.own_grid.shape) for each in windows)) <= most:
            break
        size = _round_up(1.01 * size)
    if size > wanted:
        problem = (
            f"{before.name} and {after.name} share an area that is too large for cells of "
            f"{wanted:g} m."
        )
        if settings.cell:
            raise InputError(f"{problem} Choose cells of {size:g} m or more, or run it by tile.")
        progress.warn(f"{problem} Cells of {size:g} m are used. For finer ones, run it by tile.")
    elif size < 0.999 * (spacing := max(spacings)):
        progress.warn(
            f"Cells of {size:g} m are smaller than the {spacing:.2f} m between pulses, so many "
            "repeat the nearest return. Leave the cell size unset for one that suits the surveys."
        )
    require_memory(
        CELL_BYTES * cells,
        f"Gridding {before.name} and {after.name} in cells of {size:g} m",
        "Choose larger cells, or run it by tile.",
    )
    return grid, windows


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


def _windows(grid: Grid, before: Points, after: Points, progress: Progress) -> list[Window]:
    margin = max(MARGIN_CELLS, math.ceil(MARGIN_METRES / grid.cell))
    side = max(PATCH_CELLS, 4 * margin)
    # `split` counts cells from the frame's origin, which is within one cell of the grid's edges.
    earlier, later = (
        {each.key: each for each in split(p.xyz, grid.cell, side, margin + 1, progress, p.usable)}
        for p in (before, after)
    )
    centre = np.round(grid.cells(np.zeros((1, 2))))[0].astype(np.int64)
    size = np.array(grid.shape[::-1], np.int64)
    windows = []
    for key in sorted(earlier.keys() & later.keys()):
        patches = earlier[key], later[key]
        ends = np.array([_cell_range(p.xyz, of, grid) for p, of in zip((before, after), patches)])
        start = centre + np.multiply(key, (side, -side), dtype=np.int64) - side // 2
        low = np.maximum(np.maximum(ends[:, 0].max(axis=0), start - margin), 0)
        high = np.minimum(np.minimum(ends[:, 1].min(axis=0), start + side + margin), size)
        first, last = np.maximum(low, start), np.minimum(high, start + side)
        if (first < last).all():
            corner = int(first[1]), int(first[0])
            own = _slices(first - low, last - low)
            windows.append(Window(grid.window(*_slices(low, high)), own, corner, patches))
    return windows


def _cell_range(xyz: Array, patch: Patch, grid: Grid) -> Array:
    """The first column and row that hold a point of `patch`, and those after the last."""
    rows = patch.rows()
    x, y = xyz[rows, 0], xyz[rows, 1]
    corners = grid.cells(np.array([[x.min(), y.max()], [x.max(), y.min()]]))
    return np.floor(corners).astype(np.int64) + np.array([[0], [1]])


def _slices(start: Array, stop: Array) -> tuple[slice, slice]:
    return slice(int(start[1]), int(stop[1])), slice(int(start[0]), int(stop[0]))


def _round_up(metres: float) -> float:
    return next((size for size in ROUND_CELLS if size >= metres), 100.0 * math.ceil(metres / 100))
