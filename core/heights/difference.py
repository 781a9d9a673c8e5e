"""Where the surface rose or fell between two surveys (Yao, section 2.3), and by what volume."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from .. import parallel
from ..alignment.result import Alignment
from ..arrays import Array
from ..checks.correction import Correction
from ..errors import InputError
from ..io.raster_grid import Steps
from ..progress import Progress
from ..spatial.extents import extent
from ..spatial.patches import Patch
from ..spatial.polygons import shape_tree
from ..spatial.sparse import SparseGrid, Tile
from ..survey import Survey
from .aligning import height_alignment
from .canopy import announce_canopy
from .confirm import Pulses
from .grid import NO_DATA, Grid
from .labels import Labelling
from .lattice import Lattice
from .layout import (
    Layout,
    Window,
    check_cell,
    common_extent,
    default_cell,
    lay_out,
    require_room,
    spacing_of,
)
from .mask import Reason
from .patch import WHOLE, ComparedPatch, PatchChanges, compare_patch
from .regions import Region, join_pieces
from .settings import HeightModel, HeightSettings
from .statistics import HeightStatistics, measure
from .surfaces import Epoch, SurfacePair, surface_layers
from .zones import Budget


@dataclass(frozen=True)
class HeightChanges:
    grid: Grid
    patches: list[PatchChanges]
    regions: list[Region]  #: the largest volume first
    statistics: HeightStatistics
    whole: Budget  #: of one zone: all that was compared
    zones: Budget
    alignment: Alignment | None
    concealed: Array  #: (n, 3): the x, y and m³ of what may be heaps under plants

    def raster(self, name: str) -> SparseGrid:
        """One of the arrays of `PatchChanges`, for the whole job."""
        tiles = {each.window.corner: getattr(each, name) for each in self.patches}
        return SparseGrid(
            self.grid.shape, tiles, NO_DATA if name in ("mask", "reason") else math.nan
        )

    def count(self, name: str, value: int) -> int:
        """The cells of "mask" or "reason" with this value."""
        return sum(
            int(np.count_nonzero(np.equal(getattr(each, name), value))) for each in self.patches
        )

    def zone_rows(self, areas: Array) -> list[dict[str, Any]]:
        """The fields of each zone, given its area in m²."""
        return self.zones.rows(areas, self.grid.cell, self.statistics.zone_errors)

    def volume(self, change: str) -> float:
        """Of all the "higher" or all the "lower" regions, in m³."""
        return float(sum(region.volume for region in self.regions if region.change == change))

    @property
    def summary(self) -> str:
        common = sum(self.count("mask", value) for value in (-1, 0, 1))
        higher, lower = (self.count("mask", sign) / common for sign in (1, -1))
        shadow, crown, water = (self.count("reason", r) / common for r in list(Reason)[1:])
        return (
            f"{common * self.grid.cell**2:,.0f} m² compared in cells of {self.grid.cell:g} m, with "
            f"a threshold of {self.statistics.threshold:.2f} m. Regions: {len(self.regions):,}. "
            f"Higher: {higher:.1%}, {self.volume('higher'):,.0f} m³. "
            f"Lower: {lower:.1%}, {self.volume('lower'):,.0f} m³. "
            f"Set apart: {shadow:.1%} as shadows and edges, {crown:.1%} as crowns, "
            f"{water:.1%} as water."
        )


def height_changes(
    before: Survey,
    after: Survey,
    settings: HeightSettings,
    progress: Progress,
    origin: tuple[float, ...] = (0.0, 0.0),
    *,
    zones: Sequence[Any] | Array = (),
    stable_area: shapely.Geometry | None = None,
    context: bool = False,
    area: shapely.Polygon | None = None,
    steps: Sequence[Steps | None] = (None, None),
    corrections: Sequence[Correction] = (Correction(), Correction()),
) -> HeightChanges:
    """Grid, subtract, threshold and confirm. `origin` is the frame's, to align cells to the map.

    `zones` and `stable_area` are valid (multi)polygons in the frame. Cells outside `area`
    only serve as the surroundings of those inside. `steps` are for rasters: see `resample`.
    """
    alignment = height_alignment(
        (before.points, after.points), corrections, settings, stable_area, progress.part(0, 0.1)
    )
    moved = alignment.transform.move(after) if alignment else after
    surveys, step = (before, moved), progress.part(0.1, 0.6)
    spacings = [spacing_of(each.points) for each in (before, after)]
    cell = settings.cell or default_cell((before.points, after.points), settings.surface, spacings)
    layout, names = Layout(Lattice(cell, origin)), (before.points.name, after.points.name)
    # A raster keeps its rows and columns, though alignment may move it by part of a cell.
    boxes = [extent(s.points) for s in (before, after if after.points.raster_cell else moved)]
    job, points = layout.lattice.covering(common_extent(names, boxes)), [s.points for s in surveys]
    patches = lay_out(points, layout, job, step.still())
    cells = sum(math.prod(window.own_grid.shape) for window, _ in patches)
    check_cell(cell, cells, list(zip(names, map(len, points), spacings)), progress)
    require_room(cells, points)

    step.part(0, 0, "Finding the surfaces")
    unmoved, sources = (before.points, after.points), []
    labellings = [Labelling.of(*each, settings, step.still()) for each in zip(unmoved, spacings)]
    if settings.surface is HeightModel.CANOPY:
        announce_canopy(unmoved, labellings, progress)
    for side, (given, labelling) in enumerate(zip(unmoved, labellings)):
        labelled = labelling.label(given, step.part(0.35 * side, 0.35 * (side + 1)))
        sources.append(replace(labelled, points=points[side]))

    def surfaces(patch: tuple[Window, list[Patch]]) -> tuple[SurfacePair, list[Pulses]]:
        window, rows = patch[0], [each.rows() for each in patch[1]]
        parts = [source.part(own) for source, own in zip(sources, rows)]
        layers = surface_layers(
            parts, steps, layout.lattice, window.span, settings.surface, step.still()
        )
        pair = SurfacePair(window, *map(Epoch.of, layers))
        return pair, [Pulses(*each) for each in zip(surveys, spacings, rows)]

    gridded = parallel.run(surfaces, patches, step.part(0.7, 1, "Gridding the surfaces"))
    if not (gridded := [each for each in gridded if not each[0].is_empty]):
        raise no_common_cell(names, settings)
    step = progress.part(0.6, 0.7, "Measuring the errors")
    statistics = measure([pair for pair, _ in gridded], settings, stable_area, alignment, step)

    tree, step = shape_tree(zones), progress.part(0.7, 0.95, "Finding the changes")
    how = statistics, settings, tree, context, area, step.still()
    found = parallel.run(lambda each: compare_patch(each[0], each[1], *how), gridded, step)
    grid = layout.lattice.grid(job)
    return join_patches(
        found, grid, statistics, settings, len(zones), alignment, progress.part(0.95, 1)
    )


def no_common_cell(names: Sequence[str], settings: HeightSettings) -> InputError:
    what = "cell" if settings.surface is HeightModel.TOP else "cell with ground"
    return InputError(
        f"{names[0]} and {names[1]} have no {what} in common. Choose two surveys of the same "
        "place, or a larger cell size."
    )


def join_patches(
    found: Sequence[ComparedPatch],
    grid: Grid,
    statistics: HeightStatistics,
    settings: HeightSettings,
    zones: int,
    alignment: Alignment | None,
    progress: Progress,
    keep: Callable[[Array], Tile] = np.asarray,
) -> HeightChanges:
    """Add up the budgets of so many `zones`, and join the regions. `keep` is given each raster."""
    if all(np.equal(each.changes.mask, NO_DATA).all() for each in found):
        raise InputError("The surveys have no cell in common in the extent. Choose another.")
    whole, budget = Budget.zeros(1), Budget.zeros(zones)
    for each in found:
        whole.add(0, each.whole)
        for zone, sums in each.zones.items():
            budget.add(zone, sums)
    kind = "vegetation" if settings.surface is HeightModel.CANOPY else "solid"
    regions, kept = join_pieces(
        [each.pieces for each in found],
        grid,
        statistics.errors,
        settings.least_area,
        kind if settings.set_apart else None,
    )
    ends, patches = np.cumsum([len(each.pieces.sign) for each in found]), []
    for each, own in zip(found, np.split(kept, ends[:-1])):
        patches.append(each.without(~own, keep))
        for zone, sums in each.gaps_of(~own):
            (whole if zone == WHOLE else budget).close_gap(max(zone, 0), sums)
        progress.update(len(patches) / len(found))
    concealed = np.concatenate([each.concealed for each in found])
    return HeightChanges(grid, patches, regions, statistics, whole, budget, alignment, concealed)
