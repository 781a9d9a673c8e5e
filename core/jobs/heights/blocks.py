"""Height differences on the block runner.

The blocks first store their surfaces. The threshold and the errors are measured on those, in the
patches that a job in memory would sample. Each block then finds its changes, and those are joined.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import shapely

from ... import parallel
from ...alignment.result import Alignment
from ...alignment.rigid import Rigid
from ...arrays import Array
from ...blocks.pieces import CELL
from ...blocks.store import key_of
from ...checks.noise import HAZE_METRES
from ...heights.aligning import height_alignment
from ...heights.canopy import announce_canopy
from ...heights.difference import HeightChanges, join_patches, no_common_cell
from ...heights.labels import Labelling
from ...heights.lattice import Lattice, Span
from ...heights.layout import (
    MARGIN_METRES,
    PATCH_CELLS,
    Layout,
    Window,
    check_cell,
    common_extent,
    default_cell,
)
from ...heights.settings import HeightModel, HeightSettings
from ...heights.statistics import HeightStatistics, measure, sampled
from ...io.shapes import Layer
from ...io.spill import ArraySpill
from ...points import has_building_class
from ...progress import Progress
from ...rays.find import nominal_rays
from ...spatial.extents import enclosing
from ...spatial.polygons import shape_tree
from ...survey import RaySource, StripRays
from ..inputs import require_airborne, steps_of
from ..runner.aligning import largest_shift
from ..runner.block import Block, Done
from ..runner.record import area_key
from ..runner.runner import Runner
from ..runner.terrain import spacings_of, survey_terrain
from ..runner.tool import Call, Tool
from .changes import Comparing, compare_block, saved_patch
from .surfaces import Gridding, StoredSurfaces, grid_block

#: Raised whenever a block's stored result would differ.
REVISION = 3
#: A task's peak memory for each point of its block and margin.
POINT_BYTES = 110
#: Whether rays confirm a cell depends on the cells up to so many away.
CONFIRM_CELLS = 8
#: The layers that only rays need.
_FOR_RAYS = ("bare", "height", "x", "y")


@dataclass(frozen=True)
class Wanted:
    """The shapes are in the frame."""

    zones: Array
    stable_area: shapely.Geometry | None
    area: shapely.Polygon | None
    context: bool


def heights_tool(settings: HeightSettings, stable_area: Layer | None) -> Tool:
    """The least area and the zones are not among its choices: the surfaces are kept for others."""
    choices = [asdict(replace(settings, least_area=0)), area_key(stable_area)]
    rays = settings.needs_rays
    return Tool("heightdifference", REVISION, choices, POINT_BYTES, rays=rays, doing="Working on")


def changes_in_blocks(
    runner: Runner, settings: HeightSettings, wanted: Wanted, spill: ArraySpill, progress: Progress
) -> tuple[HeightChanges, list[dict[int, StripRays]]]:
    """The changes with their rasters in `spill`, and each survey's strips if rays were followed."""
    saved = runner.prepare(
        partial(_measure, runner, settings, wanted.stable_area), progress.part(0, 0.25)
    )
    alignment = saved["alignment"] and Alignment.from_json(saved["alignment"])
    how = _gridding(saved, settings)
    gridded = _grid(runner, how, progress.part(0.25, 0.65))
    noise = np.sum([each.summary["noise"] for each in gridded], axis=0).tolist()
    runner.checked = runner.checked.with_noise(noise, runner.names, progress)
    if not any(each.summary["patches"] for each in gridded):
        raise no_common_cell(runner.names, settings)
    job = how.layout.lattice.covering(common_extent(runner.names, _extents(gridded)))

    def measure_errors(step: Progress) -> Any:
        keys = sorted({tuple(key) for each in gridded for key in each.summary["patches"]})
        windows = [own for key in keys if (own := how.layout.window(how.layout.patch(key), job))]
        read = partial(StoredSurfaces.of(runner.store, gridded).pair, skipped=_FOR_RAYS)
        chosen = (windows[k] for k in (sampled(windows, wanted.stable_area) if windows else ()))
        if not (pairs := [p for p in parallel.run(read, chosen, step.still()) if not p.is_empty]):
            raise no_common_cell(runner.names, settings)
        return measure(pairs, settings, wanted.stable_area, alignment, step).to_json()

    found = runner.once("errors", measure_errors, progress.part(0.65, 0.72, "Measuring the errors"))
    statistics = HeightStatistics.from_json(found)
    comparing = Comparing(how, statistics, settings, wanted.context, wanted.area)
    planner = _Planner(runner, comparing, key_of(found), gridded, job, wanted.zones)
    margin = None if settings.needs_rays else 0
    done = runner.run(compare_block, planner.call, progress.part(0.72, 0.97), margin, fringe=True)

    patches = [saved_patch(each, *planner.planned[each.block.place]) for each in done]
    rest = statistics, settings, len(wanted.zones), alignment
    step = progress.part(0.97, 1, "Joining the regions")
    changes = join_patches(patches, how.layout.lattice.grid(job), *rest, step, spill.keep)
    strips = [
        {n: StripRays(RaySource[source], 0, error) for own in side for n, source, error in own}
        for side in zip(*(each.summary["strips"] for each in done))
    ]
    return changes, strips


