"""Surface distances on the block runner: the method from a sample, then each block's points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ...arrays import Array
from ...checks.noise import HAZE_METRES
from ...distances.compare import (
    Indexed,
    Method,
    choose_method,
    compared_points,
    with_error,
)
from ...distances.m3c2 import Distances
from ...distances.raster import cell_sums
from ...distances.seams import SurfaceSample, turned_rows
from ...distances.settings import DistanceSettings
from ...distances.tally import Tally
from ...heights.aligning import find_alignment
from ...heights.labels import Labelling
from ...heights.lattice import Lattice
from ...io.clip import OutsideExtent, inside
from ...io.shapes import Layer
from ...io.spill import ArraySpill
from ...io.writers.cloud import write_parts
from ...io.writers.geotiff import Raster
from ...points import Points
from ...progress import Progress
from ...spatial.extents import enclosing, extent
from ...spatial.sparse import Tile
from ..extent import area_of
from ..inputs import is_from_ground
from ..runner.aligning import largest_shift
from ..runner.block import Block, Done
from ..runner.record import area_key
from ..runner.runner import Runner
from ..runner.terrain import StoredTerrain, spacings_of, survey_terrain
from ..runner.tool import Call, Tool
from .measured import (
    Measured,
    bare_ground,
    ground_labellings,
    lattice_for,
    raster_of,
    warn_of_rasters,
)

#: Raised whenever a block's stored result would differ.
REVISION = 2
#: A task's peak memory for each point of its block and margin.
POINT_BYTES = 120


@dataclass(frozen=True)
class _Shared:
    method: Method
    is_airborne: bool  #: so noise is screened
    labellings: Sequence[Labelling]  #: none, unless the bare ground is compared
    points: int  #: of the earlier survey
    lattice: Lattice
    area: shapely.Polygon | None


def distances_tool(settings: DistanceSettings, stable_area: Layer | None, writes: bool) -> Tool:
    choices, sides = [asdict(settings), area_key(stable_area)], [0] if writes else []
    return Tool("surfacedistance", REVISION, choices, POINT_BYTES, writes=sides, doing="Working on")


def distances_in_blocks(
    runner: Runner,
    settings: DistanceSettings,
    stable: shapely.Geometry | None,
    folder: Path | None,
    progress: Progress,
) -> Measured:
    """The raster's scratch file goes in `folder`, if there is one."""
    saved = runner.prepare(partial(_measure, runner, settings, stable), progress.part(0, 0.2))
    method, earlier, frame = Method.from_json(saved["method"]), runner.epochs[0], runner.frame
    labellings = [Labelling(**each) for each in saved["labellings"]]
    lattice, area = lattice_for(method, earlier.info, frame), area_of(earlier.files.extent, frame)
    shared = _Shared(method, saved["is_airborne"], labellings, saved["points"], lattice, area)
    terrains = {
        side: survey_terrain(runner, side, own.spacing, step, screened=shared.is_airborne)
        for side, own in enumerate(labellings)
        if own.needs_terrain and (step := progress.part(0.2 + side / 20, 0.25 + side / 20))
    }

    turned: dict[tuple[int, int], list[int]] = {}

    def plan(block: Block) -> Call:
        near = {side: terrain.within(block.outer) for side, terrain in terrains.items()}
        rows = turned.get(block.place, [])
        return Call((shared, near, rows), [[each.keys for each in near.values()], rows])

    done = runner.run(_compare_block, plan, progress.part(0.3 if terrains else 0.2, 1))
    oriented = [each for each in done if "oriented" in each.summary]
    for each, rows in zip(oriented, turned_rows(list(map(_saved_surfaces, oriented)))):
        turned[each.block.place] = rows
    if any(turned.values()):
        progress.info("Blocks that took the inside of a wall for its outside are done again.")
        done = runner.run(_compare_block, plan, progress.still())
    checked, noise = runner.checked, np.sum([each.summary["noise"] for each in done], axis=0)
    if shared.is_airborne:
        checked = checked.with_noise(noise.tolist(), runner.names, progress)
    done = [each for each in done if "extent" in each.summary]
    if not done and earlier.files.extent:
        raise OutsideExtent.of(earlier.name, earlier.files.extent)

    def raster() -> Raster:
        bounds = enclosing(np.array([each.summary["extent"] for each in done]))
        return raster_of(_saved_sums(done, ArraySpill(folder)), bounds, lattice, frame)

    def write(path: Path, step: Progress) -> None:
        blank = {name: own[0] for name, own in Distances.unanswered(1).attributes().items()}
        write_parts(runner.point_parts(0, done, blank, step), path, step, runner.count(0))

    tally = Tally.joined(list(map(_saved_tally, done)))
    return Measured(runner.names, frame, checked, method, tally, raster, write)


