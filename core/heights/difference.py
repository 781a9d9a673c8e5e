"""Where the surface rose or fell between two surveys (Yao, section 2.3), and by what volume."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from .. import parallel
from ..alignment.register import register
from ..alignment.result import Alignment
from ..arrays import Array
from ..errors import InputError
from ..progress import Progress
from ..spatial.sparse import SparseGrid
from ..survey import Survey
from .grid import NO_DATA, Grid
from .layout import common_extent, lay_out, spacing_of
from .mask import Reason
from .normalised import are_canopy_models, is_normalised
from .patch import PatchChanges, compare_patch
from .regions import Region, join_pieces
from .settings import HeightModel, HeightSettings
from .statistics import HeightStatistics, measure
from .surfaces import Labelled, SurfacePair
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
        return sum(int(np.count_nonzero(getattr(each, name) == value)) for each in self.patches)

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
) -> HeightChanges:
    """Grid, subtract, threshold and confirm. `origin` is the frame's, to align cells to the map.

    `zones` and `stable_area` are valid (multi)polygons in the frame. Cells outside `area`
    only serve as the surroundings of those inside.
    """
    alignment, as_given = None, after
    of_canopy = settings.surface is HeightModel.CANOPY
    if settings.align and of_canopy and any(is_normalised(s.points) for s in (before, after)):
        progress.info("The surveys are not aligned, as heights above the ground have no datum.")
    elif settings.align and (
        stable_area is not None or not are_canopy_models(before.points, after.points, progress)
    ):
        alignment = register(
            after.points,
            before.points,
            progress.part(0, 0.1, "Aligning the surveys"),
            stable=stable_area,
        )
        after = alignment.transform.move(after)
    # A raster keeps its rows and columns, though alignment may move it by part of a cell.
    bounds = common_extent(before.points, (as_given if after.points.raster_cell else after).points)
    grid, pairs = _surfaces(before, after, bounds, settings, origin, progress.part(0.1, 0.6))
    statistics = measure(
        pairs, settings, stable_area, alignment, progress.part(0.6, 0.7, "Measuring the errors")
    )

    tree, step = shapely.STRtree(zones), progress.part(0.7, 0.95, "Finding the changes")
    found = parallel.run(
        lambda pair: compare_patch(pair, statistics, settings, tree, context, area, step.still()),
        pairs,
        step,
    )
    if all((each.changes.mask == NO_DATA).all() for each in found):
        raise InputError("The surveys have no cell in common in the extent. Choose another.")
    whole, budget = Budget.zeros(1), Budget.zeros(len(zones))
    for each in found:
        whole.add(0, each.whole)
        for zone, sums in each.zones.items():
            budget.add(zone, sums)
    kind = "vegetation" if of_canopy else "solid"
    regions, kept = join_pieces(
        [each.pieces for each in found],
        grid,
        statistics.errors,
        settings.least_area,
        kind if settings.set_apart else None,
    )
    ends = np.cumsum([len(each.pieces.sign) for each in found])
    patches = [each.without(~own) for each, own in zip(found, np.split(kept, ends[:-1]))]
    progress.update(1.0)
    concealed = np.concatenate([each.concealed for each in found])
    return HeightChanges(grid, patches, regions, statistics, whole, budget, alignment, concealed)


def _surfaces(
    before: Survey,
    after: Survey,
    bounds: Array,
    settings: HeightSettings,
    origin: tuple[float, ...],
    progress: Progress,
) -> tuple[Grid, list[SurfacePair]]:
    spacings = spacing_of(before.points), spacing_of(after.points)
    grid, windows = lay_out(
        before.points, after.points, bounds, settings, spacings, origin, progress.still()
    )
    sources = (
        Labelled.of(before, spacings[0], settings, progress.part(0, 0.35, "Finding the surfaces")),
        Labelled.of(after, spacings[1], settings, progress.part(0.35, 0.7)),
    )
    step = progress.part(0.7, 1, "Gridding the surfaces")
    pairs = parallel.run(
        lambda each: SurfacePair.of(sources, each, settings.surface, step.still()), windows, step
    )
    pairs = [pair for pair in pairs if not np.isnan(pair.difference[pair.window.own]).all()]
    if not pairs:
        what = "cell" if settings.surface is HeightModel.TOP else "cell with ground"
        raise InputError(
            f"{before.points.name} and {after.points.name} have no {what} in common. Choose two "
            "surveys of the same place, or a larger cell size."
        )
    return grid, pairs