def _measure(
    runner: Runner, settings: HeightSettings, stable: shapely.Geometry | None, progress: Progress
) -> tuple[Any, float]:
    for side in (0, 1):
        require_airborne(run := runner.fullest_piece(side), progress)
        if not settings.needs_rays:
            nominal_rays(run.take(slice(0)), progress)  # for what it says of a raster
    is_canopy = settings.surface is HeightModel.CANOPY
    runner.check(
        progress, normalised_ok=is_canopy, finds_ground=settings.surface is HeightModel.GROUND
    )
    if settings.needs_rays:
        runner.rays(progress.part(0, 0.6))
    samples = runner.sample(progress)
    spacings = spacings_of(runner, samples, progress.part(0.6, 0.8))
    cell = settings.cell or default_cell(samples, settings.surface, spacings)
    lattice = Lattice.of(cell, runner.frame, [epoch.info for epoch in runner.epochs])
    cells = runner.census().common_area / cell**2
    check_cell(cell, cells, list(zip(runner.names, map(runner.count, (0, 1)), spacings)), progress)
    labellings = [Labelling.of(*each, settings, progress) for each in zip(samples, spacings)]
    if is_canopy:
        labellings = [
            replace(how, has_buildings=how.has_buildings or _has_buildings(runner, side, progress))
            for side, how in enumerate(labellings)
        ]
        announce_canopy(samples, labellings, progress)
    if stable is not None and not runner.is_small:
        del samples
        samples = runner.sample(progress, stable)
    corrections = runner.checked.corrections
    alignment = height_alignment(samples, corrections, settings, stable, progress.part(0.8, 1))
    saved = {
        "lattice": asdict(lattice),
        "labellings": list(map(asdict, labellings)),
        "steps": [steps_of(epoch.info, runner.frame) for epoch in runner.epochs],
        "alignment": alignment and alignment.to_json(),
    }
    how = _gridding(saved, settings)
    reach = max(MARGIN_METRES + CONFIRM_CELLS * cell, *map(how.label_reach, (0, 1)))
    margin = max(reach + largest_shift(how.transform, None, runner.grid), HAZE_METRES)
    runner.fit_grid(margin, PATCH_CELLS * cell)
    return saved, margin


def _has_buildings(runner: Runner, side: int, progress: Progress) -> bool:
    """In all of a survey, since a sample may miss the few farms of a forest."""
    return any(map(has_building_class, runner.points(side, progress.still())))


def _gridding(saved: Any, settings: HeightSettings) -> Gridding:
    lattice = Lattice(saved["lattice"]["cell"], tuple(saved["lattice"]["origin"]))
    transform = Rigid.from_json(saved["alignment"]["transform"]) if saved["alignment"] else Rigid()
    labellings = [Labelling(**each) for each in saved["labellings"]]
    return Gridding(Layout(lattice), settings.surface, labellings, saved["steps"], transform)


def _grid(runner: Runner, how: Gridding, progress: Progress) -> list[Done]:
    terrains = [
        survey_terrain(runner, k, own.spacing, progress.part(k / 6, (k + 1) / 6), screened=True)
        if own.needs_terrain
        else None
        for k, own in enumerate(how.labellings)
    ]

    def plan(block: Block) -> Call | None:
        near = [each and each.within(block.outer) for each in terrains]
        depends = ["surfaces", [each and each.keys for each in near]]
        return Call((how, near), depends) if any(block.pieces) else None

    # A cell on a survey's edge may have its centre in a block that holds no point.
    return runner.run(grid_block, plan, progress.part(1 / 3, 1), fringe=True)


def _extents(gridded: Sequence[Done]) -> list[Array]:
    """Of each survey."""
    both = zip(*(each.summary["extents"] for each in gridded))
    return [enclosing(np.array([box for box in own if box])) for own in both]


class _Planner:
    """Gives each block of the second pass its window, and the surfaces and zones that reach it."""

    def __init__(
        self,
        runner: Runner,
        how: Comparing,
        statistics_key: str,
        gridded: Sequence[Done],
        job: Span,
        zones: Array,
    ) -> None:
        self._store, self._how, self._key, self._job = runner.store, how, statistics_key, job
        self._gridded = {each.block.place: each for each in gridded}
        self._zones, layout = shape_tree(zones), how.gridding.layout
        reach = math.ceil((layout.margin + 1) * layout.lattice.cell / (CELL * runner.grid.side))
        self._steps = list(product(range(-reach, reach + 1), repeat=2))
        #: By a block's place: its window, and the rows of the zones that it was given.
        self.planned: dict[tuple[int, int], tuple[Window, list[int]]] = {}

    def call(self, block: Block) -> Call | None:
        own, how = self._gridded.get(block.place), self._how
        if not (own and own.summary["patches"]):
            return None
        if not (window := how.gridding.layout.window(Span(*own.summary["span"]), self._job)):
            return None
        near = (self._gridded.get((block.place[0] + i, block.place[1] + j)) for i, j in self._steps)
        surfaces = StoredSurfaces.of(self._store, [*filter(None, near)]).within(window.span)
        rows = np.sort(self._zones.query(window.own_grid.box))
        self.planned[block.place], zones = (window, rows.tolist()), self._zones.geometries[rows]
        shapes = shapely.to_wkb(np.array([how.area, *zones], object), hex=True).tolist()
        depends = [self._key, how.context, window.span, window.corner, [*surfaces.chunks.values()]]
        return Call((how, window, surfaces, zones), [*depends, shapes])