def _measure(
    runner: Runner, settings: DistanceSettings, stable: shapely.Geometry | None, progress: Progress
) -> tuple[Any, float]:
    is_airborne = not any(is_from_ground(runner.fullest_piece(side)) for side in (0, 1))
    runner.check(progress, ground_based=not is_airborne)
    sample = on_stable = runner.sample(progress, screened=is_airborne)
    warn_of_rasters(sample, progress)
    if stable is not None and not runner.is_small:
        on_stable = runner.sample(progress, stable, screened=is_airborne)
    alignment = None
    if settings.align:
        alignment = find_alignment(on_stable[0], on_stable[1], stable, progress.part(0, 0.3))
    step, labellings = progress.part(0.3, 1, "Choosing the radii").still(), []
    if settings.ground:
        labellings = ground_labellings(sample, spacings_of(runner, sample, step), progress)

    def compared(both: Sequence[Points]) -> tuple[Points, Points]:
        among = bare_ground(both, labellings, step) if labellings else None
        return compared_points(both[0], both[1], alignment, among)

    pair = compared(sample)
    method, probes = choose_method(*pair, settings, alignment, step)
    indexed = Indexed.of(
        *(pair if on_stable is sample else compared(on_stable)), method, False, step
    )
    method = with_error(method, indexed, probes, settings, stable, progress)
    saved = {"method": method.to_json(), "is_airborne": is_airborne, "points": runner.count(0)}
    moved = largest_shift(alignment.transform if alignment else None, None, runner.grid)
    margin = max(method.scales.margin + method.thinning + moved, HAZE_METRES * is_airborne)
    return {**saved, "labellings": list(map(asdict, labellings))}, margin


def _compare_block(
    block: Block,
    shared: _Shared,
    terrains: dict[int, StoredTerrain],
    turned: Sequence[int],
    progress: Progress,
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Its summary has an `extent` if the block has usable earlier points to report."""
    quiet, method, summary = progress.still(), shared.method, dict[str, Any]()
    before, rows, noise = block.points(0, quiet, screened=shared.is_airborne)
    after, _, later_noise = block.points(1, quiet, screened=shared.is_airborne)
    summary["noise"], own = [noise, later_noise], rows.is_core & before.usable
    if shared.area is not None:
        own &= inside(shared.area, before.xyz)
    if not own.any():
        return summary, {}
    summary["extent"] = extent(replace(before, usable=own)).tolist()
    among = [
        np.asarray(how.label(points, quiet, terrains[k].load() if k in terrains else None).ground)
        for k, (how, points) in enumerate(zip(shared.labellings, (before, after)))
    ]
    before, after = compared_points(before, after, method.alignment, among)
    own &= before.usable
    indexed = Indexed.of(before, after, method, not among, quiet, turned)
    found, arrays = indexed.distances(method.scales, progress, own), {}
    if indexed.orientation:
        sample = SurfaceSample.of(indexed.before, indexed.orientation, rows.is_core, shared.points)
        summary["oriented"], arrays = True, {f"seam {k}": v for k, v in vars(sample).items()}
    del after, indexed

    tally = Tally.of(before.xyz, found, own, shared.points)
    arrays.update(counts=tally.counts, xyz=tally.xyz, **vars(tally.sample))
    sums = list(cell_sums(before.xyz, np.where(own, found.distance, np.nan), shared.lattice))
    arrays.update({f"sums {k}": table for k, (_, table) in enumerate(sums)})
    summary["squares"] = [key for key, _ in sums]
    return summary, {**arrays, **block.point_results(0, rows, found.attributes())}


def _saved_surfaces(done: Done) -> SurfaceSample:
    with done.arrays() as saved:
        return SurfaceSample(*(saved[f"seam {each.name}"] for each in fields(SurfaceSample)))


def _saved_tally(done: Done) -> Tally:
    with done.arrays() as saved:
        sample = Distances(*(saved[each.name] for each in fields(Distances)))
        return Tally(saved["counts"], saved["xyz"], sample)


def _saved_sums(done: Sequence[Done], spill: ArraySpill) -> Iterator[tuple[int, Tile]]:
    for each in done:
        with each.arrays() as saved:
            for k, key in enumerate(each.summary["squares"]):
                yield key, spill.keep(saved[f"sums {k}"])
