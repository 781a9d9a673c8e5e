"""The main job with a reference in place of the earlier survey."""

from __future__ import annotations

from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np

from ...alignment.stable_area import localised
from ...arrays import Array
from ...change.detect import detect_changes
from ...change.settings import Settings
from ...checks.pair import Delivery, check_pair
from ...io.cloud import Cloud, read_cloud
from ...io.crs.frame import Frame
from ...io.las.layout import as_bytes
from ...io.outputs import PathLike, staged
from ...io.reference.reader import Reference
from ...io.spill import RowSorter
from ...points import Points
from ...progress import Progress
from ...spatial.extents import enclosing, extent, require_overlap
from ...streaming import stored
from ...streaming.results import Decided
from ...survey import Survey
from ..detect import WORKING_BYTES
from ..inputs import Pair, SurveyFiles, points_of, screen_pair, with_rays
from ..results import Outcome, Outputs, write_results
from ..runner.inventory import Epoch
from ..runner.opening import is_too_large
from ..tiles.job import run_in_blocks
from .reference_tile import reference_epoch
from .writing import write_earlier

#: Of a much larger reference, only what lies within this many metres of the later survey is
#: compared: enough for a slanting ray to pass a tower, and for the ground around a large roof.
NEAR_METRES = 100.0
#: The memory that comparing takes for each of the reference's points, with its record.
_BYTES_PER_POINT = 160


def run_from_reference(
    path: PathLike,
    after: SurveyFiles,
    outputs: Outputs,
    settings: Settings,
    progress: Progress,
    *,
    block_metres: float | None = None,
) -> Outcome:
    """`run_detection`, with the reference at `path` as the earlier survey.

    `block_metres` has it work in blocks of that size, however small the surveys are.
    """
    outputs.check(SurveyFiles(path), after)
    with Reference(path, progress) as reference, ExitStack() as held:
        stored.repeat_warnings(reference, progress)
        after = held.enter_context(after.opened(progress))
        later = Epoch.whole(after, progress)
        frame = stored.frame_for(reference, later.name, later.info.georeference)
        blocks = _blocks_in_use(reference, later.name, enclosing(later.boxes(frame)))
        needed = int(reference.blocks["points"][blocks].sum()) * _BYTES_PER_POINT
        if not (block_metres or is_too_large([after], WORKING_BYTES, needed)):
            cloud = read_cloud(after.cloud, progress.part(0, 0.07, "Reading the surveys"))
            after = SurveyFiles(cloud.name, after.trajectory)
            del later  # a text reader holds a copy of its points
            held.close()
            return _in_memory(reference, cloud, after, frame, outputs, settings, progress)
        if outputs.before and not after.extent:  # every point is written, and gets a verdict
            blocks = np.arange(len(reference.blocks))
        beside = next(
            (each.parent for each in outputs.paths[:2] if each and each.parent.is_dir()), None
        )
        step = progress.part(0, 0.03, "Reading the reference")
        with reference_epoch(reference, blocks, frame, after.extent, beside, step) as earlier:
            rest = progress.part(0.03, 1)
            return run_in_blocks(earlier, later, outputs, settings, rest, block_metres=block_metres)


def _in_memory(
    reference: Reference,
    cloud: Cloud,
    after: SurveyFiles,
    frame: Frame,
    outputs: Outputs,
    settings: Settings,
    progress: Progress,
) -> Outcome:
    points = points_of(cloud, frame, progress.part(0.07, 0.08))
    blocks = _blocks_in_use(reference, points.name, extent(points))
    rows, source, earlier = _read_earlier(reference, blocks, progress.part(0.08, 0.15))
    source = replace(source, extent=cloud.extent)
    pair = _checked_pair(source, earlier, cloud, points, after, frame, progress.still())
    del earlier, points
    settings = localised(settings, frame, progress)
    changes = detect_changes(*pair.surveys, settings, progress.part(0.15, 0.8))
    writing = progress.part(0.8, 1)
    if len(rows) == len(reference) or not outputs.before or cloud.extent:
        return write_results(pair, changes, outputs, writing)
    decided = replace(Decided.blank(len(rows)), row=rows, **changes.before.attributes())
    with (
        staged(*outputs.paths) as (before, *others),
        closing(RowSorter(Decided.blank(), before.parent)) as verdicts,
    ):
        verdicts.add(decided)
        write_earlier(reference, set(blocks.tolist()), verdicts, before, writing.part(0, 0.7))
        return write_results(pair, changes, Outputs(None, *others), writing.part(0.7, 1))


def _checked_pair(
    source: Cloud,
    earlier: Survey,
    cloud: Cloud,
    points: Points,
    after: SurveyFiles,
    frame: Frame,
    progress: Progress,
) -> Pair:
    """The reference's `source` and survey, and the later `cloud` with its `points`, corrected."""
    stored_survey = Delivery(earlier.points, source.georeference)
    later = Delivery(points, cloud.georeference, cloud.layout.scales)
    checked = check_pair([stored_survey, later], frame, progress)
    first, second = checked.corrections
    if first.height_scale != 1:  # the stored rays were fitted to the wrong heights
        recorded = source.points(replace(frame, progress=Progress()))
        own = first.converted(replace(recorded, usable=earlier.points.usable))
        earlier = with_rays(own, source, SurveyFiles(source.name), frame, progress)
    surveys = earlier, with_rays(second.converted(points), cloud, after, frame, progress)
    return screen_pair(Pair(frame, (source, cloud), surveys, checked), progress)


def _blocks_in_use(reference: Reference, name: str, box: Array) -> Array:
    """All blocks, unless most of them are far from the (2, 2) `box` of the survey `name`."""
    require_overlap(reference.name, reference.extent, name, box)
    blocks = stored.blocks_beside(reference, box[None], NEAR_METRES)
    counts = reference.blocks["points"]
    if not len(blocks):
        raise stored.outside(reference, name)
    return blocks if 2 * counts[blocks].sum() < counts.sum() else np.arange(len(counts))


def _read_earlier(
    reference: Reference, blocks: Array, progress: Progress
) -> tuple[Array, Cloud, Survey]:
    """The source's rows that `blocks` hold, with their records and their survey."""
    returns = reference.returns(blocks)
    is_whole = len(blocks) == len(reference.blocks)
    rows = np.arange(len(reference)) if is_whole else np.sort(returns.row).astype(np.int64)
    parts, start = [], 0
    for part in reference.source():
        own = rows[slice(*np.searchsorted(rows, [start, start + len(part)]))] - start
        parts.append(as_bytes((part if is_whole else part.take(own)).records))
        start += len(part)
        progress.update(start / len(reference))
    records = np.concatenate(parts).reshape(-1).view(part.layout.dtype)
    cloud = replace(part, records=records, is_part=not is_whole)
    places = returns.row if is_whole else np.searchsorted(rows, returns.row)
    return rows, cloud, stored.survey_of(cloud, places, returns, reference)
