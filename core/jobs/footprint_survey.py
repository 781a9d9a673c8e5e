"""A large survey's side of `comparefootprints`: its returns block by block, and then its cover.

The spacing, the terrain and the classifier's patches are the whole survey's, and tallies add up
across blocks, so the cover is that of the survey in memory.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import parallel
from ..arrays import Array
from ..checks.coordinates import check_steps
from ..checks.ground_only import require_buildings
from ..checks.pair import announce_noise
from ..errors import InputError
from ..footprints.cover import Place, joined_roofs, trace_roofs
from ..footprints.model import BuildingMap
from ..footprints.rasterise import cell_for, cover_tile, tiles_around
from ..footprints.report import Backdrop
from ..footprints.roofs import (
    About,
    has_echoes,
    needs_classes,
    sort_returns,
)
from ..points import has_building_class
from ..progress import Progress
from ..spatial.extents import enclosing, extent
from ..surfaces.classify import patch_metres
from ..surfaces.spacing import SpacingSample
from .footprint_sheets import StoredRoofs, as_hex, from_hex, member, sheet_of
from .runner.block import Block, Done
from .runner.derived import derive
from .runner.runner import Runner
from .runner.terrain import StoredTerrain, survey_terrain
from .runner.tool import Call, Tool

#: Metres around a block: twice the reach of the search for noise, and more than the classifier's.
MARGIN = 64
#: A block's task takes 65 bytes a point, or 125 to classify. The rest is room for a large map.
POINT_BYTES = 200
#: Points that are kept for the report's map, which has a third as many pixels.
MAP_POINTS = 2_000_000


def footprint_tool(use_classes: bool) -> Tool:
    choices = {"use_classes": use_classes}
    return Tool("comparefootprints", 1, choices, POINT_BYTES, colour=True, doing="Working on")


def stored_roofs(
    runner: Runner, plan: BuildingMap, use_classes: bool, progress: Progress
) -> tuple[StoredRoofs, Backdrop]:
    """`find_roofs`, with the result in the runner's store."""
    name = runner.names[0]
    shared = runner.prepare(partial(_measure, runner, plan, use_classes), progress.part(0, 0.35))
    spacing, own_classes, stride = shared["spacing"], shared["own_classes"], shared["stride"]
    step = progress.part(0.35, 0.5)
    terrain = survey_terrain(runner, 0, spacing, step, hints=use_classes, screened=True)

    def call(block: Block) -> Call:
        near = terrain.within(block.outer)
        return Call((near, spacing, own_classes, stride), near.keys)

    done = runner.run(_sort_block, call, progress.part(0.5, 0.75))
    announce_noise(name, sum(each.summary["noise"] for each in done), progress)
    if not (done := [each for each in done if "bounds" in each.summary]):
        raise InputError(f"{name} has no usable points. Choose another point cloud.")
    bounds = enclosing(np.array([each.summary["bounds"] for each in done]))
    about = About(name, bounds, spacing, own_classes, any(each.summary["echoes"] for each in done))
    sheets, outlines = _map_cover(runner, done, spacing, progress.part(0.75, 1, "Finding roofs"))
    backdrop = Backdrop(name, runner.count(0), np.concatenate([_shown(each) for each in done]))
    return StoredRoofs(runner, about, done, sheets, outlines), backdrop


def _measure(
    runner: Runner, plan: BuildingMap, use_classes: bool, progress: Progress
) -> tuple[dict[str, Any], float]:
    name, epoch = runner.names[0], runner.epochs[0]
    if not any(runner.tiles.indexes[tile.key].blocks for tile in runner.tiles.of(0)):
        raise InputError(f"{name} has no usable points. Choose another point cloud.")
    if not epoch.info.raster:
        coarsest = max(epoch.infos, key=lambda info: info.layout.scales[0])
        check_steps(name, coarsest.layout.scales, coarsest.georeference, progress)
    sample, has_class = SpacingSample(), False
    for part in runner.points(0, progress.part(0, 0.5)):
        sample.add(part)
        has_class = has_class or has_building_class(part)
    require_buildings(runner.sample(progress)[0], plan.footprints, progress.still())
    spacing, own_classes = sample.spacing(), needs_classes(name, use_classes, has_class, progress)
    if own_classes:
        runner.regrid(patch_metres(spacing), MARGIN)
    stride = runner.count(0) // MAP_POINTS + 1
    return {"spacing": spacing, "own_classes": own_classes, "stride": stride}, MARGIN


def _sort_block(
    block: Block,
    terrain: StoredTerrain,
    spacing: float,
    own_classes: bool,
    stride: int,
    progress: Progress,
) -> tuple[dict[str, Any], dict[str, Array]]:
    if own_classes:  # the classifier uses colours, and the order of a pulse's returns
        survey, rows, noise = block.screened(0, progress.still(), raw=True, ordered=True)
        points = survey.points
        del survey
    else:
        points, rows, noise = block.points(0, progress.still())
    core = replace(points, usable=rows.is_core & points.usable)
    if not core.usable.any():
        return {"noise": noise}, {}
    found = sort_returns(points, core.usable, terrain.load(), spacing, own_classes, progress)
    summary = {"bounds": extent(core).tolist(), "echoes": has_echoes(core), "noise": noise}
    arrays = {
        member(kind, place): table
        for kind, tables in vars(found).items()
        for place, table in tables.items()
    }
    arrays["shown"] = points.xyz[np.flatnonzero(core.usable)[::stride]]
    return {**summary, "tiles": list(found.tallies)}, arrays


def _shown(done: Done) -> Array:
    with done.arrays() as saved:
        return saved["shown"]


def _map_cover(
    runner: Runner, done: Sequence[Done], spacing: float, progress: Progress
) -> tuple[dict[Place, str], Array]:
    """The key of each sheet of the cover, and the outlines of the roofs."""
    sources, sheets = defaultdict(list), defaultdict(list)
    for each in done:
        for i, j in each.summary["tiles"]:
            sources[i, j].append(runner.store.block(each.key))
    for place in sorted(sources):
        sheets[sheet_of(place)].append(place)

    def call(places: list[Place]) -> Call:
        near = {at: sources[at] for own in places for at in tiles_around(own) if at in sources}
        keys = sorted({path.stem for paths in near.values() for path in paths})
        return Call((places, near, spacing), [places, keys])

    found = derive(runner, _cover_sheet, list(map(call, sheets.values())), progress)
    keys, traced = {}, []
    for sheet, (key, summary) in zip(sheets, found):
        keys[sheet] = key
        traced += [(from_hex(whole), from_hex(cut)) for whole, cut in summary["roofs"]]
    return keys, joined_roofs(traced, cell_for(spacing), progress)


def _cover_sheet(
    places: Sequence[Place],
    sources: Mapping[Place, Sequence[Path]],
    spacing: float,
    progress: Progress,
) -> tuple[dict[str, Any], dict[str, Array]]:
    tallies = defaultdict(list)
    for path in {path for paths in sources.values() for path in paths}:
        with np.load(path) as saved:
            for place in (place for place, paths in sources.items() if path in paths):
                tallies[place].append(saved[member("tallies", place)])

    def make(place: Place) -> tuple[dict[str, Array], list[list[str]]]:
        tile = cover_tile(place, lambda at: tallies.get(at, ()), spacing)
        grids = {member(name, place): grid for name, grid in tile._asdict().items()}
        return grids, list(map(as_hex, trace_roofs(place, tile, cell_for(spacing))))

    made = parallel.run(make, places, progress)
    arrays = {name: grid for grids, _ in made for name, grid in grids.items()}
    return {"roofs": [roofs for _, roofs in made]}, arrays
