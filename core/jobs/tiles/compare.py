"""The task that compares one block."""

from __future__ import annotations

from typing import Any

from ...arrays import Array
from ...change.detect import examine
from ...change.pair_statistics import PairStatistics
from ...change.settings import Settings
from ...change.verdicts import Judged, without_objects
from ...progress import Progress
from ...surfaces.terrain import find_terrain
from ..runner.block import Block
from .recording import DIRECTIONS, record


def compare_block(
    block: Block,
    statistics: PairStatistics,
    settings: Settings,
    map_points: int,
    progress: Progress,
) -> tuple[dict[str, Any], dict[str, Array]]:
    """Compare the two surveys in `block`. It gives `map_points` of each to the report's map."""
    (before, before_rows, before_noise), (after, after_rows, after_noise) = (
        block.screened(side, progress.still()) for side in (0, 1)
    )
    after = statistics.aligned(after)
    sides = [
        (before, before_rows, after, statistics.before_scales),
        (after, after_rows, before, statistics.after_scales),
    ]

    arrays: dict[str, Array] = {}
    summaries: list[dict[str, Any] | None] = []
    for k, (survey, rows, other, scales) in enumerate(sides):
        step = progress.part(k / 2, (k + 1) / 2)
        if not rows.is_core.any():
            summaries.append(None)
            continue
        terrain = find_terrain(survey.points, scales.own, step.part(0, 0.1))
        near = survey.points.take(rows.is_context)
        examined = examine(near, other, scales, settings, step.part(0.1, 0.9), terrain)
        evidence, found = examined.evidence, examined.members(step.part(0.9, 0.9))
        judged = Judged(evidence, found, without_objects(evidence, DIRECTIONS[k], examined.lone))
        rows, step = rows.take(rows.is_context), step.part(0.9, 1)
        summaries.append(record(block, k, judged, rows, survey.rays, map_points, arrays, step))
        del examined, near, evidence, judged

    return {"sides": summaries, "noise": [before_noise, after_noise]}, arrays
