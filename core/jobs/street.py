"""The street job on files."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from ..alignment.stable_area import localised
from ..io.cloud import bytes_needed
from ..io.outputs import check_outputs, staged
from ..io.source import GROUND_MARGIN, CloudSource
from ..io.writers.cloud import cloud_format
from ..memory import require_memory
from ..progress import Progress
from ..street.detect import align, detect_street_changes
from ..street.settings import Settings
from .detect import Outcome, Outputs, write_results
from .inputs import Pair, SurveyFiles, read_pair
from .street_clean import write_clean_street

#: Memory for each point besides its record.
WORKING_BYTES = 220


def run_street_detection(
    before: SurveyFiles,
    after: SurveyFiles,
    outputs: Outputs,
    settings: Settings,
    progress: Progress,
    clean: Path | None = None,
) -> Outcome:
    """Compare two scans from the ground and write the results, all of them or none.

    `clean` is where to write the street without its temporary objects.
    """
    _check(before, after, outputs, clean)
    pair = _read(_widened(before), _widened(after), progress.part(0, 0.15))
    settings = localised(settings, pair.frame, progress)
    alignment = align(*pair.surveys, settings, progress.part(0.15, 0.2))
    changes = detect_street_changes(*pair.surveys, settings, progress.part(0.2, 0.7), alignment)
    with staged(clean) as (path,):
        if path:
            step = progress.part(0.7, 0.8, "Writing the street without temporary objects")
            write_clean_street(pair, changes, alignment.transform, path, step)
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


def _read(before: SurveyFiles, after: SurveyFiles, progress: Progress) -> Pair:
    with before.opened(progress) as first, after.opened(progress) as second:
        clouds = CloudSource.of(first.cloud), CloudSource.of(second.cloud)
        require_memory(
            sum(bytes_needed(cloud, WORKING_BYTES) for cloud in clouds),
            f"Comparing {clouds[0].name} and {clouds[1].name}",
            "Cut the street into shorter stretches and compare them in a batch.",
        )
        return read_pair(first, second, progress, ground_based=True)
