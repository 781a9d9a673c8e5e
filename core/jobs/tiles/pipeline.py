"""The main job on the block runner: what is measured once, and how the blocks are merged."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ...alignment.result import Stability
from ...alignment.stable_area import localised
from ...arrays import Array
from ...change.detect import REVISION
from ...change.objects import Describe, describe
from ...change.pair_statistics import PairStatistics, measure_pair
from ...change.report import MAP_POINTS, Overview
from ...change.settings import Settings
from ...progress import Progress
from ..results import Outcome
from ..runner.aligning import align_job, largest_shift
from ..runner.block import Done
from ..runner.record import area_key
from ..runner.runner import Runner
from ..runner.sampling import margin_metres
from ..runner.terrain import spacings_of
from ..runner.tool import Call, Tool
from .compare import compare_block
from .merging import merge, overview

#: A task's peak memory for each point of its block and margin.
POINT_BYTES = 110


@dataclass(frozen=True)
class Compared:
    outcome: Outcome
    overviews: list[Overview]
    facts: dict[str, str]
    done: list[Done]
    labels: list[dict[str, Array]]  #: see `Merged`


def main_tool(settings: Settings, writes: Sequence[int] = ()) -> Tool:
    """With no stable area, its choices are what earlier releases stored."""
    choices = dict(vars(settings))
    if (area := choices.pop("stable_area")) is not None:
        choices["stable_area"] = area_key(area)
    return Tool("detect", REVISION, choices, POINT_BYTES, rays=True, writes=writes)


def compare(runner: Runner, settings: Settings, progress: Progress) -> Compared:
    settings = localised(settings, runner.frame, progress)
    saved = runner.prepare(partial(_measure, runner, settings), progress.part(0, 0.15))
    statistics = PairStatistics.from_json(saved)
    call = Call((statistics, settings, map_points(runner)))
    done = runner.run(compare_block, lambda _: call, progress.part(0.15, 0.97))
    facts = statistics.facts(settings)
    return joined(runner, done, facts, statistics.stability, progress.part(0.97, 1))


def map_points(runner: Runner) -> int:
    """How many points of each survey a block gives to the report's map."""
    return max(MAP_POINTS // len(runner.blocks(0)), 16)


def joined(
    runner: Runner,
    done: list[Done],
    facts: dict[str, str],
    stability: Stability | None,
    progress: Progress,
    describe: Describe = describe,
) -> Compared:
    """The blocks' results as one. A summary has `sides`, each from `record` or None."""
    margin = done[0].block.core[0] - done[0].block.outer[0]
    facts = {**facts, "Blocks": runner.grid.described(len(done), margin)}
    progress = progress.part(0, 1, "Joining the objects")
    sides = [{d.key: own for d in done if (own := d.summary["sides"][side])} for side in (0, 1)]
    merged = merge(runner.store, sides, runner.record.get("ids", {}), progress, describe)
    runner.record["ids"] = merged.ids
    runner.save()

    checked, noise = runner.checked, [e.summary["noise"] for e in done if "noise" in e.summary]
    if noise:
        checked = checked.with_noise(np.sum(noise, axis=0).tolist(), runner.names, progress)
    overviews = [
        replace(overview(runner.store, k, name, runner.count(k), sides[k], merged), facts=own)
        for k, (name, own) in enumerate(zip(runner.names, checked.facts))
    ]
    outcome = Outcome(merged.objects, runner.frame, overviews, stability)
    outcome = outcome.within(runner.epochs[1].files.extent, progress)
    return Compared(outcome, overviews, facts, done, merged.labels)


def _measure(runner: Runner, settings: Settings, progress: Progress) -> tuple[Any, float]:
    """The spacings and alignment, and the margin that holds every ray which crosses a block."""
    runner.check(progress)
    rays, step = runner.rays(progress.part(0, 0.7)), progress.part(0.7, 1)
    stable, found, warp = settings.stable_area, None, None
    before, after = runner.sample(step, stable)
    if settings.align:
        pieces, read = [runner.pieces(side) for side in (0, 1)], partial(runner.read, progress=step)
        found, warp = align_job(before, after, pieces, read, stable, step)
    slants = rays[0].slant, rays[1].slant
    spacings = () if runner.is_small else spacings_of(runner, (before, after), step.still())
    statistics = measure_pair(before, after, slants, settings, step, found, spacings)
    statistics = replace(statistics, warp=warp)
    moved = largest_shift(statistics.transform, warp, runner.grid)
    return statistics.to_json(), margin_metres(runner.relief(), rays, moved)
