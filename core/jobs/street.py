"""The street job on files."""

from __future__ import annotations

from pathlib import Path

from ..io.cloud import describe_cloud
from ..io.outputs import check_outputs, staged
from ..io.writers.cloud import cloud_format
from ..memory import require_memory
from ..progress import Progress
from ..street.detect import align, detect_street_changes
from ..street.settings import Settings
from .detect import Outcome, Outputs, write_results
from .inputs import SurveyFiles, read_pair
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
    _check(before, after, outputs, clean, progress)
    pair = read_pair(before, after, progress.part(0, 0.15), ground_based=True)
    alignment = align(*pair.surveys, settings, progress.part(0.15, 0.2))
    changes = detect_street_changes(*pair.surveys, settings, progress.part(0.2, 0.7), alignment)
    with staged(clean) as (path,):
        if path:
            step = progress.part(0.7, 0.8, "Writing the street without temporary objects")
            write_clean_street(pair, changes, alignment.transform, path, step)
        return write_results(pair, changes, outputs, progress.part(0.8, 1))


def _check(
    before: SurveyFiles,
    after: SurveyFiles,
    outputs: Outputs,
    clean: Path | None,
    progress: Progress,
) -> None:
    outputs.check(before, after)
    if clean:
        cloud_format(clean)
        inputs = [[files.cloud, *files.trajectory] for files in (before, after)]
        check_outputs([*outputs.paths, clean], inputs)
    first, second = (describe_cloud(files.cloud, progress) for files in (before, after))
    needed = sum(c.count * (c.layout.dtype.itemsize + WORKING_BYTES) for c in (first, second))
    what = f"Comparing {first.name} and {second.name}"
    require_memory(
        needed, what, "Cut the street into shorter stretches and compare them in a batch."
    )
