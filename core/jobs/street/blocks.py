"""A route that is too long for memory, compared block by block."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ... import parallel
from ...alignment.stable_area import localised
from ...arrays import Array
from ...blocks.pieces import CELL, cells_of, in_box
from ...io.outputs import staged
from ...io.source import GROUND_MARGIN
from ...memory import require_memory
from ...progress import Progress
from ...street.detect import facts_of, judge, warn_if_apart
from ...street.kinds import seen_from_the_side
from ...street.misfit import measure_misfit
from ...street.scan import Scan, prepare
from ...street.settings import Method, Settings
from ..inputs import SurveyFiles
from ..results import Outcome, Outputs, conclude
from ..runner.aligning import largest_shift
from ..runner.block import Block
from ..runner.opening import open_runner
from ..runner.runner import Runner
from ..runner.tool import BlockOptions, Call, Tool
from ..tiles.pipeline import Compared, joined, map_points
from ..tiles.recording import DIRECTIONS, record
from ..tiles.writing import survey_parts, write_survey
from .clean import write_clean_street
from .loading import load_stretch
from .measuring import Shared, measure_route

#: Memory for each point in a block's core and the cells around it, which stand for its thinned
#: margin; and the part of that which comes after loading.
BLOCK_BYTES, JUDGING_BYTES = 130, 80
_TOOL = Tool("street", 1, point_bytes=BLOCK_BYTES, thins=True, rays=True, ground_based=True)


def run_in_blocks(
    surveys: tuple[SurveyFiles, SurveyFiles],
    outputs: Outputs,
    clean: Path | None,
    settings: Settings,
    options: BlockOptions,
    progress: Progress,
) -> Outcome:
    """`run_street_detection` in bounded memory, with scratch files beside the outputs."""
    progress.info("The scans are compared in blocks along the route.")
    with staged(*outputs.paths, clean) as (*paths, report, clean):
        sides = [side for side, path in enumerate(paths) if path or clean]
        wanted = [path for path in (*paths, clean) if path]
        beside = next(filter(None, (*wanted, report, outputs.other)), None)
        with open_runner(
            surveys, replace(_TOOL, writes=sides), options, progress, beside
        ) as runner:
            settings = localised(settings, runner.frame, progress)
            runner.prepare(lambda _: (None, CELL), progress.part(0, 0.1))
            shared = measure_route(runner, settings, progress.part(0.1, 0.2, "Measuring the scans"))
            compared = _compare(runner, shared, settings, progress.part(0.2, 0.7))

            writing = progress.part(0.7, 1, "Writing the results")
            for k, path in enumerate(wanted):
                step = writing.part(k / len(wanted), (k + 1) / len(wanted))
                if path is clean:
                    _write_clean(runner, compared, shared, path, step)
                else:
                    write_survey(runner, compared, paths.index(path), path, step)
        conclude(compared.outcome, compared.overviews, compared.facts, report, progress, paths)
    return compared.outcome


def _compare(runner: Runner, shared: Shared, settings: Settings, progress: Progress) -> Compared:
    call = Call((shared, settings.method, map_points(runner)))
    margin = GROUND_MARGIN + largest_shift(shared.alignment.transform, None, runner.grid)
    done = runner.run(compare_stretch, lambda _: call, progress.part(0, 0.97), margin)
    warn_if_apart(runner.names, max(each.summary["apart"] for each in done), settings, progress)
    facts = facts_of(settings, shared.alignment, shared.patterns, shared.misfit)
    stability, step = shared.alignment.stability, progress.part(0.97, 1)
    return joined(runner, done, facts, stability, step, seen_from_the_side)


def compare_stretch(
    block: Block, shared: Shared, method: Method, map_points: int, progress: Progress
) -> tuple[dict[str, Any], dict[str, Array]]:
    """The task for one block. Its summary says how far `apart` the scans are there, in metres."""
    transform, quiet = shared.alignment.transform, progress.still()
    shift = float(np.hypot(*transform.shift_at(np.append(block.bounds[:2], 0))[:2]))
    loaded = [load_stretch(block, side, shift, quiet) for side in (0, 1)]
    require_memory(
        JUDGING_BYTES * sum(len(survey) for survey, _ in loaded),
        f"The densest stretch of {block.names[0]} and {block.names[1]}",
        "Thin the scans where the scanner stood still, or close other programs.",
    )
    rows = [own for _, own in loaded]

    def prepared(side: int) -> Scan:
        move, patterns = transform if side else None, shared.patterns[side]
        return prepare(loaded[side][0], quiet, move, patterns, rows[side].is_context)

    scans = parallel.run(prepared, (0, 1), progress.part(0, 0.5))
    loaded.clear()
    misfit = measure_misfit(scans[0], scans[1], shared.misfit)

    arrays: dict[str, Array] = {}

    def decided(side: int) -> dict[str, Any] | None:
        if not rows[side].is_core.any():
            return None
        own, other = scans[side], scans[1 - side]
        judged = judge(own, other, DIRECTIONS[side], misfit, method, quiet)
        results = judged, rows[side], own.whole.rays, map_points, arrays
        return record(block, side, *results, quiet, seen_from_the_side)

    summaries = parallel.run(decided, (0, 1), progress.part(0.5, 1))
    apart = misfit.errors[in_box(cells_of(misfit.places), block.core)]
    return {"sides": summaries, "apart": float(apart.max(initial=shared.misfit.worst))}, arrays


def _write_clean(
    runner: Runner, compared: Compared, shared: Shared, path: Path, progress: Progress
) -> None:
    infos = [replace(epoch.info, layout=epoch.layout()) for epoch in runner.epochs]
    parts = [survey_parts(runner, compared, side, progress) for side in (0, 1)]
    move = runner.frame, shared.alignment.transform
    write_clean_street(infos, parts, compared.outcome.objects, *move, path, progress)
