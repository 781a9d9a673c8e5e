"""Compare a survey with a reference while it is flown, or replay one as if it were."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from ..core.streaming import limits
from .shared import Algorithm, Group, Run, comparison, destinations, parameters, tr
from .shared.live import LiveLayer
from .styles.changes import style_objects

if TYPE_CHECKING:
    from ..core.io.crs.frame import Frame
    from ..core.streaming.results import Update


class CompareOnTheFly(Algorithm):
    ID = "compareonthefly"
    TITLE = tr("Compare on the fly")
    GROUP = Group.MONITOR
    TAGS = tr("stream, live, real time, online, follow, watch, replay, drift, reference, hebel")
    HELP = tr(
        """Finds what changed since a reference, second by second as the measurements come in.

        Make the reference first, with "Build a reference". Then choose a recorded survey, which
        is replayed in order of time, or tick "Follow" and give the LAS file or the folder that
        the scanner is writing to. Changed objects appear on the map as the scan passes them.

        Cancel stops the comparison and keeps everything decided so far: the results are written
        and loaded as usual, which takes a moment. Memory does not grow with the flight.

        Drift of the navigation is corrected as it happens, if the survey starts within 8 m of
        the reference. The results are those of "Detect changes". An updated reference, without
        what disappeared and with what is new, can be written for the next flight."""
    )

    def define(self) -> list[Any]:
        survey = tr("A recorded survey, or the LAS file or folder that is being written.")
        drift = tr(
            "Matches each window to the reference's roofs and ground, and allows for the offset "
            "in the comparison. The points in the results are not moved."
        )
        renewed = tr("The reference without what disappeared, and with what is new or newly seen.")
        return [
            parameters.reference(),
            parameters.cloud("INPUT", tr("Later survey"), survey),
            parameters.trajectory("TRAJECTORY", tr("Trajectory of the later survey")),
            *_timing(),
            parameters.flag("ALIGN", tr("Correct drift"), drift, default=True),
            parameters.stable_area(),
            parameters.extent(),
            comparison.least_area(advanced=True),
            *comparison.tuning(),
            *comparison.cloud_outputs(),
            *comparison.summary_outputs(),
            destinations.file(
                "OUTPUT_REFERENCE",
                tr("Updated reference"),
                renewed,
                tr("References"),
                "lcref",
                by_default=False,
            ),
        ]

    def work(self, run: Run) -> dict[str, int]:
        from ..core.change.objects import FIELDS
        from ..core.jobs.stream.job import Streaming, run_stream

        project, fields = run.project("OUTPUT_OBJECTS"), {**FIELDS, "review": str}
        live = LiveLayer(project, tr("Changed objects so far"), fields, style_objects)
        how = Streaming(
            window=run.number("WINDOW"),
            follow=run.flag("FOLLOW"),
            idle=run.number("IDLE"),
            renewed=run.path("OUTPUT_REFERENCE"),
            watcher=partial(_show, live) if project else None,
        )
        files, outputs = (
            comparison.survey_files(run, "INPUT", "TRAJECTORY"),
            comparison.output_paths(run),
        )
        outcome = run_stream(
            run.file("REFERENCE"), files, outputs, comparison.settings(run), how, run.progress
        )
        figures = comparison.write_objects(run, outcome)
        live.remove()  # not after a failure, when it is all that is left
        return figures


def _timing() -> list[Any]:
    follow = tr(
        "Watches the later survey, a growing LAS file or a folder, and takes each point as soon "
        "as it is written. It ends on Cancel, or when the idle time passes with no new point."
    )
    idle = tr("When following. Make it longer than a turn between strips; 0 waits for Cancel.")
    window = tr(
        "The seconds of the survey that are compared at a time. A point's verdict comes within "
        "two windows. Shorter windows answer sooner and cost more."
    )
    seconds = tr("seconds")
    return [
        parameters.flag(
            "FOLLOW", tr("Follow a survey that is being written"), follow, default=False
        ),
        parameters.number(
            "IDLE",
            tr("Idle time that ends following"),
            idle,
            default=limits.DEFAULT_IDLE,
            minimum=0,
            maximum=limits.MOST_IDLE,
            unit=seconds,
            advanced=False,
        ),
        parameters.number(
            "WINDOW",
            tr("Window"),
            window,
            default=limits.DEFAULT_WINDOW,
            minimum=limits.LEAST_WINDOW,
            maximum=limits.MOST_WINDOW,
            unit=seconds,
        ),
    ]


def _show(live: LiveLayer, update: Update, frame: Frame) -> None:
    from ..core.jobs.detect import Outcome

    if update.objects or update.withdrawn:
        live.show(Outcome(update.objects, frame).features, update.withdrawn, frame.crs_wkt)
