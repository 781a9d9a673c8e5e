"""The street job, as the QGIS algorithm and the command line run it."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ...alignment.rigid import Rigid
from ...alignment.stable_area import localised
from ...change.verdicts import Changes
from ...io.cloud import CloudInfo
from ...io.outputs import check_outputs, staged
from ...io.source import GROUND_MARGIN, CloudSource
from ...io.writers.cloud import cloud_format
from ...progress import Progress
from ...street.detect import align, detect_street_changes
from ...street.settings import Settings
from ..inputs import Pair, SurveyFiles, read_pair
from ..results import Outcome, Outputs, write_results
from ..runner.opening import needs_blocks
from ..runner.tool import BlockOptions
from .blocks import run_in_blocks
from .clean import write_clean_street

#: Memory for each point besides its record.
WORKING_BYTES = 220


def run_street_detection(
    before: SurveyFiles,
    after: SurveyFiles,
    outputs: Outputs,
    settings: Settings,
    progress: Progress,
    clean: Path | None = None,
    block_metres: float | None = None,
) -> Outcome:
    """Compare two scans from the ground and write the results, all of them or none.

    `clean` is where to write the street without its temporary objects. With `block_metres`, it
    works in blocks of that size however short the scans are.
    """
    _check(before, after, outputs, clean)
    options = BlockOptions(block_metres=block_metres)
    with _widened(before).opened(progress) as before, _widened(after).opened(progress) as after:
        if needs_blocks((before, after), WORKING_BYTES, options):
            return run_in_blocks((before, after), outputs, clean, settings, options, progress)
        pair = read_pair(before, after, progress.part(0, 0.15), ground_based=True)
    del before, after  # a text reader holds a copy of its points
    settings = localised(settings, pair.frame, progress)
    alignment = align(*pair.surveys, settings, progress.part(0.15, 0.2))
    changes = detect_street_changes(*pair.surveys, settings, progress.part(0.2, 0.7), alignment)
    with staged(clean) as (path,):
        if path:
            step = progress.part(0.7, 0.8, "Writing the street without temporary objects")
            _write_clean(pair, changes, alignment.transform, path, step)
        return write_results(pair, changes, outputs, progress.part(0.8, 1))


def _check(before: SurveyFiles, after: SurveyFiles, outputs: Outputs, clean: Path | None) -> None:
    outputs.check(before, after)
    if clean:
        cloud_format(clean)
        inputs = [[files.cloud, *files.trajectory] for files in (before, after)]
        check_outputs([*outputs.paths, clean], inputs)


def _widened(files: SurveyFiles) -> SurveyFiles:
    wider = files.extent and replace(files.extent, margin=GROUND_MARGIN)
    return replace(files, cloud=CloudSource.of(files.cloud).within(wider))


def _write_clean(
    pair: Pair, changes: Changes, transform: Rigid, path: Path, progress: Progress
) -> None:
    bounds = pair.clouds[0].inlier_bounds, pair.clouds[1].bounds
    infos = [
        CloudInfo(cloud.name, Path(cloud.name), cloud.georeference, len(cloud), box, cloud.layout)
        for cloud, box in zip(pair.clouds, bounds)
    ]
    verdicts = changes.before, changes.after
    parts = [[(cloud, own.attributes())] for cloud, own in zip(pair.clouds, verdicts)]
    write_clean_street(infos, parts, changes.objects, pair.frame, transform, path, progress)
