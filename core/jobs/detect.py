"""The main job on files, as the QGIS algorithm and the command line run it."""

from __future__ import annotations

from ..alignment.stable_area import localised
from ..change.detect import detect_changes
from ..change.settings import Settings
from ..progress import Progress
from .inputs import SurveyFiles, read_pair
from .results import Outcome, Outputs, write_results
from .runner.opening import is_too_large
from .tiles.job import run_in_blocks

#: Memory for each point besides its record.
WORKING_BYTES = 100


def run_detection(
    before: SurveyFiles,
    after: SurveyFiles,
    outputs: Outputs,
    settings: Settings,
    progress: Progress,
) -> Outcome:
    """Compare two airborne surveys and write the results, all of them or none."""
    outputs.check(before, after)
    with before.opened(progress) as before, after.opened(progress) as after:
        if is_too_large((before, after), WORKING_BYTES):
            return run_in_blocks(before, after, outputs, settings, progress)
        written = outputs.before is not None, outputs.after is not None
        pair = read_pair(before, after, progress.part(0, 0.15), written=written)
    del before, after  # a text reader holds a copy of its points
    settings = localised(settings, pair.frame, progress)
    changes = detect_changes(*pair.surveys, settings, progress.part(0.15, 0.8))
    return write_results(pair, changes, outputs, progress.part(0.8, 1))
