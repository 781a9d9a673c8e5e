"""The main job: what changed between two airborne surveys."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..core.change.settings import METHOD_NAMES, Method
from ..core.errors import InputError
from .shared import Algorithm, Group, Run, comparison, parameters, tr

if TYPE_CHECKING:
    from ..core.jobs.detect import Outcome


class DetectChanges(Algorithm):
    ID = "detectchanges"
    TITLE = tr("Detect changes between airborne surveys")
    GROUP = Group.COMPARE
    TAGS = tr("change detection, compare, difference, epochs, buildings, trees, als, laz, hebel")
    HELP = tr(
        """Finds what appeared and what disappeared between two airborne surveys of one place.

        Choose the earlier and the later survey and press Run. They need not be classified, or
        equally dense, or in the same coordinate system. Trajectories are optional.

        A point has changed only if the other survey's laser pulses went straight through the
        place where it is. Where no pulse got to, such as the ground under a new house, it is
        "unobserved". Leaves and wind are not changes; a felled or new tree is.

        Blue appeared and red disappeared; green and yellow are vegetation gained and lost. When
        the run ends, press Review to see the evidence for each object and confirm or reject it.

        The earlier points lie on top and show only what has gone. Tick "Unobserved" in their
        legend to see what the later survey never saw. The background is the later survey."""
    )

    def define(self) -> list[Any]:
        method = tr("The two published methods are for study: they flag many unchanged points.")
        names = [tr(name) for name in METHOD_NAMES.values()]
        return [
            parameters.earlier_survey(),
            parameters.reference(optional=True),
            parameters.survey("AFTER", tr("Later survey"), tr("A later survey of the same place.")),
            *comparison.trajectories(),
            parameters.align(),
            parameters.stable_area(),
            parameters.extent(),
            comparison.least_area(),
            parameters.choice("METHOD", tr("Method"), method, names, advanced=True),
            *comparison.tuning(),
            *comparison.cloud_outputs(),
            *comparison.summary_outputs(),
            comparison.coverage_output(),
        ]

    def work(self, run: Run) -> dict[str, int]:
        settings = comparison.settings(run, Method(run.choice("METHOD")))
        compare = _against_earlier(run)
        after = comparison.survey_files(run, "AFTER", "AFTER_TRAJECTORY")
        outcome = compare(after, comparison.output_paths(run), settings, run.progress)
        return comparison.write_objects(run, outcome)


def _against_earlier(run: Run) -> Callable[..., Outcome]:
    """The job, with the earlier survey or the reference as its first argument."""
    if run.given("BEFORE") == run.given("REFERENCE"):
        raise InputError(
            tr('Choose either a survey or a prepared reference, as the "Earlier survey".')
        )
    path = run.file("REFERENCE") if run.given("REFERENCE") else Path(run.cloud("BEFORE").path)
    if run.given("BEFORE") and path.suffix.lower() != ".lcref":
        from ..core.jobs.detect import run_detection

        return partial(run_detection, comparison.survey_files(run, "BEFORE", "BEFORE_TRAJECTORY"))
    from ..core.jobs.stream.batch import run_from_reference

    if run.trajectory("BEFORE_TRAJECTORY"):
        run.progress.warn(tr("The earlier trajectory is not used: a reference holds its own rays."))
    return partial(run_from_reference, path)
